"""What the scenario's own clocks do to the grid: spoofs, a wrong master, outages that end, and jitter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from droopnet._analysis.clocks import LOSSES
from droopnet._analysis.holdover import Ending, Holdover
from droopnet._analysis.operating_point import Data, OperatingPoint
from droopnet._analysis.response import SLOW
from droopnet._analysis.scripted_clocks import MOST_EXCHANGES, ScriptedClocks, clock_events, noisy_path
from droopnet._analysis.tolerance import drift_horizon
from droopnet_core.scenario import clock_events as events
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array

_PACE, _JITTER_PACE = 0.03, 0.15
# Of the way from a converter's power to its limit: what is too little to follow, and what is worth a close look.
_NEGLIGIBLE, _NEAR = 0.01, 0.6
# In rms of the jitter, more than any servo makes of it in a run.
_JITTER_PEAK = 20
_LEAST_EXCHANGES, _MOST_CLOSE_LOOKS = 1000, 150
# A trip is put down to the first event of the first of these kinds.
_CAUSES = {
    "spoof": ("spoof",),
    "loss": LOSSES,
    "master": ("set_master_skew", "step_master"),
    "path": ("set_path",),
    "clock": ("set_skew", "step_clock", "leap_second"),
}


@dataclass
class Trip:
    """`ending` counts from `since`. `skew` is each clock's rate error then, and `holdover` the loop with its locks."""

    cause: str
    since: float
    ending: Ending
    skew: Array
    holdover: Holdover


def _master_drifts(scenario: Scenario) -> bool:
    master = scenario.sync.master
    drifts = master.skew_ppm or master.ageing_ppm_per_day or master.temperature or master.trace
    return bool(drifts) and scenario.sync.type != "none"


def has_script(scenario: Scenario) -> bool:
    """Whether the clocks do more than stay true, or than all lose their sync for good."""
    return _master_drifts(scenario) or any(
        event.do not in LOSSES or event.targets() or scenario.sync.standby for event in clock_events(scenario)
    )


class Forecast:
    """`trip` is the first that the run will have, if its clocks cause one. `jitter` is None if it is negligible."""

    def __init__(self, point: OperatingPoint) -> None:
        self._point, self._scenario = point, point.scenario
        scenario, sync = point.scenario, point.scenario.sync
        self.trip: Trip | None = None
        self.scripted: Data | None = None
        self.jitter: Data | None = None
        noise = self._largest_noise()
        if not (noise or has_script(scenario)):
            return

        holdover = self._loop(sync.type != "none")
        self._room = np.maximum(holdover.most_power - np.abs(point.power), 1e-9)
        each, omega = sparse.eye_array(len(point.names)), point.network.timebase.omega
        self._lasting, brief = (
            omega * holdover.response.to_lead(rate, each) for rate in (SLOW, 1 / (sync.interval or 1.0))
        )
        self._passing = brief - self._lasting
        # The clock error that may use up a converter's room, s.
        gains = (np.abs(self._lasting) + 2 * np.abs(self._passing)).sum(axis=1)
        telling = 1 / max(float((gains / self._room).max()), 1e-3)
        is_noisy = _JITTER_PEAK * noise > 10 * _NEGLIGIBLE * telling
        if is_noisy or has_script(scenario):
            clocks = ScriptedClocks(scenario)
            if has_script(scenario):
                self._follow_script(holdover, clocks, _NEGLIGIBLE * telling)
            if is_noisy:
                self._follow_jitter(clocks)

    def _loop(self, locked: Array | bool) -> Holdover:
        return Holdover(self._point, np.broadcast_to(locked, len(self._point.names)))

    def _largest_noise(self) -> float:
        script = clock_events(self._scenario)
        sizes = [event.jitter or 0.0 for event in script if isinstance(event, events.SetPath)]
        sizes += [event.delay for event in script if isinstance(event, events.DelayBurst)]
        return max([self._scenario.sync.jitter or 0.0, *sizes]) * (self._scenario.sync.type != "none")

    def _follow_script(self, holdover: Holdover, clocks: ScriptedClocks, tolerance: float) -> None:
        path = clocks.path
        horizon = drift_horizon(self._loop(path.locked[-1]), clocks.last_change)
        horizon = clocks.end if clocks.cut_short else max(horizon, clocks.end)
        ending = holdover.first_trip(
            clocks.errors, horizon, _PACE, corners=path.corners(tolerance), locked=path.locked_at
        )
        self.scripted = {"horizon": horizon, "distrustful": self._point.names[clocks.distrusted].tolist()}
        if ending:
            cause, since = self._blame(ending.time)
            span = (ending.time - since) / 100
            skew = (clocks.errors(ending.time) - clocks.errors(ending.time - span)) / max(span, 1e-9)
            then = self._loop(path.locked_at(ending.time))
            self.trip = Trip(cause, since, Ending(ending.time - since, ending.converter), skew, then)

    def _blame(self, time: float) -> tuple[str, float]:
        scenario = self._scenario
        if scenario.sync.type == "none":
            return "loss", 0.0
        for cause, kinds in _CAUSES.items():
            if cause == "master" and _master_drifts(scenario) and scenario.grid.external_grids:
                break
            for event in clock_events(scenario):
                if event.do in kinds and event.at <= time:
                    return cause, event.at
        return "master", 0.0

    def _follow_jitter(self, clocks: ScriptedClocks) -> None:
        """The linear loop finds the exchanges that near a limit, and the nonlinear one goes through those."""
        scenario = self._scenario
        wanted = (scenario.duration or 0.0) / (scenario.sync.interval or 1.0)
        path = noisy_path(scenario, int(np.clip(wanted, _LEAST_EXCHANGES, MOST_EXCHANGES)))
        if self.trip:
            rows = np.searchsorted(path.times, self.trip.since + self.trip.ending.time) + 2
            path = path.only(np.arange(len(path.times)) < rows)
        noise = path.errors - np.array([clocks.errors(time) for time in path.times])
        swing = self._moved(noise)
        if (np.abs(swing) < 10 * _NEGLIGIBLE * self._room).all():
            return
        power = self._point.power
        near = (np.abs(power + self._moved(path.errors)) > np.abs(power) + _NEAR * self._room).any(axis=1)
        looks = np.union1d(
            [0, len(near) - 1], (np.flatnonzero(near)[:, None] + [-2, -1, 0, 1]).clip(0, len(near) - 1)
        )
        close = path.only(looks[:_MOST_CLOSE_LOOKS])
        self.jitter = {
            "clock_error": float(noise.std(axis=0).max()),
            "power": float(swing.real.std(axis=0).max()),
            "horizon": float(close.times[-1]),
        }
        holdover = self._loop(True)
        ending = holdover.first_trip(
            close.at, close.times[-1], _JITTER_PACE, corners=close.times, locked=close.locked_at
        )
        # Jitter that only hastens a trip a little is not its cause.
        if ending and not (self.trip and ending.time > 0.99 * self.trip.ending.time + self.trip.since):
            self.trip = Trip("jitter", 0.0, ending, np.zeros(len(self._room)), holdover)

    def _moved(self, errors: Array) -> Array:
        """Each complex power's change at each exchange, by the linear loop."""
        return errors @ self._lasting.T + np.diff(errors, axis=0, prepend=errors[:1]) @ self._passing.T
