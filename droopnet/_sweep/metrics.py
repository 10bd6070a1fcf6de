"""What `--measure` makes of a column: `c1.p`, `pcc.v_pu:min` or `c1.f:settling=5%@1..3`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from droopnet._results.recording import Recording
from droopnet_core.errors import InputError, suggest
from droopnet_core.timebase import Array

_STATISTICS: dict[str, Callable[[Array], float]] = {
    "last": lambda values: values[-1],
    "min": np.min,
    "max": np.max,
    "peak": lambda values: np.abs(values).max(),
    "mean": np.mean,
}
_SYNONYMS = {"minimum": "min", "maximum": "max", "final": "last", "settling_time": "settling"}
_NUMBER = r"(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?"
_SUFFIX = re.compile(rf"(\w+)(?:=({_NUMBER}) ?%)?(?:@({_NUMBER})?\.\.({_NUMBER})?)?", re.ASCII)
_FORM = "write COLUMN, or COLUMN:STATISTIC as in pcc.v_pu:min, c1.p:peak@1..2 or c1.f:settling=5%"
# A value has to stay put for this share of the time, or its end is not known to be its final value.
_STAYS = 1 / 3
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Metric:
    column: str
    statistic: str = "last"
    band: float = 0.02
    """Of `settling`, as a share of the largest distance from the final value."""
    start: float | None = None
    stop: float = math.inf

    @classmethod
    def parse(cls, text: str, columns: Collection[str]) -> Metric:
        """Raises InputError."""
        if not isinstance(text, str):
            raise InputError(f"--measure {text!r:.60}: {_FORM}")
        if text in columns:
            return cls(text)
        column, colon, suffix = text.rpartition(":")
        if column not in columns:
            column = column if colon else text
            hint = suggest(column, sorted(columns)) if len(columns) < 5000 else "see docs/results.md"
            if column.startswith(("line.", "transformer.", "load.", "generator.", "external_grid.")):
                hint += " (flows need record.flows)"
            hint = _FORM if "(" in text else hint + " (states need record.states)" * (".state." in column)
            raise InputError(f"--measure {text:.200}: there is no such column; {hint}")
        if not (parts := _SUFFIX.fullmatch(suffix.strip().lower()[:200])):
            raise InputError(f"--measure {text:.200}: {_FORM}")
        statistic, known = _SYNONYMS.get(parts[1], parts[1]), [*_STATISTICS, "settling"]
        band, start, stop = (None if part is None else float(part) for part in parts.groups()[1:])
        if statistic not in known:
            raise InputError(
                f"--measure {text}: there is no statistic '{statistic}'; {suggest(statistic, known)}"
            )
        if band is not None and not (statistic == "settling" and 0 < band < 100):
            raise InputError(f"--measure {text}: only settling takes a band, and that is between 0 and 100 %")
        if stop is not None and stop <= (start or 0.0):
            raise InputError(f"--measure {text}: the span has to end after it starts")
        return cls(column, statistic, band / 100 if band else cls.band, start, stop or math.inf)

    def of(self, result: Recording) -> float | None:
        """None if the span has no sample, or the column does not settle in it."""
        t, start = result["t"], self.start
        if start is None and self.statistic == "settling":
            start = max((each["t"] for each in result.events if each["t"] < self.stop), default=0.0)
        rows = slice(*np.searchsorted(t, [(start or 0.0) - _ROUNDING, self.stop + _ROUNDING]))
        if not len(values := result[self.column][rows]):
            return None
        if self.statistic == "settling":
            return settling_time(t[rows] - (start or 0.0), values, self.band)
        return float(_STATISTICS[self.statistic](values))


def settling_time(t: Array, values: Array, band: float) -> float | None:
    """From t = 0 until `values` stay near their final one, within `band` of their largest distance from it."""
    if len(t) < 3:
        return None
    distance = np.abs(values - values[-(len(t) // 20 + 1) :].mean())
    outside = np.flatnonzero(distance > max(band * distance.max(), _ROUNDING * np.abs(values).max()))
    if not len(outside):
        return 0.0
    return float(t[outside[-1] + 1]) if t[outside[-1]] < (1 - _STAYS) * t[-1] else None
