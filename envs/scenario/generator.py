"""Random scenarios, on which a method can be tuned, or tested where nobody has tuned it.

Each family varies one thing that makes dispatching hard, on top of random servers, sizes and load. A job of mean size
takes about one unit of time at the slowest server.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from ..errors import InputError, check_count
from ..settings import suggest
from .jobs import Jobs
from .scenario import Scenario

Table = dict[str, Any]
T = TypeVar("T")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform between those of the two ends."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def size_laws(rng: Generator, unit: float = 1.0) -> dict[str, Table]:
    """One distribution of each kind, by name, with a finite variance and values of about `unit`."""
    rare, slow = log_uniform(rng, 0.01, 0.4), log_uniform(rng, 0.02, 0.3)
    sample = np.exp(rng.normal(0, rng.uniform(0.5, 1.6), round(log_uniform(rng, 8, 300))))
    steps, odds = np.cumprod([1, *rng.uniform(2, 12, 2)]), np.cumprod([1, *rng.uniform(0.08, 0.8, 2)])
    return {
        "two-point": _law("discrete", values=[unit, unit * log_uniform(rng, 3, 150)], probabilities=[1 - rare, rare]),
        "three-point": _law("discrete", values=(unit * steps).tolist(), probabilities=(odds / odds.sum()).tolist()),
        "empirical": _law("discrete", values=(unit * sample).tolist()),
        "constant": _law("constant", value=unit),
        "geometric": _law("geometric", mean=log_uniform(rng, 1.5, 30)),
        "uniform": _law("uniform", low=unit * rng.uniform(0, 0.5), high=unit),
        "exponential": _law("exponential", mean=unit),
        "Erlang": _law("erlang", k=int(rng.integers(2, 7)), mean=unit),
        "Weibull": _law("weibull", shape=log_uniform(rng, 0.45, 1.6), scale=unit),
        "lognormal": _law("lognormal", mu=math.log(unit), sigma=rng.uniform(0.4, 1.6)),
        "hyperexponential": _law(
            "hyperexponential", probabilities=[1 - slow, slow], rates=[log_uniform(rng, 4, 50) / unit, 1 / unit]
        ),
        "Coxian": _law("coxian", p=[rng.uniform(0.1, 0.9), 0.5], rates=(rng.uniform(0.1, 2, 3) / unit).tolist()),
        "Pareto": _law("pareto", shape=rng.uniform(1.1, 2.5), low=unit, high=unit * log_uniform(rng, 50, 5000)),
    }


def _law(dist: str, **keys: object) -> Table:
    return {"dist": dist, **keys}


def _number(rng: Generator, low: float, high: float) -> float:
    """Log-uniform, and short enough to read in a file."""
    return float(f"{log_uniform(rng, low, high):.3g}")


def _whole(rng: Generator, low: int, high: int) -> int:
    return round(log_uniform(rng, low, high))


def _pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def _exponential(rng: Generator, low: float, high: float) -> Table:
    return _law("exponential", mean=_number(rng, low, high))


def _system(rng: Generator, size: Table | None = None, fewest: int = 2, most: int = 12) -> Table:
    """Poisson arrivals at FCFS servers of up to three speeds, with the sojourn as the cost."""
    size = size or _pick(rng, list(size_laws(rng).values()))
    law, k = Jobs.parse({"size": size}).size, _whole(rng, fewest, most)
    assert law is not None
    speeds = law.mean * log_uniform(rng, 1.3, 6) ** np.linspace(0, 1, min(k, _pick(rng, [1, 1, 2, 2, 3])))
    counts = 1 + rng.multinomial(k - len(speeds), rng.dirichlet(np.ones(len(speeds))))
    return {
        "arrivals": {"load": round(rng.uniform(0.6, 0.92), 2)},
        "jobs": {"size": size},
        "servers": [{"count": int(n), "speed": float(f"{speed:.3g}")} for n, speed in zip(counts, speeds, strict=True)],
        "cost": {"of": "sojourn"},
    }


def _on_every_server(system: Table, **keys: object) -> Table:
    return system | {"servers": [kind | keys for kind in system["servers"]]}


def _plain(rng: Generator) -> Table:
    return _system(rng) | {"cost": {"of": _pick(rng, ["wait", "sojourn"])}}


def _many_servers(rng: Generator) -> Table:
    system = _system(rng, fewest=16, most=64) | {"cost": {"of": _pick(rng, ["wait", "sojourn"])}}
    return system | {"arrivals": {"load": round(rng.uniform(0.85, 0.95), 2)}}  # at less, hardly any job would wait


def _heavy_tails(rng: Generator) -> Table:
    return _system(rng, _law("pareto", shape=round(rng.uniform(1.3, 1.9), 2), low=1.0), fewest=6, most=16)


def _deadlines(rng: Generator) -> Table:
    return _system(rng, most=8) | {"cost": {"of": "wait", "shape": "deadline", "tau": _number(rng, 0.3, 3)}}


def _other_costs(rng: Generator) -> Table:
    system = _system(rng, most=8)
    weighted = {"jobs": system["jobs"] | {"weight": {"power": -1.0, "most": _number(rng, 3, 30)}}}
    convex = {"cost": {"of": "wait", "shape": "power", "n": 2}}
    soft = {"cost": {"of": "wait", "shape": "quotient", "a": _number(rng, 0.5, 3)}}
    return system | _pick(rng, [weighted, convex, soft])


def _energy(rng: Generator) -> Table:
    setup = _law(_pick(rng, ["exponential", "erlang"]), mean=_number(rng, 0.3, 4))
    setup |= {"k": 4} if setup["dist"] == "erlang" else {}
    system = _on_every_server(_system(rng, most=8), power=_number(rng, 0.3, 3), setup=setup)
    return system | {"arrivals": {"load": round(rng.uniform(0.3, 0.7), 2)}}


def _batches(rng: Generator) -> Table:
    system = _plain(rng)
    system["arrivals"]["batch"] = _law("geometric", mean=_number(rng, 1.5, 6))
    return system


def _bursts(rng: Generator) -> Table:
    level, length = _number(rng, 2, 5), _number(rng, 3, 40)
    random = [{"level": 1, "length": _exponential(rng, 3 * length, 12 * length)}]
    random += [{"level": level, "length": _law("exponential", mean=length)}]
    cycle = [{"level": own, "length": _law("constant", value=3 * length)} for own in (1, (1 + level) / 2, level)]
    return _system(rng) | {
        "arrivals": {"load": round(rng.uniform(0.5, 0.75), 2), "spells": _pick(rng, [random, cycle])}
    }


def _shared_servers(rng: Generator) -> Table:
    slots = {"slots": _whole(rng, 2, 16), "contention": round(rng.uniform(0, 0.15), 3)}
    ways: list[Table] = [{"discipline": "ps"}, {"discipline": "srpt"}, slots]
    return _on_every_server(_system(rng), **_pick(rng, ways))


def _hidden_sizes(rng: Generator) -> Table:
    system, sigma = _system(rng), round(rng.uniform(0.3, 1), 2)
    estimate = _law("lognormal", mu=-(sigma**2) / 2, sigma=sigma)
    estimated = system | {"jobs": system["jobs"] | {"estimate": estimate}, "dispatcher": {"backlogs": "estimated"}}
    limited = _on_every_server(system, limit=_whole(rng, 3, 12)) | {"observe": "counts"}
    limited |= {"arrivals": {"load": _number(rng, 0.85, 1.2)}, "cost": {"of": "sojourn", "loss": _number(rng, 8, 40)}}
    return _pick(rng, [system | {"observe": "counts"}, estimated, limited])


def _stale_views(rng: Generator) -> Table:
    view = {"observe": _pick(rng, ["counts", "sizes"]), "dispatcher": {"refresh": _number(rng, 1, 10)}}
    return _system(rng, fewest=4, most=16) | view


def _dispatchers(rng: Generator) -> Table:
    system = _on_every_server(_system(rng, fewest=4, most=24), slots=_pick(rng, [1, 1, 2, 4]))
    return system | {"observe": _pick(rng, ["counts", "counts", "sizes"]), "dispatcher": {"count": _whole(rng, 2, 32)}}


def _faults(rng: Generator) -> Table:
    system = _system(rng, fewest=4) | {"observe": _pick(rng, ["counts", "sizes"])}
    cost = {"of": "sojourn", "loss": _number(rng, 10, 40)}
    well, ill = {"level": 1, "length": _exponential(rng, 80, 300)}, {"length": _exponential(rng, 10, 50)}
    slow = _on_every_server(system, spells=[well, ill | {"level": _number(rng, 0.1, 0.5)}])
    failing = _on_every_server(system, spells=[well, ill | {"level": 1, "fails": _number(rng, 0.3, 0.9)}])
    impatient = system | {"jobs": system["jobs"] | {"patience": _law("constant", value=_number(rng, 4, 20))}}
    impatient |= {"arrivals": {"load": _number(rng, 0.85, 1.2)}}
    held = system | {"dispatcher": {"hold": _whole(rng, 2, 4)}}
    return _pick(rng, [slow, failing | {"cost": cost}, impatient | {"cost": cost}, held])


def _replicas(rng: Generator) -> Table:
    outputs = _law("weibull", shape=_number(rng, 1, 1.8), scale=_number(rng, 150, 700))
    return {
        "arrivals": {"load": round(rng.uniform(0.4, 0.75), 2)},
        "jobs": {"size": outputs, "conversations": {"follows": round(rng.uniform(0.05, 0.8), 2)}},
        "servers": [{"count": _whole(rng, 3, 16), "llm": {"blocks": _whole(rng, 600, 2400)}}],
        "cost": {"of": "sojourn"},
    }


# A family's place here is a part of its seed, so a new one goes last.
FAMILIES: dict[str, Callable[[Generator], Table]] = {
    "plain": _plain,
    "many-servers": _many_servers,
    "heavy-tails": _heavy_tails,
    "deadlines": _deadlines,
    "other-costs": _other_costs,
    "energy": _energy,
    "batches": _batches,
    "bursts": _bursts,
    "shared-servers": _shared_servers,
    "hidden-sizes": _hidden_sizes,
    "stale-views": _stale_views,
    "dispatchers": _dispatchers,
    "faults": _faults,
    "replicas": _replicas,
}


def generate_scenarios(
    count: int, seed: int = 0, families: str | Sequence[str] | None = None, *, for_tuning: bool = False
) -> dict[str, Scenario]:
    """Draw random scenarios.

    The name `FAMILY-SEED-N` says which scenario it is, whatever `count` and the other families are.

    Args:
        count: How many. The families take turns.
        seed: Another seed gives other scenarios.
        families: Some of "plain", "many-servers", "heavy-tails", "deadlines", "other-costs", "energy", "batches",
            "bursts", "shared-servers", "hidden-sizes", "stale-views", "dispatchers", "faults" and "replicas". By
            default, all.
        for_tuning: Draw from a second stream, which is for choosing settings. It shares no scenario with the first,
            and its names begin with "tuning-".

    Returns:
        The scenarios by name.

    Example:
        >>> scenarios = generate_scenarios(3, seed=7, families=["deadlines", "bursts"])
        >>> list(scenarios)
        ['deadlines-7-0', 'bursts-7-0', 'deadlines-7-1']
    """
    count, seed = check_count("count", count, most=100_000), check_count("seed", seed, least=0, most=2**32 - 1)
    chosen = list(FAMILIES) if families is None else [families] if isinstance(families, str) else list(families)
    if not chosen:
        raise InputError("families is empty; name some, or leave it out for all")
    for family in chosen:
        if not isinstance(family, str) or family not in FAMILIES:
            raise InputError(f"unknown family {family!r:.80}; {suggest(str(family), list(FAMILIES))}")
    chosen, scenarios = list(dict.fromkeys(chosen)), {}
    for place in range(count):
        number, turn = divmod(place, len(chosen))
        family = chosen[turn]
        rng = np.random.default_rng([seed, number, list(FAMILIES).index(family), int(for_tuning)])
        name = f"{'tuning-' if for_tuning else ''}{family}-{seed}-{number}"
        scenarios[name] = Scenario.parse({"name": name, **FAMILIES[family](rng)})
    return scenarios
