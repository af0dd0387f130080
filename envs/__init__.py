"""The problem: scenarios, the Gymnasium environments and the simulator. Importing it registers the ids."""

from .costs import Cost, Term
from .distributions import (
    Constant,
    Coxian,
    Discrete,
    Erlang,
    Exponential,
    Geometric,
    Hyperexponential,
    Law,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from .environment import DispatchEnv, DispatchVectorEnv, register_environments
from .errors import InputError, NotApplicable
from .estimates import Ratio, Result
from .loading import built_in_scenarios, load_scenario
from .observations import observation_fields
from .scenario import Arrivals, Jobs, Scenario, Server
from .simulator import replication_seed, simulate
from .traces import Trace
from .wrappers import SortedServers, VectorSortedServers

__all__ = [
    "Arrivals",
    "Constant",
    "Cost",
    "Coxian",
    "Discrete",
    "DispatchEnv",
    "DispatchVectorEnv",
    "Erlang",
    "Exponential",
    "Geometric",
    "Hyperexponential",
    "InputError",
    "Jobs",
    "Law",
    "Lognormal",
    "NotApplicable",
    "Pareto",
    "Ratio",
    "Result",
    "Scenario",
    "Server",
    "SortedServers",
    "Term",
    "Trace",
    "Uniform",
    "VectorSortedServers",
    "Weibull",
    "built_in_scenarios",
    "load_scenario",
    "observation_fields",
    "replication_seed",
    "simulate",
]

register_environments()
