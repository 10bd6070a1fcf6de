"""Virtual oscillator control: Johnson, Sinha, Ainsworth, Dörfler and Dhople, 2015, as cited by the paper."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.timebase import Array
from droopnet_node.controller import Controller, Measurement, parameter

# Keeps the division by u² finite when a fault has pulled the amplitude down.
_LOWEST_SQUARE_PU = 0.01


class Voc(Controller):
    """A Van der Pol oscillator averaged over a cycle, with its output current turned by κ. It has no set points.

    With u = E/v_set, η = droop·ω*/rating and μ = droop·ω*/(2·q_droop):

        (du/dt)/u + j·(ω − ω*) = μ·(1 − u²) − η·exp(jκ)·(P − jQ)/u²
    """

    name = "voc"
    # Half that of the droop laws: P and Q both act without a lag, so each takes damping from the lines.
    droop = parameter(0.005, "", "The share of ω* that the frequency falls by at rated power.", above=0)
    q_droop = parameter(
        0.05, "", "The share of `v_set` that E falls by at rated reactive power, to first order.", above=0
    )
    line_angle = parameter(math.pi / 2, "rad", "κ: π/2 suits inductive lines, and 0 resistive ones.")

    def setup(self) -> None:
        self._coupling = self.droop * self.omega / self.rating * np.exp(1j * self.line_angle)
        self._growth = self.droop * self.omega / (2 * self.q_droop)

    def frequency(self, m: Measurement) -> Array:
        return (self._coupling * self._mismatch(m)).imag

    def update(self, m: Measurement, dt: Array) -> None:
        rate = self._growth * (1 - self._square_pu()) + (self._coupling * self._mismatch(m)).real
        self.amplitude += dt * self.amplitude * rate

    def _mismatch(self, m: Measurement) -> Array:
        """What drives the oscillator, as a conjugate power at `v_set`, VA."""
        return (1j * m.q - m.p) / np.maximum(self._square_pu(), _LOWEST_SQUARE_PU)

    def _square_pu(self) -> Array:
        return (self.amplitude / self.v_set) ** 2
