"""The phase-locked loop that a converter follows while its breaker is open."""

from __future__ import annotations

import numpy as np

from droopnet_core.timebase import TURN, Array, wrap

DEAD_BUS_PU = 0.1
_BANDWIDTH = TURN * 10  # rad/s
# How far from nominal it may turn, whatever a fault or a breaker does to the bus's phase.
_LOCK_RANGE = TURN * 10  # rad/s


class Pll:
    """A critically damped second-order loop. Angles are relative to ω*·t_local."""

    def __init__(self, v_set: Array, step: float) -> None:
        self._bandwidth = min(_BANDWIDTH, 0.3 / step)
        self._dead_below = DEAD_BUS_PU * v_set
        self._drift = np.zeros(len(v_set))
        self.angle = np.zeros(len(v_set))
        self.tracking = np.zeros(len(v_set), dtype=bool)

    def restart(self, index: int, angle: float) -> None:
        self.angle[index], self._drift[index], self.tracking[index] = angle, 0.0, False

    def step(self, phase: Array, voltage: Array, dt: Array) -> tuple[Array, Array]:
        """The angle (rad) and the frequency above nominal (rad/s) of this sample."""
        live = voltage > self._dead_below
        error = wrap(phase - self.angle) * live
        # The first sample of a live bus is taken whole, rather than chased.
        first = error * ~self.tracking
        self.tracking = live
        angle, error = self.angle + first, error - first
        self._drift = _within_range(self._drift + self._bandwidth**2 * error * dt) * live
        frequency_offset = _within_range(self._drift + 2 * self._bandwidth * error)
        self.angle = angle + frequency_offset * dt
        return angle, frequency_offset


def _within_range(frequency_offset: Array) -> Array:
    return np.minimum(np.maximum(frequency_offset, -_LOCK_RANGE), _LOCK_RANGE)
