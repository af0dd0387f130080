"""The linear algebra of Markov chains that the chains of counts share.

Each system of equations has a negated generator less one state, the base, as its matrix. That is an M-matrix, which
needs no pivoting. The base must be likely, or the other states' figures keep no digits.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ..envs.compiler.structs import Floats

_MOST_WIDTH = 500  # states at one distance from the first, up to which whole factors are quick

# Solves for a right side, with the matrix ("N") or its transpose ("T"), at least to a relative tolerance.
Solver = Callable[[Floats, str, float], Floats]


def _factorised(matrix: "scipy.sparse.csr_array", order: str = "MMD_AT_PLUS_A") -> "scipy.sparse.linalg.SuperLU":
    return scipy.sparse.linalg.splu(
        matrix.tocsc(), order, diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True}
    )


def likely_state(generator: "scipy.sparse.csr_array", rate: float) -> int:
    """A state in which the chain spends much time after it starts in the first. `rate` is that of a typical move."""
    size = generator.shape[0]
    discount = scipy.sparse.eye_array(size) * 1e-9 * rate
    return int(_factorised(discount - generator).solve((np.arange(size) == 0).astype(float), "T").argmax())


def law_and_values(generator: "scipy.sparse.csr_array", base: int, cost: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The stationary law, and the values relative to the first state, from one factorisation.

    `cost` is each state's per unit time. `time` is 1, or 0 for a state that takes none and has chances for rates.
    """
    if len(cost) == 1:
        return np.ones(1), np.zeros(1)
    others = np.delete(np.arange(len(cost)), base)
    factors = _factorised(-generator[others][:, others])
    law = np.abs(np.insert(factors.solve(generator[[base]].toarray().ravel()[others], "T"), base, 1.0))
    law /= (law * time).sum()
    values = np.insert(factors.solve((cost - (law @ cost) * time)[others]), base, 0.0)
    return law, values - values[0]


def solver_for(matrix: "scipy.sparse.csr_array") -> Solver:
    """Whole factors for a long and thin chain. Those of a wide one fill in, but it mixes fast enough to iterate.

    The iteration is GMRES on symmetric Gauss-Seidel sweeps. It may stop short, so check the residual.
    """
    sparse, linalg = scipy.sparse, scipy.sparse.linalg
    links = sparse.csr_matrix(abs(matrix))
    distances = sparse.csgraph.shortest_path(links, directed=False, unweighted=True, indices=0)
    if np.unique(distances, return_counts=True)[1].max() <= _MOST_WIDTH:
        factors = _factorised(matrix)
        return lambda right, side, _: np.asarray(factors.solve(right, side))
    lower, upper = (_factorised(half(matrix), "NATURAL") for half in (sparse.tril, sparse.triu))
    diagonal = matrix.diagonal()

    def solve(right: Floats, side: str, tolerance: float) -> Floats:
        first, second, whole = (lower, upper, matrix) if side == "N" else (upper, lower, matrix.T)
        sweep = linalg.LinearOperator(
            matrix.shape, lambda x: second.solve(diagonal * first.solve(x, side), side), dtype=float
        )
        return np.asarray(linalg.gmres(whole, right, M=sweep, rtol=tolerance, restart=50, maxiter=12)[0])

    return solve
