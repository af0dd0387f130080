"""Small fleets, written briefly."""

from dispatchgym.envs import Scenario


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def constant(value):
    return {"dist": "constant", "value": value}


SLOW_SPELLS = [{"level": 1, "length": exponential(40)}, {"level": 0.2, "length": exponential(10)}]


def fleet(rate, *servers, observe="sizes", size=None, patience=None, cost=None, batch=None, **dispatcher):
    """Exp(1) sizes, a cost of the sojourn and a loss of 10, unless they are given."""
    return Scenario.parse(
        {
            "observe": observe,
            "arrivals": {"rate": rate, "batch": batch},
            "jobs": {"size": size or exponential(1), "patience": patience},
            "servers": list(servers),
            "cost": {"of": "sojourn", "loss": 10} | (cost or {}),
            "dispatcher": dispatcher,
        }
    )
