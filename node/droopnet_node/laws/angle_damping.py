"""Angle-based damping: our own formulation of the idea that the paper cites from Strunk et al., 2024."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter, state
from droopnet_node.laws.virtual_inertia import VirtualInertia


class AngleDamping(VirtualInertia):
    """The phasor is shifted by φ from the virtual rotor: shift_time·dφ/dt = angle_droop·(P* − P)/rating − φ.

    That damps swings between converters. It leaves the steady state alone, since φ is then constant.
    """

    name = "angle_damping"
    angle_droop = parameter(0.05, "rad", "How far the phasor falls back at rated power.", at_least=0)
    shift_time = parameter(0.02, "s", "The time constant of that shift.", above=0)
    shift = state()
    """φ, rad. `angle` includes it."""

    def frequency(self, m: Measurement) -> Array:
        return self.slip + self._shift_rate(m)

    def update(self, m: Measurement, dt: Array) -> None:
        super().update(m, dt)
        self.shift += dt * self._shift_rate(m)

    def _shift_rate(self, m: Measurement) -> Array:
        return (self.angle_droop * (self.p_set - m.p) / self.rating - self.shift) / self.shift_time
