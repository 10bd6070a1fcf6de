"""How well angular droop shares a load, and the α and γ that meet a wish."""

from __future__ import annotations

import math

import numpy as np

from droopnet._analysis.modes import SETTLED
from droopnet._analysis.operating_point import Data, OperatingPoint
from droopnet._analysis.response import Response
from droopnet._analysis.stability import Stability
from droopnet_core.timebase import Array

_MOST_LOAD_BUSES = 256
_MOST_ROUNDS = 12
_LOWEST_SCALE = 1e-5


def sharing_error(point: OperatingPoint) -> float | None:
    """The most by which a converter's part of a small step of any one load misses γ/Σγ, relative to that.

    It counts the angular droops of the load's island. None if no island without an external grid has two.
    """
    network = point.network
    island, islands = network.island[network.converters.table.bus], network.island.max() + 1
    shared = (np.bincount(island, point.gamma > 0, islands) > 1)[network.island] & ~network.tied
    buses, powers = network.gather("load", "bus").astype(int), network.gather("load", "power")
    buses = buses[np.argsort(-np.abs(powers), kind="stable")]
    buses = buses[shared[buses]]
    buses = np.unique(buses[:_MOST_LOAD_BUSES])
    if not len(buses):
        return None
    weight = point.gamma[:, None] * (island[:, None] == network.island[buses])
    taken = Response(point, point.linear).to_loads(buses).real * (weight > 0)
    ratio = (taken / taken.sum(axis=0))[weight > 0] / (weight / weight.sum(axis=0))[weight > 0]
    return float(np.abs(ratio - 1).max())


def propose_gains(point: OperatingPoint, settling_time: float | None, wanted_error: float | None) -> Data:
    """γ is lowered, all by one factor, only as far as sharing needs. α gives all one time constant 2α/γ."""
    if wanted_error is not None:
        point = _lower_gamma(point, wanted_error)
    step = point.scenario.step
    point, stability = _with_stable_step(point) if settling_time is None else _fit_alpha(point, settling_time)
    error, settles, verdict = sharing_error(point), stability.settling_time, stability.describe()
    shares = wanted_error is None or error is None or error <= wanted_error
    in_time = settling_time is None or (settles is not None and settles <= settling_time)
    gains = {"alpha": point.alpha, "gamma": point.gamma}
    return {
        "wanted_settling_time": settling_time,
        "wanted_sharing_error": wanted_error,
        "met": verdict["stable"] and shares and in_time,
        "converters": {name: each for name, each in point.by_converter(gains).items() if each["gamma"]},
        "overrides": _overrides(point, gains)
        | ({} if point.scenario.step == step else {"step": point.scenario.step}),
        "settling_time": settles,
        "sharing_error": error,
        "explanation": verdict["explanation"],
        "worst_mode": verdict["worst_mode"],
    }


def _lower_gamma(point: OperatingPoint, wanted: float) -> OperatingPoint:
    """The error is nearly proportional to γ once γ ≪ K, so scaling by the ratio soon gets just below it."""
    trial, scale = point, 1.0
    for _ in range(_MOST_ROUNDS):
        error = sharing_error(trial)
        if error is None or error <= wanted or scale <= _LOWEST_SCALE:
            break
        scale = max(scale * 0.98 * wanted / error, _LOWEST_SCALE)
        trial = point.with_gains({"gamma": _rounded(scale * point.gamma)})
    return trial


def _fit_alpha(point: OperatingPoint, wanted: float) -> tuple[OperatingPoint, Stability]:
    """The slowest gains that settle in time, or else the fastest found."""
    trials, time_constant = [], 0.99 * wanted / SETTLED
    for _ in range(_MOST_ROUNDS // 2):
        trial, stability = _with_stable_step(
            point.with_gains({"alpha": _rounded(time_constant * point.gamma / 2)})
        )
        settles = stability.settling_time or math.inf
        trials.append((settles, trial, stability))
        # Another mode than the droop's sets the pace if a change of α hardly moved it.
        stuck = len(trials) > 1 and abs(settles / trials[-2][0] - 1) < 0.003
        if 0.97 * wanted <= settles <= wanted or math.isinf(settles) or stuck:
            break
        time_constant *= 0.99 * wanted / settles
    # Where none is in time, a smaller α that gains next to nothing only costs damping.
    best = max(min(each[0] for each in trials) * 1.01, wanted)
    fit = [each for each in trials if each[0] <= wanted] or [next(each for each in trials if each[0] <= best)]
    return max(fit, key=lambda each: each[0])[1:]


def _with_stable_step(point: OperatingPoint) -> tuple[OperatingPoint, Stability]:
    stability = Stability(point)
    if stability.cause != "step" or not (step := stability.stable_step()):
        return point, stability
    point = OperatingPoint(point.scenario.model_copy(update={"step": step}))
    return point, Stability(point)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.5g}") for value in values])


def _overrides(point: OperatingPoint, gains: dict[str, Array]) -> dict[str, float]:
    overrides = {}
    for key, values in gains.items():
        if (values == values[0]).all():
            overrides[f"converters.*.control.{key}"] = float(values[0])
            continue
        for row in np.flatnonzero(values).tolist():
            name = str(point.names[row])
            overrides[f"converters.{name if name.isidentifier() else row}.control.{key}"] = float(values[row])
    return overrides
