"""A converter's current limit in `phasor`: the steady state of what `emt`'s fast loops do.

They take a voltage in phase with the inductor's current off the bridge. That is a resistance, which is just so
large that the current is at its limit. The limiters of one grid push against each other, so they are solved together.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.errors import RunError
from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.devices.converter import ConverterPart, inductor_current, output_current
from droopnet_solver.devices.device import PhasorSolver
from droopnet_solver.numerics.records import Record, Table, new_table

_TOLERANCE = 1e-8
_MOST_ROUNDS, _NEWTON_ROUNDS = 400, 60
# Each of Newton's rounds inverts a full matrix with a row for each.
_MOST_AT_ONCE = 2000


class LimiterRecord(Record):
    resistance: float  # Ω


class CurrentLimiters(ConverterPart):
    kind = "converter"
    table: Table[LimiterRecord]

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        self.table = new_table(LimiterRecord, len(elements))

    def settle(self, solver: PhasorSolver) -> bool:
        converters, resistance = self.converters.table, self.table.resistance
        # The network is linear but for its loads, so a second round mostly just confirms the first.
        for this_round in range(_MOST_ROUNDS):
            v = self.buses.v[converters.bus]
            i = inductor_current(converters, v, output_current(converters, v)) * converters.closed
            over = np.abs(i) / converters.current_limit - 1
            rows = np.flatnonzero((over > _TOLERANCE) | (resistance > 0))
            if not len(rows) or (this_round and np.abs(over[rows]).max() < _TOLERANCE):
                return True
            if len(rows) > _MOST_AT_ONCE:
                raise RunError(
                    f"{len(rows)} converters are at their current limit at once, and model: phasor can hold "
                    f"{_MOST_AT_ONCE}; use model: emt, or raise current_limit"
                )
            limiting = converters[rows]
            pushed = np.diag(limiting.admittance * limiting.gain)
            # How much each inductor's current falls with each limiter's voltage, S.
            slope = pushed - (limiting.admittance - limiting.filter_y)[:, None] * (
                solver.impedance(limiting.bus) @ pushed
            )
            free = i[rows] + slope @ limiting.limiter_drop
            resistance[rows], limited = _resistances(slope, free, limiting.current_limit, resistance[rows])
            converters.limiter_drop[rows] = resistance[rows] * limited
            solver.solve(afresh=this_round % 2 == 1)
        return False

    def reset(self, row: int) -> None:
        self.table[row].resistance = self.converters.table[row].limiter_drop = 0


def _resistances(slope: Array, free: Array, limit: Array, resistance: Array) -> tuple[Array, Array]:
    """Those ≥ 0 with which i = free − slope·resistance·i is within its limits, and that current.

    Newton's method on limit/|i|, which grows almost in proportion to the resistance.
    """
    for _ in range(_NEWTON_ROUNDS):
        inverse = np.linalg.inv(np.eye(len(free)) + slope * resistance)
        i = inverse @ free
        size = np.maximum(np.abs(i), 1e-300)
        room = limit / size - 1
        acting = np.flatnonzero((room < 0) | (resistance > 0))
        if np.abs(room[acting]).max(initial=0) < _TOLERANCE / 100:
            break
        by_resistance = (limit / size**3)[:, None] * (i.conj()[:, None] * (inverse @ slope) * i).real
        change, free_to_move = np.zeros(len(free)), acting
        # One that would fall below 0 goes to 0, and the others make do with that.
        while len(free_to_move):
            change[free_to_move] = 0
            wanted = -(room + by_resistance @ change)[free_to_move]
            change[free_to_move] = np.linalg.lstsq(by_resistance[np.ix_(free_to_move, free_to_move)], wanted)[
                0
            ]
            below = resistance[free_to_move] + change[free_to_move] < 0
            if not below.any():
                break
            change[free_to_move[below]] = -resistance[free_to_move[below]]
            free_to_move = free_to_move[~below]
        resistance = resistance + change
    return resistance, i
