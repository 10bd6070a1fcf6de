"""Spoofing, changed paths, queues and leap seconds: time that is wrong but looks valid."""

import numpy as np
import pytest
from support.clocks import clocks_alone
from support.scenarios import drift_ramp, embedded, paper_grid

import droopnet
from droopnet._prepare.plan import make_plan
from droopnet._running.embedded import EmbeddedRun
from droopnet_core.messages import LOCKED, MASTER, Sync, decode, encode

TYPES = ["fibre", "ptp", "gps"]


def event(at, do, **keys):
    return {"at": at, "do": do, **keys}


def grid(sync, duration, *events, **top):
    return paper_grid(duration=duration, step=0.02, sync=sync, events=list(events), **top)


@pytest.mark.parametrize(("kind", "ppm"), [("fibre", 5), ("ptp", 5), ("gps", -5), ("fibre", 150)])
def test_a_drag_ramps_the_power_by_the_closed_form(kind, ppm):
    end = 30 if abs(ppm) < 10 else 3
    result = embedded(grid({"type": kind}, end, event(0.5, "spoof", converter="c1", ppm=ppm)))
    ramp = (result.at(end)["c1.p"] - result.at(end / 2)["c1.p"]) / (end / 2)
    assert ramp == pytest.approx(drift_ramp(ppm), rel=0.01)
    assert (result["c1.lock"] == LOCKED).all()


@pytest.mark.parametrize("kind", TYPES)
def test_spoofs_add_up_and_end(kind):
    events = [
        event(1, "spoof", ppm=2, seconds=10e-6),
        event(11, "spoof", converter="c1", ppm=0),
        event(21, "spoof", converter="c1", seconds=5e-6),
        event(62, "end_spoof", converter="c2"),
    ]
    errors, _ = clocks_alone({"type": kind, "jitter": 0, "interval": 1}, 120, events, count=2)
    assert errors[[61, 120]] == pytest.approx(np.array([[35e-6, 130e-6], [35e-6, 0]]), abs=1e-10)


def test_set_path_changes_one_path_and_only_the_keys_given():
    events = [event(5, "set_path", converter="c2", asymmetry=20e-6), event(6, "set_path", delay=1e-3)]
    errors, _ = clocks_alone({"type": "ptp", "jitter": 0, "asymmetry": 2e-6}, 60, events, count=2)
    assert errors[-1] == pytest.approx([-1e-6, -10e-6], abs=1e-11)


def test_set_path_gives_the_jitter_and_loss_that_the_keys_of_sync_give():
    keys = {"jitter": 1e-6, "loss": 0.7}
    changed, locks = clocks_alone(
        {"type": "gps"}, 60, [event(0, "set_path", converter="c1", **keys)], count=2
    )
    assert (changed[:, 0] == clocks_alone({"type": "gps", **keys}, 60)[0][:, 0]).all()
    assert (changed[:, 1] == clocks_alone({"type": "gps"}, 60, count=2)[0][:, 1]).all()
    assert (locks[:, 0] != LOCKED).any()


@pytest.mark.parametrize(("direction", "mean"), [("to_node", -2e-6), ("to_master", 2e-6), ("both", 0)])
def test_a_burst_moves_the_clock_by_half_the_mean_wait(direction, mean):
    burst = event(10, "delay_burst", delay=2e-6, duration=40, every=100, direction=direction)
    errors, _ = clocks_alone({"type": "ptp", "jitter": 0}, 150, [burst, burst], count=100)
    assert errors[np.r_[25:50, 125:150]].mean() == pytest.approx(mean, abs=0.15e-6)
    assert not errors[:11].any() and np.abs(errors[100:111]).max() < 1e-11


def test_faults_outlast_restarts_and_a_takeover(tmp_path):
    scenario = grid(
        {"type": "ptp", "jitter": 0, "standby": {}},
        60,
        event(1, "spoof", converter="c1", ppm=1),
        event(1, "set_path", converter="c2", asymmetry=8e-6),
        event(2, "leap_second", converter="c2"),
        event(15, "stop_master"),
    )
    run = EmbeddedRun(make_plan(scenario), tmp_path)
    run.advance(250)
    run.solver.set_master(MASTER, False, "killed")
    run.solver.lose_node(slice(0, 2), "killed")
    run.advance(300)
    run.restart_master(MASTER)
    run.restart_node(slice(0, 2))
    run.advance(3000)
    assert run.solver.relay.acting == "standby-master"
    assert run.solver.snapshot()["clock_error"] == pytest.approx([59e-6, -1 - 4e-6], abs=1e-9)
    run.close("finished")


def test_a_sync_message_keeps_its_drags_and_handover_on_the_bus():
    sent = Sync(1e-6, 2e-6, np.arange(9.0).reshape(3, 3), np.array([0, 5e-6, 1e-6]), (1e-4, 3e-7))
    came = Sync.from_body(decode(encode(sent.to_body(slice(1, 3)))))
    assert (came.drags.tolist(), came.handover) == ([5e-6, 1e-6], (1e-4, 3e-7))


@pytest.mark.parametrize("kind", ["none", *TYPES])
def test_a_leap_second_stays_and_moves_no_power(kind):
    leaps = (
        event(1.5, "leap_second", converter="c1"),
        event(1.5, "leap_second", converter="c2", kind="delete"),
    )
    result = embedded(grid({"type": kind, "jitter": 0}, 5, *leaps))
    assert result.across("clock_error")[-1] == pytest.approx([-1, 1], abs=1e-12)
    assert np.ptp(result["c1.p"]) < 1e-3


@pytest.mark.parametrize(
    "sync",
    [
        {"type": "fibre"},
        {"type": "gps"},
        {"type": "ptp", "servo": "linuxptp"},
        {"type": "gps", "integrity": {}},
    ],
)
@pytest.mark.parametrize(("do", "seconds", "hertz"), [("step_clock", 1, 50), ("spoof", -0.05, 60)])
def test_whole_cycles_are_never_slewed(sync, do, seconds, hertz):
    scenario = grid(sync | {"jitter": 0}, 6, event(1.24, do, converter="c1", seconds=seconds))
    result = embedded(scenario, {"grid.frequency": hertz})
    assert np.ptp(result["c1.p"]) < 1e-3 and (result["c1.lock"] == LOCKED).all()
    follows = do == "spoof" and "integrity" not in sync
    assert result["c1.clock_error"][-1] == pytest.approx(seconds * follows, abs=1e-12)


@pytest.mark.parametrize(("jump", "left"), [(1.0005, 500e-6), (0.0195, -500e-6), (0.01, 0.01)])
def test_the_rest_of_a_jump_is_slewed_the_short_way(jump, left):
    errors, _ = clocks_alone(
        {"type": "gps", "jitter": 0}, 4, [event(1, "step_clock", converter="c1", seconds=jump)]
    )
    assert errors[[1, 3], 0] == pytest.approx([left, left - np.sign(left) * 200e-6], abs=1e-12)


def test_a_second_that_came_during_an_outage_is_stepped():
    events = [event(1, "cut_sync"), event(5, "step_master", seconds=1), event(600, "restore_sync")]
    assert clocks_alone({"type": "gps", "jitter": 0}, 600, events)[0][-1] == pytest.approx(1, abs=1e-12)


def test_neither_wild_jitter_nor_a_fast_drag_passes_for_jumps():
    # Either would lock the clock to a rate that is off by a cycle a sample.
    errors, _ = clocks_alone({"type": "ptp", "jitter": 4e-3}, 200, count=20)
    assert np.abs(errors[-1] - errors[-51]).max() < 0.05
    result = embedded(grid({"type": "gps", "jitter": 0}, 6, event(1, "spoof", ppm=2e4)))
    assert result["c1.f"][-1] == pytest.approx(51, abs=0.01)


def test_a_cycle_that_built_up_by_drift_is_unwound():
    # With so small a γ the laws' angles take up the whole turn. A step would leave them wound, at 0.6 kW each.
    events = event(1, "cut_sync", converter="c1"), event(11, "restore_sync")
    gains = {"control.gamma": 200, "control.alpha": 500}
    overrides = {f"converters.{name}.{key}": value for name in ("c1", "c2") for key, value in gains.items()}
    scenario = grid({"type": "fibre", "slew_ppm": 5000}, 50, *events) | {"step": 0.01}
    result = embedded(scenario, overrides | {"converters.c1.clock.skew_ppm": 2000})
    assert result.at(11)["c1.clock_error"] == pytest.approx(0.02)
    assert result["c1.p"][-1] == pytest.approx(result["c1.p"][0], abs=2)


@pytest.mark.parametrize(
    ("sync", "keys", "message"),
    [
        ({"type": "none"}, {"do": "spoof", "ppm": 1}, "needs a clock master"),
        ({"type": "gps"}, {"do": "spoof"}, "give ppm"),
        ({"type": "gps"}, {"do": "spoof", "ppm": 1, "converter": "c9"}, "no converter 'c9'"),
        ({"type": "ptp"}, {"do": "set_path"}, "at least one"),
        ({"type": "gps"}, {"do": "set_path", "asymmetry": 1e-6}, "only a ptp path"),
        ({"type": "fibre"}, {"do": "set_path", "loss": 0.1}, "only a ptp or gps path"),
        ({"type": "gps"}, {"do": "delay_burst", "delay": 1e-4, "duration": 1}, "only PTP"),
        (
            {"type": "ptp"},
            {"do": "delay_burst", "delay": 1e-4, "duration": 2, "every": 1},
            "cannot start every",
        ),
        ({"type": "none", "integrity": {}}, {"do": "cut_sync"}, "no reference to check"),
        ({"type": "fibre", "servo": "linuxptp"}, {"do": "cut_sync"}, "needs type ptp or gps"),
        ({"type": "gps", "delay_filter": 10}, {"do": "cut_sync"}, "only ptp"),
    ],
)
def test_what_would_be_ignored_is_refused(sync, keys, message):
    with pytest.raises(droopnet.InputError, match=message):
        droopnet.load_scenario(grid(sync, 1, {"at": 0, **keys}))
