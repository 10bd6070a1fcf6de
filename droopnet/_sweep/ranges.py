"""Ranges among the values of `--vary`: `1..5`, `0..1:11`, `1 kW..9 kW:5` and `500..5e4:3:log`."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from droopnet_core.errors import InputError
from droopnet_core.scenario.units import split_quantity

MOST_POINTS = 100_000
_RANGE = re.compile(r"([-+]?\.?\d[^:]*?)\.\.([^:]*)(?::([^:]*))?(?::(.*))?")
_OTHER_TOOLS = re.compile(r"[-+.\deE]+(:[-+.\deE]+){1,2}")
_FORM = "write a range as FIRST..LAST:COUNT, as in 0..1:11, and add :log for equal ratios"


def expand(key: str, value: Any) -> list[Any]:
    """A range's values, with both its ends, or else the value alone. Raises InputError."""
    if not isinstance(value, str) or len(value) > 200:
        return [value]
    try:
        if ".." not in value and _OTHER_TOOLS.fullmatch(value):
            raise ValueError(f"tools differ in what that means; {_FORM}")
        match = _RANGE.fullmatch(value)
        return _values(*(part and part.strip() for part in match.groups())) if match else [value]
    except ValueError as error:
        raise InputError(f"--vary {key}={value}: {error}") from None


def number_and_unit(text: str) -> tuple[float, str]:
    """Raises ValueError."""
    number, unit = split_quantity(text) or (text, "")
    try:
        if math.isfinite(float(number)):
            return float(number), unit
    except ValueError:
        pass
    raise ValueError(f"{text!r} is no number; {_FORM}")


def _values(start: str, stop: str, given_count: str | None, spacing: str | None) -> list[Any]:
    (first, first_unit), (last, unit) = number_and_unit(start), number_and_unit(stop)
    if first_unit not in ("", unit):
        raise ValueError("give both ends in the same unit")
    if given_count is None and first.is_integer() and last.is_integer():
        count = int(abs(last - first)) + 1
    elif given_count and given_count.isdecimal() and int(given_count) >= 2 and spacing in (None, "log"):
        count = int(given_count)
    else:
        raise ValueError(_FORM)
    if count > MOST_POINTS:
        raise ValueError(f"a sweep has at most {MOST_POINTS} points; {_FORM}")
    if spacing and first * last <= 0:
        raise ValueError("equal ratios need two ends of one sign, and neither can be 0")
    values = (np.geomspace if spacing else np.linspace)(first, last, count)
    # So that the fourth of 0..1:11 is 0.3, and the middle of -1..1:7 is 0.
    values[np.abs(values) < 1e-13 * abs(last - first) * (not spacing)] = 0.0
    numbers = [float(f"{each:.12g}") for each in values]
    if unit:
        return [f"{each:.12g} {unit}" for each in numbers]
    return [int(each) if each.is_integer() and abs(each) < 1e15 else each for each in numbers]
