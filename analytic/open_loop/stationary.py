"""An exponential server that gets the Poisson arrivals at which a periodic word has a 1."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats, Floats2, Ints
from ...envs.errors import InputError, NotApplicable, check_count
from .kernel import IllConditioned, empty_chances
from .words import check_period

MARGIN = 1e-9  # a load this near 1 may be 1 but for rounding
_MAX_CELLS, _ROUNDING = 2**24, 1e-10

_MAX_LETTERS = 2000


@dataclass(frozen=True, eq=False)
class WordQueue:
    """The stationary state of a server that is fed by a periodic word, as `word_queue` gives it.

    Attributes:
        word: One period, as an array of 0 and 1.
        rho: The rate of all arrivals, admitted or not, over the service rate.
        empty: For each place k in the word, the probability that there is no job and letter k is next.
        mean_wait: The mean wait of an admitted job.
        mean_number: The mean number of jobs present, including the one in service.
        wait_error: An estimate of the absolute error in `mean_wait`. The wait is a difference, so a tiny one is lost in
            rounding.
    """

    word: Ints
    rho: float
    empty: Floats
    mean_wait: float
    mean_number: float
    wait_error: float = 0.0

    def distribution(self, levels: int) -> Floats2:
        """The joint distribution of the number of jobs and the place in the word.

        It inverts the generating function in (4) of Gaujal, Hyon and Jean-Marie (2004) on the unit circle.

        Args:
            levels: How many numbers of jobs to give, from 0 up.

        Returns:
            An array of shape (levels, period). Item (n, k) is the probability of n jobs with letter k next.

        Raises:
            NotApplicable: If the word is so long, or the load so high, that the inversion needs too many states.
        """
        points = max(64, 2 * check_count("levels", levels))
        while points * len(self.word) <= _MAX_CELLS:
            # Half a step round the circle avoids z = 1, where the kernel is singular.
            half = np.exp(1j * np.pi * np.arange(points) / points)
            z = half**2 * half[1]
            diagonal = 1 - (1 + self.rho) * z
            carried = -self.rho * z ** (1 + np.roll(self.word, 1))[:, None] / diagonal
            transform = self.empty[:, None] * (1 - z) / diagonal
            for k in range(1, len(self.word)):
                transform[k] += carried[k] * transform[k - 1]
            carried = np.cumprod(carried, axis=0)
            transform += carried * transform[-1] / (1 - carried[-1])
            chances = (np.fft.fft(transform) / (points * half)).real.T
            if np.abs(chances[points // 2 :]).max() < 1e-13:
                return np.asarray(chances[:levels].clip(0))
            points *= 2
        raise NotApplicable(f"the distribution needs over {_MAX_CELLS:,} states; use a shorter word or a lower load")


def check_rates(*rates: float) -> None:
    """Raise `InputError` unless every rate is positive and finite."""
    if not all(0 < rate < math.inf for rate in rates):
        raise InputError(f"rates must be positive and finite, not {rates}")


def _by_kernel(word: Ints, rho: float) -> tuple[Floats, Floats]:
    """P(no job, letter k) and E[jobs; letter k].

    The balance of E[jobs; letter k] gives its steps from letter to letter, and that of E[jobs²] its level.
    This takes the place of the derivative in (9), which loses its precision.
    """
    empty = empty_chances(word, rho)
    period = len(word)
    load = rho * word.mean()
    jobs = np.cumsum((np.roll(word, 1) - (1 - period * empty) / rho) / period)
    return empty, jobs + (load - jobs.sum() + rho * (jobs @ word)) / (period * (1 - load))


def word_queue(
    word: ArrayLike, rate: float, service_rate: float, *, method: Literal["auto", "kernel", "matrix"] = "auto"
) -> WordQueue:
    """Solve an exponential server that gets the Poisson arrivals at which a periodic word has a 1.

    Args:
        word: One period, as text such as "110" or as a sequence of 0 and 1.
        rate: The rate of all arrivals, admitted or not, in jobs per unit time.
        service_rate: The server's rate, in jobs per unit time.
        method: "kernel" is the method of Gaujal, Hyon and Jean-Marie (2004), Section 2.3, and "matrix" is the
            matrix-geometric one. "auto" takes the first, unless its equations are ill-conditioned.

    Returns:
        The stationary queue, with its mean wait.

    Raises:
        InputError: If the word has other letters or is too long, or if a rate is not positive and finite.
        NotApplicable: If the word gives the server a load of 1 or more.
    """
    check_rates(rate, service_rate)
    if method not in ("auto", "kernel", "matrix"):
        raise InputError(f"method must be auto, kernel or matrix, not {method!r}")
    letters = np.array(["01".find(letter) for letter in word] if isinstance(word, str) else word)
    if letters.ndim != 1 or not letters.size or not np.isin(letters, (0, 1)).all():
        raise InputError('a word is a sequence of 0 and 1, such as "110"')
    check_period(len(letters))
    letters, rho, slope = letters.astype(np.int64), rate / service_rate, float(letters.mean())
    if rho * slope >= 1 - MARGIN:
        raise NotApplicable(f"the word gives the server a load of {rho * slope:.6g}, so its queue grows without end")
    if not slope:
        return WordQueue(letters, rho, np.full(len(letters), 1 / len(letters)), 0.0, 0.0)
    try:
        empty, jobs = (matrix_geometric if method == "matrix" else _by_kernel)(letters, rho)
    except IllConditioned:
        if method != "auto":
            raise
        empty, jobs = matrix_geometric(letters, rho)
    found = max(float(jobs @ letters) / slope, 0.0)  # by an admitted job; rounding may take 0 below itself
    error = _ROUNDING / (service_rate * (1 - rho * slope))
    return WordQueue(letters, rho, empty, found / service_rate, rho * slope * (1 + found), error)


def matrix_geometric(word: Ints, rho: float) -> tuple[Floats, Floats]:
    """P(no job, letter k) and E[jobs; letter k], from the rate matrix R of Proposition 5's process.

    R comes from Latouche and Ramaswami's logarithmic reduction. Time is in mean services.
    """
    period = len(word)
    if period > _MAX_LETTERS:
        raise NotApplicable(f"the matrix-geometric method takes up to {_MAX_LETTERS:,} letters, not {period:,}")
    eye = np.eye(period)
    admit, skip = (rho * np.roll(np.diag(letters), 1, axis=1) for letters in (word, 1 - word))
    leave = (1 + rho) * eye - skip
    down = np.linalg.inv(leave)
    up = down @ admit
    passage, path = down.copy(), up.copy()
    for _ in range(64):
        for matrix in (up, down, path):
            matrix[np.abs(matrix) < 1e-100] = 0  # subnormal products are very slow
        if path.sum(axis=1).max() < 1e-16:
            break
        stay = eye - up @ down - down @ up
        up, down = np.hsplit(np.linalg.solve(stay, np.hstack([up @ up, down @ down])), 2)
        passage += path @ down
        path = path @ up
    if not np.abs(passage.sum(axis=1) - 1).max() < 1e-9:
        raise IllConditioned("the matrix-geometric method lost its precision, as the load is too near 1")
    rate = admit @ passage
    levels = np.linalg.inv(eye - rate)
    balance = skip - rho * eye + rate
    balance[:, 0] = levels.sum(axis=1)
    empty = np.linalg.solve(balance.T, eye[0])
    return empty, empty @ rate @ levels @ levels
