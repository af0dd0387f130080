"""JMeter's results as XML."""

from xml.parsers import expat

import polars as pl

from ...errors import InputError
from ..rows import CUT_SHORT, LINE, Chooser, LogTable
from .dialects import dialect_of
from .source import Source

# A column has its name in JMeter's CSV files, and that of its attribute too.
_ATTRIBUTES = {"timeStamp": "ts", "elapsed": "t", "label": "lb", "responseCode": "rc", "responseMessage": "rm"}
_ATTRIBUTES |= {"threadName": "tn", "success": "s", "bytes": "by", "sentBytes": "sby", "Latency": "lt", "Connect": "ct"}
_ATTRIBUTES |= {name: name for name in _ATTRIBUTES.values()}
_SAMPLES = "sample", "httpSample"


def read_xml(source: Source, choose: Chooser) -> LogTable:
    """Read JMeter's XML results as a table with a row to each request.

    A sample that holds others adds them up, so only the innermost are requests.
    """
    header = list(_ATTRIBUTES)
    if b"<testResults" not in source.text[:10_000] or b"<!DOCTYPE" in source.text.partition(b"<testResults")[0]:
        raise InputError(f"{source.name}: this is XML or HTML, of which only JMeter's results are read; export a CSV")
    names = choose(header, dialect := dialect_of(header))
    table, parser = source.table("xml", header, dialect), expat.ParserCreate("utf-8")
    rows: list[list[int | str | None]] = []
    inside = False

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal inside
        if tag in _SAMPLES:
            if inside:
                rows.pop()
                table.count(1, "a JMeter sample that repeats its sub-samples")
            rows.append([parser.CurrentLineNumber, *(attributes.get(_ATTRIBUTES[name]) for name in names)])
            inside = True

    def end(tag: str) -> None:
        nonlocal inside
        inside &= tag not in _SAMPLES

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    try:
        parser.Parse(source.text.lstrip(), False)  # a test that still runs has not closed its file
    except expat.ExpatError as error:
        raise InputError(f"{source.name}: not valid XML: {error}; save the results as CSV") from None
    if not source.text[-1000:].rstrip().endswith(b">"):
        table.count(1, CUT_SHORT)
    table.rows = pl.DataFrame(rows, {LINE: pl.UInt32, **dict.fromkeys(names, pl.String)}, orient="row")
    return table
