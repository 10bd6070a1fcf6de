"""The drift budget: what the loss of sync does to a grid, and how much it bears."""

from __future__ import annotations

import numpy as np

from droopnet._analysis.clocks import FreeClocks
from droopnet._analysis.gains import sharing_error
from droopnet._analysis.holdover import Ending, Holdover, earliest
from droopnet._analysis.operating_point import Data, OperatingPoint
from droopnet._analysis.stability import Stability
from droopnet._analysis.tolerance import ramps_under_drift, tolerable_error, tolerable_skew
from droopnet_core.oscillator import DAY, PPM
from droopnet_core.timebase import Array
from droopnet_solver.steady_state.power_flow import NoSolution

_HORIZON = 30 * DAY
# Where no power can ramp, an hour past the last change of temperature shows all that will happen.
_BOUNDED_HORIZON = 3600.0  # s
_PACE = 0.03
_GAMMA_SCALES = (0.01, 0.1, 1.0, 10.0)


def drift_budget(point: OperatingPoint, duration: float | None, thorough: bool) -> Data:
    """`duration` is the wanted holdover, s. Unless `thorough`, all is linear and the worst case is left out."""
    holdover, clocks = Holdover.from_true_clocks(point), FreeClocks(point.scenario)
    ramp, offset = holdover.response.to_steady_drift(point.network.timebase.omega * clocks.skew)
    ramps = ramps_under_drift(holdover)
    horizon = _HORIZON if ramps else min(clocks.last_change + _BOUNDED_HORIZON, _HORIZON)
    linear = _linear_trip(holdover, ramp, offset, horizon)
    ending = holdover.first_trip(clocks.errors, horizon, _PACE) if thorough else linear
    error, victim = (tolerable_error(holdover) if thorough else None) or (None, None)
    skew = tolerable_skew(holdover, duration) if duration and thorough else None

    def name(row: int | None) -> str | None:
        return None if row is None else str(point.names[row])

    columns = {
        "skew_ppm": clocks.skew / PPM,
        "ramp": ramp.real + 0.0,
        "bounded_error": np.where(ramp == 0, offset.real, np.nan),
    }
    return {
        "sync": point.scenario.sync.type,
        "lost_at": clocks.lost_at,
        "converters": point.by_converter(columns),
        "bounded": not ramps,
        "overloaded": point.names[np.abs(holdover.point.power) > holdover.most_power].tolist(),
        "protected": holdover.protected,
        "horizon": horizon,
        "time_to_trip": ending.time if ending else None,
        "first_to_trip": name(ending.converter) if ending else None,
        "linear_time_to_trip": linear.time if linear else None,
        "tolerable_clock_error": error,
        "limited_by": name(victim),
        "holdover": duration,
        "tolerable_skew_ppm": None if skew is None else skew / PPM,
        "held_rate_noise_ppm": clocks.rate_noise / PPM if clocks.holds_rate else None,
        "noise_holdover": clocks.noise_time(error) if error else None,
    }


def gamma_trade(point: OperatingPoint) -> list[Data]:
    """Each γ scaled alike, with α as it is. A scale that leaves no steady state has no row."""
    rows, droops = [], point.gamma > 0
    for scale in _GAMMA_SCALES:
        try:
            scaled = point.with_gains({"gamma": scale * point.gamma})
            stability = Stability(scaled)
            error = None if stability.cause == "loop" else tolerable_error(Holdover.from_true_clocks(scaled))
        except NoSolution:
            continue
        rows.append(
            {
                "scale": scale,
                "stable": stability.cause is None,
                "tolerable_clock_error": error[0] if error else None,
                "angle_sag": float(
                    np.max(point.network.converters.table.rating[droops] / scaled.gamma[droops])
                ),
                "settling_time": stability.settling_time,
                "sharing_error": sharing_error(scaled),
            }
        )
    return rows


def _linear_trip(holdover: Holdover, ramp: Array, offset: Array, horizon: float) -> Ending | None:
    """When |S + offset + ramp·t| reaches the relay's limit at the present voltage, plus its delay."""
    start = holdover.point.power + offset
    times = np.where(ramp == 0, np.inf, holdover.reach(start, ramp))
    times = np.where(np.abs(start) > holdover.most_power, 0.0, times) + holdover.delay
    return earliest(np.where(times < horizon, times, np.inf))
