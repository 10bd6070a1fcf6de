"""Resistors, impedance loads and shunts: a series R-L if they lag, and a parallel R-C if they lead."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.breaker import NO_BRANCH, Remnant
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Circuit
from droopnet_solver.devices.one_port import OnePort, nominal_admittance


class Impedances(OnePort):
    kind = "load"

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type in ("resistor", "impedance")

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        changeable = np.array([getattr(each, "takes_reactive_power", False) for each in self.elements])
        self._may_lag = changeable | (self.table.power.imag > 0)
        self.table.branch[self._may_lag] = buses.claim_branches(self.names[self._may_lag])

    def stamp(self, circuit: Circuit) -> None:
        table, (lags, admittance) = self.table, self._split()
        impedance, omega = 1 / admittance[lags], self.buses.omega
        circuit.add_branches(
            table.branch[lags], table.bus[lags], GROUND, True, r=impedance.real, l=impedance.imag / omega
        )
        circuit.add_shunts(table.bus[~lags], admittance[~lags].real, admittance[~lags].imag / omega)

    def remnant(self, row: int) -> Remnant:
        element = self.table[row]
        y = nominal_admittance(element)
        if y.imag < 0:
            return self.buses.branch_remnant(element.branch)
        r, c = 1 / y.real if y.real else NO_BRANCH, y.imag / self.buses.omega
        return Remnant(element.bus, GROUND, r, c=c, i=y.real * self.buses.v[element.bus])

    def set_power(self, row: int, power: complex) -> None:
        before = abs(self.table[row].power)
        super().set_power(row, power)
        if self._may_lag[row] and abs(power) < before:
            # The part of an R-L load that is switched off takes its current with it.
            self.buses.branches[self.table[row].branch].i *= abs(power) / before

    def current(self) -> Array:
        buses, table, (lags, admittance) = self.buses, self.table, self._split()
        current = admittance.real * buses.v[table.bus] + buses.charging_current(
            table.bus, admittance.imag / buses.omega
        )
        current[lags] = buses.port_currents(table.branch[lags])
        return current

    def _split(self) -> tuple[Array, Array]:
        """Which elements lag, and each one's admittance at the nominal frequency, S."""
        admittance = nominal_admittance(self.table) * self.table.on
        return admittance.imag < 0, admittance


class Shunts(Impedances):
    kind = "shunt"

    @classmethod
    def takes(cls, element: Any) -> bool:
        return True
