"""The network and its loads about a steady state, as grid_solver's kernels have them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from droopnet._analysis.equations import Dual, Equations
from droopnet._analysis.operating_point import OperatingPoint
from droopnet_core.timebase import Array
from droopnet_solver.steady_devices import filament_heat, nominal_admittance, steady_admittance
from droopnet_solver.tables import (
    CONSTANT_POWER,
    CONSTANT_POWER_FLOOR_PU,
    FILAMENT_EXPONENT,
    FIXED,
    GENERATOR,
    LAMP,
    at_speed,
    column,
)


class Circuit:
    """Each island is seen from the frame that turns with it. `h` is the fast step, or 0 in continuous time.

    `inflow` and `held_inflow` add up the currents into each bus, but for that of its `capacitance`.
    """

    def __init__(self, point: OperatingPoint, equations: Equations, h: float) -> None:
        self._network = network = point.network
        self._equations, self._h = equations, h
        self._emt, self._omega = point.scenario.model == "emt", network.timebase.omega
        self.speed = 1 + self._emt * point.rest.slip / self._omega
        self.v = equations.unknown(network.bus_names, "voltage", point.rest.flow.v)
        charging = network.charging()
        self.capacitance = charging.imag / self._omega
        self.inflow = -(charging.real + ~network.live) * self.v
        self.held_inflow = equations.constant(np.zeros(network.size))

        grid = point.scenario.grid
        self._add_series(column([*grid.lines, *grid.transformers, *grid.external_grids], "name"))
        self._add_sinks(column([*grid.loads, *grid.shunts, *grid.generators], "name"))

    def close(self) -> None:
        """Write Kirchhoff's current law, once everything is connected."""
        turning = 1j * self._omega * self.speed * self.capacitance * self.v
        self._equations.set(
            self.v, self.capacitance * self._emt, solved=self.inflow - turning, held=self.held_inflow
        )

    def _add_series(self, names: Array) -> None:
        network = self._network
        used = network.series["on"] & network.live[network.series["end"]]
        series = network.series[used]
        self._add_branches(names[used], *(series[key] for key in ("start", "end", "turns", "z", "source")))

    def _add_branches(
        self, names: Array, start: Array, end: Array, turns: Array, z: Array, source: Array
    ) -> None:
        if not len(names):
            return
        rows, size = np.arange(len(names)), self._network.size
        entries = (np.r_[turns, -np.ones(len(rows))], (np.r_[rows, rows], np.r_[start, end]))
        incidence = sparse.csr_array(entries, (len(rows), size + 1))[:, :size]
        across = self.v.through(incidence) + source
        impedance = at_speed(z, self.speed[np.minimum(start, end)])
        current = self._equations.unknown(names, "current", across.value / impedance)
        self._equations.set(current, self._emt * z.imag / self._omega, solved=across - impedance * current)
        self.inflow -= current.through(incidence.conj().T)

    def _add_sinks(self, names: Array) -> None:
        network = self._network
        used = network.sinks["on"] & network.live[network.sinks["bus"]] & (network.sinks["power"] != 0)
        sinks, names = network.sinks[used], names[used]
        kind, bus, nominal = sinks["kind"], sinks["bus"], nominal_admittance(sinks)
        y = steady_admittance(sinks, np.abs(self.v.value[bus]))

        lags, leads = (kind == FIXED) & (nominal.imag < 0), (kind == FIXED) & (nominal.imag > 0)
        ones = np.ones(lags.sum(), int)
        self._add_branches(names[lags], bus[lags], network.size * ones, ones, 1 / nominal[lags], 0 * ones)
        self.capacitance += network.at_buses(bus, nominal.imag * leads).real / self._omega
        follows = (kind == GENERATOR) & self._emt
        self.inflow -= network.at_buses(bus, np.where(leads, y.real, y) * ~lags * ~follows) * self.v

        holds_power = ((kind == CONSTANT_POWER) | (kind == GENERATOR)) & ~follows
        for rows, draw in (
            (kind == LAMP, self._lamps),
            (holds_power, self._constant_power),
            (follows, self._pll),
        ):
            if rows.any():
                drawn = y[rows] * draw(sinks[rows], names[rows], self.v[bus[rows]])
                drawn = drawn.summed_at(bus[rows], network.size)
                if self._emt:
                    self.held_inflow -= drawn
                else:
                    self.inflow -= drawn

    # Each of these returns the current drawn beyond what is already counted, over the steady admittance.

    def _lamps(self, sinks: Array, names: Array, v: Dual) -> Dual:
        heat = self._equations.unknown(names, "heat", filament_heat(sinks, np.abs(v.value)))
        gained = (abs(v) / sinks["v_nom"]) ** 2 / heat**FILAMENT_EXPONENT - heat**4
        self._equations.set(heat, sinks["heat_time"], held=gained)
        return ((heat / heat.value) ** -FILAMENT_EXPONENT - 1) * v

    def _constant_power(self, sinks: Array, names: Array, v: Dual) -> Dual:
        seen = abs(v)
        if self._emt:
            lag = np.maximum(sinks["response_time"], self._h)
            state = self._equations.unknown(names, "voltage_seen", seen.value)
            self._equations.set(state, lag, held=seen - state)
            seen = state + self._h / lag * (seen - state)
        return (_admittance_ratio(sinks, seen) - 1) * v

    def _pll(self, sinks: Array, names: Array, v: Dual) -> Dual:
        equations, rate = self._equations, 1 / sinks["response_time"]
        seen = equations.unknown(names, "voltage_seen", v.value)
        slip = equations.unknown(names, "pll_frequency", np.zeros(len(sinks)))
        size = np.abs(v.value)
        tracks = size > CONSTANT_POWER_FLOOR_PU * sinks["v_nom"]
        equations.set(slip, 1.0, held=tracks * (rate / (2 * size)) ** 2 * (v * seen.conj()).imag)
        equations.set(seen, 1.0, held=rate * (v - seen) + 1j * slip * seen)
        middle = (seen + self._h * rate * (v - seen)) * (slip * (self._h / 2)).turn()
        return _admittance_ratio(sinks, abs(middle)) * middle


def _admittance_ratio(sinks: Array, voltage: Dual) -> Dual:
    """A constant-power element's admittance over its steady one."""
    return (voltage / voltage.value) ** (-2.0 * (voltage.value > CONSTANT_POWER_FLOOR_PU * sinks["v_nom"]))
