"""The names of columns: comparing them, finding one, and telling them from data, which a message must never list."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ...errors import InputError

NEED_NAMES = "a table needs a line of column names between commas, semicolons, tabs or bars"


_DATA = re.compile(
    r"^[\W_]*\d[\d\W_]*(?:[nuµm]?s)?$"  # a number, a date or an address
    r"|\d:\d\d|\d{4}-\d\d-\d\d|\d+\.\d+\.\d+\.\d+|\d{6}|^/|://|\w=\S|\w@\w+\.\w|(?i:[0-9a-f]{8}-[0-9a-f]{4}-)"
)

# The names that a column of each kind goes by, in lower case and without punctuation. The first found is taken.
_FLEET_NAMES = {
    "status": (
        "status statuscode responsecode httpstatus httpstatuscode responsestatus responsestatuscode scstatus"
        " downstreamstatus elbstatuscode httpresponsestatuscode httprequeststatus resstatuscode"
        " resstatus httpresponsestatus code"
    ),
    "path": "path requesturi uri requestpath csuristem urlpath request url",
    "method": "method requestmethod httpmethod httprequestmethod reqmethod csmethod verb",
    "server": "server servername srvname srv backendserver",
    "upstream": "upstreamaddr upstreamhost",
    "backend": (
        "backend backendname bename upstreamcluster proxyupstreamname upstreamname targetgrouparn servicename"
        " router routername proxyhost authority vhost virtualhost ssitename httphost"
    ),
}

DURATION_NAME = re.compile(
    r"(?i)latenc|duration|elapsed|took|(request|req|response|resp|total|service|run|exec\w*|process\w*)[\W_]?time"
    r"(?!stamp|out)|time[\W_]?taken|^(rt|dur)([\W_]|$)"
)


@lru_cache(maxsize=2**14)
def plain_name(name: str) -> str:
    """A column's name without case, spaces and underscores."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def count_words(header: Sequence[str]) -> int:
    """How many cells begin as a column's name does."""
    return sum(bool(re.match(r"[\s@]*[^\W\d]", name)) for name in header)


def numbered(width: int) -> list[str]:
    """The names of columns that have none."""
    return [str(n + 1) for n in range(width)]


def find_column(name: str, header: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case, spaces and underscores."""
    found = [column for column in header if column == name]
    found = found or [column for column in header if plain_name(column) == plain_name(name) != ""]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}; rename all but one")
    return found[0] if found else None


def named_column(key: str, name: str, header: Sequence[str]) -> str:
    """The column that the setting `key` names, or numbers from 1."""
    found = find_column(name := name.strip(), header)
    if found is None and name in numbered(len(header)) and 2 * count_words(header) > len(header) > 1:
        found = find_column(header[int(name) - 1], header)
    if found is None:
        cure = "" if "".join(header).isascii() else "; if their names look wrong, set encoding"
        raise InputError(f"{key}: there is no column {name!r:.200}; {listing(header)}{cure}")
    if found.startswith("^") and found.endswith("$"):  # polars takes such a name for a pattern
        raise InputError(f"{key}: the column {found!r} cannot be read under a name between ^ and $; rename it")
    return found


def listing(header: Sequence[str]) -> str:
    """The end of an error's message: which columns there are, or how to name them if the table has no header."""
    if header and header == numbered(len(header)):
        count = f"number the columns from 1 to {len(header)}, as in --time 1 --size 2"
        return f"the table does not begin with a line of column names, so {count}; for an access log, give --log-format"
    found = "the columns are " + ", ".join(f"{name!r:.40}" for name in header[:40] if name)
    if count_words(header) < 2:
        return f"{found}; {NEED_NAMES}"
    return found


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


def fleet_columns(header: Sequence[str]) -> dict[str, str]:
    """The columns that tell what kind of request a row is and where it went, by their kind."""
    plain: dict[str, list[str]] = {}
    for name in header:
        plain.setdefault(re.sub(r"[\W_]", "", name).lower(), []).append(name)
    found = {}
    for kind, names in _FLEET_NAMES.items():
        columns = [plain[name][0] for name in names.split() if len(plain.get(name, ())) == 1]
        if columns and not columns[0].startswith("^"):  # polars takes such a name for a pattern
            found[kind] = columns[0]
    return found
