"""The problem: scenarios, the Gymnasium environments and the simulator. Importing it registers the ids."""

from functools import partial
from typing import TYPE_CHECKING

from . import moved
from .costs import Cost, SizeWeight, Term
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
from .engine.view import Rule, View
from .errors import InputError, NotApplicable
from .gym.environment import DispatchEnv, DispatchVectorEnv, register_environments
from .gym.observations import observation_fields
from .gym.sent import SentJobs, VectorSentJobs
from .gym.wrappers import SortedServers, VectorSortedServers
from .scenario import Arrivals, Conversations, DispatcherView, Jobs, Replica, Scenario, Server, Spell
from .scenario.generator import generate_scenarios
from .scenario.loading import built_in_scenarios, load_scenario
from .simulation.estimates import Ratio, Result
from .simulation.simulator import replication_seed, simulate
from .traces import Trace

__all__ = [
    "Arrivals",
    "Constant",
    "Conversations",
    "Cost",
    "Coxian",
    "Discrete",
    "DispatchEnv",
    "DispatchVectorEnv",
    "DispatcherView",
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
    "Replica",
    "Result",
    "Rule",
    "Scenario",
    "SentJobs",
    "Server",
    "SizeWeight",
    "SortedServers",
    "Spell",
    "Term",
    "Trace",
    "Uniform",
    "VectorSentJobs",
    "VectorSortedServers",
    "View",
    "Weibull",
    "built_in_scenarios",
    "generate_scenarios",
    "load_scenario",
    "observation_fields",
    "replication_seed",
    "simulate",
]

__version__ = "0.3.0"

moved.install()
register_environments()

if not TYPE_CHECKING:  # a type checker would then take any name
    __getattr__ = partial(moved.old_attribute, __name__)
