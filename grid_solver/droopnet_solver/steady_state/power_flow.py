"""The network at rest, for given phasors."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from droopnet_core.messages import MEASUREMENT_WIDTH, V_DC, P, Q, V
from droopnet_core.timebase import Array
from droopnet_solver.circuit.start import Flow
from droopnet_solver.network import Network
from droopnet_solver.numerics.arithmetic import power
from droopnet_solver.numerics.checked_lu import CheckedLu

_TOLERANCE_PU = 1e-9


class NoSolution(Exception):
    """Newton's method found no operating point."""


class PowerFlow:
    """Kirchhoff's law at each bus, and each converter's Thevenin equation, by Newton's method.

    The real unknowns are ordered [Re v, Re i, Im v, Im i]. `frequency_offset` is each bus's, rad/s.
    """

    def __init__(self, network: Network, frequency_offset: Array | None = None) -> None:
        self.network = network
        self.frequency_offset = np.zeros(network.size) if frequency_offset is None else frequency_offset
        converters, speed = network.converters.table, network.speed(self.frequency_offset)
        closed, count = converters.closed, len(converters)
        gain, impedance = network.converters.thevenin(speed[converters.bus])
        self.gain = gain * closed
        nodal, self._external = network.stamp().admittance(network.energised, speed)
        attached = sparse.csc_array((closed * 1.0, (converters.bus, np.arange(count))), (network.size, count))
        own = sparse.diags_array(np.where(closed, impedance, 1.0))
        self._linear = sparse.block_array([[nodal, -attached], [attached.T, own]], format="csc")
        self.scale = np.concatenate([network.v_nom, converters.rating / (3 * converters.v_nom)])

    def mismatch(self, phasors: Array, unknowns: Array) -> Array:
        """What is left of each equation, given the voltages and then the currents."""
        drawn = self._admittance(np.abs(unknowns[: self.network.size])) * unknowns
        return self._linear @ unknowns - np.concatenate([self._external, self.gain * phasors]) + drawn

    def solve(self, phasors: Array, guess: Flow | None = None) -> Flow:
        size = self.network.size
        if guess is None:
            at_nominal = self._linear + sparse.diags_array(self._admittance(self.network.v_nom))
            unknown = _factorise(at_nominal).solve(np.concatenate([self._external, self.gain * phasors]))
        else:
            unknown = np.concatenate([guess.v, guess.i])
        for _ in range(30):
            v, residual = unknown[:size], self.mismatch(phasors, unknown)
            change = _factorise(self.jacobian(v)).solve(np.concatenate([residual.real, residual.imag]))
            change = change[: len(unknown)] + 1j * change[len(unknown) :]
            unknown = unknown - change
            # Voltages alone: the current of an ideal source is their rounding error over a tiny impedance.
            if np.max(np.abs(change[:size]) / self.network.v_nom) < _TOLERANCE_PU:
                return Flow(unknown[:size], unknown[size:])
        raise NoSolution

    def jacobian(self, v: Array) -> sparse.csc_array:
        magnitude = np.maximum(np.abs(v), 1e-3 * self.network.v_nom)
        y = self._admittance(magnitude)
        wider = self._admittance(magnitude * (1 + 1e-6)) - self._admittance(magnitude * (1 - 1e-6))
        half_slope = wider / 4e-6
        direction = np.pad(v / magnitude, (0, len(y) - len(v)))
        direct = self._linear + sparse.diags_array(y + half_slope)
        conjugate = sparse.diags_array(half_slope * direction**2)
        plus, minus = direct + conjugate, direct - conjugate
        return sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")

    def measure(self, terminal: Array, current: Array) -> Array:
        """What the controllers see, from each converter's terminal voltage and output current."""
        delivered = power(terminal, current)
        rows = np.zeros((len(current), MEASUREMENT_WIDTH))
        rows[:, P], rows[:, Q], rows[:, V] = delivered.real, delivered.imag, np.abs(terminal)
        rows[:, V_DC] = self.network.converters.table.v_dc
        for device in self.network.devices:
            device.steady_measurements(terminal, current, rows)
        return rows

    def _admittance(self, magnitude: Array) -> Array:
        """What depends on each bus's voltage, padded with zeros for the converters' equations, S."""
        network, total = self.network, np.zeros(len(self.scale), complex)
        for device in network.devices:
            total[: network.size] += (
                device.steady_admittance(magnitude, self.frequency_offset) * network.energised
            )
        return total


def _factorise(matrix: sparse.sparray) -> CheckedLu:
    try:
        return CheckedLu(matrix)
    except RuntimeError:
        raise NoSolution from None
