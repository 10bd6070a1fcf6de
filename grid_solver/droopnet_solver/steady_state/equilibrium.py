"""Finds where a closed loop comes to rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.network import Network
from droopnet_solver.numerics.checked_lu import CheckedLu
from droopnet_solver.steady_state.closed_loop import (
    ANGLE_STATE,
    ClosedLoop,
    Dynamics,
    Linearisation,
    phasors_of,
)
from droopnet_solver.steady_state.power_flow import Flow, NoSolution, PowerFlow

_LONGEST_STRIDE = 1e5  # s
_WIDEST_TURN = 0.5  # rad
# A saturated law shows no progress while it turns, but a loop with no rest never does.
_STALLED_ROUNDS = 40


@dataclass
class Equilibrium:
    """`slip` is how much faster than nominal each bus turns, rad/s."""

    states: Array
    flow: Flow
    slip: Array
    loop: ClosedLoop


def find_equilibrium(
    network: Network,
    dynamics: Dynamics,
    states: Array,
    *,
    drift: Array | None = None,
    slack: Array | None = None,
    exact_reactances: bool = False,
) -> Equilibrium:
    """Raises NoSolution if there is none near `states`.

    An island in which nothing holds the angle turns at a slip of its own, which is solved for. Only there
    does each clock's `drift` (rad/s) allow a rest, so only there is it counted. `slack` weighs who feels the
    slip. With `exact_reactances` the network is taken at that frequency, as `emt` has it.
    """
    search = _Search(ClosedLoop(PowerFlow(network), dynamics), states, drift, slack)
    search.run()
    for _ in range(4 if exact_reactances and search.slip.any() else 0):
        speed = 1 + search.slip[network.island] / network.timebase.omega
        search.loop = ClosedLoop(PowerFlow(network, speed), dynamics)
        search.run()
    return Equilibrium(search.states, search.flow, search.slip[network.island], search.loop)


class _Search:
    """Implicit Euler with long strides. Unlike plain Newton it copes with laws that saturate, and with
    integrators whose rest points form a family: it keeps what they conserve, as the real loop does."""

    def __init__(self, loop: ClosedLoop, states: Array, drift: Array | None, slack: Array | None) -> None:
        network = loop.power_flow.network
        self.loop, self.states = loop, states
        self.flow = loop.power_flow.solve(phasors_of(states))
        self.slip = np.zeros(network.island.max() + 1)
        self._network = network
        self._closed = closed = network.stages["closed"]
        self._island = network.island[network.stages["bus"]]
        self._tied = network.tied[network.stages["bus"]]

        count = len(closed)
        self._linear: Linearisation | None = loop.linearise(states, self.flow)
        anchors = abs(self._linear.a[:, :count]).sum(axis=0) > 0
        adrift = closed & ~np.isin(self._island, self._island[anchors])
        self._drift = np.zeros(count) if drift is None else drift * adrift
        slipping = np.flatnonzero(adrift & ~self._tied)
        self._slipping_islands, column = np.unique(self._island[slipping], return_inverse=True)
        shape = (states.size, len(self._slipping_islands))
        self._members = sparse.csc_array((np.ones(len(slipping)), (slipping, column)), shape)
        weights = np.ones(count) if slack is None else slack
        self._feels = sparse.csc_array((weights[slipping], (slipping, column)), shape)

    def run(self) -> None:
        self.flow = self.loop.power_flow.solve(phasors_of(self.states), self.flow)
        stride = _LONGEST_STRIDE
        residual = self._residual(self.states, self.flow, self.slip)
        best, best_round = np.inf, 0
        for this_round in range(300):
            if self._size(residual) < 1e-12:
                return
            if self._size(residual) < 0.99 * best:
                best, best_round = self._size(residual), this_round
            elif this_round - best_round > _STALLED_ROUNDS:
                break
            change, slip = self._stride(residual, stride)
            moved = float(np.max(np.abs(change) / self.loop.dynamics.scale))
            try:
                states, flow = self._move(change)
                trial = self._residual(states, flow, slip)
                better = (
                    self._size(trial) <= self._size(residual) * (1.001 if stride > 1e-2 else 2)
                    or moved < 1e-8
                )
            except NoSolution:
                better = False
            if not better:
                stride /= 10
                if stride < 1e-6:
                    break
                continue
            self.states, self.flow, self.slip, residual, self._linear = states, flow, slip, trial, None
            # What is left is rounding noise, which a long stride magnifies along conserved directions.
            if stride == _LONGEST_STRIDE and (moved < 1e-10 or self._size(residual) < 1e-10):
                return
            stride = min(stride * 4, _LONGEST_STRIDE)
        raise NoSolution

    def _residual(self, states: Array, flow: Flow, slip: Array) -> Array:
        rates = self.loop.rates(states, flow)
        rates[ANGLE_STATE] += self._drift
        return rates.ravel() - self._feels @ slip[self._slipping_islands]

    def _size(self, residual: Array) -> float:
        return float(np.sqrt(np.mean((residual / self.loop.dynamics.scale.ravel()) ** 2)))

    def _stride(self, residual: Array, stride: float) -> tuple[Array, Array]:
        linear = self._linear = self._linear or self.loop.linearise(self.states, self.flow)
        blocks = [[linear.a - sparse.eye_array(len(residual)) / stride, linear.b], [linear.c, linear.d]]
        if len(self._slipping_islands):
            blocks = [[*blocks[0], -self._feels], [*blocks[1], None], [self._members.T, None, None]]
        matrix = sparse.block_array(blocks, format="csc")
        try:
            solution = CheckedLu(matrix).solve(np.pad(-residual, (0, matrix.shape[0] - len(residual))))
        except RuntimeError:
            raise NoSolution from None
        slip = self.slip.copy()
        slip[self._slipping_islands] += solution[len(solution) - len(self._slipping_islands) :]
        return solution[: len(residual)].reshape(self.states.shape), slip

    def _move(self, change: Array) -> tuple[Array, Flow]:
        """Turning a whole island changes no flow, so only what is left of the turn has to be small."""
        free, islands = self._closed & ~self._tied, len(self.slip)
        total = np.bincount(self._island, change[ANGLE_STATE] * free, islands)
        common = total / np.maximum(np.bincount(self._island, free, islands), 1)
        if not np.max(np.abs(change[ANGLE_STATE] - common[self._island] * free)) < _WIDEST_TURN:
            raise NoSolution
        turn = np.exp(1j * common)
        guess = Flow(self.flow.v * turn[self._network.island], self.flow.i * turn[self._island])
        states = self.states + change
        return states, self.loop.power_flow.solve(phasors_of(states), guess)
