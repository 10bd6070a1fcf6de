"""Precision and disk use, far into a run."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support.scenarios import embedded, paper_grid

from droopnet._prepare.plan import make_plan
from droopnet_core.messages import ANGLE, CLOCK_ERROR, MEASUREMENT_WIDTH, P, Tick
from droopnet_node.node import Node
from droopnet_solver.recording.recorder import Recorder
from droopnet_solver.runtime.solver import GridSolver


def test_nanoseconds_survive_thirty_days():
    overrides = {
        "sync.type": "none",
        "converters.c1.clock.skew_ppm": 50,
        "start": "black",
        "grid.frequency": 60,
    }
    plan = make_plan(paper_grid(1, step=50e-6), overrides=overrides)
    node = Node(
        GridSolver(plan.scenario, plan.start, Recorder(Path(), plan.scenario)).assignment(slice(0, 1))
    )
    at_set_point = np.zeros((1, MEASUREMENT_WIDTH))
    at_set_point[0, P] = 1440
    node.step(Tick(0, at_set_point.tobytes(), []))
    tick = 30 * 86400 * 20000 + 7
    [answer] = node.step(Tick(tick, at_set_point.tobytes(), []))

    t = Fraction(tick, 20000)
    assert answer[CLOCK_ERROR] == pytest.approx(float(t * Fraction(50, 10**6)), abs=1e-12)
    turns = 60 * t * (1 + Fraction(50, 10**6))
    assert answer[ANGLE] == pytest.approx(2 * math.pi * float(turns % 1), abs=1e-9)


def test_the_disk_cap_drops_the_oldest_samples():
    result = embedded(paper_grid(8, duration=5, record={"max_disk_mb": 1}), out="run")
    size = sum(path.stat().st_size for path in Path("run/series").iterdir())
    assert 0.8e6 < size <= 1e6
    assert result.summary["oldest_samples_dropped"]
    assert result["t"][0] > 3
    assert np.diff(result["t"]) == pytest.approx(1e-3)
    assert result["t"][-1] == 5
