"""Turns the `emt` kernel's space vectors into three-phase waveforms, over the scenario's windows."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import TURN
from droopnet_solver.emt import EmtPlant
from droopnet_solver.emt_tables import WAVE_BOOST_DUTY, WAVE_DC, WAVE_I, WAVE_MODULATION, WAVE_V
from droopnet_solver.recording.recorder import Recorder

_PHASES = np.exp(-1j * TURN / 3 * np.arange(3))[:, None, None]


class Waveforms:
    """Windows are widened to whole steps."""

    def __init__(self, scenario: Scenario, plant: EmtPlant, recorder: Recorder) -> None:
        self._plant, self._recorder = plant, recorder
        self._timebase = timebase = plant.network.timebase
        self._windows = [
            range(
                math.floor(window.start / timebase.step + 1e-6) + 1, timebase.first_tick_from(window.stop) + 1
            )
            for window in scenario.record.waveforms
        ]
        self._offsets = timebase.step * np.arange(1 - plant.substeps, 1) / plant.substeps

    def arm(self, tick: int) -> None:
        self._plant.keep_waves(any(tick in window for window in self._windows))

    def collect(self, tick: int) -> None:
        waves, timebase = self._plant.waves, self._timebase
        if not len(waves) or not np.isfinite(waves).all():
            return
        to_abc = _PHASES * np.exp(1j * (timebase.phase(tick) + timebase.omega * self._offsets))[:, None]
        values = (
            *(math.sqrt(2) * (to_abc * waves[:, WAVE_V]).imag),
            *(math.sqrt(2) * (to_abc * waves[:, WAVE_I]).imag),
            *(0.5 + 0.5 * (to_abc * waves[:, WAVE_MODULATION]).imag),
            waves[:, WAVE_DC].real,
            waves[:, WAVE_DC].imag,
            waves[:, WAVE_BOOST_DUTY].real,
        )
        self._recorder.add_waveforms(timebase.time(tick) + self._offsets, np.array(values))
