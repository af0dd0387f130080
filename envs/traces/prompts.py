"""The prompts of requests to a language model, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ..compiler.structs import Floats, Ints
from ..distributions.conversations import BLOCK
from ..errors import InputError
from .origin import Origin

OF_REQUESTS = (
    "These are requests to a language model: compare its routers with dispatchgym bench LOG --servers N, or in a"
    ' scenario set prompt = "auto". fit and advise were not built for replicas, and take only plain jobs'
)


@dataclass(frozen=True, eq=False)
class Prompts:
    """The prompts of a log's requests. Their outputs' lengths are the workload's sizes.

    Attributes:
        tokens: The length of each prompt, from 1.
        ids: The ids of all the prompts' blocks in a row, ceil(tokens / 512) for each. An id stands for the whole prefix
            up to its block. It is None if the log has none.
        lines: The line of each request in its log, for messages; None if there is no file.
        origin: The log's files, through which those lines are numbered.
    """

    tokens: Ints
    ids: Ints | None = None
    lines: Ints | None = None
    origin: Origin | None = None

    @property
    def starts(self) -> Ints:
        """Where each prompt's blocks begin in `ids`, and then where the last one's end."""
        return np.append(0, np.cumsum(-(-self.tokens // BLOCK)))

    def take(self, jobs: slice) -> "Prompts":
        """Those of a run of consecutive requests."""
        first, end, _ = jobs.indices(len(self.tokens))
        ids = None if self.ids is None else self.ids[slice(*self.starts[[first, max(end, first)]])]
        return replace(self, tokens=self.tokens[jobs], ids=ids, lines=None if self.lines is None else self.lines[jobs])

    def reuse(self) -> float:
        """The share of the tokens that one endless cache would hit. A prompt's last token is always computed."""
        if self.ids is None:
            return 0.0
        seen = np.ones(len(self.ids), np.int64)
        seen[np.unique(self.ids, return_index=True)[1]] = 0
        hits = BLOCK * np.add.reduceat(seen, self.starts[:-1])
        return float(np.minimum(hits, self.tokens - 1).sum() / self.tokens.sum())

    def require_fit(self, outputs: Floats, blocks: int, source: object) -> None:
        """Refuse the first request that could not fit, with its output, in a replica with so many blocks."""
        needs = np.ceil((self.tokens + outputs) / BLOCK)
        for job in np.flatnonzero(needs > blocks)[:1]:
            where = f"{source}, request {job + 1}"
            if self.origin and self.lines is not None:
                where = self.origin.place(int(self.lines[job]))
            raise InputError(
                f"{where}: a prompt of {self.tokens[job]:,} tokens and an output of {outputs[job]:,.0f} need "
                f"{needs[job]:,.0f} blocks, and a replica has {blocks:,}; raise llm.blocks to {needs.max():,.0f}, or "
                "leave such requests out"
            )
