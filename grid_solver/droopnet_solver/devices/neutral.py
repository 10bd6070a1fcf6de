"""A four-wire converter's neutral in `emt`: the star point of its filter, and its link's midpoint, are grounded.

The bridge makes no zero sequence, except to hold a phase's current to the limit. In the tables a zero-sequence
value x is the phasor j·x/√2, in the fixed frame.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from droopnet_core.scenario.schema import Scenario
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Branch, Circuit, Instant
from droopnet_solver.circuit.linear import LinearCircuit
from droopnet_solver.circuit.phases import POSITIVE, TO_PHASES, ZERO
from droopnet_solver.devices.converter import BridgeRecord, ConverterPart, ConverterRecord, past_capacitor
from droopnet_solver.devices.converter_phases import ConverterPhases
from droopnet_solver.devices.device import EmtKernels
from droopnet_solver.numerics.arithmetic import power, turn
from droopnet_solver.numerics.kernels import Call, compiled
from droopnet_solver.numerics.records import Record, Table, new_table

_LAGS = tuple(TO_PHASES[:, POSITIVE].tolist())
Converters = tuple[Table[ConverterRecord], Table[BridgeRecord], Table[Branch]]


class NeutralRecord(Record):
    output: complex  # A: the zero sequence past the capacitor
    converter: int
    port: int
    branch: int


class Neutrals(ConverterPart):
    kind = "converter"
    rank = 5
    table: Table[NeutralRecord]

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.wires == 4

    @classmethod
    def select(cls, scenario: Scenario) -> dict[int, Any]:
        return super().select(scenario) if scenario.model == "emt" and scenario.is_phase_resolved() else {}

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        part = buses.device(ConverterPhases)
        assert part
        self.table = table = new_table(NeutralRecord, len(elements))
        table.converter, table.port = self.places, part.ports[self.places, ZERO]
        table.branch = part.table.neutral_branch[self.places]

    def stamp_emt(self, circuit: Circuit) -> None:
        table, converters, bridges = self.table, self.converters.table[self.places], self.converters.bridges
        values = {"r": converters.filter_z.real, "l": bridges.l[self.places], "driven": True}
        circuit.add_branches(table.branch, GROUND, table.port, converters.closed, **values)
        circuit.add_shunts(table.port, capacitance=bridges.c[self.places] * converters.closed)
        self.buses.nodes.wants_slope[table.port] = True

    def declare(self, linear: LinearCircuit) -> None:
        """There the zero sequence is at rest, as `ConverterPhases` has it."""

    def emt_kernels(self, circuit: Instant) -> EmtKernels:
        converters = self.converters
        own = (self.table, (converters.table, converters.bridges, converters.inductors(circuit)), circuit)
        return EmtKernels(before=Call(_limit_phases, *own), after=Call(_meter, *own))

    def reset(self, row: int) -> None:
        neutral, buses = self.table[row], self.buses

        def meter(i: complex) -> None:
            neutral.output = i

        if not self.converters.table[neutral.converter].closed:
            c = self.converters.bridges[neutral.converter].c
            remnant = replace(buses.branch_remnant(neutral.branch), c=c, meter=meter)
            buses.open_breaker((self.converters, int(neutral.converter)), lambda: [remnant])
        buses.branches[neutral.branch].i = neutral.output = 0


@compiled
def _limit_phases(neutrals: Table[NeutralRecord], converters: Converters, circuit: Instant) -> None:
    """Hold back each phase whose current would end this step above the limit's peak, as `_direct_voltage` does."""
    step = circuit.step
    half = turn(step.omega * step.h / 2)
    for row in range(len(neutrals)):
        neutral = neutrals[row]
        place, zero = neutral.converter, circuit.branches[neutral.branch]
        converter, inductor, stiffness = (
            converters[0][place],
            converters[2][place],
            converters[1][place].l / step.h,
        )
        if not converter.closed:
            continue
        flux = (
            (stiffness - converter.filter_z) * inductor.i + inductor.source - circuit.nodes[converter.bus].v
        )
        common = (stiffness - converter.filter_z.real) * zero.i - circuit.nodes[neutral.port].v
        flux, common, most = (
            flux * step.frame * half * half,
            common * step.frame,
            stiffness * converter.current_limit,
        )
        vector, mean = 0j, 0.0
        for lag in _LAGS:
            wanted = (flux * lag + common).imag
            change = min(max(wanted, -most), most) - wanted
            vector, mean = vector + 2 / 3 * change * lag.conjugate(), mean + change / 3
        back = 1j * (step.frame * half).conjugate()
        inductor.source, zero.source = inductor.source + vector * back, mean * back


@compiled
def _meter(neutrals: Table[NeutralRecord], converters: Converters, circuit: Instant) -> None:
    """The product of two such phasors is half that of their values."""
    step = circuit.step
    for row in range(len(neutrals)):
        neutral = neutrals[row]
        converter, bridge = converters[0][neutral.converter], converters[1][neutral.converter]
        converter.neutral_power, node, zero = (
            0.0,
            circuit.nodes[neutral.port],
            circuit.branches[neutral.branch],
        )
        if converter.closed:
            mean = past_capacitor(
                converter, bridge, zero.i_mean, node.v_mean, (node.v - node.v_before) / step.h
            )
            bridge.power_sum += 2 * (node.v_mean * mean.conjugate()).real
            converter.neutral_power = 2 * power(zero.source, zero.i_mean).real
            neutral.output = past_capacitor(converter, bridge, zero.i, node.v, node.v_slope)
