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

# An ideal source's current has a rounding error of 1e-9.
_TOLERANCE = 1e-7
_MOST_ROUNDS, _INNER_ROUNDS = 200, 200
# Each round inverts a full matrix with a row for each.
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


class _Limiting:
    """The currents i = free − slope·resistance·i, for one choice of resistances."""

    def __init__(self, slope: Array, free: Array, limit: Array, resistance: Array) -> None:
        self._problem, self.resistance = (slope, free, limit), resistance
        solved = np.linalg.solve(np.eye(len(free)) + slope * resistance, np.column_stack([free, slope]))
        self.i, self._slope, self._limit = solved[:, 0], solved[:, 1:], limit
        self._size = np.maximum(np.abs(self.i), 1e-100)
        self._acting = np.flatnonzero((self._size > limit) | (resistance > 0))
        self.error = float(np.abs(np.log(self._size / limit)[self._acting]).max(initial=0))

    def newton(self) -> _Limiting:
        """A step of Newton's method on limit/|i|, which grows almost in proportion to the resistance."""
        i, resistance, room = self.i, self.resistance, self._limit / self._size - 1
        jacobian = (self._limit / self._size**3)[:, None] * (i.conj()[:, None] * self._slope * i).real
        change, moving = np.zeros(len(i)), self._acting
        # One that would fall below 0 goes to 0, and the others make do with that.
        while len(moving):
            change[moving] = 0
            change[moving] = np.linalg.lstsq(
                jacobian[np.ix_(moving, moving)], -(room + jacobian @ change)[moving]
            )[0]
            below = resistance[moving] + change[moving] < 0
            if not below.any():
                break
            change[moving[below]], moving = -resistance[moving[below]], moving[~below]
        return _Limiting(*self._problem, resistance + change)

    def one_by_one(self) -> _Limiting:
        """Each limiter in turn meets its own limit. That is slow near the solution, but sure far from it."""
        i, slope, resistance = self.i.copy(), self._slope.copy(), self.resistance.copy()
        for row in range(len(i)):
            # More resistance divides its current by 1 + more·slope.
            seen = 1 / slope[row, row]
            needed = abs(seen * i[row]) / self._limit[row]
            more = max(np.sqrt(max(needed**2 - seen.imag**2, 0)) - seen.real, -resistance[row])
            moved = slope[:, row] * more / (1 + more * slope[row, row])
            i, slope = i - moved * i[row], slope - np.outer(moved, slope[row])
            resistance[row] += more
        return _Limiting(*self._problem, resistance)


def _resistances(slope: Array, free: Array, limit: Array, resistance: Array) -> tuple[Array, Array]:
    """Those ≥ 0 that just keep each current within its limit, and the currents."""
    now, best = _Limiting(slope, free, limit, resistance), np.inf
    for _ in range(_INNER_ROUNDS):
        if now.error < _TOLERANCE / 10:
            break
        best, trial = min(best, now.error), now.newton()
        now = trial if trial.error < 0.9 * best else now.one_by_one()
    return now.resistance, now.i
