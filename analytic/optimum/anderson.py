"""Relative value iteration with Anderson mixing, which saves most of the sweeps."""

import logging
from collections.abc import Callable

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.errors import NotApplicable

TOLERANCE = 2e-4
_PROGRESS = logging.getLogger("dispatchgym.progress")


def settle(
    sweep: Callable[[Floats, Floats], None],
    values: Floats,
    floor: float,
    title: str,
    weights: Floats | None = None,
    memory: int = 10,
) -> tuple[Floats, float]:
    """The relative values and the cost per job.

    `sweep` writes one Bellman step of its first argument into its second; state 0 is the empty system. `values` is the
    first guess, and `floor` a change that counts as none, for a cost of 0. `weights` say how much each state's residual
    matters, and the last `memory` sweeps are mixed. `title` names the grid in reports of progress.
    """
    most = 4000 if values.size > 10_000 else 16_000
    images, residuals = np.zeros((2, memory, values.size))
    products = np.zeros((memory, memory))
    for count in range(most):
        slot, kept = count % memory, min(count + 1, memory)
        sweep(values, images[slot])
        residual = np.subtract(images[slot], values, out=residuals[slot])
        cost = float(residual[0])
        if weights is None:
            spread = np.ptp(residual)  # the cost lies between the least and the greatest
            residual -= residual.mean()
        else:
            residual -= cost
            residual *= weights
            spread = np.ptp(residual)
        goal = TOLERANCE * abs(cost) + floor
        if spread <= goal:
            return values, cost
        if slot == 0:
            _PROGRESS.info("optimal: %s, sweep %d, residual %.1e, to reach %.1e", title, count, spread, goal)
        images[slot] -= images[slot, 0]
        products[slot] = products[:, slot] = residuals @ residual
        gram = products[:kept, :kept]
        mix = np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal()), np.ones(kept))
        values = mix / mix.sum() @ images[:kept]
    raise NotApplicable(f"value iteration did not settle in {most:,} sweeps; lower the load, or use dice")
