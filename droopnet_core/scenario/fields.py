"""The building blocks of the schema. Each key's unit and meaning, given here once, also make the docs."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

LONGEST_RUN = 1e9  # s
LARGEST = 1e15
SMALLEST = 1e-30
REQUIRED: Any = ...


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)


def key(default: Any, unit: str, meaning: str, **limits: Any) -> Any:
    """A key with its default (or REQUIRED, or a factory), SI unit and meaning."""
    extra: dict[str, Any] = {"unit": unit} if unit else {}
    if callable(default):
        return Field(default_factory=default, description=meaning, json_schema_extra=extra, **limits)
    return Field(default, description=meaning, json_schema_extra=extra, **limits)


def check_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            raise ValueError(
                f"expected a number, not {value[:40]!r}; "
                "write it with a decimal point and no thousands marks, as in 2.36e-3 or 2.36 mH"
            ) from None
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"expected a finite number, not {value}")
    if isinstance(value, int | float) and value and not SMALLEST <= abs(value) <= LARGEST:
        raise ValueError(f"out of range: keep numbers at 0 or between {SMALLEST:g} and {LARGEST:g} in size")
    return value


def _check_name(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name cannot hold control characters, or start or end with a space")
    return name


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _check_rising(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (before, _), (after, _) in pairwise(points):
        if after <= before:
            raise ValueError(f"times must rise, but {after:g} follows {before:g}")
    return points


ANY_CASE = BeforeValidator(_lower_case)
_NUMERIC = BeforeValidator(check_number)
Number = Annotated[float, _NUMERIC]
Positive = Annotated[float, Field(gt=0), _NUMERIC]
NonNegative = Annotated[float, Field(ge=0), _NUMERIC]
Probability = Annotated[float, Field(ge=0, le=1), _NUMERIC]
Ppm = Annotated[float, Field(ge=-1e5, le=1e5), _NUMERIC]
ClockSeconds = Annotated[float, Field(ge=-1e5, le=1e5), _NUMERIC]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_check_name)]
Points = Annotated[list[tuple[NonNegative, Number]], AfterValidator(_check_rising)]
