"""An external grid's voltage once `set_source` has moved it: each value goes in a straight line to its target."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from droopnet_core.scenario.grid_events import SetSource
from droopnet_core.timebase import TURN, Array
from droopnet_solver.circuit.phases import among
from droopnet_solver.numerics.arithmetic import turn
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import Record

# Three amplitudes (V rms), three angles (rad), and the frequency offset (rad/s).
AMPLITUDES, ANGLES, FREQUENCY_OFFSET = 0, 3, 6
Values = Annotated[Array, np.dtype(("f8", 7))]


class SourceRecord(Record):
    value: Values
    target: Values
    rate: Values  # a second, at least 0
    gained: float  # rad: what the frequency offset has added to the angles
    moved: bool


def aim(source: SourceRecord, event: SetSource, v_nom: float, omega: float) -> None:
    phases = np.flatnonzero(among(event.phases))
    for places, target in (
        (AMPLITUDES + phases, None if event.v_pu is None else event.v_pu * v_nom),
        (ANGLES + phases, event.angle),
        (FREQUENCY_OFFSET, event.frequency and TURN * event.frequency - omega),
    ):
        if target is None:
            continue
        source.target[places] = target
        if event.rocof and places is FREQUENCY_OFFSET:
            source.rate[places] = TURN * abs(event.rocof)
        elif event.ramp:
            source.rate[places] = np.abs(target - source.value[places]) / event.ramp
        else:
            source.value[places] = target
    source.moved = True


@compiled
def move(source: SourceRecord, seconds: float) -> None:
    before = source.value[FREQUENCY_OFFSET]
    for place in range(len(source.value)):
        most = source.rate[place] * seconds
        source.value[place] += min(max(source.target[place] - source.value[place], -most), most)
    gained = source.gained + seconds * (before + source.value[FREQUENCY_OFFSET]) / 2
    source.gained = gained - TURN * math.floor(gained / TURN + 0.5)


@compiled
def phase_voltage(source: SourceRecord, phase: int) -> complex:
    angle = source.value[ANGLES + phase] + source.gained - phase * TURN / 3
    return source.value[AMPLITUDES + phase] * turn(angle)
