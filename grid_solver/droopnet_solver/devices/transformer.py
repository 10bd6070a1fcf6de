"""A transformer: an ideal one with a tap and a phase shift at the `from` end, then the leakage impedance.

Of three phases, it turns the negative sequence against the positive one, and its windings say where the zero
sequence can flow. A single-phase unit is one conductor. Neither has a magnetising branch.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from droopnet_core.errors import KeyProblem
from droopnet_core.scenario.grid import Transformer, zero_sequence
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.phases import POSITIVE, TO_PHASES, TO_SEQUENCES, across, between_phases
from droopnet_solver.devices.phase_series import End, Wires
from droopnet_solver.devices.series import Series


class Transformers(Series):
    kind = "transformer"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        self._levels = np.column_stack([buses.v_nom[self.table.start], buses.v_nom[self.table.end]]).tolist()
        for row, (each, (v_from, v_to)) in enumerate(zip(self.elements, self._levels, strict=True)):
            shift = each.phase_shift(v_from, v_to)
            if windings := each.unit_windings():
                start, end = (across(winding) @ TO_PHASES[:, POSITIVE] for winding in windings)
                shift = np.angle(end / start)
            self.table[row].turns = np.exp(-1j * shift) / (v_from / v_to * each.tap)

    def wires(self) -> Wires:
        table, used = self.table, np.ones((len(self.table), 3), bool)
        (start, end), zero = np.zeros((2, len(table), 3, 3)), np.column_stack([table.r, table.l])
        for row, (each, levels) in enumerate(zip(self.elements, self._levels, strict=True)):
            if windings := each.unit_windings():
                used[row, 1:] = False
                start[row, 0], end[row, 0] = across(windings[0]) / each.ratio(*levels), -across(windings[1])
                continue
            turns, (at_start, at_end, zero[row]) = table[row].turns, self._zero_sequence(row)
            start[row] = (TO_PHASES * [turns, turns.conjugate(), at_start] @ TO_SEQUENCES).real
            end[row] = -(TO_PHASES * [1, 1, at_end] @ TO_SEQUENCES).real
        r, l = between_phases(table.r, zero[:, 0]), between_phases(table.l, zero[:, 1])
        return Wires(used, r, l, [End(table.start, start), End(table.end, end, switches_single_poles=False)])

    def _zero_sequence(self, row: int) -> tuple[float, float, Any]:
        """How much of each end's voltage drives it, and its r and l with the earthing, on the `to` side."""
        each: Transformer = self.elements[row]
        start, end = each.connections(*self._levels[row])
        if start == end == "zn":
            problem = "two grounded zigzags cannot be modelled; ground only one of them"
            raise KeyProblem(("grid", "transformers", int(self.places[row]), "vector_group"), problem)
        # A grounded star needs ampere-turns on the other side. A zigzag finds them in itself.
        at_start, at_end = (
            own == "zn" or (own == "yn" and other in ("d", "yn"))
            for own, other in ((start, end), (end, start))
        )
        ratio, impedance = each.ratio(*self._levels[row]), np.array(zero_sequence(each))
        for earthing, share in ((each.from_earthing, at_start / ratio**2), (each.to_earthing, at_end)):
            if earthing:
                impedance = impedance + 3 * share * np.array([earthing.r, earthing.l])
        is_reversed = round(each.phase_shift(*self._levels[row]) / (math.pi / 3)) % 2 and at_end
        return at_start / (-ratio if is_reversed else ratio), at_end, impedance
