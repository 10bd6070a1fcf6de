"""The oscillator whose Allan deviation is closest to a trace's, and how sure the trace is of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.stats import chi2

from droopnet._clocks.stability import Phase
from droopnet_core.errors import InputError
from droopnet_core.oscillator import DAY, PPM
from droopnet_core.timebase import Array

NOISE_KEYS = ("phase_noise", "adev_white", "adev_flicker", "adev_walk")
_ITERATIONS = 8
# Of a Student's t, for an ageing that a random walk would seldom fake.
_AGEING_SIGNIFICANCE = 4.0
# What a noise must take off the χ² of the fit in order to be kept.
_NOISE_SIGNIFICANCE = 2.0


@dataclass
class Fit:
    """Arrays have an element for each averaging time."""

    clock: dict[str, float]
    factors: list[int]
    measured: Array
    """The trace's Allan deviation."""
    fitted: Array
    freedom: Array
    """The equivalent degrees of freedom of `measured`."""

    def bounds(self, confidence: float) -> tuple[Array, Array]:
        low, high = (
            self.measured * np.sqrt(self.freedom / chi2.ppf(share, self.freedom))
            for share in ((1 + confidence) / 2, (1 - confidence) / 2)
        )
        return low, high

    def outside(self, confidence: float) -> Array:
        low, high = self.bounds(confidence)
        # The block's keys have four digits.
        return (self.fitted < low * 0.999) | (self.fitted > high * 1.001)


def fit_clock(phase: Phase) -> Fit:
    factors = phase.octaves() if len(phase.errors) > 3 else []
    if not factors:
        raise InputError("it has too few evenly spaced samples for an Allan deviation")
    taus = np.array(factors) * phase.interval
    known = np.isfinite(phase.errors)
    times, errors = phase.times[known], phase.errors[known] - phase.errors[known][0]
    span, middle = times[-1], len(times) // 2
    mean_rate = errors[-1] / span
    # From three points, which is the best estimate under a random walk (1/s).
    ageing = 2 * (mean_rate - errors[middle] / times[middle]) / (span - times[middle])

    levels, freedom = _fit_noise(replace(phase, errors=phase.errors - ageing * phase.times**2 / 2), factors)
    # Taking a parabola out also takes from the walk, so a walk that is hidden is allowed for.
    doubt = math.sqrt(float(_allan_variances(np.array([span / 2]))[0] @ levels)) * math.sqrt(2) / (span / 2)
    if abs(ageing) <= _AGEING_SIGNIFICANCE * doubt or abs(ageing) * span**2 < _rounding(phase):
        ageing = 0.0
        levels, freedom = _fit_noise(phase, factors)

    clock = {"skew_ppm": float(f"{(mean_rate - ageing * span / 2) / PPM:.7g}")}
    rest = {"ageing_ppm_per_day": ageing * DAY / PPM, **dict(zip(NOISE_KEYS, np.sqrt(levels), strict=True))}
    for name, value in rest.items():
        if value or name != "phase_noise":
            clock[name] = float(f"{value:.4g}")
        if value and name == "phase_noise":
            clock["phase_noise_interval"] = float(f"{phase.interval:.6g}")
    fitted = np.sqrt(_allan_variances(taus) @ levels + (ageing * taus) ** 2 / 2)
    return Fit(clock, factors, np.sqrt(_measured(phase, factors)), fitted, freedom)


def _rounding(phase: Phase) -> float:
    """What the arithmetic leaves in a trace without noise, s."""
    return 100 * float(np.spacing(np.nanmax(np.abs(phase.errors))))


def _measured(phase: Phase, factors: list[int]) -> Array:
    variances = np.array([phase.allan_variance(m) for m in factors])
    return np.where(np.sqrt(variances) * factors * phase.interval > _rounding(phase), variances, 0.0)


def _covariances(lags: Array) -> Array:
    """The generalised autocovariance of the time error, for each noise at the level 1: shape (lags, noises)."""
    lag = np.abs(lags)
    flicker = lag**2 * np.log(np.where(lag > 0, lag, 1.0)) / (4 * math.log(2))
    return np.column_stack([lag == 0, -lag / 2, flicker, lag**3 / 4])


def _allan_variances(taus: Array) -> Array:
    """For each noise at the level 1: 3/τ², 1/τ, 1 and τ."""
    return np.column_stack([3 / taus**2, 1 / taus, np.ones(len(taus)), taus])


def _fit_noise(phase: Phase, factors: list[int]) -> tuple[Array, Array]:
    """The squares of the noise keys, and the degrees of freedom at each averaging time."""
    variances, basis = _measured(phase, factors), _allan_variances(np.array(factors) * phase.interval)
    counts = [int(np.count_nonzero(np.isfinite(phase.second_differences(m)))) for m in factors]
    freedom = np.array(counts) / np.array(factors)
    if not variances.any():
        return np.zeros(len(NOISE_KEYS)), freedom
    expected = np.maximum(variances, variances[variances > 0].min())

    def solve(used: Array) -> tuple[Array, float]:
        # An estimate's spread follows what is expected of it, not what it happened to be.
        weights = np.sqrt(freedom / 2) / expected
        weighted = basis[:, used] * weights[:, None]
        norms = np.linalg.norm(weighted, axis=0)
        scaled, misfit = nnls(weighted / norms, variances * weights)
        levels = np.zeros(len(used))
        levels[used] = scaled / norms
        return levels, misfit**2

    used = np.ones(len(NOISE_KEYS), dtype=bool)
    for iteration in range(_ITERATIONS):
        levels, misfit = solve(used)
        if iteration == _ITERATIONS // 2:
            without_phase_noise = np.array([name != "phase_noise" for name in NOISE_KEYS])
            if solve(without_phase_noise)[1] < misfit + _NOISE_SIGNIFICANCE:
                used = without_phase_noise
        # Half a step, or a trace that no oscillator fits makes the weights swing.
        expected = np.sqrt(expected * (basis @ levels)) if iteration else basis @ levels
        if iteration % 3 == 0:
            freedom = np.array(
                [_freedom(levels, m, n, phase.interval) for m, n in zip(factors, counts, strict=True)]
            )
    return levels, freedom


def _freedom(levels: Array, m: int, count: int, interval: float) -> float:
    """Of the mean square of `count` overlapping second differences, from their correlations."""
    lags = np.arange(min(count, 4 * m))
    of_errors = _covariances(np.arange(-2 * m, len(lags) + 2 * m) * interval) @ levels
    covariance = np.array([1, -4, 6, -4, 1]) @ [of_errors[k * m : k * m + len(lags)] for k in range(5)]
    return count / float(2 * np.sum((1 - lags / count) * (covariance / covariance[0]) ** 2) - 1)
