"""The defence: what it catches, what it leaves alone, and what it cannot see."""

import math

import numpy as np
import pytest
from support.clocks import clocks_alone
from support.scenarios import drift_ramp, embedded, paper_grid

from droopnet._prepare.plan import make_plan
from droopnet._running.embedded import EmbeddedRun
from droopnet_core.messages import HOLDOVER, LOCKED
from droopnet_core.time_error import TimeError

TYPES = ["fibre", "ptp", "gps"]
TCXO = {"type": "tcxo"}
WARMING = TCXO | {"temperature": [[50, 25], [150, 45], [190, 15]]}


def spoof(at, **keys):
    return {"at": at, "do": "spoof", **keys}


def defended(kind, seconds, events, clock=TCXO, count=20, **sync):
    return clocks_alone({"type": kind, "interval": 1, "integrity": {}} | sync, seconds, events, clock, count)


def with_tcxos(scenario):
    for converter in scenario["converters"]:
        converter["clock"] = TCXO
    return scenario


def test_a_drag_of_5_ppm_for_15_minutes_moves_little():
    events = [spoof(30, converter="c1", ppm=5)]
    scenario = paper_grid(duration=930, step=0.03125, sync={"type": "gps", "integrity": {}}, events=events)
    result = embedded(with_tcxos(scenario), {"record.every": 0.5})
    assert result.across("connected").all()
    assert np.abs(result["c1.p"] - result["c1.p"][0]).max() < 0.05 * 15e3
    assert [result.at(t)["c1.lock"] for t in (30.5, 31, 930)] == [LOCKED, HOLDOVER, HOLDOVER]
    assert (result["c2.lock"] == LOCKED).all()


@pytest.mark.parametrize("sync", [{"type": "fibre"}, {"type": "ptp", "servo": "linuxptp", "loss": 0.1}])
def test_it_holds_as_well_for_any_crystal_and_servo(sync):
    errors, _ = defended(sync["type"], 930, [spoof(30.5, ppm=5)], count=30, **sync)
    assert np.abs(errors).max() * 1e6 * drift_ramp(1) < 0.05 * 15e3


def test_it_changes_no_result_of_an_honest_grid():
    events = [{"at": 5, "do": "set_load", "scale": 3}]
    scenario = paper_grid(duration=20, step=0.02, sync={"type": "fibre", "jitter": 2e-9}, events=events)
    overrides = {"converters.c1.clock": TCXO | {"temperature": [[2, 25], [12, 45]]}}
    plain, guarded = embedded(scenario, overrides), embedded(scenario, overrides | {"sync.integrity": {}})
    for quantity in ("p", "f", "clock_error", "lock"):
        assert (plain.across(quantity) == guarded.across(quantity)).all()


@pytest.mark.parametrize("seed", range(12))
def test_honest_clocks_of_any_kind_are_left_alone(seed):
    draw = np.random.default_rng(seed)

    def crystal():
        times = np.cumsum(draw.uniform(0.5, 40, 4))
        profile = np.column_stack([times, draw.uniform(-20, 70, 4)]).tolist()
        return {"type": str(draw.choice(["ideal", "xo", "tcxo", "ocxo"])), "temperature": profile}

    kind, interval = TYPES[seed % 3], float(draw.choice([0.25, 1, 2]))
    sync = {"type": kind, "interval": interval, "jitter": 10 ** draw.uniform(-9, -5), "master": crystal()}
    sync["standby"] = crystal() | {"offset": draw.uniform(-1e-3, 1e-3)}
    if kind != "fibre":
        sync |= {"loss": draw.uniform(0, 0.3), "servo": str(draw.choice(["slewing", "linuxptp"]))}
    script = ["cut_sync", "restore_sync", "stop_master", "start_master"]
    events = [{"at": at, "do": do} for at, do in zip(np.sort(draw.uniform(0, 140, 4)), script, strict=True)]
    events = [event | {"at": float(event["at"]) * interval} for event in events]
    common = (160 * interval, events, crystal(), 10, seed)
    plain, guarded = clocks_alone(sync, *common), clocks_alone(sync | {"integrity": {}}, *common)
    assert (plain[0] == guarded[0]).all() and (plain[1] == guarded[1]).all()


@pytest.mark.parametrize("name", ["trace", "adev_flicker", "phase_noise"])
def test_a_measured_or_fitted_clock_is_left_alone_and_still_defended(name):
    draw = np.random.default_rng(1)
    phase = np.cumsum(3e-6 + np.cumsum(draw.normal(0, 2e-8, 150))) + draw.normal(0, 1e-7, 150)
    trace = {"samples": TimeError(np.arange(150.0), phase).pack(), "after": "repeat"}
    clock = {name: {"trace": trace, "adev_flicker": 1e-7, "phase_noise": 2e-7}[name]}
    events = [{"at": 60, "do": "cut_sync"}, {"at": 90, "do": "restore_sync"}, spoof(250, ppm=10)]
    errors, locks = defended("gps", 260, events, clock, 5)
    assert (errors[:251] == clocks_alone({"type": "gps"}, 250, events, clock, 5)[0]).all()
    assert (locks[251:] == HOLDOVER).all()


@pytest.mark.parametrize("kind", TYPES)
def test_a_jump_is_refused_until_it_is_undone(kind):
    errors, locks = defended(kind, 80, [spoof(10, seconds=1e-3), spoof(60, seconds=-1e-3)])
    assert (locks[10:70] == HOLDOVER).all() and (locks[70:] == LOCKED).all()
    assert np.abs(errors).max() < 2e-6


def test_a_drag_that_stops_leaves_a_reference_that_is_still_wrong():
    errors, locks = defended("gps", 300, [spoof(0, ppm=2), spoof(100, ppm=0)])
    assert (locks[1:] == HOLDOVER).all() and np.abs(errors).max() < 10e-6


def test_it_trusts_again_though_the_crystal_warmed_meanwhile_and_is_as_wary_as_before():
    errors, locks = defended(
        "gps", 300, [spoof(30, ppm=5), {"at": 200, "do": "end_spoof"}, spoof(280, ppm=1)], WARMING
    )
    assert (errors[200] > 50e-6).all() and (locks[31:210] == HOLDOVER).all()
    assert (locks[215:281] == LOCKED).all() and (locks[282:] == HOLDOVER).all()
    assert np.abs(errors[240:]).max() < 2e-6


def test_a_drag_that_starts_during_jamming_is_caught():
    events = [{"at": 10, "do": "cut_sync"}, spoof(11, ppm=5), {"at": 20, "do": "restore_sync"}]
    errors, locks = defended("gps", 60, events)
    assert (locks[12:] == HOLDOVER).all() and np.abs(errors).max() < 2e-6


@pytest.mark.parametrize("wait", [2e-6, 100e-6])
def test_queues_are_sat_out_even_by_a_warming_xo(wait):
    burst = {"at": 60, "do": "delay_burst", "delay": wait, "duration": 8, "every": 40}
    errors, locks = defended("ptp", 135, [burst], WARMING | {"type": "xo"})
    # 0.16 ppm/s for the 9 s without a sample, from a servo that lags by 0.7 × 0.16/0.3 ppm.
    assert np.abs(errors).max() < 12e-6 and (locks[-1] == LOCKED).all()


def test_a_longer_route_is_accepted_and_an_asymmetric_one_is_not():
    events = [{"at": 20, "do": "set_path", "delay": 1e-3}, {"at": 50, "do": "set_path", "asymmetry": 20e-6}]
    errors, locks = defended("ptp", 80, events)
    assert (locks[35:50] == LOCKED).all() and (locks[50:] == HOLDOVER).all() and np.abs(errors).max() < 2e-6


@pytest.mark.parametrize(("kind", "noise"), [("gps", 15e-9), ("ptp", 100e-9 / math.sqrt(2))])
def test_the_slowest_drag_that_it_sees(kind, noise):
    # Six deviations of a second difference over τ, and 0.06 ppm/K at 1 K/s.
    limit = min(6 * math.sqrt(6) * noise / lag * 1e6 + 0.06 * lag for lag in (1, 2, 4, 8))
    for share, lock in ((0.6, LOCKED), (1.6, HOLDOVER)):
        assert (defended(kind, 60, [spoof(20, ppm=share * limit)])[1][-1] == lock).all()


def test_a_drag_that_creeps_up_is_caught_at_the_crystals_range():
    _, locks = defended("gps", 200, [spoof(at, ppm=0.03 * at) for at in range(200)], count=1)
    assert 4.2 < 0.03 * np.argmax(locks[:, 0] == HOLDOVER) < 5


def test_below_that_a_power_limit_bounds_the_power():
    events = [spoof(1, converter="c1", ppm=0.15)]
    scenario = paper_grid(duration=120, step=0.02, sync={"type": "gps", "integrity": {}}, events=events)
    limited = {"converters.c1.control.type": "angular_limited", "converters.c1.control.p_max": 1500}
    result = embedded(with_tcxos(scenario), limited)
    assert (result["c1.lock"] == LOCKED).all()
    assert result.at(50)["c1.p"] - result["c1.p"][0] == pytest.approx(49 * drift_ramp(0.15), rel=0.03)
    assert result["c1.p"][result["t"] > 90].mean() == pytest.approx(1500, abs=1)


def test_a_node_that_restarts_under_a_drag_refuses_it(tmp_path):
    scenario = paper_grid(duration=20, step=0.02, sync={"type": "gps", "integrity": {}})
    run = EmbeddedRun(
        make_plan(with_tcxos(scenario) | {"events": [spoof(1, converter="c1", ppm=5)]}), tmp_path
    )
    run.advance(200)
    run.solver.lose_node(slice(0, 2), "killed")
    run.advance(270)
    run.restart_node(slice(0, 2))
    run.advance(1000)
    now = run.solver.snapshot()
    run.close("finished")
    # It believes its first sample, at 6 s.
    assert now["lock"].tolist() == [HOLDOVER, LOCKED]
    assert now["clock_error"] == pytest.approx([25e-6, 0], abs=2e-6)
