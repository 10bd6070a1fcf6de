"""The compiled part of the phasor model."""

from __future__ import annotations

import math
from typing import Any

from droopnet_solver.devices import constant_power_admittance, heat_lamps, squared, step_boost
from droopnet_solver.numerics.factors import solve
from droopnet_solver.numerics.jit import kernel
from droopnet_solver.tables import (
    CONSTANT_POWER,
    GENERATOR,
    LAMP,
    PHASOR_AMPLITUDE,
    PHASOR_ANGLE,
    PHASOR_SLIP,
)

# Rows of the work array.
VOLTAGE, EXTERNAL, SOURCES, CURRENTS, TRIAL, INVERSE_NOMINAL = range(6)
_TOLERANCE_PU = 1e-13


@kernel
def turn_phasors(stages: Any, phasors: Any, sources: Any, step: float) -> None:
    """Set each converter's open-circuit voltage `step` seconds after its phasor."""
    for index in range(len(stages)):
        stage = stages[index]
        stage.ramp = min(1.0, stage.ramp + step * stage.ramp_rate)
        angle = phasors[index, PHASOR_ANGLE] + step * phasors[index, PHASOR_SLIP]
        amplitude = phasors[index, PHASOR_AMPLITUDE] * stage.ramp
        sources[index] = stage.gain * complex(amplitude * math.cos(angle), amplitude * math.sin(angle))


@kernel
def advance_devices(
    stages: Any, sides: Any, sinks: Any, v: Any, sources: Any, h: float, substeps: int
) -> None:
    """Lamps and DC links, under the flows of the last tick."""
    for index in range(len(sinks)):
        sink = sinks[index]
        if sink.on and sink.kind == LAMP:
            for _ in range(substeps):
                heat_lamps(sink, squared(v[sink.bus]), h)
    for index in range(len(stages)):
        stage, side = stages[index], sides[index]
        if not side.boost:
            continue
        power = 0.0
        if stage.closed and stage.v > 0:
            inductor = complex(stage.p, -stage.q) * (1 / (3 * stage.v)) + stage.filter_y * stage.v
            power = stage.p + 3 * stage.filter_z.real * squared(inductor)
        for _ in range(substeps):
            stage.v_dc = step_boost(side, stage.v_dc, power, h)
        if not (side.compensate or stage.indirect):
            sources[index] *= stage.v_dc / side.voltage


@kernel
def solve_network(
    stages: Any, sinks: Any, varying: Any, factors: Any, pivots: Any, work: Any, sources: Any, rounds: int
) -> bool:
    """Solve for the voltages. What a `varying` sink draws beyond its share of the matrix is iterated as a current."""
    v, currents, trial = work[VOLTAGE], work[CURRENTS], work[TRIAL]
    for bus in range(len(v)):
        work[SOURCES, bus], trial[bus] = work[EXTERNAL, bus], v[bus]
    for index in range(len(stages)):
        if stages[index].closed:
            work[SOURCES, stages[index].bus] += stages[index].admittance * sources[index]

    settled = False
    for _ in range(rounds):
        for bus in range(len(v)):
            currents[bus] = work[SOURCES, bus]
        for index in varying:
            sink = sinks[index]
            if sink.on and (sink.kind == CONSTANT_POWER or sink.kind == GENERATOR):
                sink.admittance = constant_power_admittance(sink, squared(trial[sink.bus]))
            sink.v_seen = trial[sink.bus]
            currents[sink.bus] += (sink.factored - sink.admittance) * sink.v_seen
        solve(factors, pivots, currents, trial)
        worst = 0.0
        for index in varying:
            sink = sinks[index]
            if sink.admittance != sink.factored or sink.kind == CONSTANT_POWER:
                worst += squared((trial[sink.bus] - sink.v_seen) * work[INVERSE_NOMINAL, sink.bus])
        if worst <= _TOLERANCE_PU**2 * len(sinks) ** 2:
            settled = True
            break
    if not settled:
        return False

    for bus in range(len(v)):
        v[bus] = trial[bus]
    for index in range(len(stages)):
        stage = stages[index]
        terminal = v[stage.bus] if stage.closed else sources[index]
        power = 3 * terminal * (stage.admittance * (sources[index] - terminal)).conjugate()
        stage.p, stage.q, stage.v = power.real, power.imag, math.sqrt(squared(terminal))
    return True
