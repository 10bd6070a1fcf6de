"""Angular droop that survives the loss of sync. docs/ride-through.md derives it."""

from __future__ import annotations

import numpy as np

from droopnet_core.timebase import Array, wrap
from droopnet_node.controller import Measurement, parameter, state
from droopnet_node.laws.angular_droop import AngularDroop

_RETURN_GAIN = 0.5  # 1/s
# Within this offset (rad) the pull home draws the converters together, so the leak can stop.
_NEAR = 0.5
# The held angle follows this many times slower than the leak, so that the two do not interact.
_HELD_LAG = 10


class RideThrough(AngularDroop):
    """The nominal angle gets an offset z, so the error angle is δ = θ − θ* − z.

    Unlocked:        dz/dt = (δ − h)/τ, with h the error angle when the lock was lost.
    Locked, z far:   dz/dt = (δ − h)/τ − pull(z), and h follows δ slowly.
    Locked, z near:  dz/dt = −pull(z), which is plain angular droop once z = 0.
    """

    holdover_damping = parameter(
        lambda law: 2 * law.alpha,
        "W·s/rad",
        "γ·τ. The fallback's damping is this plus 2α. Default 2α.",
        above=0,
    )
    return_rate = parameter(0.03, "rad/s", "The fastest that the nominal angle turns back.", above=0)
    offset = state()

    _variant_of = (AngularDroop, "ride_through")
    _absorbs_clock_steps = True

    def setup(self) -> None:
        super().setup()
        self._leak_rate = self.gamma / self.holdover_damping
        self._held: Array | None = None

    def frequency(self, m: Measurement) -> Array:
        return (self.p_set - m.p - self.gamma * self._error_angle()) / self._two_alpha

    def update(self, m: Measurement, dt: Array) -> None:
        super().update(m, dt)
        error = self._error_angle()
        held = error if self._held is None else self._held
        settled = m.locked & (np.cos(self.offset) > np.cos(_NEAR))
        held = np.where(settled, error, held)
        leak = self._leak_rate * (error - held)
        pull = np.minimum(np.maximum(_RETURN_GAIN * np.sin(self.offset), -self.return_rate), self.return_rate)
        self.offset += dt * (leak - m.locked * pull)
        self._held = held + dt * m.locked * leak / _HELD_LAG

    def reconnected(self, index: int) -> None:
        self.offset[index] = wrap(self.angle - self.theta_set)[index]
        if self._held is not None:
            self._held[index] = 0.0

    def _absorb(self, jump: Array) -> None:
        self.angle -= jump
        self.offset -= jump

    def _error_angle(self) -> Array:
        return self.angle - self.theta_set - self.offset
