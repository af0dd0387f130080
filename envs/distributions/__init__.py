"""Laws of non-negative random variables: sizes, weights, batch sizes and setup delays.

`cdf`, `sf`, `pdf`, `quantile`, `partial_moment` and `moment_below` take a number or an array.
"""

from typing import Annotated

from pydantic import Field

from .atomic import Constant, Discrete, Geometric
from .continuous import Lognormal, Pareto, Uniform, Weibull
from .law import Array, Law, Slice
from .phases import MAX_PHASES, Coxian, Erlang, Exponential, Hyperexponential

__all__ = [
    "MAX_PHASES",
    "Array",
    "Constant",
    "Coxian",
    "Discrete",
    "Distribution",
    "Erlang",
    "Exponential",
    "Geometric",
    "Hyperexponential",
    "Law",
    "Lognormal",
    "Pareto",
    "Slice",
    "Uniform",
    "Weibull",
]

Distribution = Annotated[
    Constant
    | Exponential
    | Uniform
    | Discrete
    | Geometric
    | Erlang
    | Hyperexponential
    | Coxian
    | Lognormal
    | Weibull
    | Pareto,
    Field(discriminator="dist"),
]
