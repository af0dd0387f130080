"""The columns of a log of requests to a language model, which is read with `prompt`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ..log_file import LogFile
from ..rows import Dialect
from .names import find_column, listing, named_column
from .routing import AUTO

# In lower case and without punctuation. The first that a log has is taken.
_PROMPTS = (
    "inputlength contexttokens inputlens prompttokens inputtokens promptlen promptlength inputlen numprompttokens"
    " numinputtokens numprefilltokens requesttokens isl"
)
_OUTPUTS = (
    "outputlength generatedtokens outputlens completiontokens outputtokens outputlen numoutputtokens"
    " numgenerationtokens numgeneratedtokens numdecodetokens responsetokens osl"
)
_BLOCKS = "hashids blockids blockhashes"
_ARRIVALS = "time timestamp timestampms arrivaltime arrivedat arrival starttime ts createdat created"
_MOONCAKE = "timestamp", "input_length", "output_length"


def _usual(names: str, header: Sequence[str]) -> str | None:
    """The column with the first of the names, or else a nested key that ends in one, as `usage.prompt_tokens` does."""
    for outer in "", r".*\.|":
        plain = {column: re.sub(rf"{outer}[\W_]", "", column).lower() for column in header}
        for name in names.split():
            for column in header:
                if plain[column] == name:
                    return column
    return None


def has_requests(header: Sequence[str]) -> bool:
    """Whether a log has the lengths of prompts and outputs under their usual names."""
    return bool(_usual(_PROMPTS, header) and _usual(_OUTPUTS, header))


def request_texts(trace: LogFile, header: Sequence[str], dialect: Dialect) -> dict[str, str | None]:
    """The formula for each key, of which only the weight, the estimate and the latency may be None."""
    logged = f"{dialect.time} - {dialect.size}" if dialect.time in dialect.ends else dialect.time
    texts = {
        "time": trace.time or logged or _usual(_ARRIVALS, header),
        "prompt": _usual(_PROMPTS, header) if trace.prompt == AUTO else trace.prompt,
        "size": trace.size or _usual(f"{_OUTPUTS} size", header),
    }
    meanings = {"time": "arrival times", "prompt": "the prompts' tokens", "size": "the outputs' tokens"}
    if missing := [f"{key} to the column of {meanings[key]}" for key, text in texts.items() if text is None]:
        raise InputError(f"for requests to a language model, set {', and '.join(missing)}; {listing(header)}")
    return texts | {"weight": trace.weight, "estimate": trace.estimate, "latency": trace.latency}


def blocks_column(trace: LogFile, header: Sequence[str]) -> str | None:
    """The column of block ids. It is looked for if it is "auto", or if it is left out and the prompt is "auto"."""
    if trace.blocks not in (None, AUTO):
        return named_column("blocks", str(trace.blocks), header)
    return _usual(_BLOCKS, header) if AUTO in (trace.blocks, trace.blocks or trace.prompt) else None


def without_blocks(trace: LogFile, header: Sequence[str]) -> str:
    """The note on a log that is read with no ids."""
    unread = None if blocks_column(trace, header) else _usual(_BLOCKS, header)
    cure = f"; to reuse prefixes, set blocks to {unread!r:.80}" if unread else ""
    return f"No block ids were read, so no prompt finds anything in a cache{cure}."


def request_dialect(trace: LogFile, header: Sequence[str], dialect: Dialect) -> Dialect:
    """Mooncake's form counts milliseconds. A time that the user names is read as in any other table."""
    if trace.time is not None or dialect.time is not None:
        return dialect
    time, *lengths = (find_column(name, header) for name in _MOONCAKE)
    if time and all(lengths) and time == _usual(_ARRIVALS, header):
        return replace(dialect, name="Mooncake's form", time=time, units={time: "ms"})
    return dialect
