"""The clock error and the skew that a grid bears, whichever way each clock errs."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from droopnet._analysis.holdover import Holdover
from droopnet._analysis.response import SLOW
from droopnet_core.oscillator import DAY
from droopnet_core.timebase import Array
from droopnet_solver.steady_state.power_flow import NoSolution

_HORIZON = 30 * DAY
# Where no power can ramp, an hour past the clocks' last change shows all that will happen.
_BOUNDED_HORIZON = 3600.0  # s
_MOST_SKEW = 0.1
# A direction whose linear limit is this much further than a limit found is not followed.
_CLOSE = 1.5


def ramps_under_drift(holdover: Holdover) -> bool:
    """Whether some set of skews makes a power grow without bound."""
    drift = np.random.default_rng(0).standard_normal(len(holdover.limit))
    return bool(holdover.response.to_steady_drift(drift)[0].any())


def drift_horizon(holdover: Holdover, last_change: float) -> float:
    """How long drifting clocks are followed, s."""
    return _HORIZON if ramps_under_drift(holdover) else min(last_change + _BOUNDED_HORIZON, _HORIZON)


def tolerable_error(holdover: Holdover) -> tuple[float, int | None] | None:
    """The largest ± error (s) at which no loading passes its limit, and whose does. None if any is borne."""
    if not ramps_under_drift(holdover):
        return None
    least, victim = math.inf, None
    for error, signs, aimed_at in _worst_directions(holdover, SLOW):
        if not error:
            return 0.0, aimed_at
        if error > _CLOSE * least:
            break
        # So slowly that the loop stays at rest, and on past the linear estimate.
        ending = holdover.first_trip((signs * error * SLOW).__mul__, 20 / SLOW, pace=0.3, delayed=False)
        if ending and ending.time * error * SLOW < least:
            least, victim = ending.time * error * SLOW, ending.converter
    return (least, victim) if least < math.inf else None


def tolerable_skew(holdover: Holdover, duration: float) -> float | None:
    """The largest ± skew with which nothing trips for `duration` seconds. None if any is borne."""
    closed = holdover.point.network.converters.table.closed
    if duration <= holdover.delay[closed].min():
        return None
    least = _MOST_SKEW
    for error, signs, victim in _worst_directions(holdover, 1 / duration):
        if not error:
            return 0.0
        until = duration - holdover.delay[victim]
        if until > 0 and error / until < _CLOSE * least:
            least = min(least, _skew_at_limit(holdover, signs, until, error / until, least))
    return least if least < _MOST_SKEW else None


def _skew_at_limit(holdover: Holdover, signs: Array, until: float, estimate: float, most: float) -> float:
    """The search ends above `most`."""
    known = {0.0: float(np.max(holdover.point.loading(holdover.point.equilibrium.flow) / holdover.limit)) - 1}

    def excess(skew: float) -> float:
        if skew not in known:
            # Short strides, unless the transients are over long before the end.
            levels = holdover.follow((signs * skew).__mul__, until, pace=0.05 if until < 10 else 0.3)
            try:
                known[skew] = max(float(level.max()) for _, level in levels) - 1
            except NoSolution:
                known[skew] = 1.0
        return known[skew]

    low, high = 0.0, estimate
    while excess(high) < 0:
        if high > most:
            return high
        low, high = high, high * (1.1 if high == estimate else 4)
    return brentq(excess, low, high, xtol=1e-30, rtol=1e-3)


def _worst_directions(holdover: Holdover, rate: float) -> list[tuple[float, Array, int]]:
    """By the linear loop, nearest first: the error (s), its signs, and the converter that it overloads.

    There is one forward and one in reverse for each law, since a law may limit its power further out.
    """
    point = holdover.point
    converters = point.network.converters.table
    slopes = point.network.timebase.omega * holdover.response.to_lead(rate, sparse.eye_array(len(converters)))
    found = []
    for sense in (1.0, -1.0):
        heading = np.full(len(converters), complex(sense))
        # The signs that push S furthest depend on where S ends up.
        for _ in range(3):
            signs = np.where((slopes * heading.conj()[:, None]).real < 0, -1.0, 1.0)
            push = (slopes * signs).sum(axis=1)
            errors = holdover.reach(point.power, push)
            heading = np.where(np.isfinite(errors), point.power + errors * push, heading)
        for group in point.dynamics.groups:
            victim = int(group.indices[np.argmin(errors[group.indices])])
            if np.isfinite(errors[victim]):
                found.append((float(errors[victim]), signs[victim], victim))
    return sorted(found, key=lambda each: each[0])
