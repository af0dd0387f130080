import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

from dispatchgym.analytic.round_robin import PeriodicQueue, queue
from dispatchgym.envs import Constant, Exponential, InputError, Lognormal, NotApplicable, Pareto, Uniform

UNIT, EXP = Constant(value=1), Exponential(mean=1)


@pytest.mark.parametrize("m", [2, 4, 16, 100])
@pytest.mark.parametrize("load", [0.3, 0.8, 0.98])
def test_exponential_sizes_give_the_gm1_closed_form(m, load):
    rate = m * load
    root = brentq(lambda s: (rate / (rate + 1 - s)) ** m - s, 0, 1 - 1e-6, xtol=1e-15)
    solved = PeriodicQueue(rate, EXP, m)
    assert solved.fcfs_wait == pytest.approx(root / (1 - root), rel=1e-6)
    assert solved.lcfs_sojourn == pytest.approx(1 / (1 - root), rel=1e-6)


@pytest.mark.parametrize(("m", "rate"), [(2, 0.8), (2, 1.6), (4, 3.2), (4, 3.92), (80, 76)])
def test_constant_sizes_give_crommelins_series(m, rate):
    n = np.arange(1, 40_000)
    wait = (poisson.sf(n * m - 1, n * rate) - m / rate * poisson.sf(n * m, n * rate)).sum()
    assert PeriodicQueue(rate, UNIT, m).fcfs_wait == pytest.approx(wait, rel=1e-6)


@pytest.mark.parametrize(("m", "rate", "sojourn"), [(2, 1.0, 1.4775), (4, 3.2, 2.371)])
def test_lcfs_sojourns_match_an_independent_simulator(m, rate, sojourn):
    assert PeriodicQueue(rate, UNIT, m).lcfs_sojourn == pytest.approx(sojourn, abs=1e-3)


@pytest.mark.parametrize("law", [UNIT, Lognormal(mu=-0.5, sigma=1), Pareto(shape=2.5, low=0.6)])
def test_one_server_is_mg1(law):
    solved = PeriodicQueue(0.8, law, 1)
    assert solved.fcfs_wait == pytest.approx(0.8 * law.moment(2) / 0.4)
    assert solved.value(3.0) == pytest.approx([0.8 * 9 / 0.4])
    assert solved.busy_period(3.0) == pytest.approx([15])


def test_fees_follow_proposition_1():
    assert PeriodicQueue(1, UNIT, 5).offsets(3) == pytest.approx([3 * (2 * i - 6) / 10 for i in range(1, 6)])


def total_cost(solved, phase, backlog, lcfs, paths=20_000, horizon=30.0):
    """Until the horizon: waits under FCFS, or time in the system under LCFS. Every start meets the same jobs."""
    rng = np.random.default_rng(1)
    work, left, total = np.full(paths, backlog), np.full(paths, horizon), np.zeros(paths)
    floors = [np.zeros(paths)]  # a job leaves when the work falls to what it found
    while left.any():
        gap = np.minimum(rng.exponential(1 / solved.rate, paths), left)
        size = rng.uniform(0, 2, paths)
        if lcfs:
            total += sum(np.clip(work - floor, 0, gap) for floor in floors)
        work, left = np.maximum(work - gap, 0), left - gap
        floors = [np.where(floor < work, floor, np.inf) for floor in floors] if lcfs else []
        floors = [floor for floor in floors if np.isfinite(floor).any()]
        if solved.takes[phase]:
            floors.append(work)
            total += (not lcfs) * work * (left > 0)
            work = work + size
        phase = (phase + 1) % solved.period
    return total


@pytest.mark.parametrize("lcfs", [False, True])
@pytest.mark.parametrize("pattern", [3, [True, False, True, False, False]])
def test_value_differences_match_simulation_across_phases(pattern, lcfs):
    solved = PeriodicQueue(1.2, Uniform(low=0, high=2), pattern)
    curves = solved.busy_period if lcfs else solved.value
    offsets = solved.offsets(solved.after_joining(curves))
    base = total_cost(solved, 0, 0.0, lcfs)
    for phase, backlog in [(0, 2.0), (1, 0.0), (2, 0.0), (2, 1.5)]:
        more = total_cost(solved, phase, backlog, lcfs) - base
        exact = curves(backlog)[phase] + offsets[phase] - offsets[0]
        assert more.mean() == pytest.approx(exact, abs=4 * more.std() / len(more) ** 0.5)


def test_the_solver_raises_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(queue, "_MAX_STEPS", 2)
    with pytest.raises(NotApplicable, match="did not converge"):
        PeriodicQueue(3.9, EXP, 4)


@pytest.mark.parametrize(
    ("rate", "pattern"), [(2, 2), (-1, 2), (1, 0), (1, []), (1, 1025), (1, [True] * 2 + [False] * 63)]
)
def test_bad_queues_are_refused(rate, pattern):
    with pytest.raises(InputError):
        PeriodicQueue(rate, UNIT, pattern)


@pytest.mark.parametrize("law", [UNIT, Lognormal(mu=-0.5, sigma=1)])
def test_the_method_for_long_rounds_agrees_with_the_matrices(law, monkeypatch):
    pattern, backlogs = np.arange(12) == 4, [0, 0.01, 0.7, 3, 40, 1e9]

    def solved():
        one = PeriodicQueue(8, law, pattern)
        return np.vstack([one.generator, one.value.transient(backlogs), one.busy_period.transient(backlogs)])

    plain = solved()
    monkeypatch.setattr(queue, "MAX_PERIOD", 4)
    assert solved() == pytest.approx(plain, abs=1e-7)
