"""The lengths of prompts and outputs, and the ids of the prompts' blocks."""

from itertools import pairwise

import numpy as np
import polars as pl

from ...compiler.structs import Ints
from ...distributions.conversations import BLOCK, MOST_BLOCKS
from ..origin import Origin
from ..prompts import Prompts
from ..rows import LINE, LogTable

_MOST_TOKENS = BLOCK * MOST_BLOCKS
# Lists as JSON, Python, numpy and SQL write them, or with nothing round them.
_ID = r""""(?:[^"\\]|\\.)*"|'[^']*'|[^\s,;|\[\](){}"']+"""
_NO_ID = ["null", "None", "NULL", "nan", "NaN", '"NaN"', '""', "''", "..."]


def require_tokens(table: LogTable, tokens: pl.Series, column: str) -> None:
    """Stop at the rows whose `tokens`, which were read from `column`, are no length of a prompt or an output."""
    good = (tokens >= 1) & (tokens <= _MOST_TOKENS) & (tokens % 1 == 0)
    problem = f"need a whole number of tokens, from 1 to {_MOST_TOKENS:,}"
    table.require(good | tokens.is_null(), table.rows[column], problem)


def read_ids(table: LogTable, cells: pl.Series, tokens: pl.Series) -> pl.Series:
    """Each row's list of ids, as text. It needs one for each block of its prompt, which has so many `tokens`."""
    ids = cells.str.extract_all(_ID)
    whole = ~ids.list.eval(pl.element().is_in(_NO_ID)).list.any() & ~cells.str.contains(r"^\[\s*[\[{]")
    table.require(whole, cells, "need a list of ids, each a number or a text")
    counts = ids.list.len()
    fits = (counts == (tokens / BLOCK).ceil()).fill_null(True)
    if not fits.all():
        if size := _other_block_size(counts, tokens, fits):
            cure = f"keep one id to {BLOCK} tokens, that of the last block in them, and the prompt's last id"
            table.settle(fits, cells, f"the ids are of blocks of {size:,} tokens, and a replica's have {BLOCK}; {cure}")
        row = (~fits).arg_true()[0]
        need = f"a prompt of {tokens[row]:,.0f} tokens needs {-(-tokens[row] // BLOCK):,.0f}"
        table.require(fits, cells, f"that is {counts[row]:,} ids, and {need}, one to each {BLOCK} tokens or part of it")
    return ids


def _other_block_size(counts: pl.Series, tokens: pl.Series, fits: pl.Series) -> int | None:
    """The size of a block that explains most of the lists, and more of them than the right size does."""
    unknown = int((counts.is_null() | tokens.is_null()).sum())
    explained = {2**n: ((counts - tokens / 2**n).abs() < 1).sum() for n in range(16)}  # the last may be left out
    size = max(explained, key=lambda size: (explained[size], size == BLOCK))
    return (
        size if size != BLOCK and explained[size] > max(int(fits.sum()) - unknown, (len(fits) - unknown) / 2) else None
    )


def prompts_of(table: LogTable, jobs: pl.DataFrame) -> Prompts:
    """The prompts of `jobs`, which has the columns `prompt` and `LINE`, and may have `blocks`."""
    tokens, lines = (np.array(jobs[name].to_numpy(), np.int64) for name in ("prompt", LINE))
    ids = None
    if "blocks" in jobs.columns:
        texts = jobs["blocks"].explode().str.strip_chars("\"'").str.strip_suffix(".0")
        ids, starts = _numbered(texts), Prompts(tokens).starts
        if not _name_prefixes(ids, starts):
            ids = _chained(ids, starts)
            table.notes.append("Some ids follow different blocks; each is reused only after the same prefix.")
    return Prompts(tokens, ids, lines, Origin(table.path, table.format, table.files))


def _numbered(ids: pl.Series) -> Ints:
    """The log's own numbers if all fit in 63 bits, since a router may hash them; and else new ones."""
    numbers = ids.cast(pl.Int64, strict=False)
    if not ((numbers >= 0) & (numbers.cast(pl.String) == ids)).fill_null(False).all():
        numbers = ids.rank("dense")
    return np.array(numbers.to_numpy(), np.int64)


def _name_prefixes(ids: Ints, starts: Ints) -> bool:
    """Whether each id always follows the same one, and so stands for a whole prefix."""
    before = np.roll(ids, 1)
    before[starts[:-1]] = -1
    pairs = pl.DataFrame({"id": ids, "before": before})
    return pairs.n_unique() == pairs["id"].n_unique()


def _chained(ids: Ints, starts: Ints) -> Ints:
    """Ids of whole prefixes, from ids of the blocks' own content."""
    chained, prefixes = np.empty_like(ids), dict[tuple[int, int], int]()
    for start, end in pairwise(starts.tolist()):
        prefix = -1
        for at, block in enumerate(ids[start:end].tolist(), start):
            chained[at] = prefix = prefixes.setdefault((prefix, block), len(prefixes))
    return chained
