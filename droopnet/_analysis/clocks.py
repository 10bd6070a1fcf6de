"""What each clock does once sync is lost."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import brentq

from droopnet_core.oscillator import DAY, PPM, REFERENCE_TEMPERATURE
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_node.servo import PiServo
from droopnet_solver.numerics.records import column

_LONGEST = 1e9  # s


class FreeClocks:
    """From `lost_at`, the scenario's first loss of sync or else 0, on. `skew` is each one's rate error then."""

    def __init__(self, scenario: Scenario) -> None:
        sync, clocks = scenario.sync, [converter.clock for converter in scenario.converters]
        losses = [event.at for event in scenario.events if event.do in ("cut_sync", "stop_master")]
        self.lost_at = 0.0 if sync.type == "none" else min(losses, default=0.0)
        self.holds_rate = sync.type in ("ptp", "gps")
        self._ageing = column(clocks, "ageing_ppm_per_day") * PPM / DAY
        self._white, self._walk = column(clocks, "adev_white"), column(clocks, "adev_walk")
        self.skew = column(clocks, "skew_ppm") * PPM + self._ageing * self.lost_at

        # Of each clock with a profile: times since the loss, and its change of rate since then.
        self._heated: dict[int, tuple[Array, Array]] = {}
        for row, clock in enumerate(clocks):
            if clock.temperature and clock.temperature_ppm_per_k:
                times, degrees = np.array(clock.temperature).T
                knots = np.r_[self.lost_at, times[times > self.lost_at]]
                warmer = np.asarray(np.interp(knots, times, degrees)) - REFERENCE_TEMPERATURE
                rates = clock.temperature_ppm_per_k * PPM * warmer
                self._heated[row] = knots - self.lost_at, rates - rates[0]
                self.skew[row] += rates[0]
        self.last_change = max((float(knots[-1]) for knots, _ in self._heated.values()), default=0.0)

        self.rate_noise = 0.0
        """The rms error of the rate that a servo holds."""
        if self.holds_rate:
            self.skew = np.full(len(clocks), (sync.master.skew_ppm or 0.0) * PPM)
            # Two-way time stamps average the jitter of both ways.
            noise = (sync.jitter or 0.0) / (math.sqrt(2) if sync.type == "ptp" else 1)
            self.rate_noise = noise * _rate_noise_gain(sync.interval or 1.0)

    def errors(self, time: float) -> Array:
        """Without noise, s."""
        errors = self.skew * time + self._ageing * time**2 / 2
        for row, (knots, rates) in self._heated.items():
            times = np.r_[knots[knots < time], time]
            errors[row] += np.trapezoid(np.interp(times, knots, rates), times)
        return errors

    def noise_time(self, error: float) -> float | None:
        """When three standard deviations of the noisiest clock's random error reach `error` (s)."""

        def excess(time: float) -> float:
            variance = self._white**2 * time + (self.rate_noise * time) ** 2 + self._walk**2 * time**3
            return 3 * math.sqrt(variance.max()) - error

        return brentq(excess, 0.0, _LONGEST) if excess(_LONGEST) > 0 else None


def _rate_noise_gain(interval: float) -> float:
    """The rms of the PI servo's integrator over the rms of white noise in its offsets, 1/s."""
    servo = PiServo(1, interval, 0.0)
    kp, ki = servo._kp, servo._ki
    # The states are the offset and the integrator's error, from one sample to the next.
    loop = np.array([[1 - interval * (kp + ki), -interval], [ki, 1.0]])
    entry = np.array([-interval * (kp + ki), ki])
    return math.sqrt(solve_discrete_lyapunov(loop, np.outer(entry, entry))[1, 1])
