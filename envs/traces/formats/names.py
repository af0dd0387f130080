"""Telling the names of columns from data, so that a message never lists the one as the other."""

import re
from collections.abc import Sequence

_DATA = re.compile(
    r"^[\W_]*\d[\d\W_]*(?:[nuµm]?s)?$"  # a number, a date or an address
    r"|\d:\d\d|\d{4}-\d\d-\d\d|\d+\.\d+\.\d+\.\d+|\d{6}|^/|://|\w=\S|\w@\w+\.\w|(?i:[0-9a-f]{8}-[0-9a-f]{4}-)"
)


def is_name(text: str) -> bool:
    """Whether the text could name a column: it is no number, moment, address, path or id."""
    return not _DATA.search(text.strip()[:200])


def is_header(cells: Sequence[str], rows: Sequence[Sequence[str]], spaced: bool) -> bool:
    """Whether `cells` name the columns of the `rows` below. Words between spaces may be any sentence."""
    data = [not is_name(cell) for cell in cells if cell.strip()]
    alike = [row for row in rows if abs(len(row) - len(cells)) <= spaced]
    over_data = [any(is_name(a) and not is_name(b) for a, b in zip(cells, row, strict=False)) for row in alike]
    if not spaced and not any(data):
        return True
    return 2 * sum(data) < len(data) and 2 * sum(over_data) > len(rows) and not (spaced and any(data))
