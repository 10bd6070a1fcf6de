"""Compiles or loads the kernels before any deadline runs: the first time, that takes many seconds."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from droopnet_core.errors import DivergedError
from droopnet_core.messages import AMPLITUDE, OMEGA
from droopnet_core.scenario.schema import Scenario
from droopnet_solver.circuit.start import Start
from droopnet_solver.recording.recorder import Recorder
from droopnet_solver.runtime.solver import GridSolver


def warm_up(scenario: Scenario, start: Start) -> None:
    """Two ticks of a solver that is then thrown away."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(DivergedError):
        solver = GridSolver(scenario, start, Recorder(Path(folder), scenario))
        solver.answers[:, AMPLITUDE], solver.answers[:, OMEGA] = start.phasors[:, 0], solver.timebase.omega
        solver.extras.answers[:] = np.nan
        for _ in range(2):
            solver.begin()
            solver.measure()
            solver.finish()
