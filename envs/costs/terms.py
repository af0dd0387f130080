"""What a job pays for its wait or sojourn, as a user writes it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_serializer, model_validator

from ..errors import NotApplicable
from ..settings import Model, NonNegative, Number, Positive
from .table import compile_costs, evaluate

Shape = Literal["linear", "power", "deadline", "exponential", "quotient"]
_PARAMETER = {"power": "n", "deadline": "tau", "exponential": "s", "quotient": "a"}
MAX_PLACES = 64


def function_name(function: object) -> str:
    """What a stored scenario keeps of a function."""
    return getattr(function, "__qualname__", type(function).__name__)


class Term(Model):
    """One term of a cost: scale × shape(w) for a delay w with start <= w < stop, and 0 elsewhere.

    Args:
        shape: "linear" is w, "power" is wⁿ, "deadline" is 1 if w > tau and else 0, "exponential" is 1 - exp(-s w), and
            "quotient" is w² / (a² + w²).
        n: The exponent of "power", from 0 to 50. With `function`, the power of w that bounds its growth; 1 by default.
        tau: The deadline of "deadline", in units of time.
        s: The rate of "exponential", per unit time.
        a: The delay at which "quotient" is 1/2.
        function: A function of w, in place of a shape. It is far quicker if numba has compiled it. A stored scenario
            keeps only its name.
        scale: What the shape is multiplied by.
        start: The delay from which the term counts.
        stop: The delay from which it counts no more; by default there is none.
    """

    shape: Shape = "linear"
    n: Annotated[NonNegative, Field(le=50)] | None = None
    tau: NonNegative | None = None
    s: Positive | None = None
    a: Positive | None = None
    function: Callable[[float], float] | None = None
    scale: Number = 1.0
    start: NonNegative = 0.0
    stop: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for shape, key in _PARAMETER.items():
            given = getattr(self, key) is not None
            if shape == self.shape and not given:
                raise ValueError(f'shape = "{shape}" needs {key}')
            if shape != self.shape and given and not (key == "n" and (self.function or getattr(self, "joint", None))):
                raise ValueError(f'{key} belongs to shape = "{shape}", but the shape is "{self.shape}"')
        if self.function and self.shape != "linear":
            raise ValueError("give a shape or a function, not both")
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"stop ({self.stop:g}) must be above start ({self.start:g})")
        return self

    @field_serializer("function", when_used="json-unless-none")
    def _function_name(self, function: Callable[[float], float]) -> str:
        return function_name(function)

    @property
    def parameter(self) -> float:
        """The shape's own parameter (n, tau, s or a), or 1 for a shape that has none."""
        return float(getattr(self, _PARAMETER[self.shape])) if self.shape in _PARAMETER else 1.0


class Cost(Term):
    """What a job pays for its delay: the `[cost]` table of a scenario.

    A job with the delay w pays its weight × f(w), and any fees of its server. By default f(w) = w, and w is the wait.
    Give f by the arguments of `Term`, as in `Cost(shape="deadline", tau=2)`, or as a sum of `terms`.

    Args:
        of: The delay w that is charged, which is the "wait", or the "sojourn" (the wait and the service). At
            replicas of a language model it is the "sojourn" by default, or the time to the "first-token".
        terms: Terms to add up, in place of one shape. `scale` multiplies their sum.
        loss: What a job pays, in place of all else, if it is sent to a full server. A job that fails or gives up
            pays it on top of what it has run up. `limit`, `fails` and `patience` need it.
        per_size: Moves a deadline to tau + per_size × x for a job of size x.
        joint: A function of the delay w and the size x, in place of a shape. `n` bounds its growth in w.
        places: What the first job of a batch pays, what the second does, and so on, in order of arrival. Only the later
            jobs then pay f, and `scale` is for them alone (Hyytiä et al., Remark 1).
    """

    of: Literal["wait", "sojourn", "first-token"] = "wait"
    terms: Annotated[tuple[Term, ...], Field(min_length=1, max_length=1000)] | None = None
    loss: NonNegative | None = None

    per_size: Positive | None = None
    joint: Callable[[float, float], float] | None = None
    places: Annotated[tuple[Term, ...], Field(min_length=1, max_length=MAX_PLACES)] | None = None

    _later_keys = "loss", "per_size", "joint", "places"

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.terms and (self.shape != "linear" or self.function or self.start or self.stop):
            raise ValueError("give either terms or one shape, not both")
        if self.per_size and self.shape != "deadline":
            raise ValueError('per_size belongs to shape = "deadline", which it puts at tau + per_size × size')
        if self.joint and (self.shape != "linear" or self.function or self.terms):
            raise ValueError("joint takes the place of a shape, a function or terms; add them up inside it")
        if self.reads_size and (self.start or self.stop):
            raise ValueError("start and stop cannot confine a cost that depends on the size; leave them out")
        if self.reads_size and self.places:
            raise ValueError("places cannot go with a cost that depends on the size; leave one out")
        if any(isinstance(term, Cost) for term in self.places or ()):
            raise ValueError("each of places is a Term, and not a Cost; `of` is the same for all of them")
        return self

    @field_serializer("joint", when_used="json-unless-none")
    def _joint_name(self, joint: Callable[[float, float], float]) -> str:
        return function_name(joint)

    @property
    def reads_size(self) -> bool:
        """Whether it depends on the job's size too."""
        return self.per_size is not None or self.joint is not None

    @property
    def reads_job(self) -> bool:
        """Whether it depends on the job's size or on its place in a batch, and so is no function of the delay alone."""
        return self.reads_size or self.places is not None

    @property
    def without_size(self) -> "Cost":
        """The cost itself if it is a function of the delay alone, and else a cost of 0."""
        return Cost(of=self.of, scale=0) if self.reads_job else self

    @property
    def by_place(self) -> tuple["Cost", ...]:
        """The cost of each of `places`, and then that of all later jobs."""
        if self.places is None:
            return (self,)
        return *(Cost(of=self.of, terms=(term,)) for term in self.places), self.replace(places=None)

    @property
    def functions(self) -> tuple[Callable[..., float], ...]:
        """The Python functions in it, of which a stored scenario keeps only the names."""
        given = self.joint, *(term.function for term in (self, *(self.terms or ()), *(self.places or ())))
        return tuple(function for function in given if function is not None)

    @property
    def parts(self) -> tuple[Term, ...]:
        """The terms whose sum is the cost. One that `reads_job` has none, and raises `NotApplicable`."""
        if self.reads_job:
            other = "size" if self.reads_size else "place in a batch"
            raise NotApplicable(f"the cost depends on the {other} too, so it is no function of the delay alone")
        if self.terms:
            return tuple(term.replace(scale=term.scale * self.scale) for term in self.terms)
        return (Term(**{name: getattr(self, name) for name in Term.model_fields}),)

    @property
    def slope(self) -> float | None:
        """The factor c if the cost is c × w, and None if it is not linear."""
        if self.reads_job:
            return None
        parts = self.parts
        straight = all(t.shape in ("linear", "power") and t.parameter == 1 for t in parts)
        whole = not any(t.function or t.start or t.stop for t in parts)
        return sum(t.scale for t in parts) if straight and whole else None

    @property
    def growth(self) -> float:
        """The power of w that the cost grows as; 0 if it is bounded."""
        parts = [self] if self.reads_size else [term for cost in self.by_place for term in cost.parts]
        endless = [t for t in parts if t.stop is None and t.scale and t.shape in ("linear", "power")]
        return max((1.0 if t.n is None else t.n for t in endless), default=0.0)

    def __call__(self, w: ArrayLike) -> Any:
        """Evaluate the cost function.

        Args:
            w: A delay, or an array of them.

        Returns:
            f(w) for a job of weight 1, in the shape of `w`.

        Raises:
            NotApplicable: If the cost depends on the job's size or place too.
        """
        times = np.asarray(w, float)
        out = np.empty(times.size)
        evaluate(compile_costs([self]), times.flatten(), out)
        return out.reshape(times.shape)[()]
