"""A transformer: an ideal one with a tap and a phase shift at the `from` end, then the leakage impedance."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_solver.circuit.buses import Buses
from droopnet_solver.devices.series import Series
from droopnet_solver.numerics.records import column


class Transformers(Series):
    kind = "transformer"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        ratio = buses.v_nom[self.table.start] / buses.v_nom[self.table.end] * column(self.elements, "tap")
        self.table.turns = np.exp(-1j * column(self.elements, "shift")) / ratio
