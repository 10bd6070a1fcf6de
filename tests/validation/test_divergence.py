"""A run that goes wrong says when and where, and keeps its data."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.cli import cli
from support.emt import between
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._prepare.plan import make_plan
from droopnet_core.messages import AMPLITUDE, LOCK, OMEGA
from droopnet_solver.recording.recorder import Recorder
from droopnet_solver.runtime.solver import GridSolver


def assert_finite(result):
    for table in (result, result.waveforms):
        assert all(np.isfinite(table[column]).all() for column in table)


def test_a_diverging_run_stops_cleanly_and_shows_the_growth():
    scenario = paper_grid(model="emt", duration=3, record={"waveforms": [{"from": 0, "to": 3}]})
    scenario["events"] = [{"at": 0, "do": "set_power", "converter": "c1", "power": 1441}]
    for converter in scenario["converters"]:
        # Nothing bounds the swing of the printed filter any more.
        converter |= {"filter": {"r": 1e-3}, "current_limit": 1e3, "protection": {"enabled": False}}
        converter["control"] |= {"alpha": 400, "gamma": 5e3}
    Path("wild.json").write_text(json.dumps(scenario))

    status, _, err = cli("run", "wild.json", "--mode", "embedded", "--out", "run")

    assert status == 1
    assert "Traceback" not in err
    when = float(re.search(r"diverged at t = (\S+) s at converter c\d: .*filter resistance", err)[1])
    result = droopnet.load("run")
    assert result.summary["status"] == "diverged"
    assert result["t"][-1] == pytest.approx(when, abs=1.5e-3)
    assert result.waveforms["t"][-1] == pytest.approx(when, abs=1.5e-3)
    assert np.ptp(between(result, "c1.p", when - 0.04, when)) > 1e3 * np.ptp(between(result, "c1.p", 0, 0.04))
    assert_finite(result)


def test_with_its_limits_an_unstable_plant_ends_in_a_trip():
    result = embedded("unstable-filter", {"duration": 1})
    assert result.summary["status"] == "finished"
    assert "overload" in result.summary["trips"][0]["cause"]
    assert_finite(result)


@pytest.mark.parametrize(
    "overrides",
    [
        {"converters.*.dc": {"type": "boost", "c": 1e-9}},
        {"converters.*.dc": {"type": "boost", "l": 1e-9}},
        {"converters.*.dc": {"type": "boost", "current_kp": 1e6, "compensate": False}},
        {"converters.*.scheme": "indirect", "converters.*.inner_loops": {"current_kp": 1e4}},
        {"converters.*.filter": {"r": 0, "l": 1e-9, "c": 0}},
        {"grid.loads.wall.type": "rectifier", "grid.loads.wall.choke_pu": 1e-6},
        {"grid.loads.wall.type": "constant_power", "grid.loads.wall.response_time": 1e-9},
        {"grid.loads.wall.type": "lamp", "grid.loads.wall.heat_time": 1e-3},
        {"grid.generators": [{"name": "pv", "bus": "pcc", "power": 3e4, "response_time": 1e-3}]},
    ],
    ids=str,
)
def test_absurd_hardware_leaves_no_number_that_is_not_finite(overrides):
    scenario = paper_grid(model="emt", duration=0.2, record={"waveforms": [{"from": 0, "to": 0.2}]})
    scenario["events"] = [
        {"at": 0.01, "do": "set_load", "scale": 1000},
        {"at": 0.05, "do": "set_load", "scale": 0},
        {"at": 0.1, "do": "fault", "bus": "b1", "r": 1e-6, "duration": 0.01},
    ]
    try:
        result = embedded(scenario, overrides)
    except droopnet.DivergedError as error:
        result = error.result
    assert len(result["t"])
    assert result.across("v_dc").max() < 20 * 750
    assert_finite(result)


@pytest.mark.parametrize("lock", [7, -1, 1.5, np.nan])
def test_an_invalid_lock_state_is_named_as_such(lock):
    plan = make_plan(paper_grid())
    solver = GridSolver(plan.scenario, plan.start, Recorder(Path(), plan.scenario))
    solver.begin()
    solver.measure()
    solver.answers[:, AMPLITUDE], solver.answers[:, OMEGA], solver.answers[1, LOCK] = 230, 314, lock
    with pytest.raises(droopnet.DivergedError, match="converter c2: its node gave a lock state"):
        solver.finish()
