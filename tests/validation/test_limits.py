"""A converter's current limit, its DC link's energy and its battery, in both models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.emt import RATED_CURRENT, abc, bench, between, rms
from support.scenarios import OMEGA, embedded, paper_grid

import droopnet

MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])
SCHEMES = pytest.mark.parametrize("scheme", ["direct", "indirect"])
FAULT = [{"at": 0.1, "do": "fault", "bus": "pcc", "r": 0.05, "duration": 0.1}]


@SCHEMES
@MODELS
def test_a_fault_draws_the_limit(model, scheme):
    settings = {"current_limit": 1.2, "scheme": scheme} | (
        {"virtual_impedance": {"r": 0.5}} if scheme == "indirect" else {}
    )
    run = embedded(
        {"model": model, "duration": 0.2, "layout": {"converters": 2, "converter": settings}, "events": FAULT}
    )
    assert run.at(0.19)["c1.loading"] == pytest.approx(1.2, rel=0.01)
    assert run.at(0.19)["pcc.v"] == pytest.approx(2 * 1.2 * RATED_CURRENT * 0.05, rel=0.01)


@SCHEMES
@pytest.mark.parametrize("load", ["resistor", "constant_power"])
def test_an_overloaded_island_sags_to_what_the_limit_can_hold(load, scheme):
    """Below 0.7 pu, a constant-power load is the resistor that draws its power there."""
    converter = {"current_limit": 1.1, "scheme": scheme, "protection": {"enabled": False}}
    step = [
        {"at": 0.01, "do": "set_load", "load": "wall", "power": 18000},
        {"at": 0.05, "do": "set_load", "load": "wall", "power": 2880},
    ]
    run = embedded(bench({"type": load}, converter, model="phasor", record={}, duration=0.06, events=step))
    admittance = 18000 / (3 * (230 * (0.7 if load == "constant_power" else 1)) ** 2) + 1j * OMEGA * 1e-5
    assert run.at(0.04)["b1.v"] == pytest.approx(1.1 * RATED_CURRENT / abs(admittance), rel=1e-6)
    assert run.at(0.06)["b1.v"] == pytest.approx(run.at(0)["b1.v"], rel=1e-6)


@settings(max_examples=25)
@given(
    shape=st.sampled_from(["star", "ring", "mesh"]),
    kinds=st.lists(
        st.tuples(st.sampled_from(["direct", "indirect"]), st.floats(0.5, 3)), min_size=2, max_size=6
    ),
    load=st.sampled_from(["resistor", "constant_power"]),
    r=st.floats(-3, 1).map(lambda power: 10**power),
)
def test_no_fault_takes_a_phasor_converter_past_its_limit(shape, kinds, load, r):
    variants = [{"scheme": scheme, "current_limit": limit} for scheme, limit in kinds]
    layout = {"shape": shape, "converters": len(kinds), "variants": variants, "load": {"type": load}}
    fault = {"at": 0.002, "do": "fault", "bus": "b1", "r": r, "duration": 0.01}
    run = embedded({"duration": 0.02, "layout": layout, "events": [fault]})
    p, q, v = (run.across(quantity) for quantity in "pqv")
    in_inductor = np.abs((p - 1j * q) / (3 * v) + 1j * OMEGA * 1e-5 * v)
    assert (in_inductor <= np.array([limit for _, limit in kinds]) * RATED_CURRENT * (1 + 1e-6)).all()


def test_the_loading_in_emt_is_that_of_the_waveforms():
    scenario = paper_grid(
        model="emt", duration=0.3, events=FAULT, record={"waveforms": [{"from": 0, "to": 0.3}]}
    )
    run = embedded(scenario, {"converters.*.current_limit": 1.2})
    each_tick = np.sqrt(np.mean(rms(abc(run.waveforms, "i")).reshape(-1, 20) ** 2, axis=1)) / RATED_CURRENT
    assert run["c1.loading"].max() == pytest.approx(each_tick.max(), rel=0.05)
    assert between(run, "c1.loading", 0.11, 0.2) == pytest.approx(each_tick[110:200], rel=0.01)


@MODELS
def test_a_weak_dc_link_gives_no_more_than_its_supply_can(model):
    """Its boost converter saturates, so the link hangs on the supply's resistance, and the bridge on the link."""
    converter = {"rating": 1e6, "filter": {"r": 0.003, "l": 60e-6, "c": 100e-6}, "dc": {"type": "boost"}}
    step = [{"at": 0.05, "do": "set_load", "load": "wall", "power": 800e3}]
    run = embedded(
        bench({"power": 10e3}, converter | {"control": {}}, model=model, record={}, duration=0.3, events=step)
    )
    assert run["c1.v_dc"].min() > 100
    late = run["t"] > 0.06
    assert (run["c1.v"][late] < 1.02 * run["c1.v_dc"][late] / (2 * np.sqrt(2))).all()
    resistance = 3 * 230**2 / 800e3
    assert run.at(0.3)["c1.p"] == pytest.approx(3 * run.at(0.3)["c1.v"] ** 2 / resistance, rel=0.02)


@MODELS
def test_a_battery_runs_down_and_trips_its_converter(model):
    battery = {"capacity": "1 Wh", "soc": 0.6, "min_soc": 0.1, "efficiency": 0.9}
    run = embedded(bench(None, {"battery": battery}, model=model, record={}, duration=0.8))
    start = run.at(0)
    in_inductor = start["c1.p"] / (3 * start["c1.v"]) + 1j * OMEGA * 1e-5 * start["c1.v"]
    fall = (start["c1.p"] + 3 * 0.1 * abs(in_inductor) ** 2) / 0.9 / 3600
    assert (start["c1.soc"], run.at(0.3)["c1.soc"]) == pytest.approx((0.6, 0.6 - 0.3 * fall), abs=1e-6)
    [trip] = run.summary["trips"]
    assert trip["t"] == pytest.approx(0.5 / fall, abs=2e-3)
    assert "battery is empty" in trip["cause"]


def test_a_battery_that_is_charged_trips_when_full():
    scenario = bench(
        None,
        {"battery": {"capacity": 1000, "soc": 0.8}, "control": {"p_set": -2000}},
        model="phasor",
        record={},
    )
    scenario["grid"]["external_grids"] = [{"name": "utility", "bus": "b1"}]
    [trip] = embedded(scenario).summary["trips"]
    assert trip["t"] == pytest.approx(0.1, abs=3e-3)
    assert "battery is full" in trip["cause"]
    with pytest.raises(droopnet.InputError, match="min_soc"):
        droopnet.load_scenario(scenario, overrides={"converters.c1.battery.max_soc": 0.5})
