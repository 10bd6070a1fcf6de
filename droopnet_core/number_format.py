"""Numbers for people to read."""

from __future__ import annotations

import math

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
# From how many seconds a unit is used, and its size.
_LONG_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "h"), (1000, 60, "min"))


def si(value: float, unit: str, digits: int = 3, floor: float | None = None) -> str:
    """`1.44 kW`. Below `floor` a value is rounding noise and shows as 0; for powers that is 1 mW."""
    floor = (1e-3 if unit in ("W", "var", "W/s") else 0.0) if floor is None else floor
    if not math.isfinite(value) or abs(value) <= floor:
        return f"{0 if math.isfinite(value) else value} {unit}"
    value = float(f"{value:.{digits}g}")
    scale, letter = prefix(value)
    return f"{value / scale:g} {letter}{unit}"


def duration_text(seconds: float, digits: int = 3) -> str:
    """`224 s`, `60 min` or `30 days`."""
    for least, size, unit in _LONG_UNITS:
        if seconds >= least:
            return f"{float(f'{seconds / size:.{digits}g}'):g} {unit}"
    return si(seconds, "s", digits)


def prefix(value: float) -> tuple[float, str]:
    """The SI prefix that suits a value other than 0: `(1000.0, "k")`."""
    power = min(max(math.floor(math.log10(abs(value)) / 3), min(_PREFIXES)), max(_PREFIXES))
    return 1000.0**power, _PREFIXES[power]
