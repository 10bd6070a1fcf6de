"""Checks a reference against the node's own crystal. docs/sync.md has the rules and what they cannot see.

A `phase` here is the unsteered crystal's time less the reference's (s), and a `rate` is its slope.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from droopnet_core.messages import RETURNED, SENT
from droopnet_core.timebase import Array
from droopnet_node.servo import STEP_THRESHOLD

_SIGMAS = 6
# In samples. A line through the samples one and two lags ago predicts the new one.
_LAGS = 2 ** np.arange(7)[:, None]
_WINDOWS = 2 ** np.arange(8)[:, None]
# The rms change of rate that flicker brings about in years, over its Allan deviation.
_FLICKER_SPREAD = 6
_STEADY_EXCHANGES = 10
_HISTORY = 2 * int(_LAGS.max()) + int(_WINDOWS.max()) + 1


@dataclass
class Limits:
    """What an honest reference and crystal can do against each other, an element a converter."""

    jitter: Array
    """s rms."""
    white: Array
    flicker: Array
    walk: Array
    """Allan deviations at 1 s."""
    ageing: Array
    wander: Array
    """The fastest change of rate, by age and by temperature, 1/s."""
    swing: Array
    """The largest change of rate by temperature."""
    first_rate: Array
    """The rms error of the rate that a node starts with."""

    def quiet(self, ahead: Array, span: Array) -> Array:
        """How far a phase may be from a line through two samples `span` apart, `ahead` of the later one, s."""
        lever, bend = ahead / span, ahead * (ahead + span)
        variance = self.jitter**2 * (1 + (1 + lever) ** 2 + lever**2)
        variance = variance + bend * (self.white**2 / span + 2 * self.flicker**2 + self.walk**2 * ahead)
        return _SIGMAS * np.sqrt(variance) + self.ageing * bend / 2

    def thermal(self, ahead: Array, span: Array) -> Array:
        """What temperature may add to that."""
        return ahead * np.minimum(self.wander * (ahead + span) / 2, self.swing)

    def allowance(self, ahead: Array, span: Array) -> Array:
        return self.quiet(ahead, span) + self.thermal(ahead, span)

    def unseen_drag(self, interval: float) -> Array:
        """The fastest drag that, starting at once, stays within every allowance."""
        lags = _LAGS * interval
        return (self.allowance(lags, lags) / lags).min(axis=0)

    def unseen_jump(self, interval: float) -> Array:
        return self.allowance(np.array(interval), np.array(interval))

    def best_window(self, interval: float) -> Array:
        """Over how many samples the rate is best measured: longer beats jitter, shorter follows the crystal."""
        spans = _WINDOWS * interval
        return _WINDOWS[np.argmin(self.quiet(spans.max(), spans), axis=0), 0]


class QueueWatch:
    """Drops two-way exchanges that waited in a queue. Their round trip gives them away, whatever the crystal does."""

    def __init__(self, jitter: Array) -> None:
        self._tolerance = _SIGMAS * jitter
        self._delays = np.full((_STEADY_EXCHANGES, len(jitter)), np.nan)
        self._usual, self._measured = np.full(len(jitter), np.nan), np.zeros(len(jitter), dtype=bool)

    def sift(self, stamps: Array) -> Array:
        delay = (stamps[:, RETURNED] - stamps[:, SENT]) / 2
        came = ~np.isnan(delay)
        self._delays[:, came] = np.vstack([self._delays[1:], delay])[:, came]
        # A delay that has become steady is a new route.
        steady = np.ptp(self._delays, axis=0) <= self._tolerance
        self._usual = np.where(steady, self._delays.mean(axis=0), self._usual)
        self._measured |= steady
        np.copyto(self._usual, delay, where=np.isnan(self._usual))
        queued = delay - self._usual > self._tolerance * np.where(self._measured, 1.05, np.sqrt(2))
        return np.where(queued[:, None], np.nan, stamps)


class IntegrityMonitor:
    """`distrusted` clocks are to run at their crystal's rate less `held_rate`."""

    def __init__(self, limits: Limits, interval: float, cycle: float, probation: float) -> None:
        self._limits, self._interval, self._cycle = limits, interval, cycle
        self._probation = max(probation, 2 * interval) - interval / 2
        self._window = limits.best_window(interval)
        count = len(self._window)
        self._columns = np.arange(count)
        self.distrusted = np.zeros(count, dtype=bool)
        self.started = np.zeros(count, dtype=bool)

        # A ring of each converter's trusted samples. Those before `_seeded_at` are made up from a rate.
        self._times = np.zeros((_HISTORY, count)) + np.arange(_HISTORY)[:, None]
        self._phases = np.zeros((_HISTORY, count))
        self._newest = np.full(count, _HISTORY - 1)
        self._seeded_at, self._seed_doubt = np.zeros((2, count))
        self._started_at, self._first_rate = np.zeros((2, count))
        self._first_doubt = _SIGMAS * limits.first_rate + limits.unseen_jump(interval) / interval

        # The line that a distrustful clock holds, and the most that the reference has strayed from it.
        self._held_time, self._held_phase, self.held_rate, self._strayed = np.zeros((4, count))
        self._held_span = np.ones(count)
        # Time and distance from that line of the first, last but one and last sample since the reference jerked.
        self._run = np.zeros((3, 2, count))
        self._suspects = np.zeros(count, dtype=int)
        self._came_back = np.zeros(count, dtype=bool)

    def start(self, where: Array, time: float, phase: Array, rate: Array) -> None:
        """Believe this phase, and a rate as from a drift file."""
        self._seed(where, time, phase, rate, self._first_doubt)
        self._started_at[where], self._first_rate[where], self.started[where] = time, rate[where], True

    def hand_over(self, time: float, seconds: float, faster: float) -> None:
        """A new master has announced how it differs from the last."""
        self._phases -= seconds + faster * (self._times - time)
        self._held_phase -= seconds + faster * (self._held_time - time)
        self.held_rate -= faster
        self._first_rate -= faster
        self._seeded_at[:] = time
        self._seed_doubt = np.maximum(self._seed_doubt, self._first_doubt)

    def check(self, time: float, phase: Array) -> Array:
        """Judge a sample (NaN where none came). Returns by how many seconds of whole cycles it is off."""
        times, phases = self._back(_LAGS - 1)
        earlier_times, earlier_phases = self._back(2 * _LAGS - 1)
        ahead, span = time - times, times - earlier_times
        missed = phase - phases - (phases - earlier_phases) / span * ahead
        strayed = phase - self._held_phase - self.held_rate * (time - self._held_time)
        cycles = self._cycle * np.rint(np.where(self.distrusted, strayed, missed[0]) / self._cycle)
        phase, came = phase - cycles, ~np.isnan(phase)

        allowed = self._limits.allowance(ahead, span)
        allowed += (
            (earlier_times < self._seeded_at) * self._seed_doubt * np.minimum(ahead, time - self._seeded_at)
        )
        surprising = np.abs(missed - cycles) > allowed
        out_of_range = self._out_of_range(time, phase)
        sound = came & ~surprising.any(axis=0) & ~out_of_range

        # One wild sample between sound ones is an outlier, and needs no probation.
        self.distrusted &= ~(sound & (self._suspects == 1))
        suspect, alarmed = came & self.distrusted, came & ~self.distrusted & ~sound
        self._remember(sound & ~self.distrusted, time, phase)
        if suspect.any():
            self._reconsider(suspect, time, phase, strayed - cycles)
        if alarmed.any():
            self._distrust(alarmed, time, phase, surprising)
        return cycles

    def _back(self, samples: Array) -> tuple[Array, Array]:
        slots = (self._newest - samples) % _HISTORY
        return self._times[slots, self._columns], self._phases[slots, self._columns]

    def _remember(self, where: Array, time: float, phase: Array) -> None:
        self._newest = (self._newest + where) % _HISTORY
        slots = self._newest[where]
        self._times[slots, where], self._phases[slots, where] = time, phase[where]

    def _seed(self, where: Array, time: float, phase: Array, rate: Array, doubt: Array) -> None:
        since = np.arange(1 - _HISTORY, 1)[:, None] * self._interval
        self._times[:, where], self._phases[:, where] = time + since, phase[where] + rate[where] * since
        self._newest[where], self._seeded_at[where], self._seed_doubt[where] = (
            _HISTORY - 1,
            time,
            doubt[where],
        )

    def _out_of_range(self, time: float, phase: Array) -> Array:
        """Whether the rate has crept further from the first than the crystal's can."""
        limits, age = self._limits, time - self._started_at
        then, earlier = self._back(self._window - 1)
        span = time - then
        aged = limits.ageing * age + _SIGMAS * (
            limits.walk * np.sqrt(3 * age) + _FLICKER_SPREAD * limits.flicker
        )
        allowed = limits.quiet(span, span) + span * (limits.swing + aged + self._first_doubt)
        return np.abs(phase - earlier - self._first_rate * span) > allowed

    def _distrust(self, where: Array, time: float, phase: Array, surprising: Array) -> None:
        # The fault may be as old as the oldest sample of the test that found it.
        back = 2 * _LAGS[np.argmax(surprising, axis=0), 0] - 1
        (then, held), (earlier_time, earlier) = self._back(back), self._back(back + self._window)
        span = then - earlier_time
        # A rate that crept out of range has spoilt every recent sample.
        rate = np.where(surprising.any(axis=0), (held - earlier) / span, self._first_rate)
        strayed = phase - held - rate * (time - then)
        self._held_time[where], self._held_phase[where] = then[where], held[where]
        self._held_span[where], self.held_rate[where] = span[where], rate[where]
        self._run[:, 0, where], self._run[:, 1, where] = time, strayed[where]
        self._strayed[where], self._came_back[where] = np.abs(strayed[where]), False
        self.distrusted[where], self._suspects[where] = True, 1

    def _reconsider(self, where: Array, time: float, phase: Array, strayed: Array) -> None:
        limits, distance = self._limits, np.abs(strayed)
        held_for, span = np.maximum(time - self._held_time, self._interval), self._held_span
        quiet = limits.quiet(held_for, span)
        self._suspects += where
        self._strayed[where] = np.maximum(self._strayed, distance)[where]

        jerked = where & self._jerked(time, strayed)
        # Temperature excuses a distance only for a reference that has jumped most of the way back.
        excused = np.minimum(limits.thermal(held_for, span), np.maximum(self._strayed / 2, STEP_THRESHOLD))
        self._came_back[jerked] = (distance <= quiet + excused)[jerked]
        self._run[1][:, where] = self._run[2][:, where]
        self._run[2, 0, where], self._run[2, 1, where] = time, strayed[where]
        self._run[:2, :, jerked] = self._run[2][:, jerked]

        lasted = np.maximum(time - self._run[0, 0], self._interval)
        moved = strayed - self._run[0, 1]
        by_chance = limits.quiet(lasted, lasted) + 2 * quiet / held_for * lasted
        by_temperature = lasted * np.minimum(limits.wander * (held_for + span / 2), limits.swing)
        served = where & (lasted >= self._probation)
        agrees = (distance <= quiet) & (np.abs(moved) <= by_chance)
        trusted = served & (agrees | self._came_back & (np.abs(moved) <= by_chance + by_temperature))
        self._came_back &= ~served
        self.distrusted &= ~trusted
        if trusted.any():
            rate = self.held_rate + np.where(agrees, 0.0, moved / lasted)
            doubt = (by_chance + limits.thermal(lasted, lasted)) / lasted
            self._seed(trusted, time, phase, rate, doubt)

    def _jerked(self, time: float, strayed: Array) -> Array:
        """Whether a suspect reference has left the line of its own last two samples."""
        _, (earlier_time, earlier), (then, last) = self._run
        ahead, span = time - then, np.maximum(then - earlier_time, self._interval)
        missed = strayed - last - (last - earlier) / span * ahead
        return (then > earlier_time) & (np.abs(missed) > self._limits.allowance(ahead, span))
