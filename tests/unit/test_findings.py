"""Findings: each kind is found with its closed-form value, and what is harmless raises no alarm."""

import json
import math
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support.cli import cli
from support.runs import record
from support.scenarios import OMEGA, ROOT, drift_ramp, embedded, paper_grid

import droopnet
from droopnet._results.verdict.history import History
from droopnet.testing import assert_finding, assert_healthy

NO_RELAY = {"converters.*.protection.enabled": False}
TIED = {"grid.external_grids": [{"name": "mains", "bus": "pcc"}]}
EMT = {"model": "emt", "step": 1e-3}
STIFF_DROOP = {"converters.*.control": {"type": "frequency_droop", "droop": 0.05, "p_set": 1440}}
KICK = (0.1, "step_clock", {"converter": "c1", "seconds": 1e-7})
SLOW_GROWTH = EMT | {"converters.*.filter.r": 0.04}


def grid(*events, **top):
    """The paper's two converters, and the load `hospital` at the end of the line `spur`."""
    scenario = paper_grid(**{"duration": 2, "step": 5e-3} | top)
    scenario["grid"]["lines"].append({"name": "spur", "from": "pcc", "to": "far"})
    scenario["grid"]["loads"].append({"name": "hospital", "bus": "far", "type": "impedance", "power": 9000})
    return scenario | {"events": [{"at": at, "do": do, **fields} for at, do, fields in events]}


def judged(*events, overrides=None, **top):
    result = embedded(grid(*events, **top), overrides)
    summary = json.loads(json.dumps(result.summary, allow_nan=False))
    assert summary["healthy"] == (summary["findings"] == [])
    for each in summary["findings"][:1]:
        assert list(each) == ["kind", "element", "t", "value", "text"]
        assert summary["verdict"].startswith(each["text"])
        assert "All converters end in step" not in summary["verdict"]
    return result


def kinds(result):
    return {each["kind"] for each in result.summary["findings"]}


def spur(at, do):
    return at, do, {"line": "spur"}


def motor(at, var):
    return at, "set_load", {"load": "hospital", "reactive_power": var}


def fault(duration, bus="pcc"):
    return 0.5, "fault", {"bus": bus, "r": 0.05, "duration": duration}


HARMLESS = {
    "a load switched off": ([(1, "trip", {"load": "hospital"}), spur(1.5, "trip")], {}),
    "a load set to nothing": ([(1, "set_load", {"load": "hospital", "power": 0}), spur(1, "trip")], {}),
    "a load that waits for its line": ([spur(1, "connect")], {"grid.lines.spur.connected": False}),
    "an ordered trip": ([(1, "trip", {"converter": "c1"})], {}),
    "a fault": ([fault(0.15)], {"grid.loads.hospital.type": "constant_power"}),
    "a fault that a breaker cuts off": (
        [(0.4, "trip", {"load": "hospital"}), fault(100, "far"), spur(0.65, "trip")],
        {},
    ),
    "a black start": ([], {"start": "black", "grid.loads.hospital.type": "constant_power"}),
    "a start onto a dead bus": (
        [(0.5, "connect", {"converter": "c1"})],
        {"converters.*.connected": False, "converters.c1.soft_start": 1},
    ),
    "noise": ([], {"converters.*.sensors": {}, "sync": {"type": "ptp", "jitter": 3e-6, "interval": 0.1}}),
    "a rectifier": ([], EMT | {"duration": 1, "grid.loads.hospital.type": "rectifier"}),
    "a rectifier sampled in its notch": (
        [],
        EMT
        | {
            "duration": 0.5,
            "grid.loads.hospital.type": "rectifier",
            "grid.lines.spur.l": 8e-3,
            "record.every": 0.02,
        },
    ),
    "a ringing that dies": ([KICK], EMT | {"converters.*.filter.r": 0.046}),
    "a slow transient": (
        [(0.1, "set_power", {"converter": "c1", "power": 5000})],
        {"converters.*.control.gamma": 500, "converters.*.control.alpha": 5e5},
    ),
    "a profile that swings ever more": (
        [],
        {
            "profiles": [
                {
                    "load": "wall",
                    "points": [
                        [t, 5000 + 200 * math.exp(1.5 * t) * math.sin(30 * t)]
                        for t in np.arange(0, 2.01, 0.02)
                    ],
                    "interpolate_every": 5e-3,
                }
            ]
        },
    ),
}


@pytest.mark.parametrize(("events", "overrides"), HARMLESS.values(), ids=HARMLESS)
def test_no_false_alarm(events, overrides):
    assert_healthy(judged(*events, overrides=overrides))


def test_a_blackout_leads_the_verdict():
    result = judged(spur(1, "trip"))
    [found] = result.summary["findings"]
    assert [found[key] for key in ("kind", "element", "t", "value")] == ["unserved_load", "hospital", 1, 9000]
    assert "from 1 s to the end, after spur tripped" in found["text"]


def test_a_blackout_between_two_samples():
    result = judged(spur(1.1, "trip"), spur(1.15, "connect"), record={"every": 0.5})
    assert result["far.v_pu"].min() > 0.9
    assert "from 1.1 to 1.15 s" in assert_finding(result, "unserved_load", "hospital")["text"]


def test_a_blackout_by_a_relay_tells_of_both():
    result = judged((1, "trip", {"converter": "c1"}), overrides={"grid.loads.wall.power": 12000})
    found = [(each["kind"], each["element"]) for each in result.summary["findings"]]
    assert found == [("unserved_load", "wall"), ("unserved_load", "hospital"), ("trip", "c2")]


def divider(power, source):
    """The per-unit voltage of an impedance load of this complex power, behind an impedance."""
    load = 3 * 230**2 / power.conjugate()
    return abs(load / (load + source))


def test_a_sag_that_passes_has_the_dividers_voltage_and_obeys_the_band():
    events, weak = (motor(0.5, 9000), motor(0.8, 0)), TIED | {"grid.lines.spur.l": 10e-3}
    expected = divider(9000 + 9000j, 0.02 + 1j * OMEGA * 10e-3)
    [found] = judged(*events, overrides=weak).summary["findings"]
    assert (found["kind"], found["element"], found["t"]) == ("undervoltage", "far", 0.5)
    assert found["value"] == pytest.approx(expected) and "from 0.5 to 0.8 s" in found["text"]
    assert_healthy(judged(*events, overrides=weak | {"bands.voltage.low": 0.8}))
    brief = judged(*events, overrides=weak | {"bands.voltage.delay": 0.4}).summary
    assert brief["healthy"] and f"far was at {expected:.2f} pu" in brief["verdict"]
    unseen = judged(motor(0.6, 9000), motor(0.9, 0), overrides=weak, record={"every": 0.5})
    assert "No sample shows what the event at 0.6 s did" in unseen.summary["verdict"]


def test_a_swell_just_before_the_end_counts():
    found = assert_finding(
        judged(motor(1.99, -9000), overrides=TIED | {"grid.lines.spur.l": 10e-3}), "overvoltage"
    )
    assert found["value"] == pytest.approx(divider(9000 - 9000j, 0.02 + 1j * OMEGA * 10e-3))


def test_a_constant_power_load_is_browned_out():
    weak = {
        "grid.external_grids": [{"name": "mains", "bus": "pcc", "v_pu": 0.6}],
        "converters.*.connected": False,
    }
    result = judged(overrides=weak | {"grid.loads.hospital.type": "constant_power"})
    voltage = 0.6 * divider(9000 / 0.7**2 + 0j, 0.02 + 1j * OMEGA * 700e-6)
    lacking = assert_finding(result, "unserved_load", "hospital")["value"]
    assert lacking == pytest.approx(9000 * (1 - (voltage / 0.7) ** 2), rel=1e-5)
    assert [each["kind"] for each in result.summary["findings"]].count("unserved_load") == 1


def test_a_run_that_ends_during_a_fault_is_not_healthy():
    result = judged(fault(1), duration=0.6)
    assert_finding(result, "undervoltage", "pcc", between=(0.5, 0.5))
    assert "ends during the fault at pcc" in result.summary["verdict"]


def test_a_fault_excuses_only_its_own_island():
    apart = {"grid.lines.l1.connected": False, "converters.c2.control.v_set": 190}
    result = judged((0, "fault", {"bus": "b1", "r": 5, "duration": 1.95}), overrides=apart | NO_RELAY)
    assert {each["element"] for each in result.summary["findings"]} == {"b2", "pcc", "far"}


def test_frequency_follows_the_droop():
    step = (0.5, "set_load", {"load": "wall", "power": 15000})
    result = judged(step, overrides=STIFF_DROOP)
    expected = 50 * (1 - 0.05 * (result["c1.p"][-1] - 1440) / 15000)
    assert assert_finding(result, "frequency", "c1")["value"] == pytest.approx(expected)
    assert_healthy(judged(step, overrides=STIFF_DROOP | {"bands.frequency.low": 47.5}))


def test_a_band_in_the_wrong_unit_is_refused():
    with pytest.raises(droopnet.InputError, match="give the limits in Hz"):
        embedded(grid(bands={"frequency": {"low": 0.98, "high": 1.02}}))


def test_an_overload_that_passes_with_the_relay_off():
    events = [(at, "set_load", {"load": "wall", "power": power}) for at, power in ((0.5, 25000), (1, 0))]
    found = assert_finding(judged(*events, overrides=NO_RELAY), "overload", "c1")
    assert found["value"] == pytest.approx(34000 / 30000, rel=0.04) and "relay off" in found["text"]


@pytest.mark.parametrize("every", [1e-3, 0.02, 0.1])
def test_a_slow_growth_is_found_however_it_is_sampled(every):
    result = judged(KICK, overrides=SLOW_GROWTH | {"record.every": every, "duration": 3})
    found = result.summary["findings"][0]
    assert (
        found["kind"] == "growing_oscillation" and "at 49." in found["text"] and "filter.r" in found["text"]
    )


def test_a_growth_that_an_event_ended_is_blamed_on_the_grid_of_its_time():
    joined = [(0.05, "connect", {"converter": "c2"}), (1.5, "trip", {"converter": "c2"})]
    result = judged(*joined, overrides=SLOW_GROWTH | {"converters.c2.connected": False} | NO_RELAY)
    assert "c2.current" in assert_finding(result, "growing_oscillation", between=(0.05, 0.05))["text"]


def test_an_unstable_grid_that_nothing_disturbs_is_not_healthy():
    assert "Nothing in this run sets it off" in judged(overrides=SLOW_GROWTH).summary["findings"][0]["text"]


def test_an_overload_is_not_blamed_on_a_mode_that_had_no_time_to_grow():
    result = judged((0.1, "set_load", {"scale": 3.5}), overrides=SLOW_GROWTH, duration=0.5)
    assert "trip" in kinds(result) and "oscillation" not in result.summary["verdict"]


RAMPS = {
    "reactive load": (
        [],
        {
            "sync.type": "none",
            "converters.c1.clock.skew_ppm": 100,
            "grid.loads.hospital.reactive_power": 24000,
        },
    ),
    "a spoofed clock": ([(0.1, "spoof", {"converter": "c1", "ppm": 100})], {}),
    "a long slew": ([(0.1, "step_master", {"seconds": 4e-3})], TIED),
    "a slow approach": (
        [(0.1, "set_power", {"converter": "c1", "power": 20000})],
        TIED | {"converters.*.control.gamma": 500, "converters.*.control.alpha": 2e5},
    ),
}


@pytest.mark.parametrize(("events", "overrides"), RAMPS.values(), ids=RAMPS)
def test_a_ramp_that_ends_in_a_trip_is_foretold(events, overrides):
    whole = embedded(grid(*events, duration=25, step=0.01), overrides)
    reached = whole.summary["trips"][0]["t"] - 0.2
    early = judged(*events, overrides=overrides, duration=round(0.7 * reached, 2), step=0.01).summary
    assert early["findings"][0]["kind"] == "drift" and "reaches its rating in" in early["verdict"]
    forecast = min(each["time_to_rating"] or math.inf for each in early["converters"].values())
    assert forecast == pytest.approx(0.3 * reached, rel=0.25)


def test_a_late_load_step_does_not_hide_a_drift():
    drift, late = {"converters.c1.clock.skew_ppm": 10}, (1.95, "set_load", {"scale": 1.1})
    found = assert_finding(judged((0.1, "cut_sync", {}), late, overrides=drift), "drift", "c1")
    assert found["value"] == pytest.approx(drift_ramp(10), rel=0.02)
    assert_healthy(judged((0.1, "cut_sync", {}), (1.9, "restore_sync", {}), late, overrides=drift))


def test_a_frequency_that_still_falls_is_mentioned():
    heavy = {"converters.*.control": {"type": "virtual_inertia", "inertia": 20, "droop": 0.05}}
    result = judged((0.1, "set_load", {"scale": 1.5}), overrides=heavy, step=2e-3)
    assert "The frequency is still falling" in result.summary["verdict"]


def test_a_motor_that_cannot_start_is_unserved_and_one_that_runs_is_not():
    motor = {"name": "pump", "bus": "pcc", "type": "motor", "power": 2000, "connected": False}
    start = (0.1, "connect", {"load": "pump"})
    heavy = motor | {"motor": {"rating": 1000, "torque_exponent": 0}}
    assert (
        "stalled" in assert_finding(judged(start, overrides={"grid.loads": [heavy]}), "unserved_load")["text"]
    )
    assert_healthy(judged(start, overrides={"grid.loads": [motor]}, duration=0.5))


def test_angles_in_words_are_wrapped():
    jump = (0.5, "step_clock", {"converter": "c1", "seconds": 1.005})
    verdict = judged(jump, overrides={"sync.type": "none"}).summary["verdict"]
    assert f"which is {OMEGA * 0.005:.2g} rad, whole cycles aside" in verdict


def test_strict_sets_the_exit_status():
    for events, status in (([], 0), ([spur(0.1, "trip")], 3)):
        Path("grid.json").write_text(json.dumps(grid(*events, duration=0.2)))
        assert cli("run", "grid.json", "--mode=embedded", "--strict").status == status
    assert cli("run", "grid.json", "--mode=embedded").status == 0


def test_the_assertions_say_why():
    result = judged(spur(0.1, "trip"), duration=0.2)
    assert_healthy(result, allow="unserved_load")
    with pytest.raises(AssertionError, match="not healthy:\n  unserved_load: The load hospital"):
        assert_healthy(result, allow=["trip"])
    with pytest.raises(AssertionError, match="unserved_load at wall, but the findings were"):
        assert_finding(result, "unserved_load", "wall")
    with pytest.raises(droopnet.InputError, match="did you mean 'undervoltage'"):
        assert_healthy(result, allow="under_voltage")


def test_an_old_folder_is_judged_when_it_is_opened():
    summary = droopnet.load(shutil.copytree(ROOT / "tests/stored/format-1", "old")).summary
    assert [(each["kind"], each["element"]) for each in summary["findings"]][:1] == [("trip", "c2")]


def test_a_long_run_is_gone_through_in_flat_memory():
    record("run", paper_grid(100, duration=8, events=[{"at": 3, "do": "set_load", "scale": 2}]))
    result = droopnet.load("run")
    tracemalloc.start()
    History(result, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sum(path.stat().st_size for path in Path("run/series").iterdir()) / 5
