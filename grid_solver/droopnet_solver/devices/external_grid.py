"""A large grid: a voltage at exactly the nominal frequency in true time, behind an impedance."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, IDEAL_SOURCE_PU, Circuit
from droopnet_solver.devices.series import Series
from droopnet_solver.numerics.records import column


class ExternalGrids(Series):
    kind = "external_grid"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        table, grid = self.table, buses.scenario.grid
        level = buses.v_nom[table.end]
        table.source = level * column(self.elements, "v_pu") * np.exp(1j * column(self.elements, "angle"))
        others = (*grid.loads, *grid.shunts, *grid.generators)
        size = buses.base_power + sum(abs(complex(each.power, each.reactive_power)) for each in others)
        self._ideal = (table.r == 0) & (table.l == 0)
        table.r = np.where(self._ideal, IDEAL_SOURCE_PU * 3 * level**2 / size, table.r)

    def switch(self, row: int, on: bool) -> None:
        table = self.table
        rivals = (
            self._ideal
            & table.on
            & (table.end == table[row].end)
            & ~np.isclose(table.source, table[row].source)
        )
        if on and self._ideal[row] and rivals.any():
            cause = (
                f"'{self.names[rivals][0]}' holds its bus at another voltage, and neither has an impedance"
            )
            self.buses.timeline.log(
                "solver", do="connect_refused", external_grid=self.names[row], cause=cause
            )
            return
        super().switch(row, on)
        # A source that takes over from another on its bus is a changeover, which never has the two in parallel.
        for other in np.flatnonzero(~table.on & (table.end == table[row].end)).tolist() if on else ():
            self.buses.close_breaker((self, other))

    def ends(self) -> tuple[Array | int, Array]:
        return GROUND, self.buses.number_buses(self.elements)

    def stamp(self, circuit: Circuit) -> None:
        super().stamp(circuit)
        circuit.add_sources(self.table.end[self.table.on], in_true_time=True)

    def terminal(self) -> tuple[Array, Array]:
        return self.buses.v[self.table.end], self.buses.branches.i[self.branches]
