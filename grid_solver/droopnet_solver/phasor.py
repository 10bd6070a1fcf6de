"""The phasor model: the network is algebraic, at the nominal frequency."""

from __future__ import annotations

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver import phasor_kernel
from droopnet_solver.numerics.factors import factorise
from droopnet_solver.plant import Collapse, Plant, Start
from droopnet_solver.sensors import Sensors
from droopnet_solver.tables import CONSTANT_POWER, FIXED, GENERATOR, LAMP

_QUICK_ROUNDS, _PATIENT_ROUNDS = 60, 2000


class PhasorPlant(Plant):
    def __init__(self, scenario: Scenario, start: Start) -> None:
        super().__init__(scenario, start)
        network = self.network
        self._step = scenario.step
        self._work = np.zeros((phasor_kernel.INVERSE_NOMINAL + 1, network.size), complex)
        self._work[phasor_kernel.INVERSE_NOMINAL] = 1 / network.v_nom
        self._work[phasor_kernel.VOLTAGE] = self.v
        self.v = self._work[phasor_kernel.VOLTAGE]
        self._sources = np.zeros(len(self.stages), complex)
        self._has_devices = bool(network.dc_sides["boost"].any() or (network.sinks["kind"] == LAMP).any())
        self._sensors = Sensors(scenario, samples=1)
        phasor_kernel.turn_phasors(self.stages, start.phasors, self._sources, 0.0)

    def advance(self, phasors: Array, tick: int) -> None:
        phasor_kernel.turn_phasors(self.stages, phasors, self._sources, self._step)
        if self._has_devices:
            network, h = self.network, self._step / self.substeps
            phasor_kernel.advance_devices(
                self.stages, network.dc_sides, network.sinks, self.v, self._sources, h, self.substeps
            )

    def measure(self) -> None:
        if not self._stale and self._solve(_QUICK_ROUNDS):
            return
        # Also when a load has moved far from its share of the matrix, which slows the iteration.
        self._factorise()
        if not self._solve(_PATIENT_ROUNDS):
            raise Collapse

    def sensed_power(self, tick: int, measurements: Array) -> None:
        self._sensors.distort_phasors(tick, measurements)

    def switch_converter(self, index: int, closed: bool) -> None:
        super().switch_converter(index, closed)
        self._sources[index] *= self.stages[index]["ramp"]

    def _refresh_sink(self, row: int) -> None:
        super()._refresh_sink(row)
        self._stale |= self.network.sinks[row]["kind"] not in (CONSTANT_POWER, GENERATOR)

    def _solve(self, rounds: int) -> bool:
        return phasor_kernel.solve_network(
            self.stages,
            self.network.sinks,
            self._varying,
            self._factors,
            self._pivots,
            self._work,
            self._sources,
            rounds,
        )

    def _factorise(self) -> None:
        network, stages, sinks = self.network, self.stages, self.network.sinks
        network.find_islands()
        # Left alone in a dark island, grid-following generation must not hold up a voltage.
        self.v[~network.live] = 0
        sinks["factored"] = sinks["admittance"] * (sinks["kind"] != GENERATOR)
        self._varying = np.flatnonzero(sinks["kind"] != FIXED)
        shunt = network.at_buses(sinks["bus"], sinks["factored"])
        shunt += network.at_buses(stages["bus"], stages["admittance"] * stages["closed"])
        matrix, self._work[phasor_kernel.EXTERNAL] = network.admittance(shunt)
        try:
            self._factors, self._pivots = factorise(matrix)
        except RuntimeError:
            raise Collapse from None
        self._stale = False
