"""Saying, in a table of results, which agents are only their untrained start."""

from collections.abc import Collection, Sequence
from typing import Any

from ..agents.saving.agent import UNTRAINED


def noting_untrained(rows: Sequence[dict[str, Any]], names: Collection[str]) -> list[dict[str, Any]]:
    """The rows of a comparison, where the note of each policy in `names` begins by saying that it is untrained."""
    return [
        row | {"note": ". ".join(filter(None, (UNTRAINED, row["note"])))} if row["policy"] in names else row
        for row in rows
    ]
