"""One fast step of the linear circuit. In each part of the Padé rule, a branch is a conductance and a current."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.circuit.circuit import GROUND, Circuit, Instant
from droopnet_solver.engines.engine import factors_of
from droopnet_solver.numerics.factors import Factors, solve
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.pade import PARTS, Rule
from droopnet_solver.numerics.records import Record, Table, new_table

PerPart = Annotated[Array, np.dtype(("c16", PARTS))]
Index = Annotated[int, np.uint32]


class Companion(Record):
    """In each part, i = conductance·(turns·v[start] − v[end]) + norton."""

    conductance: PerPart  # S
    history: PerPart  # the share of the last current that is in `norton`
    norton: PerPart  # A
    turns: complex
    start: Index
    end: Index
    # Two shortcuts, which nearly all branches take.
    from_ground: bool
    passive: bool  # with no source and no transformer


class LinearStep(NamedTuple):
    """`currents` and `voltages` have a row for each node, ground last, and a column for each part."""

    rule: Rule
    companions: Table[Companion]
    factors: Factors
    currents: Array
    voltages: Array


def linear_step(circuit: Circuit, rule: Rule) -> LinearStep:
    """Raises Collapse."""
    wiring, nodes = circuit.wiring, circuit.size + 1
    companions = new_table(Companion, len(wiring))
    companions.start, companions.end, companions.turns = (
        wiring.start % nodes,
        wiring.end % nodes,
        wiring.turns,
    )
    companions.from_ground = wiring.start == GROUND
    companions.passive = (wiring.turns == 1) & (wiring.source == 0) & ~wiring.driven
    matrices = []
    for part, s in enumerate(rule.s):
        turning = s + 1j * circuit.omega
        conductance = wiring.on / np.where(wiring.on, wiring.r + turning * wiring.l, 1)
        companions.conductance[:, part], companions.history[:, part] = conductance, conductance * s * wiring.l
        matrices.append(
            circuit.nodal_matrix(conductance, circuit.conductance + turning * circuit.capacitance)
        )
    interleaved = np.arange(PARTS * circuit.size).reshape(PARTS, -1).T.ravel()
    factors = factors_of(sparse.block_diag(matrices, format="csc")[interleaved][:, interleaved])
    return LinearStep(rule, companions, factors, *np.zeros((2, nodes, PARTS), complex))


@compiled
def solve_parts(circuit: Instant, linear: LinearStep) -> None:
    nodes, currents, s = circuit.nodes, linear.currents, linear.rule.s
    for index in range(len(nodes)):
        node = nodes[index]
        charge, injected = (
            complex(node.capacitance * node.v.real, node.capacitance * node.v.imag),
            node.injected,
        )
        for part in range(PARTS):
            currents[index, part] = charge * s[part] + injected
        node.injected = 0
    for index in range(len(linear.companions)):
        companion, branch = linear.companions[index], circuit.branches[index]
        source, i, start, end = branch.source, branch.i, companion.start, companion.end
        if companion.from_ground:
            for part in range(PARTS):
                norton = companion.norton[part] = (
                    companion.conductance[part] * source + companion.history[part] * i
                )
                currents[end, part] += norton
        elif companion.passive:
            for part in range(PARTS):
                norton = companion.norton[part] = companion.history[part] * i
                currents[end, part] += norton
                currents[start, part] -= norton
        else:
            back = companion.turns.conjugate()
            for part in range(PARTS):
                norton = companion.norton[part] = (
                    companion.conductance[part] * source + companion.history[part] * i
                )
                currents[end, part] += norton
                currents[start, part] -= back * norton
    solve(linear.factors, currents.reshape(-1), linear.voltages.reshape(-1))


@compiled
def combine_parts(circuit: Instant, linear: LinearStep) -> None:
    """The values at the step's end, and their means over it. A passive branch's mean is left out."""
    voltages, (_, weight, mean_weight, slope_weight) = linear.voltages, linear.rule
    for index in range(len(circuit.nodes) - 1):
        node = circuit.nodes[index]
        v = mean = 0j
        for part in range(PARTS):
            v += weight[part] * voltages[index, part]
            mean += mean_weight[part] * voltages[index, part]
        if node.wants_slope:
            node.v_slope = 0
            for part in range(PARTS):
                node.v_slope += slope_weight[part] * (voltages[index, part] - node.v)
        node.v_before, node.v, node.v_mean = node.v, v, mean
    for index in range(len(linear.companions)):
        companion, branch = linear.companions[index], circuit.branches[index]
        start, end = companion.start, companion.end
        i = mean = 0j
        if companion.from_ground:
            for part in range(PARTS):
                through = companion.norton[part] - companion.conductance[part] * voltages[end, part]
                i += weight[part] * through
                mean += mean_weight[part] * through
        elif companion.passive:
            for part in range(PARTS):
                across = voltages[start, part] - voltages[end, part]
                i += weight[part] * (companion.norton[part] + companion.conductance[part] * across)
        else:
            for part in range(PARTS):
                across = companion.turns * voltages[start, part] - voltages[end, part]
                through = companion.norton[part] + companion.conductance[part] * across
                i += weight[part] * through
                mean += mean_weight[part] * through
        branch.i, branch.i_mean = i, mean


@compiled
def step_circuit(circuit: Instant, linear: LinearStep) -> None:
    solve_parts(circuit, linear)
    combine_parts(circuit, linear)
