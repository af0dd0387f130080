"""The prompts of requests to a language model, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ..compiler.structs import Floats, Ints
from ..distributions.conversations import BLOCK
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Prompts:
    """The prompts of a log's requests. Their outputs' lengths are the workload's sizes.

    Attributes:
        tokens: The length of each prompt, from 1.
        ids: The ids of all the prompts' blocks in a row, ceil(tokens / 512) for each. An id stands for the whole prefix
            up to its block. It is None if the log has none.
        lines: The line of each request in its file, for messages; None if there is no file.
    """

    tokens: Ints
    ids: Ints | None = None
    lines: Ints | None = None

    @property
    def starts(self) -> Ints:
        """Where each prompt's blocks begin in `ids`, and then where the last one's end."""
        return np.append(0, np.cumsum(-(-self.tokens // BLOCK)))

    def take(self, jobs: slice) -> "Prompts":
        """Those of a run of consecutive requests."""
        first, end, _ = jobs.indices(len(self.tokens))
        ids = None if self.ids is None else self.ids[slice(*self.starts[[first, max(end, first)]])]
        return replace(self, tokens=self.tokens[jobs], ids=ids, lines=None if self.lines is None else self.lines[jobs])

    def require_fit(self, outputs: Floats, blocks: int, source: object) -> None:
        """Refuse the first request that could not fit, with its output, in a replica with so many blocks."""
        needs = np.ceil((self.tokens + outputs) / BLOCK)
        for job in np.flatnonzero(needs > blocks)[:1]:
            where = f"request {job + 1}" if self.lines is None else f"line {self.lines[job]}"
            raise InputError(
                f"{source}, {where}: a prompt of {self.tokens[job]:,} tokens and an output of {outputs[job]:,.0f} need "
                f"{needs[job]:,.0f} blocks, and a replica has {blocks:,}; raise llm.blocks to {needs.max():,.0f}, or "
                "leave such requests out"
            )
