"""The compiled part of `emt`: the fast steps of one tick."""

from __future__ import annotations

import math
from typing import Any

from droopnet_solver.devices import squared, step_boost
from droopnet_solver.emt_bridge import FULL_MODULATION, direct_voltage, indirect_voltage
from droopnet_solver.emt_circuit import combine_parts, stamp_branches, stamp_capacitors
from droopnet_solver.emt_loads import follow_admittance, generator_current, rectify
from droopnet_solver.emt_tables import WAVE_BOOST_DUTY, WAVE_DC, WAVE_I, WAVE_MODULATION, WAVE_V
from droopnet_solver.numerics.factors import solve
from droopnet_solver.numerics.jit import helper, kernel
from droopnet_solver.numerics.pade import FRACTION, PARTS, WEIGHT
from droopnet_solver.tables import (
    FIXED,
    GENERATOR,
    PHASOR_AMPLITUDE,
    PHASOR_ANGLE,
    PHASOR_SLIP,
    RECTIFIER,
)

# What a load draws beyond its share of the matrix lags by one fast step, so that part is kept small.
_REFACTOR_AT = 0.1
_SLOPE_WEIGHT = WEIGHT / FRACTION


@kernel
def run_substeps(
    stages: Any,
    bridges: Any,
    sides: Any,
    sensors: Any,
    sinks: Any,
    nodes: Any,
    branches: Any,
    factors: Any,
    pivots: Any,
    work: Any,
    phasors: Any,
    noise: Any,
    waves: Any,
    v_out: Any,
    phase: float,
    omega: float,
    h: float,
    first: int,
    substeps: int,
) -> int:
    """Run from fast step `first`. Returns the next one, negated if the matrix must be factorised first."""
    flat_currents, flat_voltages = work[0], work[1]
    currents, voltages = flat_currents.reshape((-1, PARTS)), flat_voltages.reshape((-1, PARTS))
    if first == 0:
        _take_phasors(bridges, phasors, h)
    for substep in range(first, substeps):
        # From the turning frame to the fixed one, at the start of this fast step.
        frame = complex(math.cos(phase + omega * h * substep), math.sin(phase + omega * h * substep))
        _drive_bridges(stages, bridges, sides, sensors, nodes, branches, noise[substep], frame, h)
        stamp_capacitors(nodes, currents, h)
        outdated = _stamp_loads(sinks, nodes, branches, currents, frame, omega, h)
        stamp_branches(branches, len(stages), currents)
        solve(factors, pivots, flat_currents, flat_voltages)
        combine_parts(nodes, branches, len(stages), voltages)
        _meter(stages, bridges, sides, nodes, branches, voltages, h)
        if len(waves):
            _keep_waves(stages, bridges, sides, nodes, branches, waves[substep])
        if substep == substeps - 1:
            _report(stages, bridges, nodes, v_out, substeps)
        if outdated:
            return -(substep + 1)
    return substeps


@helper
def _take_phasors(bridges: Any, phasors: Any, h: float) -> None:
    for index in range(len(bridges)):
        bridge = bridges[index]
        angle, half = phasors[index, PHASOR_ANGLE], phasors[index, PHASOR_SLIP] * h / 2
        bridge.amplitude = phasors[index, PHASOR_AMPLITUDE]
        bridge.turn = complex(math.cos(angle), math.sin(angle))
        bridge.half_spin = complex(math.cos(half), math.sin(half))
        bridge.power_sum = bridge.sensed_sum = bridge.v_sum = 0.0


@helper
def _drive_bridges(
    stages: Any,
    bridges: Any,
    sides: Any,
    sensors: Any,
    nodes: Any,
    branches: Any,
    noise: Any,
    frame: complex,
    h: float,
) -> None:
    back_twice = (frame * frame).conjugate()
    inverse_h = 1 / h
    for index in range(len(stages)):
        stage, bridge, inductor, sensor = stages[index], bridges[index], branches[index], sensors[index]
        stage.ramp = min(1.0, stage.ramp + h * stage.ramp_rate)
        amplitude = bridge.amplitude * stage.ramp
        if stage.closed:
            v, i, i_out = nodes[stage.bus].v, inductor.i, bridge.output
            if sensor.column >= 0:
                v_mirror, i_mirror = sensor.v_mirror * back_twice, sensor.i_mirror * back_twice
                v = sensor.v_gain * v + v_mirror * v.conjugate() + noise[0, sensor.column]
                i_out = sensor.i_gain * i_out + i_mirror * i_out.conjugate() + noise[1, sensor.column]
                i = sensor.i_gain * i + i_mirror * i.conjugate() + noise[2, sensor.column]
                bridge.sensed_sum += v * i_out.conjugate()
                bridge.v_sum += math.sqrt(squared(v))
            if stage.indirect:
                inductor.source = indirect_voltage(stage, bridge, amplitude, v, i, i_out, h)
            else:
                if not sides[index].compensate:
                    amplitude *= stage.v_dc / sides[index].voltage
                # This limit acts like a gate driver's, on the true current.
                inductor.source = direct_voltage(
                    stage, bridge, amplitude, nodes[stage.bus].v, inductor.i, inductor.l * inverse_h
                )
        bridge.turn *= bridge.half_spin * bridge.half_spin


@helper
def _stamp_loads(
    sinks: Any, nodes: Any, branches: Any, currents: Any, frame: complex, omega: float, h: float
) -> bool:
    outdated = False
    for index in range(len(sinks)):
        sink = sinks[index]
        if sink.kind == FIXED or sink.dark or not sink.on:
            continue
        node = nodes[sink.bus]
        v = node.v
        if sink.kind == RECTIFIER:
            # A capacitor's voltage is smooth enough to be carried on to the middle of the step.
            v += (v - node.mean) * (node.c > 0)
            half_turn = complex(math.cos(omega * h / 2), math.sin(omega * h / 2))
            rectify(sink, branches[sink.branch], v, frame, half_turn, h)
            continue
        if sink.kind == GENERATOR:
            # Only the mean has the L·di/dt of a current that changes between steps.
            current = generator_current(sink, node.mean, h)
        else:
            follow_admittance(sink, v, h)
            beyond = sink.admittance - sink.factored
            outdated |= squared(beyond) > _REFACTOR_AT**2 * squared(sink.factored)
            current = -beyond * v
        for part in range(PARTS):
            currents[sink.bus, part] += current
    return outdated


@helper
def _meter(stages: Any, bridges: Any, sides: Any, nodes: Any, branches: Any, voltages: Any, h: float) -> None:
    """Output power and current, which leave out the converter's own capacitor, and the DC side."""
    inverse_h = 1 / h
    for index in range(len(stages)):
        stage, bridge, inductor = stages[index], bridges[index], branches[index]
        if stage.closed:
            node = nodes[stage.bus]
            c_over_h = bridge.c * inverse_h
            mean_output = inductor.mean - c_over_h * (node.v - node.before) - stage.filter_y * node.mean
            bridge.power_sum += node.mean * mean_output.conjugate()
            if bridge.detailed:
                slope = 0j
                for part in range(PARTS):
                    slope += _SLOPE_WEIGHT[part] * (voltages[stage.bus, part] - node.before)
                bridge.output = inductor.i - c_over_h * slope - stage.filter_y * node.v
        if sides[index].boost:
            drawn = 3 * (inductor.source * inductor.mean.conjugate()).real
            stage.v_dc = step_boost(sides[index], stage.v_dc, drawn, h)


@helper
def _terminal(stage: Any, bridge: Any, nodes: Any) -> complex:
    """Behind an open breaker the filter is taken to be at rest, at the voltage of its phasor."""
    return nodes[stage.bus].v if stage.closed else stage.gain * bridge.amplitude * bridge.turn


@helper
def _keep_waves(stages: Any, bridges: Any, sides: Any, nodes: Any, branches: Any, waves: Any) -> None:
    for index in range(len(stages)):
        stage, bridge = stages[index], bridges[index]
        voltage = branches[index].source if stage.closed else bridge.amplitude * bridge.turn
        waves[WAVE_V, index] = _terminal(stage, bridge, nodes)
        waves[WAVE_I, index] = bridge.output
        waves[WAVE_MODULATION, index] = voltage * (1 / (FULL_MODULATION * stage.v_dc))
        waves[WAVE_DC, index] = complex(stage.v_dc, sides[index].current)
        waves[WAVE_BOOST_DUTY, index] = sides[index].duty


@helper
def _report(stages: Any, bridges: Any, nodes: Any, v_out: Any, substeps: int) -> None:
    for index in range(len(stages)):
        stage, bridge = stages[index], bridges[index]
        stage.p, stage.q = 3 * bridge.power_sum.real / substeps, 3 * bridge.power_sum.imag / substeps
        stage.v = math.sqrt(squared(_terminal(stage, bridge, nodes)))
    for index in range(len(v_out)):
        v_out[index] = nodes[index].v
