"""The `phasor` model: the network is algebraic, at the nominal frequency."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.circuit import Phasors
from droopnet_solver.engines.engine import Collapse, Engine, calls_at, factors_of
from droopnet_solver.network import Network
from droopnet_solver.numerics.arithmetic import squared
from droopnet_solver.numerics.compiler import Bound, run_all
from droopnet_solver.numerics.factors import Factors, solve
from droopnet_solver.numerics.kernels import Call, compiled

_QUICK_ROUNDS, _PATIENT_ROUNDS = 60, 2000
# For each element from a bus to ground.
_TOLERANCE_PU = 1e-13


class _Iteration(NamedTuple):
    factors: Factors
    constant: Array
    """The currents that the constant sources inject, A."""
    fixed: Array
    """Those and the devices' that do not depend on the voltage."""
    watched: Array
    """The bus of each element whose current is iterated."""
    previous: Array
    """Its voltage a round ago, V."""
    weight: Array
    """1 over its tolerance, 1/V."""
    inject: Any
    iterate: Any
    measure: Any


class PhasorEngine(Engine):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._phasors = Phasors(network.v, np.zeros_like(network.v), np.zeros_like(network.v), network.step)
        self._factorise()

    def advance(self, tick: int) -> None:
        self._advance()

    def measure(self) -> None:
        if not self.network.restamp and not self._solve_quickly():
            return
        # Also when a load has moved far from its share of the matrix, which slows the iteration.
        self._factorise()
        if self._solve_patiently():
            raise Collapse

    def update_currents(self) -> None:
        network, circuit = self.network, self._circuit
        network.branches.i = circuit.steady_currents(network.v, circuit.wiring.source, np.ones(network.size))

    def _factorise(self) -> None:
        network, grid = self.network, self.network.scenario.grid
        self._circuit = circuit = network.stamp()
        network.v[~network.energised] = 0
        for device in network.devices:
            device.stamp_phasor(circuit)
        matrix, constant = circuit.admittance(network.energised, np.ones(network.size))
        kernels = [device.phasor_kernels(self._phasors) for device in network.devices]
        iterated = [
            device.table.bus for device, own in zip(network.devices, kernels, strict=True) if own.iterate
        ]
        watched = np.concatenate([np.zeros(0, int), *iterated])
        tolerance = _TOLERANCE_PU * max(1, len(grid.loads) + len(grid.shunts) + len(grid.generators))
        iteration = _Iteration(
            factors_of(matrix),
            constant,
            np.zeros(network.size, complex),
            watched,
            np.zeros(len(watched), complex),
            1 / (tolerance * network.v_nom[watched]),
            *(calls_at(stage, kernels) for stage in ("inject", "iterate", "measure")),
        )
        self._advance = calls_at("advance", kernels).as_one()
        self._solve_quickly, self._solve_patiently = (
            Bound(Call(_solve, self._phasors, iteration, rounds)).run
            for rounds in (_QUICK_ROUNDS, _PATIENT_ROUNDS)
        )
        network.restamp = False


@compiled
def _solve(circuit: Phasors, iteration: _Iteration, rounds: int) -> int:
    """What a device draws beyond its share of the matrix is iterated as a current. Returns 1 if that fails."""
    v, trial, injected, watched = circuit.v, circuit.trial, circuit.injected, iteration.watched
    for bus in range(len(v)):
        injected[bus], trial[bus] = iteration.constant[bus], v[bus]
    run_all(iteration.inject)
    if len(watched):
        for bus in range(len(v)):
            iteration.fixed[bus] = injected[bus]

    for _ in range(rounds):
        run_all(iteration.iterate)
        for place in range(len(watched)):
            iteration.previous[place] = trial[watched[place]]
        solve(iteration.factors, injected, trial)
        moved = 0.0
        for place in range(len(watched)):
            moved += squared(trial[watched[place]] - iteration.previous[place]) * iteration.weight[place] ** 2
        if moved <= 1:
            for bus in range(len(v)):
                v[bus] = trial[bus]
            run_all(iteration.measure)
            return 0
        for bus in range(len(v)):
            injected[bus] = iteration.fixed[bus]
    return 1
