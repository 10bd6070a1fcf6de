"""The compiled part of a tick that both models share: measurements out, answers in, relays, a sample."""

from __future__ import annotations

import math
from typing import Any

from droopnet_core.messages import AMPLITUDE, ANGLE, CLOCK_ERROR, LOCK, OMEGA, PHASE, SHARED, V_DC, P, Q, V
from droopnet_core.run_format import CONVERTER_QUANTITIES
from droopnet_core.timebase import TURN
from droopnet_solver.devices import squared
from droopnet_solver.numerics.jit import helper, kernel
from droopnet_solver.tables import PHASOR_AMPLITUDE, PHASOR_ANGLE, PHASOR_SLIP, record_type

# What the solver knows of each controller. `own_angle` is its angle without its clock's share.
REPORT = record_type(f8="own_angle clock_error lock shared p_set loading", bool="present")

FINE, RELAY_FIRED, BAD_VOLTAGE, BAD_ANSWER, BAD_FREQUENCY = range(5)
WILD_VOLTAGE_PU = 20.0
WILD_SLIP_PU = 1.1
_P, _Q, _F, _ANGLE, _V, _CLOCK_ERROR, _P_SET, _V_DC, _LOADING, _CONNECTED, _LOCK = range(
    len(CONVERTER_QUANTITIES)
)


@kernel
def fill_measurements(stages: Any, v: Any, measurements: Any, phase: float) -> None:
    for index in range(len(stages)):
        stage = stages[index]
        at_bus = v[stage.bus]
        measurements[index, P], measurements[index, Q] = stage.p, stage.q
        measurements[index, V], measurements[index, V_DC] = math.sqrt(squared(at_bus)), stage.v_dc
        measurements[index, PHASE] = math.atan2(at_bus.imag, at_bus.real) + phase


@kernel
def take_answers(
    stages: Any, reports: Any, answers: Any, phasors: Any, phase: float, omega: float, step: float
) -> tuple[int, int]:
    """Move the answers into the frame of true time, and run the relays. Returns a finding and its converter."""
    finding = FINE
    for index in range(len(stages)):
        stage, report = stages[index], reports[index]
        if not (stage.v < WILD_VOLTAGE_PU * stage.v_nom and math.isfinite(stage.p + stage.q + stage.v_dc)):
            return BAD_VOLTAGE, index
        if report.present:
            problem = _check(answers, index, stage.v_nom, omega)
            if problem != FINE:
                return problem, index
    for index in range(len(stages)):
        # Rows are indexed in place: a view of each would cost more than the arithmetic.
        stage, report = stages[index], reports[index]
        expected = report.own_angle + step * phasors[index, PHASOR_SLIP]
        if report.present:
            # Unwrapped without the clock's share, so that a clock may step by more than half a turn.
            own = answers[index, ANGLE] - phase - omega * answers[index, CLOCK_ERROR]
            report.own_angle = own - TURN * math.floor((own - expected) / TURN + 0.5)
            report.clock_error, report.lock, report.shared = (
                answers[index, CLOCK_ERROR],
                answers[index, LOCK],
                answers[index, SHARED],
            )
            phasors[index, PHASOR_AMPLITUDE], phasors[index, PHASOR_SLIP] = (
                answers[index, AMPLITUDE],
                answers[index, OMEGA] - omega,
            )
        elif stage.closed:
            report.own_angle = expected
        else:
            phasors[index, PHASOR_AMPLITUDE] = phasors[index, PHASOR_SLIP] = 0.0
        phasors[index, PHASOR_ANGLE] = report.own_angle + omega * report.clock_error

        v_pu = min(1.0, max(stage.v / stage.v_nom, 1e-6))
        report.loading = math.sqrt(stage.p * stage.p + stage.q * stage.q) / (stage.rating * v_pu)
        stage.timer = stage.timer + 1 if report.loading > stage.trip_loading else max(0.0, stage.timer - 1)
        if stage.timer > stage.trip_ticks:
            finding = RELAY_FIRED
    return finding, 0


@helper
def _check(answers: Any, index: int, v_nom: float, omega: float) -> int:
    if not math.isfinite(
        answers[index, AMPLITUDE]
        + answers[index, ANGLE]
        + answers[index, OMEGA]
        + answers[index, CLOCK_ERROR]
        + answers[index, SHARED]
    ):
        return BAD_ANSWER
    if not (abs(answers[index, AMPLITUDE]) < WILD_VOLTAGE_PU * v_nom and 0 <= answers[index, LOCK] <= 3):
        return BAD_VOLTAGE
    return FINE if abs(answers[index, OMEGA] - omega) < WILD_SLIP_PU * omega else BAD_FREQUENCY


@kernel
def sample(
    stages: Any, reports: Any, phasors: Any, v: Any, converters: Any, buses: Any, row: int, frequency: float
) -> None:
    """Write one row of the buffers, which have the shape (quantities, rows, converters or buses)."""
    for index in range(len(stages)):
        stage, report = stages[index], reports[index]
        converters[_P, row, index], converters[_Q, row, index] = stage.p, stage.q
        converters[_F, row, index] = frequency + phasors[index, PHASOR_SLIP] / TURN
        converters[_ANGLE, row, index] = phasors[index, PHASOR_ANGLE]
        converters[_V, row, index], converters[_V_DC, row, index] = stage.v, stage.v_dc
        converters[_CLOCK_ERROR, row, index], converters[_LOCK, row, index] = report.clock_error, report.lock
        converters[_P_SET, row, index], converters[_LOADING, row, index] = report.p_set, report.loading
        converters[_CONNECTED, row, index] = stage.closed
    for index in range(len(v)):
        buses[0, row, index] = math.sqrt(squared(v[index]))
        buses[1, row, index] = math.atan2(v[index].imag, v[index].real)
