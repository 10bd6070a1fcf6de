"""The linear circuit's side of a fast step: what goes into the nodal solves, and what comes out.

`currents` and `voltages` have a row for each bus and for ground, and a column for each part of the step. The
first `filters` branches are the converters' inductors, which start at ground.
"""

from __future__ import annotations

from typing import Any

from droopnet_solver.numerics.jit import helper
from droopnet_solver.numerics.pade import FRACTION, MEAN_WEIGHT, PARTS, WEIGHT

_INVERSE_FRACTION = 1 / FRACTION


@helper
def stamp_capacitors(nodes: Any, currents: Any, h: float) -> None:
    inverse_h = 1 / h
    for index in range(len(nodes)):
        node = nodes[index]
        factor = node.c * inverse_h
        charge = complex(factor * node.v.real, factor * node.v.imag)
        for part in range(PARTS):
            currents[index, part] = charge * _INVERSE_FRACTION[part]


@helper
def stamp_branches(branches: Any, filters: int, currents: Any) -> None:
    for index in range(len(branches)):
        branch = branches[index]
        source, i, start, end = branch.source, branch.i, branch.start, branch.end
        if index < filters:
            for part in range(PARTS):
                known = branch.known[part] = branch.g[part] * source + branch.carry[part] * i
                currents[end, part] += known
        elif branch.plain:
            for part in range(PARTS):
                known = branch.known[part] = branch.carry[part] * i
                currents[end, part] += known
                currents[start, part] -= known
        else:
            back = branch.turns.conjugate()
            for part in range(PARTS):
                known = branch.known[part] = branch.g[part] * source + branch.carry[part] * i
                currents[end, part] += known
                currents[start, part] -= back * known


@helper
def combine_parts(nodes: Any, branches: Any, filters: int, voltages: Any) -> None:
    """The values at the step's end, and their means over it. A plain branch's mean is left out."""
    for index in range(len(nodes) - 1):
        node = nodes[index]
        v = mean = 0j
        for part in range(PARTS):
            v += WEIGHT[part] * voltages[index, part]
            mean += MEAN_WEIGHT[part] * voltages[index, part]
        node.before = node.v
        node.v, node.mean = v, mean
    for index in range(len(branches)):
        branch = branches[index]
        start, end = branch.start, branch.end
        i = mean = 0j
        if index < filters:
            for part in range(PARTS):
                through = branch.known[part] - branch.g[part] * voltages[end, part]
                i += WEIGHT[part] * through
                mean += MEAN_WEIGHT[part] * through
        elif branch.plain:
            for part in range(PARTS):
                across = voltages[start, part] - voltages[end, part]
                i += WEIGHT[part] * (branch.known[part] + branch.g[part] * across)
        else:
            for part in range(PARTS):
                across = branch.turns * voltages[start, part] - voltages[end, part]
                through = branch.known[part] + branch.g[part] * across
                i += WEIGHT[part] * through
                mean += MEAN_WEIGHT[part] * through
        branch.i, branch.mean = i, mean
