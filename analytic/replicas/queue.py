"""The idealised replica, whose value function is a quadratic.

Requests come as a Poisson stream at rate λ. One has p seconds of prefill, and for a mean output Ō and a prompt of I
tokens, d = Ō (each + read (I + Ō / 2)) seconds of decode work. The replica holds n requests, U seconds of prefill and
D = Σ d; its steps take T = Ō step. Prefill stops all decoding, memory is no limit, and while U = 0 each request ends at
the rate 1 / (T + D), as with geometric outputs. With ρp = λ E[p] and ρd = λ E[d]:

    α = 1 / (1 - ρp - ρd / 2)     β = λα / (2(1 - ρp - ρd))     η = (λα + βρd) / (2(1 - ρp))
    v = α(nU + nD/2 + nT + D/2) + β((D² + Σd²)/2 + DU + DT) + ηU²
    mean sojourn = α(T + E[p] + E[d]) + β(E[d²] + T E[d] + E[pd]) + η E[p²]

The term in α is the time that the requests present have yet to spend, and the rest is what they add to later ones.
For the first token only the prefill counts, as in an M/G/1 queue: α = 1, β = 0 and η = λ / (2(1 - ρp)).
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ...envs.scenario import Scenario


@dataclass(frozen=True)
class ReplicaQueue:
    """The requests at an idealised replica. Fields and rates broadcast."""

    steps: Any  # T; for the first token, one step
    decode_base: Any  # d is this, plus the next times the prompt's length
    decode_per_token: Any
    prefill: Any  # E[p]
    decode: Any  # E[d]
    prefill_square: Any  # E[p²]
    decode_square: Any  # E[d²]
    product: Any  # E[pd]
    first_token: Any = False  # whether a request pays only until then

    def factors(self, rate: Any) -> tuple[Any, Any, Any]:
        """α, β and η. The load, rate × (E[p] + E[d]), must be below 1."""
        prefill, decode = rate * self.prefill, rate * self.decode
        alpha = np.where(self.first_token, 1.0, 1 / (1 - prefill - decode / 2))
        beta = np.where(self.first_token, 0.0, rate * alpha / (2 * (1 - prefill - decode)))
        return alpha, beta, (rate * alpha + beta * decode) / (2 * (1 - prefill))

    def mean_time(self, rate: Any) -> Any:
        """The mean sojourn, or the mean time to the first token."""
        alpha, beta, eta = self.factors(rate)
        own = self.steps + self.prefill + np.where(self.first_token, 0.0, self.decode)
        later = beta * (self.decode_square + self.steps * self.decode + self.product) + eta * self.prefill_square
        return alpha * own + later

    def repeated(self, counts: list[int]) -> Self:
        """From one queue to each kind of replica, one to each replica."""
        return type(self)(*(np.repeat(getattr(self, field.name), counts) for field in fields(self)))


def replica_queues(scenario: Scenario) -> ReplicaQueue:
    """The queue at each kind of replica, in arrays. Later requests are taken to find nothing in the cache."""
    prompts, outputs = scenario.requests
    output, first_token, rows = outputs.mean(), scenario.cost.of == "first-token", []
    for kind in scenario.servers:
        assert kind.llm is not None
        base, per_token = output * (kind.llm.each + kind.llm.read * output / 2), output * kind.llm.read
        p, d = kind.llm.prefill(prompts.tokens), base + per_token * prompts.tokens
        steps = kind.llm.step * (1 if first_token else output)
        rows.append([steps, base, per_token, *(x.mean() for x in (p, d, p * p, d * d, p * d)), first_token])
    return ReplicaQueue(*np.array(rows).T)
