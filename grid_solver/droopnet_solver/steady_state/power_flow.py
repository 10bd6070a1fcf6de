"""The network at rest, for given phasors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from droopnet_core.messages import MEASUREMENT_WIDTH, V_DC, P, Q, V
from droopnet_core.timebase import Array
from droopnet_solver.network import Network
from droopnet_solver.numerics.checked_lu import CheckedLu
from droopnet_solver.steady_devices import bridge_power, link_voltage, steady_admittance
from droopnet_solver.tables import thevenin

_TOLERANCE_PU = 1e-9


class NoSolution(Exception):
    """Newton's method found no operating point."""


@dataclass
class Flow:
    """Bus voltages (V) and the converters' output currents (A)."""

    v: Array
    i: Array


class PowerFlow:
    """Kirchhoff's law at each bus, and each converter's Thevenin equation, by Newton's method.

    The real unknowns are ordered [Re v, Re i, Im v, Im i]. `speed` is each bus's frequency over nominal.
    """

    def __init__(self, network: Network, speed: Array | None = None) -> None:
        self.network = network
        self._speed = np.ones(network.size) if speed is None else speed
        stages = network.stages
        closed, count = stages["closed"], len(stages)
        gain, impedance = thevenin(stages, self._speed[stages["bus"]])
        self.gain = gain * closed
        nodal, self._external = network.admittance(np.zeros(network.size), self._speed)
        attached = sparse.csc_array((closed * 1.0, (stages["bus"], np.arange(count))), (network.size, count))
        own = sparse.diags_array(np.where(closed, impedance, 1.0))
        self._linear = sparse.block_array([[nodal, -attached], [attached.T, own]], format="csc")
        self.scale = np.concatenate([network.v_nom, stages["rating"] / (3 * stages["v_nom"])])

    def solve(self, phasors: Array, guess: Flow | None = None) -> Flow:
        size = self.network.size
        sources = np.concatenate([self._external, self.gain * phasors])
        if guess is None:
            at_nominal = self._per_bus(self._admittance(self.network.v_nom))
            unknown = _factorise(self._linear + sparse.diags_array(at_nominal)).solve(sources)
        else:
            unknown = np.concatenate([guess.v, guess.i])
        for _ in range(30):
            v = unknown[:size]
            residual = self._linear @ unknown - sources
            residual[:size] += self._per_bus(self._admittance(np.abs(v)))[:size] * v
            change = _factorise(self.jacobian(v)).solve(np.concatenate([residual.real, residual.imag]))
            change = change[: len(unknown)] + 1j * change[len(unknown) :]
            unknown = unknown - change
            # Voltages alone: the current of an ideal source is their rounding error over a tiny impedance.
            if np.max(np.abs(change[:size]) / self.network.v_nom) < _TOLERANCE_PU:
                return Flow(unknown[:size], unknown[size:])
        raise NoSolution

    def jacobian(self, v: Array) -> sparse.csc_array:
        magnitude = np.maximum(np.abs(v), 1e-3 * self.network.v_nom)
        y = self._per_bus(self._admittance(magnitude))
        wider = self._admittance(magnitude * (1 + 1e-6)) - self._admittance(magnitude * (1 - 1e-6))
        half_slope = self._per_bus(wider) / 4e-6
        direction = np.pad(v / magnitude, (0, len(y) - len(v)))
        direct = self._linear + sparse.diags_array(y + half_slope)
        conjugate = sparse.diags_array(half_slope * direction**2)
        plus, minus = direct + conjugate, direct - conjugate
        return sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")

    def measure(self, terminal: Array, current: Array) -> Array:
        """What the controllers see, from each converter's terminal voltage and output current."""
        network = self.network
        power = 3 * terminal * np.conj(current)
        rows = np.zeros((len(current), MEASUREMENT_WIDTH))
        rows[:, P], rows[:, Q], rows[:, V] = power.real, power.imag, np.abs(terminal)
        rows[:, V_DC] = link_voltage(network.dc_sides, bridge_power(network.stages, terminal, current))
        return rows

    def _admittance(self, magnitude: Array) -> Array:
        sinks = self.network.sinks
        buses = sinks["bus"]
        return steady_admittance(sinks, magnitude[buses], self._speed[buses]) * self.network.live[buses]

    def _per_bus(self, by_sink: Array) -> Array:
        """Padded with zeros for the converters' equations."""
        return np.pad(self.network.at_buses(self.network.sinks["bus"], by_sink), (0, len(self.gain)))


def _factorise(matrix: sparse.sparray) -> CheckedLu:
    try:
        return CheckedLu(matrix)
    except RuntimeError:
        raise NoSolution from None
