"""CPU time of the exact chain, of its refusals, and of an EM fit.

The figures stand in docs/reference/solvers.md.
"""

import time

import numpy as np

from dispatchgym.analytic import solve
from dispatchgym.analytic.coxian import fit_coxian
from dispatchgym.envs import Coxian, Erlang, Exponential, NotApplicable, load_scenario

HYPO, EXP = Coxian(p=[1] * 4, rates=[2, 3, 2, 3, 4]), Exponential(mean=1)


def system(arrivals, *servers):
    servers = [server if isinstance(server, dict) else {"service": server} for server in servers]
    return load_scenario({"observe": "phases", "arrivals": arrivals, "servers": servers, "cost": {"of": "sojourn"}})


def timed(label, function, *arguments, **options):
    start = time.process_time()
    try:
        outcome = getattr(function(*arguments, **options), "details", "")
    except NotApplicable as error:
        outcome = error
    print(f"{label}: {time.process_time() - start:.2f} s {outcome}", flush=True)


if __name__ == "__main__":
    solve("optimal", "coxian")
    timed("Table 1, row 1", solve, "optimal", "coxian")
    timed("Table 2, row 1", solve, "optimal", system({"rate": 1}, HYPO, HYPO.replace(p=[0.9, 0.8, 0.7, 0.6])))
    timed("three exponential, load 0.7", solve, "optimal", system({"load": 0.7}, EXP, EXP.scaled(2), EXP.scaled(3)))
    timed("three with five phases, load 0.7", solve, "optimal", system({"load": 0.7}, HYPO, HYPO, HYPO))
    timed("three with two phases, load 0.6", solve, "optimal", system({"load": 0.6}, *[Erlang(k=2, mean=1)] * 3))
    timed("two with five phases, load 0.9", solve, "optimal", system({"load": 0.9}, HYPO, HYPO))
    fit_coxian([1, 2], 1)
    for n in (1000, 1_000_000):
        timed(f"five phases, {n:,} samples", fit_coxian, np.random.default_rng(0).lognormal(0.5, 1, n), 5)
