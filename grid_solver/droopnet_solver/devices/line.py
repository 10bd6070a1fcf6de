"""A line, as a π section."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.scenario.phases import ABC
from droopnet_core.timebase import Array
from droopnet_solver.circuit.breaker import NO_BRANCH, Remnant
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Circuit
from droopnet_solver.devices.phase_series import End, Wires
from droopnet_solver.devices.series import Series
from droopnet_solver.numerics.records import column


class Lines(Series):
    kind = "line"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        # At each end, S and F.
        self._g, self._c = column(self.elements, "g") / 2, column(self.elements, "c") / 2

    def stamp(self, circuit: Circuit) -> None:
        super().stamp(circuit)
        for end in () if self.buses.phases else (self.table.start, self.table.end):
            circuit.add_shunts(end, self._g * self.table.on, self._c * self.table.on)

    def wires(self) -> Wires:
        """Each conductor has the place of its phase at the `from` end."""
        r, l, c, start, end = np.zeros((5, len(self.table), 3, 3))
        for row, line in enumerate(self.elements):
            own, met = ([ABC.index(phase) for phase in phases] for phases in line.phases_at_ends())
            start[row, own, own], end[row, own, met] = 1, -1
            for matrix, name in ((r, "r"), (l, "l"), (c, "c")):
                matrix[row][np.ix_(own, own)] = line.matrix(name)
        g = self._g[:, None, None] * start
        ends = [
            End(bus, taps, taps.transpose(0, 2, 1) @ g @ taps, taps.transpose(0, 2, 1) @ c @ taps / 2)
            for bus, taps in ((self.table.start, start), (self.table.end, end))
        ]
        return Wires(start.sum(axis=2) > 0, r, l, ends)

    def remnants(self, row: int) -> list[Remnant]:
        line, g, v = self.table[row], self._g[row], self.buses.v
        ends = [
            Remnant(bus, GROUND, 1 / g if g else NO_BRANCH, c=self._c[row], i=g * v[bus])
            for bus in (line.start, line.end)
        ]
        return super().remnants(row) + ends

    def terminal(self) -> tuple[Array, Array]:
        v, i = super().terminal()
        return v, i + self.table.on * (self._g * v + self.buses.charging_current(self.table.start, self._c))
