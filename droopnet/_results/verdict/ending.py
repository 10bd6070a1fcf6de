"""Measures the last stretch of a run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from droopnet._results.verdict.islands import islands, last_switched
from droopnet._results.verdict.sharing import Shares
from droopnet._results.verdict.trend import LEAST_FOR_TREND, off_line, slope, trend, without
from droopnet_core.messages import ACQUIRING, LOCKED
from droopnet_core.timebase import TURN, Array

if TYPE_CHECKING:
    from droopnet._results.recording import Recording

_LONGEST_WINDOW = 5.0  # s
_MOST_VALUES = 1_000_000
_LEAST_SAMPLES = 8
_TOO_SOON = 0.1  # s after an event
# Limits as fractions of the rating: two on a power's ramp (a second), one on its rms swing.
_DRIFT_RAMP = 1e-6
_SETTLING_RAMP = 1e-3
_SWING = 0.02
_PARTING_RATE = 1e-10
# A locked clock stays within this many times the sync's jitter.
_WANDER = 6
_RECTIFIER_ORDERS = (6, 12, 18, 24)
_QUANTITIES = ("p", "f", "p_set", "clock_error", "connected", "lock", "loading")


class Ending:
    """The window: the last fifth of the run, but no more than the later half of the time since an event."""

    @classmethod
    def of(cls, result: Recording) -> Ending | None:
        """None for a run with no samples."""
        spacing = result._spacing
        longest = min(_LONGEST_WINDOW, max(0.2, _MOST_VALUES / len(result.converters) * spacing))
        tail = result._series.tail(_QUANTITIES, max(longest, _LEAST_SAMPLES * spacing))
        return cls(result, tail) if len(tail["t"]) else None

    def __init__(self, result: Recording, tail: dict[str, Array]) -> None:
        self.scenario = scenario = result.scenario
        self._series = result._series
        t = tail["t"]
        self.t = float(t[-1])
        event = max((event["t"] for event in result.events), default=-np.inf)
        start = min(max(0.8 * self.t, (event + self.t) / 2), t[-min(len(t), _LEAST_SAMPLES)])
        first = min(np.searchsorted(t, max(start, event)), len(t) - 1)
        self._window = window = {name: values[first:] for name, values in tail.items()}
        self._t = t = window["t"]
        self.after_event = self.t - event
        self.too_soon = len(t) < LEAST_FOR_TREND or self.after_event < _TOO_SOON - 1e-9

        self.last = {name: values[-1] for name, values in window.items()}
        self.rating = np.array([converter.rating for converter in scenario.converters])
        unsampled = last_switched([each for each in result.events if each["t"] > self.t], "converter")
        self.on = (self.last["connected"] > 0) & [unsampled.get(name, True) for name in result.converters]
        self._shares = Shares(self.rating, self.on, *islands(scenario, result.events))
        self.island_count = len(set(self._shares.island[self.on].tolist()))

        rectified = scenario.model == "emt" and any(load.type == "rectifier" for load in scenario.grid.loads)
        if rectified and self.on.any() and len(t) > 20:
            harmonics = self._harmonics()
            for name in ("p", "f", "loading"):
                window[name] = without(t, window[name], harmonics)
                self.last[name] = np.where(self.on, window[name][-1], self.last[name])
        self.frequency = window["f"][-max(1, len(t) // 10) :].mean(axis=0)
        self._beyond_set = window["p"] - window["p_set"]
        self.ramp = slope(t, window["p"])
        self.excess = self._shares.own_part(self._beyond_set[-1])
        self.clock_lead = self._shares.own_part(self._clock_rates() * self.rating) / self.rating
        self.driven = any(
            profile.points and t[0] - 1.0 <= profile.points[-1][0] and profile.points[0][0] <= self.t
            for profile in scenario.profiles
        )

    def sharing_error(self) -> float | None:
        """The largest excess over its converter's rating. None if no converter has anyone to share with."""
        if self.on.sum() == self.island_count and not (self._shares.tied & self.on).any():
            return None
        return float(np.abs(self.excess / self.rating).max())

    def parting_rate(self) -> float:
        """The largest difference in rate between clocks of one island, an external grid's among them."""
        highest, lowest = np.zeros((2, len(self.on)))
        np.maximum.at(highest, self._shares.island, self.clock_lead)
        np.minimum.at(lowest, self._shares.island, self.clock_lead)
        return float((highest - lowest).max())

    def clock_spread_before(self, t: float) -> float:
        """How far apart the clocks on the grid were at the last sample before `t`, s. 0 if it is not kept."""
        spread = 0.0
        for chunk in self._series.chunks(["t", "clock_error", "connected"]):
            row = np.searchsorted(chunk["t"], t) - 1
            if row < 0:
                break
            errors = chunk["clock_error"][row, chunk["connected"][row] > 0]
            errors = np.append(errors, 0.0) if self._shares.tied.any() or not len(errors) else errors
            spread = float(np.ptp(errors))
        return spread

    def states(self) -> list[str]:
        """Of each converter, if it is on the grid."""
        if self.too_soon:
            return ["settling"] * len(self.on)
        t, rating, lock = self._t, self.rating, self.last["lock"]
        # A profile moves all powers all the time, and that is no loss of step.
        power = self._shares.own_part(self._beyond_set) if self.driven else self._beyond_set
        if self.driven:
            power = without(t, power, off_line(t, (self._beyond_set @ self.on)[:, None]) / rating.sum())
        moving = trend(t, power)
        ramp = np.abs(moving.slope) / rating

        # Power flows towards the slower clocks.
        follows_clocks = self._shares.island_sum(moving.slope * self.clock_lead) > 0
        parting = self._shares.island_sum(np.abs(self.clock_lead) > _PARTING_RATE) > 0
        relocking = self._shares.island_sum(lock == ACQUIRING) > 0
        adrift = parting & follows_clocks & ~relocking
        drifting = adrift & moving.steady & (ramp > _DRIFT_RAMP)
        settling = moving.clear & (ramp > _SETTLING_RAMP) & (not self.driven)
        settling &= np.abs(moving.slope) * (t[-1] - t[0]) > self._sync_noise()
        swinging = off_line(t, power).std(axis=0) > _SWING * rating
        found = np.select([drifting, swinging, settling], ["drifting", "swinging", "settling"], "in step")
        return found.tolist()

    def _clock_rates(self) -> Array:
        """Locked clocks count as running at the master's rate: what they do besides is noise."""
        rates = slope(self._t, self._window["clock_error"])
        locked = (self._window["lock"] == LOCKED).all(axis=0)
        if locked.any():
            master = rates[locked].mean()
            noticeable = abs(master) * np.ptp(self._t) > _WANDER * (self.scenario.sync.jitter or 0.0)
            rates[locked] = master * noticeable
        return rates

    def _sync_noise(self) -> Array:
        """How much power the sync's jitter can move, W: its angle times the filter's stiffness 3·V²/(ω·L)."""
        voltages = self.scenario.bus_voltages()
        per_second = [3 * voltages[each.bus] ** 2 / each.filter.l for each in self.scenario.converters]
        moved = np.array(per_second) * (self.scenario.sync.jitter or 0.0)
        return np.minimum(moved, _SWING * self.rating)

    def _harmonics(self) -> Array:
        """A six-pulse rectifier's ripple in the power, aliased by the sampling just as the power is."""
        phase = TURN * self._window["f"][:, self.on].mean() * (self._t - self._t[0])
        return np.column_stack(
            [wave(order * phase) for order in _RECTIFIER_ORDERS for wave in (np.sin, np.cos)]
        )
