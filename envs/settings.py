"""The base of every typed setting, and validation errors in plain words."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from .errors import InputError

MAX_MAGNITUDE = 1e30  # of means and prices: observations are float32, and value functions take powers


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


def _within_range(value: float) -> float:
    if value and not 1e-100 <= value <= 1e100:
        raise ValueError(f"{value:g} is out of range; choose units in which the numbers are nearer to 1")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Scale = Annotated[Positive, AfterValidator(_within_range)]  # safe to square, and to divide by
ScaleOrZero = Annotated[NonNegative, AfterValidator(_within_range)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Probabilities = Annotated[tuple[Probability, ...], Field(fail_fast=True)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]


class Model(BaseModel):
    """The base of scenarios, distributions and all other typed settings.

    It is a pydantic model that is built with keywords, is immutable and hashable, and refuses unknown keys, NaN and
    infinity. The constructor raises pydantic's `ValidationError`, while `parse` and `replace` raise `InputError` in
    plain words. Both are a `ValueError`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # Keys added since format 1. They are written only where they are set, so that an older scenario keeps its digest.
    _later_keys: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> Any:
        data, fields = serialize(self), type(self).model_fields
        for key in self._later_keys:
            if getattr(self, key) == fields[key].default:
                data.pop(key, None)
        return data

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known and key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r:.80}; {suggest(str(key), known)}")
        return data

    @classmethod
    def parse(cls, data: object, source: str | None = None) -> Self:
        """Build the settings from plain data.

        Args:
            data: A mapping from keys to values, as read from TOML or JSON.
            source: Where the data came from, to start an error's message with.

        Returns:
            The validated settings.

        Raises:
            InputError: With the key and what is wrong with it.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = explain(error, data)
            raise InputError(f"{source}: {problems}" if source else problems) from None

    def replace(self, **changes: object) -> Self:
        """Copy the settings with some fields changed.

        Args:
            **changes: The new value of each field. A nested table may be given as a mapping, and is replaced whole.

        Returns:
            The validated copy.

        Raises:
            InputError: With the key and what is wrong with it.
        """
        return self.parse({**{name: getattr(self, name) for name in self.model_fields_set}, **changes})


def suggest(word: str, known: list[str]) -> str:
    """What to write in place of an unknown word."""
    close = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"


def explain(error: ValidationError, data: object) -> str:
    """The first few problems, as `key.path: what is wrong`."""
    problems = []
    for problem in error.errors(include_url=False)[:100]:
        if problem["type"] == "too_short" and problem["input"]:
            continue  # an echo of an item's own error
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if problem["type"] == "missing":
            message = "is missing"
        elif problem["type"] == "union_tag_not_found":
            message = 'needs a table with a dist, such as { dist = "exponential", mean = 1 }'
        elif problem["type"] == "union_tag_invalid":
            known = problem["ctx"]["expected_tags"].replace("'", "").split(", ")
            message = f"unknown dist {problem['ctx']['tag']!r:.80}; {suggest(problem['ctx']['tag'], known)}"
        elif problem["type"] != "value_error" and isinstance(problem["input"], str | int | float):
            message += f", not {problem['input']!r:.60}"
        key = _key_path(problem["loc"], data, missing=problem["type"] == "missing")
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(list(dict.fromkeys(problems))[:3])


def _key_path(location: tuple[int | str, ...], data: object, missing: bool) -> str:
    """The keys as the user wrote them, without the names that pydantic gives to a union's members."""
    path = ""
    for depth, step in enumerate(location, 1):
        if isinstance(step, int) and isinstance(data, list | tuple) and step < len(data):
            path, data = f"{path}[{step}]", data[step]
        elif isinstance(data, Mapping) and (step in data or (missing and depth == len(location))):
            path, data = f"{path}.{step}", data.get(step)
    return path.lstrip(".")
