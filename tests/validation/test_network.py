"""The network's elements and islands, in both models, against closed forms."""

import cmath
import math

import numpy as np
import pytest
from support.scenarios import OMEGA, embedded, paper_grid

from droopnet import InputError, load_scenario
from droopnet._prepare.plan import make_plan
from droopnet_solver.numerics import checked_lu
from droopnet_solver.steady_state.set_points import fill_set_points

both_models = pytest.mark.parametrize("model", ["phasor", "emt"])


def phasor(state, bus):
    return cmath.rect(state[f"{bus}.v"], state[f"{bus}.angle"])


@both_models
@pytest.mark.parametrize("hertz", [50, 60])
def test_transformer_charged_line_and_shunt_behind_an_external_grid(model, hertz):
    omega = math.tau * hertz
    grid = {
        "frequency": hertz,
        "buses": [{"name": "mv", "voltage": 11500}],
        "external_grids": [{"name": "utility", "bus": "mv", "v_pu": 1.02, "angle": 0.3, "r": 20, "l": 0.2}],
        "transformers": [
            {"name": "t", "from": "mv", "to": "a", "r": 0.1, "l": 4e-4, "tap": 1.05, "shift": 0.5}
        ],
        "lines": [{"name": "l", "from": "a", "to": "b", "r": 0.3, "l": 1e-3, "c": 1e-4, "g": 0.01}],
        "shunts": [{"name": "s", "bus": "b", "power": 9000, "reactive_power": -4000, "connected": False}],
    }
    idle = [{"name": "c1", "bus": "b", "connected": False}]
    events = [{"at": 0.05, "do": "connect", "shunt": "s"}]
    result = embedded({"duration": 0.3, "model": model, "grid": grid, "converters": idle, "events": events})
    for time, shunt in ((0.04, 0), (0.3, (9000 + 4000j) / (3 * 230**2))):
        # Walk the ladder back from 1 V at its end.
        half = (0.01 + 1e-4j * omega) / 2
        v_a = 1 + (half + shunt) * (0.3 + 1e-3j * omega)
        current = half + shunt + half * v_a
        turns = cmath.rect(50 * 1.05, 0.5)
        v_mv = (v_a + current * (0.1 + 4e-4j * omega)) * turns
        source = v_mv + current / turns.conjugate() * (20 + 0.2j * omega)
        expected = cmath.rect(1.02 * 11500, 0.3) / source * np.array([v_mv, v_a, 1])
        assert [phasor(result.at(time), bus) for bus in ("mv", "a", "b")] == pytest.approx(expected, rel=1e-6)


@both_models
def test_islanding_and_reconnection_across_150_degrees(model):
    result = embedded("islanding", {"model": model})
    tied, alone, back = (result.at(time) for time in (0.9, 2.9, 5))
    assert result.across("connected").all()
    assert np.ptp(result["c1.p"][result["t"] < 1]) < 1e-3
    assert [tied["c1.p"], back["c1.p"]] == pytest.approx([3000, 3000], abs=0.01)
    assert result.scenario.converters[0].control.theta_set == pytest.approx(math.radians(-150), abs=0.03)

    # Alone, the converters give the load less the solar power, and the lines' loss; the droop law sets the angle.
    loss = 0.02 * (alone["c1.p"] ** 2 + alone["c1.q"] ** 2) / (3 * alone["c1.v"] ** 2)
    assert alone["c1.p"] == pytest.approx((14000 * alone["pcc.v_pu"] ** 2 - 3000) / 2 + loss, rel=1e-5)
    assert alone["c1.angle"] - tied["c1.angle"] == pytest.approx((3000 - alone["c1.p"]) / 5e4, rel=1e-4)
    assert alone["c1.f"] == pytest.approx(50, abs=1e-6)


@both_models
def test_frequency_droop_slips_once_the_external_grid_is_gone(model):
    scenario = paper_grid(
        1, model=model, duration=0.6, events=[{"at": 0.1, "do": "trip", "external_grid": "x"}]
    )
    scenario["grid"]["external_grids"] = [{"name": "x", "bus": "pcc", "angle": 1.0}]
    scenario["converters"][0]["control"] = {"type": "frequency_droop", "droop": 0.01, "p_set": 500}
    result = embedded(scenario)
    tied, alone = result.at(0.09), result.at(0.6)
    assert [tied["c1.p"], tied["c1.f"], phasor(tied, "pcc")] == pytest.approx(
        [500, 50, cmath.rect(230, 1)], rel=1e-5
    )
    assert alone["c1.p"] == pytest.approx(1440, rel=0.01)
    assert 50 - alone["c1.f"] == pytest.approx(0.5 * (alone["c1.p"] - 500) / 15000, rel=1e-4)


@pytest.mark.parametrize("ends", [("b2", "far"), ("far", "b2")])
def test_default_theta_set_includes_a_shift_in_a_free_island(ends):
    scenario = paper_grid(2)
    shift = math.radians(150)
    scenario["grid"]["transformers"] = [
        {"name": "t", "from": ends[0], "to": ends[1], "r": 0, "l": 1e-7, "shift": shift}
    ]
    scenario["converters"] = [{"name": "c1", "bus": "b1"}, {"name": "c2", "bus": "far"}]
    first, second = (each.control for each in make_plan(scenario).scenario.converters)
    assert second.theta_set - first.theta_set == pytest.approx(-shift if ends[0] == "b2" else shift, abs=1e-5)
    assert first.p_set == pytest.approx(second.p_set)


@both_models
def test_islands_form_go_dark_and_come_back(model):
    scenario = paper_grid(2, model=model, duration=3)
    grid = scenario["grid"]
    grid["lines"].append({"name": "spur", "from": "pcc", "to": "farm", "c": 1e-6})
    grid["loads"].append({"name": "pump", "bus": "farm", "type": "constant_power", "power": 1000})
    grid["generators"] = [{"name": "solar", "bus": "farm", "power": 1500}]
    scenario["events"] = [
        *({"at": 0.1, "do": "trip", "line": line} for line in ("spur", "l2")),
        *({"at": 1.5, "do": "connect", "line": line} for line in ("spur", "l2")),
    ]
    result = embedded(scenario)
    apart = result.at(1.4)
    assert apart["farm.v"] == pytest.approx(0, abs=1e-6)
    assert [apart["c2.p"], apart["c2.angle"]] == pytest.approx([0, 1440 / 5e4], abs=1e-4)
    load, line = 3 * 230**2 / 2880, 0.02 + 700e-6j * OMEGA
    current = 230 / (line + load + (0.1 + 2.36e-3j * OMEGA) * (1 + 1e-5j * OMEGA * (line + load)))
    assert apart["c1.p"] == pytest.approx(3 * abs(current) ** 2 * (load + 0.02), rel=1e-5)
    for column in ("c1.p", "c2.p", "farm.v"):
        assert result[column][-1] == pytest.approx(result[column][0], rel=1e-4)


@both_models
def test_generation_alone_does_not_keep_a_grid_alive(model):
    scenario = paper_grid(1, model=model, duration=0.5, events=[{"at": 0.1, "do": "trip", "converter": "c1"}])
    scenario["grid"]["generators"] = [{"name": "solar", "bus": "pcc", "power": 1440}]
    assert embedded(scenario)["pcc.v"][[0, -1]] == pytest.approx([230, 0], abs=0.6)


def test_a_negative_reactance_has_to_be_meant():
    with pytest.raises(InputError, match=r"lines\[0\].l: -0.001 is out of range"):
        load_scenario(paper_grid(), overrides={"grid.lines.l1.l": -1e-3})


@pytest.mark.parametrize("shape", ["star", "ring", "line", "mesh"])
def test_factors_stay_sparse(shape, monkeypatch):
    """With pivots chosen by size alone, a star's hub fills them to the square of its converters."""
    fill, splu = [], checked_lu.splu

    def counting(matrix, **pivoting):
        factors = splu(matrix, **pivoting)
        fill.append(factors.nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(checked_lu, "splu", counting)
    overrides = {
        "layout.shape": shape,
        "layout.converter.control.v_set": 230,
        "layout.converter.dc": {"voltage": 750, "supply": 600},
    }
    fill_set_points(load_scenario("lab", converters=1200, overrides=overrides))
    assert max(fill) < 10
