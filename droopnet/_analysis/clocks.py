"""What each clock does once sync is lost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import brentq

from droopnet._clocks.outage import TracedClocks
from droopnet_core.noise import generator
from droopnet_core.oscillator import DAY, PPM, REFERENCE_TEMPERATURE
from droopnet_core.scenario.clocks import Crystal
from droopnet_core.scenario.schema import Scenario
from droopnet_core.scenario.sync import Sync
from droopnet_core.timebase import Array
from droopnet_node.receiver import Receiver
from droopnet_node.servo import PI_SERVOS, STEP_THRESHOLD, PiServo
from droopnet_solver.numerics.records import column

LOSSES = ("cut_sync", "stop_master")
_LONGEST = 1e9  # s
_TRIAL_CLOCKS, _TRIAL_EXCHANGES = 2000, 100


class Crystals:
    """Oscillators without their noise, from the time `since` on. `skew` is each one's rate error then, traces aside."""

    def __init__(self, crystals: Sequence[Crystal], since: float) -> None:
        self._since = since
        self._ageing = column(crystals, "ageing_ppm_per_day") * PPM / DAY
        self._traces = {row: crystal.trace for row, crystal in enumerate(crystals) if crystal.trace}
        self.skew = column(crystals, "skew_ppm") * PPM + self._ageing * since

        # Of each crystal with a profile: times from `since`, and its change of rate since then.
        self._heated: dict[int, tuple[Array, Array]] = {}
        for row, crystal in enumerate(crystals):
            if crystal.temperature and crystal.temperature_ppm_per_k:
                times, degrees = np.array(crystal.temperature).T
                knots = np.r_[since, times[times > since]]
                warmer = np.asarray(np.interp(knots, times, degrees)) - REFERENCE_TEMPERATURE
                rates = crystal.temperature_ppm_per_k * PPM * warmer
                self._heated[row] = knots - since, rates - rates[0]
                self.skew[row] += rates[0]
        self.last_change = max((float(knots[-1]) for knots, _ in self._heated.values()), default=0.0)

    def bend(self, time: float) -> Array:
        """What ageing and changes of temperature add to each error in so long, s."""
        errors = self._ageing * time**2 / 2
        for row, (knots, rates) in self._heated.items():
            times = np.r_[knots[knots < time], time]
            errors[row] += np.trapezoid(np.interp(times, knots, rates), times)
        return errors

    def replayed(self, time: float) -> Array:
        """What the traces add in so long, s."""
        errors, ends = np.zeros(len(self.skew)), np.array([self._since, self._since + time])
        for row, trace in self._traces.items():
            [errors[row]] = np.diff(trace.time_error().gained(ends, repeat=trace.after == "repeat"))
        return errors


class FreeClocks:
    """From `lost_at`, the scenario's first loss of sync or else 0, on. `skew` is each one's rate error then."""

    def __init__(self, scenario: Scenario) -> None:
        sync, clocks = scenario.sync, [converter.clock for converter in scenario.converters]
        losses = [event.at for event in scenario.events if event.do in LOSSES]
        self.lost_at = 0.0 if sync.type == "none" else min(losses, default=0.0)
        self.holds_rate = sync.type in ("ptp", "gps")
        self._white, self._walk = column(clocks, "adev_white"), column(clocks, "adev_walk")
        self._crystals = Crystals(clocks, self.lost_at)
        self.skew, self.last_change = self._crystals.skew, self._crystals.last_change

        self.rate_noise = 0.0
        """The rms error of the rate that a servo holds."""
        if self.holds_rate:
            self.skew = np.full(len(clocks), (sync.master.skew_ppm or 0.0) * PPM)
            self.rate_noise = _held_rate_noise(sync)

        self.traced = TracedClocks(scenario, self.lost_at, PI_SERVOS[sync.servo])
        self.skew = self.skew + self.traced.skew
        self.last_change = max(self.last_change, self.traced.longest)
        gain = _rate_noise_gain(sync) if self.holds_rate else 0.0
        self._held_variance = self.rate_noise**2 + (gain * self.traced.held_phase_noise()) ** 2

    def errors(self, time: float) -> Array:
        """Without noise, s."""
        return self.skew * time + self._crystals.bend(time) + self.traced.wander(time)

    def noise_time(self, error: float) -> float | None:
        """When three standard deviations of the noisiest clock's random error reach `error` (s)."""

        def excess(time: float) -> float:
            variance = self._white**2 * time + self._held_variance * time**2 + self._walk**2 * time**3
            variance += self.traced.variance(time)
            return 3 * math.sqrt(variance.max()) - error

        return brentq(excess, 0.0, _LONGEST) if excess(_LONGEST) > 0 else None


def _servo(sync: Sync, count: int) -> PiServo:
    return PI_SERVOS[sync.servo](count, sync.interval or 1.0, (sync.slew_ppm or 0.0) * PPM)


def _held_rate_noise(sync: Sync) -> float:
    """In closed form while the servo is linear. Else many of them are given the jitter, and then lose it."""
    has_threshold = sync.servo == "slewing" or sync.relock == "step"
    if sync.delay_filter == 1 and not (has_threshold and 5 * sync.offset_noise() > STEP_THRESHOLD):
        return sync.offset_noise() * _rate_noise_gain(sync)
    servo, draws = _servo(sync, _TRIAL_CLOCKS), generator(0, "held rate")
    receiver = Receiver(_TRIAL_CLOCKS, sync.type == "ptp", min(sync.delay_filter, _TRIAL_EXCHANGES))
    error, true, may_step = np.zeros(_TRIAL_CLOCKS), np.zeros(_TRIAL_CLOCKS), np.array(sync.relock == "step")
    servo.start_locked(true, 0.0)
    for _ in range(_TRIAL_EXCHANGES):
        down, up = draws.normal(0.0, sync.jitter or 0.0, (2, _TRIAL_CLOCKS))
        _, offset = receiver.offsets(np.column_stack([true, down, down + up]), error)
        error += servo.sample(offset, 0.0, may_step) + servo.steer(true) * (sync.interval or 1.0)
    servo.sample(true * np.nan, 0.0, may_step)
    return float(servo.steer(true).std())


def _rate_noise_gain(sync: Sync) -> float:
    """The rms of the rate that a PI servo holds over the rms of white noise in its offsets, 1/s."""
    servo, interval = _servo(sync, 1), sync.interval or 1.0
    gain = servo.kp + servo.ki
    # The states are the offset and the integrator's error, from one sample to the next.
    loop = np.array([[1 - interval * gain, -interval], [servo.ki, 1.0]])
    entry = np.array([-interval * gain, servo.ki])
    covariance = solve_discrete_lyapunov(loop, np.outer(entry, entry))
    if sync.servo == "linuxptp":
        correction = np.array([gain, 1.0])
        return math.sqrt(correction @ covariance @ correction + gain**2)
    return math.sqrt(covariance[1, 1])
