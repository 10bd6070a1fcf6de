"""The drift budget and the proposed gains, against closed forms and emulated runs."""

import math

import numpy as np
import pytest
from support.scenarios import OMEGA, drift_ramp, embedded, paper_grid

from droopnet._analysis.analyze import analyze
from droopnet._analysis.clocks import FreeClocks
from droopnet._analysis.drift import drift_budget
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._prepare.plan import make_plan

CUT = [{"at": 0, "do": "cut_sync"}]
FAST = {"converters.c1.clock.skew_ppm": 10}


def budget(scenario, overrides=None, holdover=None):
    with np.errstate(all="ignore"):
        point = OperatingPoint(make_plan(scenario, overrides=overrides).scenario)
        return drift_budget(point, holdover, thorough=True)


def trips(scenario, duration, overrides=None):
    settings = {"duration": duration, "record.every": duration, "events": CUT} | (overrides or {})
    return embedded(scenario, settings).summary["trips"]


def check_trip(scenario, overrides=None, within=0.01):
    predicted = budget(scenario, overrides)
    first = trips(scenario, 1.06 * predicted["time_to_trip"], overrides)[0]
    print(
        f"predicted {predicted['time_to_trip']:.4f}, linear {predicted['linear_time_to_trip']}, run {first['t']}"
    )
    assert predicted["time_to_trip"] == pytest.approx(first["t"], rel=within)
    assert predicted["first_to_trip"] == first["converter"]


def layout(shape, count, skew_ppm=200, **more):
    return {"step": 5e-3, "layout": {"shape": shape, "converters": count, "skew_ppm": skew_ppm, **more}}


@pytest.mark.parametrize(("gamma", "reference"), [(5e4, 60.1), (500, 0.783)])
def test_the_ramp_of_the_papers_pair(gamma, reference):
    rows = budget(paper_grid(), FAST | {"converters.*.control.gamma": gamma})["converters"]
    assert (rows["c1"]["ramp"], -rows["c2"]["ramp"]) == pytest.approx((reference, reference), rel=1e-3)
    assert rows["c1"]["ramp"] == pytest.approx(drift_ramp(10, gamma), rel=0.005)


@pytest.mark.parametrize(
    ("shape", "count"), [("star", 2), ("line", 2), ("star", 8), ("ring", 8), ("star", 32), ("mesh", 32)]
)
def test_the_time_to_trip(shape, count):
    check_trip(layout(shape, count))


HARD = {
    "emt": (layout("star", 3, 2000), {"model": "emt", "step": 1e-3}),
    "within the transient": (
        layout("line", 4, 3000),
        {"converters.*.control": {"alpha": 2e4}, "converters.*.protection.delay": 0.02},
    ),
    "mixed laws": (
        layout(
            "ring",
            6,
            variants=[{}, {"control": {"type": "frequency_droop"}}, {"control": {"ride_through": True}}],
        ),
        {"seed": 3},
    ),
    "reactive load": (
        layout("line", 5, load={"type": "constant_power", "power": 6000, "reactive_power": 7000}),
        {"converters.*.control.q_droop": 0.05},
    ),
    "weak line": (layout("star", 2, 1000, line={"l": 0.018}), {}),
    "external grid": (
        layout("star", 2),
        {"grid.external_grids": [{"name": "mains", "bus": "pcc"}], "converters.*.clock.skew_ppm": 100},
    ),
    "ageing under ptp": (
        layout("star", 2),
        {"sync": {"type": "ptp", "jitter": 0}, "converters.c1.clock.ageing_ppm_per_day": 1e5, "step": 0.02},
    ),
    "heat under gps": (
        layout("star", 2),
        {
            "sync": {"type": "gps", "jitter": 0},
            "converters.c1.clock": {"temperature_ppm_per_k": 5, "temperature": [[0, 40], [5, 90]]},
        },
    ),
}


@pytest.mark.parametrize("case", HARD)
def test_the_time_to_trip_in_hard_cases(case):
    check_trip(*HARD[case], within=0.03)


def test_a_line_too_weak_to_overload_ends_in_a_pole_slip():
    scenario = layout("star", 2, 0, line={"l": 0.06}) | {"events": CUT}
    overrides = {"converters.c1.clock.skew_ppm": 500, "converters.*.protection.limit": 3}
    predicted = budget(scenario, overrides)
    run = embedded(scenario, overrides | {"duration": 1.1 * predicted["time_to_trip"]})
    assert predicted["first_to_trip"] is None
    slipped = run["t"][run["c1.angle"] - run["c2.angle"] > np.pi][0]
    assert predicted["time_to_trip"] == pytest.approx(slipped, rel=0.03)


def test_without_relays_the_grid_is_judged_by_the_limits_that_they_would_have():
    unprotected = budget(paper_grid(), FAST | {"converters.*.protection.enabled": False})
    assert not unprotected["protected"]
    assert unprotected["time_to_trip"] == pytest.approx((15000 - 1444) / drift_ramp(10), rel=0.01)


@pytest.mark.parametrize(
    ("control", "damping", "sync"),
    [
        ({"type": "frequency_droop"}, 15000 / (0.01 * OMEGA), "none"),
        ({"ride_through": True, "holdover_damping": 6000}, 10000, "fibre"),
    ],
)
def test_frequency_laws_keep_a_bounded_error(control, damping, sync):
    overrides = FAST | {"converters.*.control": control, "sync.type": sync}
    found, error = budget(paper_grid(), overrides), damping * OMEGA * 10e-6 / 2
    assert (found["bounded"], found["time_to_trip"], found["tolerable_clock_error"]) == (True, None, None)
    assert found["converters"]["c1"] == pytest.approx(
        {"skew_ppm": 10, "ramp": 0, "bounded_error": error}, rel=0.002
    )
    run = embedded(paper_grid(duration=2, step=5e-3, events=CUT if sync == "fibre" else []), overrides)
    assert (run["c1.p"][-1] - run["c2.p"][-1]) / 2 == pytest.approx(error, rel=0.005)


def test_the_tolerable_error_is_the_worst_of_all_directions():
    scenario = layout("line", 3, 0, variants=[{}, {"rating": 9000}, {"control": {"gamma": 2e4}}])
    error = budget(scenario)["tolerable_clock_error"]

    def highest_loading(pattern):
        overrides = {
            f"converters.{n}.clock.offset": error * (1 if pattern >> n & 1 else -1) for n in range(3)
        }
        point = OperatingPoint(make_plan(scenario, overrides=overrides | {"sync.type": "none"}).scenario)
        return point.loading(point.equilibrium.flow).max()

    assert max(map(highest_loading, range(8))) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(("control", "holdover"), [({"alpha": 2e4}, 0.8), ({"ride_through": True}, 1)])
def test_the_tolerable_skew_just_lasts_the_holdover(control, holdover):
    scenario = layout("star", 2, 0, converter={"control": control})
    skew = budget(scenario, holdover=holdover)["tolerable_skew_ppm"]
    for factor, tripped in ((0.97, False), (1.03, True)):
        skews = {
            "converters.c1.clock.skew_ppm": factor * skew,
            "converters.c2.clock.skew_ppm": -factor * skew,
        }
        assert bool(trips(scenario, holdover, skews)) == tripped


@pytest.mark.parametrize("sync", ["ptp", "gps"])
def test_the_noise_of_a_held_rate(sync):
    scenario = layout("star", 200, 20) | {
        "sync": {"type": sync},
        "step": 0.025,
        "duration": 40,
        "record": {"every": 5},
    }
    scenario["events"] = [{"at": 30, "do": "cut_sync"}]
    run = embedded(scenario)
    rates = [np.diff(run[f"c{n}.clock_error"][-2:])[0] / 5 for n in range(1, 201)]
    # The rms of 200 samples has a relative deviation of 5 %.
    assert FreeClocks(make_plan(scenario).scenario).rate_noise == pytest.approx(np.std(rates), rel=0.15)


def test_proposed_gains_settle_and_share_as_wished_in_a_run():
    scenario = layout("line", 3, 0, variants=[{}, {"control": {"gamma": 1e5}}], line={"l": 3e-3})
    analysis = analyze(scenario, settling_time=2, sharing_error=0.02)
    proposal = analysis["proposal"]
    assert proposal["met"] and analysis["conditions"]["sharing_error"] > 0.3

    errors = []
    for load in ("load1", "load2"):
        step = [{"at": 0.1, "do": "set_load", "load": load, "scale": 1.05}]
        run = embedded(scenario, proposal["overrides"] | {"duration": 5, "events": step})
        taken = np.array([run[f"c{n}.p"][-1] - run[f"c{n}.p"][0] for n in (1, 2, 3)])
        errors.append(np.abs(taken / taken.sum() / [0.25, 0.5, 0.25] - 1).max())
        left = np.abs(run["c2.angle"] - run["c2.angle"][-1])
        assert 1.9 < run["t"][left > 0.02 * left[0]][-1] - 0.1 <= 2
    assert 0.018 < max(errors) <= 0.02
    assert proposal["sharing_error"] == pytest.approx(max(errors), rel=0.02)
    assert proposal["converters"]["c1"]["alpha"] == pytest.approx(
        proposal["converters"]["c1"]["gamma"] / math.log(50), rel=0.03
    )


def test_a_law_that_limits_its_power_does_not_hide_the_trip_of_another():
    limited = {"control": {"type": "angular_limited"}}
    found = budget(layout("star", 3, 0, variants=[limited | {"rating": 14000}, {}, limited]))
    assert found["limited_by"] == "c2"
    # The two others give way together, and stay inside their limits until c2 is at its own.
    assert found["tolerable_clock_error"] == pytest.approx(
        (15000 - 1440) / (2e6 * drift_ramp(1) * 4 / 3), rel=0.03
    )
