"""Logs of requests to a language model."""

import json
import re

import polars as pl
import pytest

from dispatchgym.envs import InputError, Trace, load_scenario
from dispatchgym.envs.traces import isolation

KEYS = "timestamp", "input_length", "output_length", "hash_ids"
ROWS = [(2000, 1025, 7, [0, 1, 2]), (0, 512, 1, [0]), (500, 600, 30, [0, 1]), (3000, 1, 2, [9])]


def write(path, rows=ROWS, keys=KEYS):
    records = [dict(zip(keys, row, strict=True)) for row in rows]
    if path.suffix == ".parquet":
        pl.DataFrame(records).write_parquet(path)
    elif path.suffix == ".csv":
        pl.DataFrame([{key: str(x) for key, x in record.items()} for record in records]).write_csv(path)
    else:
        lines = "".join(f"{json.dumps(record)}\n" for record in records)
        path.write_text(lines if path.suffix == ".jsonl" else json.dumps(records, indent=1))
    return path


def read(path, **keys):
    return Trace(path=path, **{"prompt": "auto"} | keys).read()


def pattern(ids):
    """Which ids are equal."""
    return [list(ids).index(id) for id in ids]


@pytest.mark.parametrize("suffix", [".jsonl", ".json", ".csv", ".parquet"])
@pytest.mark.parametrize("spell", [int, lambda id: -id, lambda id: f'a, "b]{id}', lambda id: 2**100 + id])
def test_each_format_gives_the_requests_in_order_of_time_whatever_the_ids(tmp_path, suffix, spell):
    jobs = read(write(tmp_path / f"log{suffix}", [(*row[:3], list(map(spell, row[3]))) for row in ROWS]))
    assert (jobs.gaps.tolist(), jobs.sizes.tolist()) == ([0, 0.5, 1.5, 1], [1, 30, 7, 2])
    assert jobs.prompts.tokens.tolist() == [512, 600, 1025, 1]
    assert pattern(jobs.prompts.ids) == [0, 0, 2, 0, 2, 5, 6]
    assert jobs.prompts.reuse() == (512 + 1024) / 2138


def test_small_ids_are_kept_and_a_time_that_is_named_is_in_seconds(tmp_path):
    jobs = read(write(tmp_path / "log.jsonl"), time="timestamp")
    assert jobs.prompts.ids.tolist() == [0, 0, 1, 0, 1, 2, 9] and jobs.gaps.sum() == 3000


def test_mooncakes_form_is_known_in_any_spelling_and_without_ids(tmp_path):
    keys = "Timestamp", "Input Length", " OUTPUT_LENGTH", "Hash Ids"
    jobs = read(write(tmp_path / "log.jsonl", [(*row[:3], None) for row in ROWS], keys))
    assert (jobs.gaps.sum(), jobs.prompts.ids) == (3, None) and "No block ids" in jobs.reading.notes[0]


def test_a_named_prompt_reads_no_ids_unasked_and_says_so(tmp_path):
    jobs = read(write(tmp_path / "log.jsonl"), prompt="input_length")
    assert jobs.prompts.ids is None and "set blocks to 'hash_ids'" in jobs.reading.notes[0]


def test_ids_of_content_match_only_after_the_same_prefix(tmp_path):
    rows = [(0, 1500, 1, [5, 5, 6]), (1, 1500, 1, [7, 5, 6]), (2, 1500, 1, [5, 5, 8])]
    assert pattern(read(write(tmp_path / "log.jsonl", rows)).prompts.ids) == [0, 1, 2, 3, 4, 5, 0, 1, 8]


def test_the_logs_of_azure_and_vllm_need_no_names(tmp_path):
    azure, results, spans = (tmp_path / name for name in ("azure.csv", "results.json", "spans.json"))
    azure.write_text(
        "TIMESTAMP,ContextTokens,GeneratedTokens\n2023-11-16 18:17:03.5,48,10\n2023-11-16 18:17:05.5,31,8\n"
    )
    lists = {"input_lens": [48, 9, 31], "output_lens": [10, 0, 8], "start_times": [70.5, 71.0, 72.5]}
    results.write_text(json.dumps({"duration": 3, "itls": [[0.1], [], [0.1]], "errors": ["", "500", ""]} | lists))

    def span(second, prompt, output):
        usage = {"gen_ai.usage.prompt_tokens": prompt, "gen_ai.usage.completion_tokens": output}
        times = {"startTimeUnixNano": f"17000000{second}000000000", "endTimeUnixNano": "1700000099000000000"}
        return times | {"kind": 2, "attributes": [{"key": k, "value": {"intValue": str(x)}} for k, x in usage.items()]}

    spans.write_text(json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": [span(12, 31, 8), span(10, 48, 10)]}]}]}))
    for jobs in map(read, (azure, results, spans)):
        assert [x.tolist() for x in (jobs.gaps, jobs.prompts.tokens, jobs.sizes)] == [[0, 2], [48, 31], [10, 8]]
    assert read(results).dropped == {"a request that failed": 1}


def test_vllms_lines_on_received_requests_are_refused_with_the_reason(tmp_path):
    line = "INFO 05-12 10:00:01 logger.py:39] Received request cmpl-1: prompt: 'Hi', params: SamplingParams(n=1).\n"
    (log := tmp_path / "server.log").write_text(line * 3)
    with pytest.raises(InputError, match="do not tell the outputs' lengths"):
        read(log)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((9, 0, 5, []), "input_length is '0'; need a whole number of tokens"),
        ((9, 10.5, 5, [3]), "input_length is '10.5'; need a whole"),
        ((9, 1e30, 5, [3]), "need a whole"),
        ((9, 10, 0, [3]), "output_length is '0'; need a whole"),
        ((9, 10, 2.5, [3]), "output_length is '2.5'; need a whole"),
        ((9, 513, 5, [3]), "that is 1 ids, and a prompt of 513 tokens needs 2"),
        ((9, 513, 5, [3, None]), "need a list of ids"),
        ((9, 513, 5, [[3, 4]]), "need a list of ids"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_or_dropped_and_counted(tmp_path, row, words):
    log = write(tmp_path / "log.jsonl", [*ROWS[:2], row, *ROWS[2:]])
    with pytest.raises(InputError, match=f"log.jsonl, line 3: .*{re.escape(words)}"):
        read(log)
    jobs = read(log, skip_bad_rows=True)
    assert jobs.dropped == {"unreadable": 1} and jobs.prompts.ids.tolist() == [0, 0, 1, 0, 1, 2, 9]


@pytest.mark.parametrize("size", [16, 256, 1024])
def test_ids_of_another_block_size_cannot_be_skipped(tmp_path, size):
    rows = [(n, tokens, 1, list(range(-(-tokens // size)))) for n, tokens in enumerate([10, 1500, 3000, 5000])]
    with pytest.raises(InputError, match=f"line 2: .*blocks of {size:,} tokens"):
        read(write(tmp_path / "log.jsonl", rows), skip_bad_rows=True)


def test_filters_keep_each_request_with_its_ids_also_in_another_process(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_MEASURED", 0)
    rows = [(*row, "a") for row in ROWS] + [(700, 5, 5, [77], "b"), (800, 5, 5, None, "a")]
    jobs = read(write(tmp_path / "log.jsonl", rows, (*KEYS, "model")), where="model=a", since=0.1, until=2.5, spread=1)
    assert (jobs.prompts.tokens.tolist(), jobs.prompts.ids.tolist()) == ([600, 1025], [0, 1, 0, 1, 2])
    assert jobs.dropped == {"not model=a": 1, "unknown blocks": 1, "outside since and until": 2}


def test_a_request_that_never_fits_is_named_by_its_own_file_and_line(tmp_path):
    write(tmp_path / "a.jsonl")
    write(tmp_path / "b.jsonl", [(4000, 5, 5, [20]), (100, 5, 2000, [21])])
    scenario = {"trace": {"path": str(tmp_path), "prompt": "auto"}, "servers": [{"llm": {"blocks": 3}}]}
    with pytest.raises(InputError, match=r"b\.jsonl, line 2: a prompt of 5 tokens and an output of 2,000 need 4"):
        _ = load_scenario(scenario).workload


def test_missing_columns_and_keys_that_clash_are_named(tmp_path):
    log = write(tmp_path / "log.csv", keys=("time", "in", "out", "ids"))
    with pytest.raises(InputError, match="set prompt to the column of the prompts' tokens, and size to"):
        read(log)
    assert len(read(log, prompt="in", size="out", blocks="ids").prompts.ids) == 7
    with pytest.raises(ValueError, match="blocks needs prompt"):
        Trace(path=log, blocks="ids")


@pytest.mark.parametrize("weight", ["output_length", "2 * output_length + input_length"])
def test_a_weight_may_not_show_the_output(tmp_path, weight):
    path = write(tmp_path / "log.jsonl")
    with pytest.raises(InputError, match="never the length of an output"):
        read(path, weight=weight)
    assert read(path, weight="input_length").weights.tolist() == [512, 600, 1025, 1]
