"""`analyze` against runs, for clocks that go wrong while sync holds."""

import numpy as np
import pytest
from support.clocks import clocks_alone
from support.scenarios import drift_ramp, embedded, paper_grid

import droopnet

UTILITY = {
    "external_grids": [{"name": "utility", "bus": "pcc"}],
    "lines": [{"name": "l1", "from": "b1", "to": "pcc"}],
}
LAWS = [{}, {}, {"ride_through": True}, {"type": "frequency_droop"}, {"type": "angular_limited"}]


def on_utility(**top):
    return {
        "step": 0.01,
        "grid": UTILITY,
        "converters": [{"name": "c1", "bus": "b1", "control": {"p_set": 3000}}],
        **top,
    }


def check(scenario, longest=60.0):
    """The run trips when foreseen, or lasts if that is not within `longest` seconds."""
    analysis = droopnet.analyze(scenario)
    drift = analysis["drift"]
    foreseen = drift["cause"] == "jitter" or (drift["scripted"] or {}).get("trips")
    when = drift["lost_at"] + drift["time_to_trip"] if foreseen else np.inf
    duration = round(min(1.05 * when + 0.2, longest), 1)
    trips = embedded(scenario, {"duration": duration, "record.every": duration}).summary["trips"]
    print(f"foreseen {when:.2f}, run {[trip['t'] for trip in trips[:1]]}: {analysis['verdict']}")
    if trips or when < 0.98 * duration:
        assert trips and when == pytest.approx(trips[0]["t"], rel=0.01, abs=0.05)
        assert drift["first_to_trip"] in [
            trip["converter"] for trip in trips if trip["t"] < trips[0]["t"] + 0.05
        ]
    return analysis


def test_the_time_to_trip_for_a_drag():
    drift = droopnet.analyze("gps-spoofing")["drift"]
    assert (drift["cause"], drift["lost_at"], drift["first_to_trip"]) == ("spoof", 30, "c1")
    assert drift["converters"]["c1"]["ramp"] == pytest.approx(drift_ramp(5), rel=0.01)
    assert drift["time_to_trip"] == pytest.approx((15e3 - 1444) / drift_ramp(5), rel=0.01)


def test_the_defence_is_foreseen():
    analysis = droopnet.analyze("gps-spoofing", overrides={"sync.integrity": {}})
    drift = analysis["drift"]
    assert drift["scripted"]["distrustful"] == ["c1"]
    # In holdover the crystal ages by 1 ppm a year, until the clocks are as far apart as the drag took them.
    apart = (15e3 - 1444) / drift_ramp(1) * 1e-6
    assert drift["time_to_trip"] == pytest.approx((2 * apart / (1e-6 / 365 / 86400)) ** 0.5, rel=0.01)
    assert "does not see a drag below 0.23 ppm" in analysis["verdict"]
    slow = {"sync.integrity": {}, "events.0.ppm": 0.15}
    assert droopnet.analyze("gps-spoofing", overrides=slow)["drift"]["time_to_trip"] == pytest.approx(
        (15e3 - 1444) / drift_ramp(0.15), rel=0.01
    )


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ({"sync": {"master": {"skew_ppm": 20}}}, "master"),
        ({"sync": {"type": "gps"}, "events": [{"at": 2.5, "do": "spoof", "ppm": -100}]}, "spoof"),
    ],
)
def test_a_reference_that_leaves_a_utility(top, cause):
    analysis = check(on_utility(**top))
    assert analysis["drift"]["cause"] == cause and "c1 trips" in analysis["verdict"]


def test_without_a_utility_a_common_drag_is_harmless():
    analysis = droopnet.analyze(
        paper_grid(sync={"master": {"skew_ppm": 20}}, events=[{"at": 1, "do": "spoof", "ppm": 5}])
    )
    assert analysis["drift"]["time_to_trip"] is None


def test_an_event_days_ahead():
    scenario = paper_grid(events=[{"at": 2e5, "do": "spoof", "converter": "c1", "ppm": 0.1}])
    assert droopnet.analyze(scenario)["drift"]["time_to_trip"] == pytest.approx(
        (15e3 - 1444) / drift_ramp(0.1), rel=0.01
    )


@pytest.mark.parametrize("sync", [{"jitter": 2e-3}, {"jitter": 1.5e-3, "servo": "linuxptp"}])
def test_a_trip_from_ptp_jitter(sync):
    analysis = check(paper_grid(step=0.01, sync={"type": "ptp", **sync}))
    assert analysis["drift"]["cause"] == "jitter" and "Jitter moves a power" in analysis["verdict"]


def test_jitter_that_trips_nothing_is_sized():
    scenario = paper_grid(
        duration=200, step=0.025, sync={"type": "ptp", "jitter": 200e-6, "servo": "linuxptp"}
    )
    drift = droopnet.analyze(scenario)["drift"]
    assert drift["time_to_trip"] is None
    assert drift["jitter"]["power"] == pytest.approx(
        embedded(scenario, {"record.every": 1})["c1.p"].std(), rel=0.15
    )


@pytest.mark.parametrize(
    "sync", [{"servo": "linuxptp"}, {"servo": "linuxptp", "delay_filter": 10}, {"jitter": 30e-6}]
)
def test_the_noise_of_each_servos_held_rate(sync):
    sync = {"type": "ptp", **sync}
    errors, _ = clocks_alone(sync, 45, [{"at": 40, "do": "cut_sync"}], count=1000)
    foreseen = droopnet.analyze(paper_grid(sync=sync))["drift"]["held_rate_noise_ppm"]
    assert foreseen == pytest.approx((errors[-1] - errors[-2]).std() * 1e6, rel=0.08)


def random_case(seed):
    draw = np.random.default_rng(seed)

    def pick(*choices):
        return choices[draw.integers(len(choices))]

    def size(low, high):
        return float(pick(-1, 1) * draw.uniform(low, high))

    count, kind = int(draw.integers(2, 6)), ("fibre", "ptp", "gps")[seed % 3]
    variants = [
        {"control": {**pick(*LAWS)}, "clock": {"skew_ppm": size(50, 300)}, "rating": pick(10e3, 15e3, 20e3)}
        for _ in range(count)
    ]
    layout = {"shape": pick("star", "line", "ring"), "converters": count, "variants": variants}
    scenario = {"seed": seed, "step": 0.01, "layout": layout | {"load": {"power": draw.uniform(1e3, 6e3)}}}
    scenario["sync"] = {"type": kind} | pick({}, {}, {}, {"integrity": {}})
    if kind != "fibre":
        scenario["sync"]["servo"] = pick("slewing", "linuxptp")
    if draw.random() < 0.5:
        scenario["grid"] = {"external_grids": [{"name": "utility", "bus": "b1", "r": 0.05, "l": 1e-3}]}
        scenario["sync"]["master"] = {"skew_ppm": pick(0, size(50, 150))}
    at, one = round(draw.uniform(0.5, 3), 1), {"converter": f"c{draw.integers(1, count + 1)}"}
    scenario["events"] = pick(
        [{"at": at, "do": "spoof", "ppm": size(100, 400), **pick(one, one, {})}],
        [{"at": at, "do": "spoof", "ppm": size(100, 400), **one}, {"at": at + 4, "do": "end_spoof"}],
        [{"at": at, "do": "spoof", "seconds": pick(1, 0) + size(1e-3, 4e-3), **one}],
        [{"at": at, "do": "cut_sync", **one}, {"at": at + 3, "do": "set_skew", "ppm": size(200, 400), **one}],
        [{"at": at, "do": "set_master_skew", "ppm": size(100, 400)}],
    )
    return scenario


@pytest.mark.parametrize("seed", [*range(10, 16), *range(20, 23)])
def test_random_grids_laws_and_faults(seed):
    check(random_case(seed), longest=15)
