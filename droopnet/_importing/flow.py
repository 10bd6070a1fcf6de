"""pandapower's power flow of a source, and the per-unit branch model that it was solved with."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch, idx_bus

from droopnet._importing.newton import solve
from droopnet._importing.source import Source


class Flow:
    """A node is a row of pandapower's internal model: fused buses share one, and an open end has its own."""

    def __init__(self, source: Source) -> None:
        net = source.net
        solve(source)
        self.base = float(net.sn_mva) * 1e6
        """VA."""
        self._lookups = net._pd2ppc_lookups
        self._nodes, self._branches = net._ppc["bus"].real, net._ppc["branch"].real
        self._throughput: dict[float, float] = defaultdict(float)
        for row in self._branches:
            power = np.nan_to_num(math.hypot(row[idx_brch.PF], row[idx_brch.QF])) * 1e6
            for end in (idx_brch.F_BUS, idx_brch.T_BUS):
                level = self.level(int(row[end]))
                self._throughput[level] = max(self._throughput[level], power)

    def node(self, bus: int) -> int:
        return int(self._lookups["bus"][bus])

    def inner_node(self, table: str, position: int) -> int:
        return self.node(self._lookups["aux"][table][position])

    def level(self, node: int) -> float:
        """Nominal voltage, V rms, phase to neutral."""
        return float(self._nodes[node, idx_bus.BASE_KV]) * 1e3 / math.sqrt(3)

    def voltage(self, node: int) -> complex:
        """Per unit, and 0 where nothing supplies the node."""
        row = self._nodes[node]
        if row[idx_bus.BUS_TYPE] == idx_bus.NONE:
            return 0j
        return cmath.rect(row[idx_bus.VM], math.radians(row[idx_bus.VA]))

    def shunt_power(self, node: int) -> complex:
        """What the node's fixed admittances draw at 1 pu, VA."""
        return complex(self._nodes[node, idx_bus.GS], -self._nodes[node, idx_bus.BS]) * 1e6

    def throughput(self, node: int) -> float:
        """The largest flow in a branch at this node's voltage level (VA), or the base where there is none."""
        largest = self._throughput[self.level(node)]
        return largest if largest > 1e-6 * self.base else self.base

    def branches(self, table: str) -> Any:
        first, last = self._lookups["branch"].get(table, (0, 0))
        return self._branches[first:last]
