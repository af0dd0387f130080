"""Where the records are in a JSON document: in lists at any depth, in rows under a list of names, or in columns."""

import json
import re
from collections import defaultdict
from typing import Any

from ...errors import InputError
from ..columns.names import numbered

Record = dict[str, Any]
_MAX_DEPTH = 20
_BETWEEN = re.compile(r"[\s,]*")


def documents(name: str, text: str) -> list[Any]:
    """The values that follow one another in the text. Fractions stay text, and so keep their digits."""
    decoder, found, at = json.JSONDecoder(parse_float=str, parse_constant=str), [], 0
    try:
        while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
            value, at = decoder.raw_decode(text, gap.end())
            found.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    return found


def record_lists(values: list[Any]) -> list[tuple[str, list[Record]]]:
    """The records at each route of keys, the most numerous first. An array at the top goes before them all.

    Last come the columns that stand beside other keys.
    """
    beside: dict[tuple[str, tuple[str, ...]], list[Record]] = defaultdict(list)
    found: dict[str, list[Record]] = defaultdict(list)

    def visit(node: Any, route: tuple[str, ...], shared: Record) -> None:
        if len(route) > _MAX_DEPTH:
            return
        if isinstance(node, list):
            records = [_as_record(item) for item in node if isinstance(item, dict | list)]
            found[".".join(route)] += [shared | record for record in records] if shared else records
            for record in records:
                visit(record, route, shared)
        elif isinstance(node, dict):
            if isinstance(resource := node.get("resource"), dict):  # OpenTelemetry says here whose the spans are
                shared = shared | _attributes(resource.get("attributes"))
            if rows := _named_rows(node):
                found[".".join(route)] += rows
                return
            if columns := _from_columns(node):
                found[".".join(route)] += columns
            else:
                for lists in _equal_lists(node):
                    beside[".".join(route), tuple(lists)] += _from_columns(lists)
            for key, value in node.items():
                if isinstance(value, dict | list):
                    visit(value, (*route, key), shared)

    several = len(values) > 1 and all(isinstance(value, dict) for value in values)
    for value in [values] if several else values:
        visit(value, (), {})
    lists = sorted(((route, rows) for route, rows in found.items() if rows), key=lambda x: (x[0] != "", -len(x[1])))
    return lists + sorted(((route, rows) for (route, _), rows in beside.items()), key=lambda x: -len(x[1]))


def _equal_lists(node: Record) -> list[Record]:
    """The groups of two or more lists that have one length, and so may be columns."""
    by_length: dict[int, Record] = defaultdict(dict)
    for key, value in node.items():
        if isinstance(value, list) and value:
            by_length[len(value)][key] = value
    return [lists for lists in by_length.values() if len(lists) > 1]


def _as_record(item: Record | list[Any]) -> Record:
    if isinstance(item, list):
        return dict(zip(numbered(len(item)), item, strict=True))
    return item | {"attributes": pairs} if (pairs := _attributes(item.get("attributes"))) else item


def _attributes(pairs: Any) -> Record:
    """OpenTelemetry's [{"key": k, "value": {"stringValue": v}}] as {k: v}."""
    return {
        str(pair.get("key")): next(iter(pair["value"].values()), None)
        for pair in (pairs if isinstance(pairs, list) else ())
        if isinstance(pair, dict) and isinstance(pair.get("value"), dict)
    }


def _named_rows(node: Record) -> list[Record]:
    """Of {"columns": [...], "data": [[...], ...]}, as databases and pandas write it."""
    names: list[Any] = next((node[key] for key in ("columns", "fields", "meta") if isinstance(node.get(key), list)), [])
    rows: list[Any] = next((node[key] for key in ("data", "rows", "values") if isinstance(node.get(key), list)), [])
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return []
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    return [dict(zip(names, row, strict=True)) for row in rows]


def _from_columns(node: Record) -> list[Record]:
    """Of {"time": [...], "size": [...]}, of pandas's {"time": {"0": ...}, ...}, and of records under their ids."""
    values = list(node.values())
    if len(values) < 2 or len({type(value) for value in values}) > 1:
        return []
    if isinstance(values[0], list) and len(set(map(len, values))) == 1:
        return [dict(zip(node, row, strict=True)) for row in zip(*values, strict=True)]
    if isinstance(values[0], dict) and all(value.keys() == values[0].keys() for value in values):
        by_row = all(map(str.isdigit, values[0]))
        return [{name: column[row] for name, column in node.items()} for row in values[0]] if by_row else values
    return []
