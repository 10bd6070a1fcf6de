"""Tells a ramp from a transient, a swing and noise. Each function treats every column alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import TURN, Array

LEAST_FOR_TREND = 5  # samples
# Means of blocks are nearly independent where samples are not, so their scatter measures the noise.
_BLOCKS = 10
_STANDARD_ERRORS = 5
# A steady slope changes by less than this share of itself within the window.
_STEADY = 0.3
_HIGHEST_FITTED = 24


class Trend(NamedTuple):
    slope: Array
    """Least-squares slope, a second."""
    clear: Array
    """Whether the slope stands out of the noise."""
    steady: Array
    """Whether it holds through the window, as that of a decaying transient does not."""
    decay: Array
    """The fastest that the slope may be dying away, given the noise, 1/s. Negative if it surely steepens."""


def slope(t: Array, values: Array) -> Array:
    t = t - t.mean()
    return t @ (values - values[0]) / (t @ t) if len(t) > 1 else np.zeros(values.shape[1])


def trend(t: Array, values: Array) -> Trend:
    edges = np.linspace(0, len(t), min(_BLOCKS, len(t)) + 1).astype(int)
    sizes = np.diff(edges)
    x = np.add.reduceat(_centred(t), edges[:-1]) / sizes
    means = np.add.reduceat(values - values[0], edges[:-1]) / sizes[:, None]
    basis = np.vander(x, 3)
    fit = np.linalg.pinv(basis) @ means
    noise = np.sqrt(np.sum((means - basis @ fit) ** 2, axis=0) / (len(x) - 3))
    bend_error, rise_error, _ = np.sqrt(np.diag(np.linalg.inv(basis.T @ basis)))[:, None] * noise
    bend, rise, _ = np.abs(fit)
    # A fast transient is far from a parabola, so the fit takes it for noise; but it never turns back.
    one_way = np.abs(np.sign(np.diff(means, axis=0)).sum(axis=0)) == len(x) - 1
    clear = rise > _STANDARD_ERRORS * rise_error
    steady = clear & (2 * bend < _STEADY * rise + _STANDARD_ERRORS * bend_error)
    decay = 2 * (_STANDARD_ERRORS * bend_error - fit[0] * np.sign(fit[1])) / (rise * np.ptp(t) + 1e-300)
    return Trend(slope(t, values), clear | one_way, steady, decay)


def off_line(t: Array, values: Array) -> Array:
    """Less the least-squares line."""
    return values - values.mean(axis=0) - np.outer(t - t.mean(), slope(t, values))


def without(t: Array, values: Array, signals: Array) -> Array:
    """Less what the columns of `signals` explain. One that is nearly a straight line explains nothing."""
    signals = signals[:, off_line(t, signals).std(axis=0) > 0.3 * np.sqrt(np.mean(signals**2, axis=0))]
    weights = np.linalg.pinv(np.hstack([np.vander(_centred(t), 2), signals]), rcond=1e-6) @ values
    return values - signals @ weights[2:]


def ripple(t: Array, frequency: float, orders: Sequence[int]) -> Array:
    """Those of `ripple_orders` that are strong, as columns, aliased by the sampling just as a run's are."""
    phase = TURN * frequency * (t - t[0])
    strong = [order for order in orders if order <= _HIGHEST_FITTED]
    return np.column_stack([wave(order * phase) for order in strong for wave in (np.sin, np.cos)])


def ripple_orders(scenario: Scenario) -> list[int]:
    """The harmonics in an `emt` run's powers: those of unbalance, and of a six-pulse rectifier."""
    if scenario.model != "emt":
        return []
    rectifies = any(load.type == "rectifier" for load in scenario.grid.loads)
    return [*((2, 4) if scenario.is_phase_resolved() else ()), *(range(6, 49, 6) if rectifies else ())]


def _centred(t: Array) -> Array:
    """From −0.5 to 0.5."""
    return (t - t[0]) / (t[-1] - t[0] or 1.0) - 0.5
