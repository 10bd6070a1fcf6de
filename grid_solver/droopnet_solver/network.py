"""The circuit as arrays, with the present state of its breakers."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from droopnet_core.errors import KeyProblem
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array, Timebase
from droopnet_solver.tables import (
    IDEAL_SOURCE_PU,
    SINK,
    at_speed,
    column,
    dc_table,
    record_type,
    sink_table,
    stage_table,
)

# A series R-L: z·i = turns·v[start] − v[end] + source. An external grid starts at ground.
SERIES = record_type(c16="z turns source end_y", i8="start end", bool="on")


class Network:
    """Buses are numbered as in the result. Number `size` is ground."""

    def __init__(self, scenario: Scenario) -> None:
        self.timebase = Timebase(scenario.step, scenario.grid.frequency)
        voltages = scenario.bus_voltages()
        self.bus_names = list(voltages)
        self.size = len(voltages)
        self.v_nom = np.array(list(voltages.values()))
        index = {name: number for number, name in enumerate(voltages)}
        self.stages = stage_table(scenario, index, self.v_nom, self.timebase)
        self.dc_sides = dc_table(scenario)
        self.sinks = sink_table(scenario, index, self.v_nom)
        self.series = self._series_table(scenario, index)

        grid = scenario.grid
        self.first_row = {
            "load": 0,
            "shunt": len(grid.loads),
            "generator": len(grid.loads) + len(grid.shunts),
            "line": 0,
            "transformer": len(grid.lines),
            "external_grid": len(grid.lines) + len(grid.transformers),
        }
        self._fault_rows: dict[int, int] = {}
        self.find_islands()

    def _series_table(self, scenario: Scenario, index: dict[str, int]) -> Array:
        grid, omega = scenario.grid, self.timebase.omega
        branches = [*grid.lines, *grid.transformers]
        elements = [*branches, *grid.external_grids]
        series = np.zeros(len(elements), SERIES)
        series["z"] = column(elements, "r") + 1j * omega * column(elements, "l")
        for row in np.flatnonzero(np.minimum(series["z"].real, series["z"].imag) < 0):
            if scenario.model == "emt":
                problem = f"'{branches[row].name}' has a negative r or l, which only model: phasor can hold"
                raise KeyProblem(("model",), problem)
        series["on"] = column(elements, "connected")
        series["start"] = [index[each.from_bus] for each in branches] + [self.size] * len(grid.external_grids)
        series["end"] = [index[each.to_bus] for each in branches] + [
            index[e.bus] for e in grid.external_grids
        ]
        series["turns"] = 1.0

        lines, transformers, externals = np.split(series, [len(grid.lines), len(branches)])
        lines["end_y"] = (column(grid.lines, "g") + 1j * omega * column(grid.lines, "c")) / 2
        ratio = self.v_nom[transformers["start"]] / self.v_nom[transformers["end"]]
        transformers["turns"] = np.exp(-1j * column(grid.transformers, "shift"))
        transformers["turns"] /= ratio * column(grid.transformers, "tap")
        level = self.v_nom[externals["end"]]
        externals["source"] = level * column(grid.external_grids, "v_pu")
        externals["source"] *= np.exp(1j * column(grid.external_grids, "angle"))
        size = self.stages["rating"].sum() + np.abs(self.sinks["power"]).sum()
        externals["z"] = np.where(externals["z"] == 0, IDEAL_SOURCE_PU * 3 * level**2 / size, externals["z"])
        return series

    def find_islands(self) -> None:
        """Set each bus's `island` number, whether it is `tied` to an external grid, and whether it is `live`."""
        series = self.series[self.series["on"]]
        inner, externals = series[series["start"] < self.size], series[series["start"] == self.size]
        graph = sparse.coo_array((np.ones(len(inner)), (inner["start"], inner["end"])), (self.size,) * 2)
        _, self.island = connected_components(graph, directed=False)
        self.tied = np.isin(self.island, self.island[externals["end"]])
        self.live = self.tied | np.isin(self.island, self.island[self.stages["bus"][self.stages["closed"]]])

    def fault_row(self, bus: int) -> int:
        """The sink that stands for a fault at this bus. It is added on first use."""
        if bus not in self._fault_rows:
            self._fault_rows[bus] = len(self.sinks)
            sinks = np.zeros(len(self.sinks) + 1, SINK)
            sinks[:-1] = self.sinks
            sinks[-1]["bus"], sinks[-1]["v_nom"] = bus, self.v_nom[bus]
            self.sinks = sinks
        return self._fault_rows[bus]

    def at_buses(self, buses: Array, values: Array) -> Array:
        """Sum values by bus. Those at ground are dropped."""
        total = np.zeros(self.size + 1, complex)
        np.add.at(total, buses, values)
        return total[:-1]

    def charging(self) -> Array:
        """The lines' shunt admittance at each bus, S."""
        end_y = self.series["end_y"] * self.series["on"]
        return self.at_buses(self.series["start"], end_y) + self.at_buses(self.series["end"], end_y)

    def admittance(self, shunt: Array, speed: Array | None = None) -> tuple[sparse.csc_array, Array]:
        """The nodal matrix with `shunt` on its diagonal, and the current that external grids inject.

        `speed` is each bus's frequency over the nominal one. A dark bus is grounded, so that it solves to 0 V.
        """
        speed = np.ones(self.size) if speed is None else speed
        series = self.series
        y = series["on"] / at_speed(series["z"], speed[series["end"]])
        diagonal = shunt + at_speed(self.charging(), speed) + ~self.live
        matrix = nodal_matrix(series["start"], series["end"], series["turns"], y, diagonal)
        return matrix, self.at_buses(series["end"], y * series["source"])


def nodal_matrix(start: Array, end: Array, turns: Array, y: Array, diagonal: Array) -> sparse.csc_array:
    """Stamp series admittances behind ideal transformers. Ends numbered past the diagonal are ground."""
    size = len(diagonal)
    buses = np.arange(size)
    rows = np.concatenate([start, start, end, end, buses])
    columns = np.concatenate([start, end, start, end, buses])
    values = np.concatenate([y * np.abs(turns) ** 2, -y * np.conj(turns), -y * turns, y, diagonal])
    kept = (rows < size) & (columns < size) & (values != 0)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))
