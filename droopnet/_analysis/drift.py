"""The drift budget: what the loss of sync does to a grid, and how much it bears."""

from __future__ import annotations

import numpy as np

from droopnet._analysis.clocks import FreeClocks
from droopnet._analysis.forecast import Forecast
from droopnet._analysis.gains import sharing_error
from droopnet._analysis.holdover import Ending, Holdover, earliest
from droopnet._analysis.operating_point import Data, OperatingPoint
from droopnet._analysis.stability import Stability
from droopnet._analysis.tolerance import drift_horizon, ramps_under_drift, tolerable_error, tolerable_skew
from droopnet_core.oscillator import PPM
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_node.integrity import Limits
from droopnet_solver.runtime.integrity_limits import integrity_limits
from droopnet_solver.steady_state.power_flow import NoSolution

_PACE = 0.03
_GAMMA_SCALES = (0.01, 0.1, 1.0, 10.0)


def drift_budget(point: OperatingPoint, duration: float | None, thorough: bool) -> Data:
    """`duration` is the wanted holdover, s. Unless `thorough`, all is linear and the worst case is left out."""
    holdover, clocks = Holdover.from_true_clocks(point), FreeClocks(point.scenario)
    horizon = drift_horizon(holdover, clocks.last_change)
    overloaded = np.abs(holdover.point.power) > holdover.most_power
    forecast = Forecast(holdover.point) if thorough and not overloaded.any() else None
    # The figures are those of the trip that the run will have, or else of a loss of sync.
    trip = forecast.trip if forecast else None
    loop, skews = (trip.holdover, trip.skew) if trip else (holdover, clocks.skew)
    ramp, offset = loop.response.to_steady_drift(point.network.timebase.omega * skews)
    linear = _linear_trip(loop, ramp, offset, horizon if loop is holdover else drift_horizon(loop, 0.0))
    if_lost = holdover.first_trip(clocks.errors, horizon, _PACE) if thorough else linear
    ending = trip.ending if trip else if_lost
    error, victim = (tolerable_error(holdover) if thorough else None) or (None, None)
    skew = tolerable_skew(holdover, duration) if duration and thorough else None

    def name(row: int | None) -> str | None:
        return None if row is None else str(point.names[row])

    columns = {
        "skew_ppm": skews / PPM,
        "ramp": ramp.real + 0.0,
        "bounded_error": np.where(ramp == 0, offset.real, np.nan),
    }
    return {
        "sync": point.scenario.sync.type,
        "cause": trip.cause if trip else "loss",
        "lost_at": trip.since if trip else clocks.lost_at,
        "converters": point.by_converter(columns),
        "bounded": not ramps_under_drift(loop),
        "overloaded": point.names[overloaded].tolist(),
        "protected": holdover.protected,
        "horizon": horizon,
        "time_to_trip": ending.time if ending else None,
        "first_to_trip": name(ending.converter) if ending else None,
        "linear_time_to_trip": linear.time if linear else None,
        "scripted": forecast and forecast.scripted and forecast.scripted | {"trips": trip is not None},
        "jitter": forecast and forecast.jitter,
        "if_lost": {
            "time_to_trip": if_lost.time if if_lost else None,
            "first_to_trip": name(if_lost.converter) if if_lost else None,
        },
        "integrity": _unseen(point.scenario),
        "servo": point.scenario.sync.servo if clocks.holds_rate else None,
        "tolerable_clock_error": error,
        "limited_by": name(victim),
        "holdover": duration,
        "tolerable_skew_ppm": None if skew is None else skew / PPM,
        "held_rate_noise_ppm": clocks.rate_noise / PPM if clocks.holds_rate else None,
        "traced": clocks.traced.longest > 0,
        "traces_end": clocks.traced.measured_for,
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


def _unseen(scenario: Scenario) -> Data | None:
    """The most that gets past the defence of any node."""
    if not scenario.sync.integrity:
        return None
    interval = scenario.sync.interval or 1.0
    limits = Limits(**{name: np.array(each) for name, each in integrity_limits(scenario, interval).items()})
    return {
        "unseen_drag_ppm": float(limits.unseen_drag(interval).max() / PPM),
        "unseen_creep_ppm": float(limits.swing.max() / PPM),
        "unseen_jump": float(limits.unseen_jump(interval).max()),
    }


def _linear_trip(holdover: Holdover, ramp: Array, offset: Array, horizon: float) -> Ending | None:
    """When |S + offset + ramp·t| reaches the relay's limit at the present voltage, plus its delay."""
    start = holdover.point.power + offset
    times = np.where(ramp == 0, np.inf, holdover.reach(start, ramp))
    times = np.where(np.abs(start) > holdover.most_power, 0.0, times) + holdover.delay
    return earliest(np.where(times < horizon, times, np.inf))
