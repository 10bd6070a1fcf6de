"""`droopnet analyze` as a user meets it, and the numerics under it."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cli import cli
from support.scenarios import STIFFNESS, embedded, paper_grid

from droopnet import InputError
from droopnet._analysis import analyze as whole
from droopnet._analysis.analyze import analyze
from droopnet._analysis.loop import LinearLaws, continuous_loop
from droopnet._analysis.modes import continuous_modes
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._prepare.plan import make_plan
from droopnet_solver.numerics.linear_system import Equations


@pytest.fixture
def no_table(monkeypatch):
    """The table for γ takes most of an analysis' time."""
    monkeypatch.setattr(whole, "gamma_trade", lambda point: [])


# P ramps until S meets the rating; R/X = 0.125 adds reactive power to the rise. The relay waits 0.2 s.
TO_TRIP = (math.sqrt(15000**2 - (0.125 * 13500) ** 2) - 1443.7) / 60.1 + 0.2


def saved(scenario):
    Path("grid.json").write_text(json.dumps(scenario))
    return "grid.json"


def words(text):
    return " ".join(text.split())


def test_json_has_the_reference_values_and_the_documented_keys():
    settings = ("c1.control.p_set=2880", "c2.control.p_set=0", "c1.control.theta_set=0.006")
    outcome = cli(
        "analyze", "clock-drift", "--json", "--sharing-error=2%", *(f"--set=converters.{s}" for s in settings)
    )
    analysis = json.loads(outcome.out)
    c1, c2 = analysis["steady_state"]["converters"].values()
    assert (c1["p"], c2["p"], c1["f"]) == pytest.approx((2660.1, 227.6, 50), abs=0.06)
    assert c1["angle"] - c2["angle"] == pytest.approx(0.01495, abs=1e-5)
    # Against the other converter, the two stiffnesses are in series.
    assert analysis["conditions"]["converters"]["c1"]["stiffness"] == pytest.approx(STIFFNESS / 2, rel=0.02)
    assert analysis["proposal"]["wanted_sharing_error"] == 0.02

    for row in analysis["gamma_trade"][:3]:
        gamma = 5e4 * row["scale"]
        assert row["angle_sag"] == pytest.approx(15000 / gamma)
        assert row["settling_time"] == pytest.approx(math.log(50) * 4000 / gamma, rel=0.01)
    # With so small a γ, c1 starts from its set point. R/X = 0.125 adds reactive power to the rise.
    room = math.sqrt(15000**2 - (0.125 * 12000) ** 2) - 2884
    assert analysis["gamma_trade"][0]["tolerable_clock_error"] == pytest.approx(
        room * (1 / 500 + 1 / STIFFNESS) / (100 * math.pi), rel=0.01
    )

    def keys(value):
        items = value.items() if isinstance(value, dict) else [("", each) for each in value]
        for key, each in items:
            yield key
            if isinstance(each, dict | list) and key != "overrides":
                yield from keys(each)

    page = (Path(__file__).parents[2] / "docs/analysis.md").read_text(encoding="utf-8")
    assert {key for key in keys(analysis) if key and f"`{key}`" not in page} == {"c1", "c2"}


def test_the_text_leads_with_the_verdict(no_table):
    status, out, _ = cli("analyze", "clock-drift", "--holdover", 3600)
    assert status == 0
    assert words(out.split("\n\n")[1]).startswith("The loop is stable")
    assert f"c1 trips {TO_TRIP:.0f} s after sync is lost" in words(out) and "60.1 W/s" in out


def test_an_unstable_loop_is_a_result_without_a_budget():
    status, out, _ = cli("analyze", "clock-drift", "--set=model=emt", "--set=converters.*.filter.r=1e-3")
    assert status == 0
    assert "+13.4 ± 316.3j" in words(out) and "filter.r" in out and "Drift budget" not in out


def test_a_step_that_run_refuses_is_explained(no_table):
    with pytest.raises(InputError, match="too long"):
        embedded(paper_grid(step=0.05))
    found = analyze(paper_grid(step=0.05))["stability"]
    assert (found["stable"], found["cause"]) == (False, "step")
    assert found["step_limit"] == pytest.approx(2 * 4000 / (5e4 + STIFFNESS), rel=0.02)
    assert f"step: {found['stable_step']:g}" in found["explanation"]
    assert embedded(paper_grid(step=found["stable_step"])).summary["status"] == "finished"


def test_the_printed_settings_can_be_run_whatever_the_names(no_table):
    scenario = paper_grid(step=0.02)
    scenario["converters"][0] |= {"name": "[bold]roof $A", "control": {"gamma": 2e4}}
    out = cli("analyze", saved(scenario), "--settling-time", 0.05).out
    assert "[bold]roof $A" in out and "shorter step" in words(out)
    flags = shlex.split(next(line for line in out.splitlines() if line.startswith("--set")))
    again = json.loads(cli("analyze", "grid.json", "--json", *flags).out)
    assert 0.048 < again["stability"]["settling_time"] <= 0.05


def test_a_wish_that_another_mode_forbids_is_not_called_met(no_table):
    overrides = {"converters.*.control.q_droop": 0.01, "converters.*.control.q_time": 1}
    proposal = analyze(paper_grid(), overrides=overrides, settling_time=0.5)["proposal"]
    assert not proposal["met"] and proposal["settling_time"] > 3
    assert proposal["worst_mode"]["drivers"][0]["state"].endswith(".amplitude")


def test_angles_are_net_of_a_transformers_shift(no_table):
    scenario = paper_grid()
    scenario["grid"]["transformers"] = [scenario["grid"]["lines"].pop() | {"shift": 2.618, "l": 5e-3}]
    conditions = analyze(scenario, overrides={"converters.*.control": {}})["conditions"]
    assert (conditions["angles_met"], conditions["widest_branch"]) == (True, "l2")
    assert conditions["widest_angle"] == pytest.approx(1440 * 100 * math.pi * 5e-3 / (3 * 230**2), rel=0.01)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"converters.*.rating": 1000}, "c1 is overloaded at rest"),
        ({"converters.c2.connected": False, "grid.lines.l2.connected": False}, "Dark buses: 1"),
        ({"sync.type": "ptp", "converters.*.clock.type": "xo"}, "each servo holds its last rate"),
        (
            {"converters.*.control": {"ride_through": True}, "converters.c1.clock.skew_ppm": 10},
            "more than 12.6 W",
        ),
        ({"grid.loads": [], "model": "emt", "converters.*.control.p_set": 0}, "no clock has a skew"),
    ],
)
def test_says_what_is_special(overrides, said, no_table):
    flags = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    outcome = cli("analyze", saved(paper_grid()), *flags)
    assert (outcome.status, outcome.err) == (0, "")
    assert said in words(outcome.out)


def test_a_large_grid_says_what_is_left_out(monkeypatch):
    monkeypatch.setattr(whole, "_MOST_CONVERTERS", 1)
    outcome = cli("analyze", "clock-drift")
    assert f"c1 trips {TO_TRIP:.0f} s" in words(outcome.out) and "are left out" in words(outcome.out)
    assert "Tolerable" not in outcome.out
    assert "up to 1 converters" in cli("analyze", "clock-drift", "--holdover=9").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--holdover=nan"], "the holdover has to be between"),
        (["--settling-time=-1"], "the settling time has to be between"),
        (["--sharing-error=5"], "0.02 for 2 %"),
        (["--sharing-error=some"], "expected a fraction"),
        (["--set=converters.*.connected=false"], "none is connected"),
        (["--set=converters.c1.control.gama=1"], "did you mean 'gamma'"),
        (
            ["--set=converters.*.control={type: frequency_droop}", "--settling-time=1"],
            "belong to angular_droop",
        ),
        (
            [
                "--set=converters.*.control={type: frequency_droop, theta_set: 0, p_set: 0}",
                "--set=converters.c1.control.p_set=1e7",
            ],
            "no steady state",
        ),
    ],
)
def test_bad_input_is_named(flags, message):
    outcome = cli("analyze", "clock-drift", *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def modes_of(scenario):
    point = OperatingPoint(make_plan(scenario).scenario)
    return point, continuous_modes(continuous_loop(point, LinearLaws(point)), [0.0])


def test_a_long_ring_does_not_break_the_factorisation():
    """Plain partial pivoting gave this ring growing modes. Its slowest is the common one, −γ/2α."""
    _, modes = modes_of({"layout": {"shape": "ring", "converters": 200}})
    assert modes.values[0] == pytest.approx(-12.5)


@settings(max_examples=4)
@given(
    shape=st.sampled_from(["star", "line", "mesh"]),
    laws=st.lists(
        st.sampled_from(["angular_droop", "virtual_inertia", "dvoc", "angular_consensus"]),
        min_size=3,
        max_size=3,
    ),
    load=st.sampled_from(["resistor", "constant_power"]),
    power=st.floats(100, 9000),
)
def test_the_phasor_plant_agrees_with_the_power_flows_jacobian(shape, laws, load, power):
    variants = [{"control": {"type": law}} for law in laws]
    layout = {"shape": shape, "converters": 4, "variants": variants, "load": {"type": load, "power": power}}
    point, modes = modes_of({"layout": layout})
    a, b, c, d = (getattr(point.linear, name).toarray() for name in "abcd")
    expected = np.linalg.eigvals(a - b @ np.linalg.solve(d, c))
    for value in expected[(np.abs(expected) > 1e-4) & (expected.imag >= 0)]:
        assert np.abs(modes.values - value).min() < 1e-4 * abs(value)


@given(st.complex_numbers(min_magnitude=0.5, max_magnitude=3), st.floats(-3, 3))
def test_carried_derivatives_match_differences(z, angle):
    def formula(z, turn):
        return (2j - z * turn).conjugate() * abs(z) ** -1.2 / (1 + (z * z.conjugate()).real) + z.imag

    equations = Equations(3)
    unknowns = (
        equations.unknown(["a"], "z", np.array([z])),
        equations.unknown(["a"], "angle", np.array([angle])),
    )
    slopes = formula(unknowns[0], unknowns[1].turn()).slope.toarray()[0]
    for slope, (by_z, by_angle) in zip(slopes, [(1e-6, 0), (1e-6j, 0), (0, 1e-6)], strict=True):
        ends = [formula(np.array([z + s * by_z]), np.exp(1j * (angle + s * by_angle)))[0] for s in (1, -1)]
        assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, abs=1e-6)
