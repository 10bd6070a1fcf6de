"""Fibre, PTP and GPS: accuracy, holdover, relock, and the master's own faults."""

import numpy as np
import pytest
from support.scenarios import drift_ramp, embedded, paper_grid

from droopnet_core.messages import ACQUIRING, HOLDOVER, LOCKED


def synced(sync, duration, events=(), clock=None, step=0.02):
    clock = {"skew_ppm": 20} if clock is None else clock
    scenario = paper_grid(duration=duration, step=step, sync=sync, events=list(events))
    return embedded(scenario, {"converters.c1.clock": clock})


def outage(start, end):
    return [{"at": start, "do": "cut_sync", "converter": "c1"}, {"at": end, "do": "restore_sync"}]


@pytest.mark.parametrize(
    ("sync", "bound"),
    [
        ({"type": "fibre", "jitter": 2e-9}, 2e-9),
        ({"type": "gps"}, 100e-9),
        ({"type": "ptp"}, 1e-6),
        ({"type": "ptp", "loss": 0.1, "interval": 0.25}, 1e-6),
    ],
)
def test_locked_accuracy(sync, bound):
    result = synced(sync, 300, clock={"type": "xo", "temperature": [[0, 25], [300, 26]]})
    assert bound / 20 < np.abs(result["c1.clock_error"]).max() <= bound
    assert np.mean(result["c1.lock"] == LOCKED) > 0.99


def test_ptp_asymmetry_leaves_half_of_itself():
    # The clock is knocked off first, so that the servo has to find the offset and does not just start there.
    knock = [{"at": 1, "do": "step_clock", "converter": "c1", "seconds": 15e-6}]
    result = synced(
        {"type": "ptp", "asymmetry": 4e-6, "jitter": 0}, 60, knock, {"skew_ppm": 20, "asymmetry": -10e-6}
    )
    assert result.across("clock_error")[-1] == pytest.approx([5e-6, -2e-6], rel=1e-6)


def test_a_late_gps_pulse_sets_the_clock_back():
    knock = [{"at": 1, "do": "step_clock", "converter": "c1", "seconds": 15e-6}]
    result = synced({"type": "gps", "jitter": 0}, 60, knock, {"gps_offset": 300e-9})
    assert result["c1.clock_error"][-1] == pytest.approx(-300e-9, rel=1e-5, abs=0)


def test_the_pi_servo_is_linuxptps():
    result = synced(
        {"type": "ptp", "jitter": 0}, 20, [{"at": 1, "do": "set_skew", "converter": "c1", "ppm": 25}]
    )
    offset, integral, expected = 0.0, 0.0, []
    for _ in range(19):
        expected.append(offset)
        integral += 0.3 * offset
        offset += 5e-6 - (0.7 * offset + integral)
    assert result["c1.clock_error"][50:-1:50] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("kind", ["ptp", "gps"])
def test_holdover_keeps_the_learnt_rate_and_misses_what_changes(kind):
    events = [*outage(2.5, 30.5), {"at": 10, "do": "set_skew", "converter": "c1", "ppm": 22}]
    result = synced({"type": kind, "jitter": 0}, 70, events)
    assert [result.at(t)["c1.lock"] for t in (4.9, 5, 31, 32)] == [LOCKED, HOLDOVER, ACQUIRING, LOCKED]
    assert [result.at(t)["c1.clock_error"] for t in (10, 30, 70)] == pytest.approx([0, 40e-6, 0], abs=1e-11)
    assert (result["c2.lock"] == LOCKED).all()


@pytest.mark.parametrize("kind", ["fibre", "ptp"])
def test_a_skew_beyond_the_slew_rate_is_still_caught(kind):
    result = synced(
        {"type": kind, "jitter": 0}, 60, [{"at": 1, "do": "set_skew", "converter": "c1", "ppm": 200}]
    )
    # PTP sees the 180 ppm only after a second. A fibre carries the master's rate, so nothing moves.
    assert result.at(2)["c1.clock_error"] == pytest.approx(180e-6 if kind == "ptp" else 0, abs=1e-10)
    assert (result["c1.lock"][-1], result["c1.clock_error"][-1]) == (LOCKED, pytest.approx(0, abs=1e-10))


def test_the_fibre_slews_back_by_default():
    result = synced({"type": "fibre"}, 16, outage(1, 11), step=0.01)
    assert [result.at(t)["c1.clock_error"] for t in (11, 12, 13.1)] == pytest.approx(
        [200e-6, 100e-6, 0], abs=1e-12
    )
    assert [result.at(t)["c1.lock"] for t in (0.99, 1, 11, 13)] == [LOCKED, HOLDOVER, ACQUIRING, LOCKED]
    assert result.at(11.5)["c1.p"] - result.at(12.5)["c1.p"] == pytest.approx(drift_ramp(100), rel=0.01)
    assert result["c1.p"][-1] == pytest.approx(result["c1.p"][0])


@pytest.mark.parametrize("kind", ["fibre", "gps"])
def test_relock_by_step(kind):
    events = [*outage(0.5, 3), {"at": 1, "do": "step_clock", "converter": "c1", "seconds": 1e-4}]
    result = synced({"type": kind, "relock": "step", "jitter": 0}, 4, events, clock={})
    assert [result.at(t)["c1.clock_error"] for t in (2.98, 3)] == pytest.approx([1e-4, 0], abs=1e-12)


@pytest.mark.parametrize("kind", ["fibre", "ptp"])
def test_a_master_that_drifts_or_jumps_takes_every_clock_along(kind):
    events = [
        {"at": 10, "do": "set_master_skew", "ppm": -4},
        {"at": 20, "do": "step_master", "seconds": 1e-3},
    ]
    result = synced({"type": kind, "jitter": 0, "master": {"skew_ppm": 6}}, 80, events)
    assert result.across("clock_error")[-1] == pytest.approx(60e-6 - 280e-6 + 1e-3, abs=1e-10)
    assert result["c1.f"][-1] == pytest.approx(50 * (1 - 4e-6), abs=1e-8)
    assert np.ptp(result["c1.p"]) < 1e-3


def test_a_standby_takes_over_after_three_intervals():
    events = [{"at": 1, "do": "stop_master"}, {"at": 3, "do": "start_master"}]
    result = synced({"type": "fibre", "standby": {"skew_ppm": 1}}, 5, events)
    assert [(e["t"], e["role"]) for e in result.events if e["do"] == "master_acting"] == [
        (1.3, "standby-master")
    ]
    assert result.at(1.3)["c1.clock_error"] == pytest.approx(20e-6 * 0.3)
    assert result.across("clock_error")[-1] == pytest.approx(1e-6 * 3.7)
