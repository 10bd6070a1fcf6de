"""The overlapping Allan deviation, TDEV and MTIE of a trace. A term that needs a missing sample is left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from droopnet._clocks.readings import Readings
from droopnet_core.errors import InputError
from droopnet_core.timebase import Array

_FEWEST_SAMPLES = 8
_MOST_SLOTS = 4_000_000


@dataclass
class Phase:
    """The time error (s) every `interval` seconds, NaN in a gap."""

    interval: float
    errors: Array
    resampled: bool = False

    @property
    def times(self) -> Array:
        return np.arange(len(self.errors)) * self.interval

    def octaves(self) -> list[int]:
        """The averaging times, in samples, up to a quarter of the trace."""
        factors = [2**k for k in range(max((len(self.errors) // 4).bit_length(), 1))]
        return [m for m in factors if np.count_nonzero(np.isfinite(self.second_differences(m))) >= max(m, 2)]

    def second_differences(self, m: int) -> Array:
        x = self.errors
        return x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]

    def allan_variance(self, m: int) -> float:
        return float(np.nanmean(self.second_differences(m) ** 2)) / (2 * (m * self.interval) ** 2)

    def tdev(self, m: int) -> float:
        """NaN if every span of 3·m samples has a gap."""
        differences = self.second_differences(m)
        sums, holes = (
            np.r_[0, np.cumsum(each)] for each in (np.nan_to_num(differences), np.isnan(differences))
        )
        means = (sums[m:] - sums[:-m])[holes[m:] == holes[:-m]] / m
        return float(np.sqrt(np.mean(means**2) / 6)) if len(means) else np.nan

    def mtie(self, m: int) -> float:
        highest = maximum_filter1d(np.nan_to_num(self.errors, nan=-np.inf), m + 1, mode="nearest")
        lowest = minimum_filter1d(np.nan_to_num(self.errors, nan=np.inf), m + 1, mode="nearest")
        return float(np.max(highest - lowest))


def evenly_spaced(read: Readings) -> Phase:
    if len(read.times) < _FEWEST_SAMPLES:
        raise InputError(f"it has {len(read.times)} samples, and an Allan deviation needs {_FEWEST_SAMPLES}")
    steps, gaps = np.diff(read.times), read.gaps()
    usual = np.abs(steps / np.median(steps) - 1) < 0.25
    is_even = usual.mean() >= 0.8
    interval = float(steps[usual].mean() if is_even else np.percentile(steps[~gaps], 90))
    # A stamp's jitter must not turn 1 s into 0.999 998 s.
    if abs((rounded := float(f"{interval:.3g}")) / interval - 1) < 1e-4:
        interval = rounded
    if read.times[-1] > _MOST_SLOTS * interval:
        raise InputError("it is mostly gaps; `skip` or a shorter file leaves a stretch that can be judged")
    if is_even:
        slots = np.r_[0, np.cumsum(np.round(steps / interval).astype(int))]
        errors = np.full(slots[-1] + 1, np.nan)
        # Each sample moves to its slot at the mean rate. Interpolation would smooth its noise away.
        rate = (read.errors[-1] - read.errors[0]) / read.times[-1]
        errors[slots] = read.errors + rate * (slots * interval - read.times)
        return Phase(interval, errors)
    times = np.arange(int(read.times[-1] / interval) + 1) * interval
    before = np.clip(np.searchsorted(read.times, times, side="right") - 1, 0, len(steps) - 1)
    in_gap = gaps[before] & (times > read.times[before])
    return Phase(
        interval, np.where(in_gap, np.nan, np.interp(times, read.times, read.errors)), resampled=True
    )
