"""What traces, flicker and phase noise add to the clocks' errors once sync is lost, for `analyze`."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.oscillator import PPM
from droopnet_core.scenario.clocks import Trace
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_node.servo import MISSES_TO_HOLDOVER, Servo

# A servo has forgotten what came this many samples ago.
_SERVO_MEMORY = 300


class TracedClocks:
    """Times count from `lost_at`, and arrays have an element for each converter."""

    def __init__(self, scenario: Scenario, lost_at: float, servo: type[Servo]) -> None:
        sync, clocks = scenario.sync, [converter.clock for converter in scenario.converters]
        self._lost_at = lost_at
        self._traces = {row: clock.trace for row, clock in enumerate(clocks) if clock.trace}
        self._flicker = np.array([clock.adev_flicker or 0.0 for clock in clocks])
        self._phase_noise = np.array([clock.phase_noise for clock in clocks])
        self._phase_interval = np.array([clock.phase_noise_interval for clock in clocks])
        self._holds_rate, self._interval = sync.type in ("ptp", "gps"), sync.interval or 1.0

        self._mean_rate = np.zeros(len(clocks))
        for row, trace in self._traces.items():
            measured = trace.time_error()
            self._mean_rate[row] = (measured.errors[-1] - measured.errors[0]) / measured.span
        self.skew = self._mean_rate
        """Each trace's mean rate, less what its servo has learnt of it."""
        if self._holds_rate and self._traces:
            assert sync.slew_ppm
            self.skew = self.skew + self._held_corrections(
                servo(len(clocks), self._interval, sync.slew_ppm * PPM)
            )
        spans = [trace.time_error().span for trace in self._traces.values() if trace.after != "repeat"]
        self.measured_for = max(min(spans) - lost_at, 0.0) if spans else None
        """Until the first trace ends, s. From then on it is taken to keep its mean rate."""
        self.longest = max((trace.time_error().span for trace in self._traces.values()), default=0.0)

    def wander(self, time: float) -> Array:
        """What the traces gain besides `skew` times `time`, s."""
        if not self._traces:
            return np.zeros(len(self.skew))
        before, after = self._gained(np.array([self._lost_at, self._lost_at + time]))
        return after - before - self._mean_rate * time

    def variance(self, time: float) -> Array:
        """Of the error from flicker and phase noise, s²."""
        # Flicker's, against the rate that a clock had over the last sync interval.
        ratio = max(time / self._interval, 1e-12)
        spread = (1 + 1 / ratio) * (math.log(ratio) + (1 + ratio) * math.log1p(1 / ratio))
        flicker = self._flicker**2 / (2 * math.log(2)) * time**2 * max(spread, 0.0)
        return flicker + 2 * (self._phase_noise * np.minimum(time / self._phase_interval, 1.0)) ** 2

    def held_phase_noise(self) -> Array:
        """The rms that phase noise adds to the offsets from which a servo learns its rate, s."""
        return self._phase_noise * np.minimum(self._interval / self._phase_interval, 1.0)

    def _gained(self, times: Array) -> Array:
        gained = np.zeros((len(times), len(self._mean_rate)))
        for row, trace in self._traces.items():
            gained[:, row] = _replayed(trace, times)
        return gained

    def _held_corrections(self, servo: Servo) -> Array:
        """The servo itself steers the traces up to the loss."""
        last = math.ceil(self._lost_at / self._interval - 1e-9)
        samples = np.arange(max(last - _SERVO_MEMORY, 0), max(last, 1) + 1)
        rates = np.diff(self._gained(samples * self._interval), axis=0) / self._interval
        offset, never = np.zeros(len(self._mean_rate)), np.zeros(len(self._mean_rate), dtype=bool)
        servo.start_locked(rates[0], 0.0)
        for rate in rates:
            offset += servo.sample(offset, 0.0, never)
            offset += servo.steer(rate) * self._interval
        for _ in range(MISSES_TO_HOLDOVER):
            servo.sample(offset * np.nan, 0.0, never)
        return servo.steer(np.zeros(len(offset)))


def _replayed(trace: Trace, times: Array) -> Array:
    return trace.time_error().gained(times, repeat=trace.after == "repeat")
