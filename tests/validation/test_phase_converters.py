"""Converters on a phase-resolved network, its analysis, and a balanced grid that is forced onto it."""

from pathlib import Path

import numpy as np
import pytest
from support.emt import RATED_CURRENT, abc, bench, harmonics
from support.phases import FORTESCUE, FROZEN, feeder, voltages
from support.scenarios import OMEGA, embedded, paper_grid

import droopnet
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._analysis.stability import Stability
from droopnet._prepare.plan import make_plan

MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])
HOUSE = {"name": "house", "bus": "end", "phases": "a", "power": 4000}
PROBE = """
from droopnet import Controller, state

SEEN = ("p_positive", "v_negative", "v_zero", "i_negative", "i_zero")

class Sequences(Controller):
    name = "sequences"
    p_positive, v_negative, v_zero, i_negative, i_zero = (state() for _ in SEEN)

    def frequency(self, m):
        return -(self.angle - self.theta_set)

    def update(self, m, dt):
        for name in SEEN:
            setattr(self, name, getattr(self, name) + dt * 100 * (getattr(m, name) - getattr(self, name)))
"""


def mixed_grid(model, **top):
    scenario = paper_grid(model=model, duration=0.15, record={"flows": True}, **top)
    grid = scenario["grid"]
    grid["shunts"] = [{"name": "bank", "bus": "b1", "reactive_power": -100}]
    grid["transformers"] = [{"name": "t", "from": "pcc", "to": "far", "r": 0.1, "l": 1e-3, "shift": 0.3}]
    grid["loads"] += [
        {"name": "supply", "bus": "pcc", "type": "constant_power", "power": 1500, "reactive_power": 500},
        {"name": "coil", "bus": "far", "type": "impedance", "power": 1000, "reactive_power": 700},
        {"name": "fan", "bus": "b1", "type": "motor", "power": 1000},
    ]
    grid["generators"] = [{"name": "roof", "bus": "pcc", "power": 800}]
    scenario["converters"][1] |= {"scheme": "indirect", "virtual_impedance": {"r": 0.5, "l": 2e-3}}
    return scenario


@pytest.mark.parametrize(("model", "tolerance"), [("phasor", 1e-8), ("emt", 1e-4)])
def test_a_balanced_grid_gives_the_balanced_result(model, tolerance):
    events = [
        {"at": 0.02, "do": "set_load", "load": "wall", "power": 5000},
        {"at": 0.06, "do": "set_power", "generator": "roof", "power": 1200},
        {"at": 0.1, "do": "fault", "bus": "far", "r": 3, "duration": 1},
    ]
    balanced, resolved = (
        embedded(mixed_grid(model, events=events, network=each)) for each in ("balanced", "abc")
    )
    for name, values in balanced.items():
        if name.startswith("shunt"):
            # Its current is that of the fundamental here, and an instantaneous one there.
            continue
        scale = 15000 if name.endswith((".p", ".q")) else max(1, np.abs(values).max())
        assert np.abs(resolved[name] - values).max() < tolerance * scale, name
    assert resolved["pcc.vb_pu"] == pytest.approx(balanced["pcc.v_pu"], abs=tolerance)


def stability(scenario):
    return Stability(OperatingPoint(make_plan(scenario).scenario))


@MODELS
def test_a_balanced_grid_keeps_its_modes(model):
    balanced, resolved = (stability(mixed_grid(model, network=each)) for each in ("balanced", "abc"))
    assert resolved.cause == balanced.cause
    for kind in ("continuous", "sampled"):
        modes = getattr(balanced, kind).values
        for mode in modes[np.abs(modes) < 2000]:
            assert np.abs(getattr(resolved, kind).values - mode).min() < 1e-5 * abs(mode)


@MODELS
def test_an_unbalanced_run_decays_with_the_predicted_mode(model):
    step = {"at": 0.01, "do": "set_power", "converter": "c1", "power": 3100}
    scenario = feeder(model, {"wires": 4, "control": {"p_set": 3000}}, [step], loads=[HOUSE])
    scenario["grid"]["lines"] = [{**scenario["grid"]["lines"][0], "r0": 0.2}]
    # Once a cycle, where the ripple is always the same.
    moves = np.diff(embedded(scenario)["c1.angle"][60:121:20])
    rate = np.log(moves[2] / moves[0]) / 0.04
    assert np.abs(stability(scenario).sampled.values - rate).min() < 0.02 * abs(rate)
    assert any("negative and zero sequences" in note for note in droopnet.analyze(scenario)["notes"])


@MODELS
@pytest.mark.parametrize("scheme", ["direct", "indirect"])
@pytest.mark.parametrize("wires", [3, 4])
def test_an_unbalanced_grid_starts_at_rest(model, scheme, wires):
    converter = {"scheme": scheme, "wires": wires, "control": {"p_set": 3000, **FROZEN}}
    converter |= {"virtual_impedance": {"r": 0.5, "l": 2e-3}} if scheme == "indirect" else {}
    result = embedded(feeder(model, converter, loads=[HOUSE]), {"duration": 0.1})
    # The inner loops' integrators start without their ripple.
    assert np.ptp(voltages(result, "end"), axis=1).max() < (5e-4 if scheme == "indirect" else 1e-5)
    assert result["c1.p"][-20:].mean() == pytest.approx(3000, abs=10)
    assert result["end.unbalance"][-1] == pytest.approx(result["end.unbalance"][0], rel=0.01)


@MODELS
def test_a_law_sees_the_sequences_of_a_single_phase_load(model):
    Path("probe.py").write_text(PROBE)
    converter = {"wires": 4, "filter": {"c": 0}, "control": {"type": "sequences"}}
    scenario = bench(
        {"phases": "a", "power": 230**2 / 20}, converter, duration=0.05, controllers=["probe.py"]
    )
    result = embedded({**scenario, "model": model, "record": {"states": True}})
    z = 0.1 + 2.36e-3j * OMEGA
    i = 230 / (20 + z) / 3
    expected = {"i_negative": abs(i), "i_zero": abs(i), "v_negative": abs(z * i), "v_zero": abs(z * i)}
    expected["p_positive"] = 3 * ((230 - z * i) * i.conjugate()).real
    for name, value in expected.items():
        assert result[f"c1.state.{name}"] == pytest.approx(value, rel=1e-4), name
    assert result["c1.p"][-20:].mean() == pytest.approx(20 * abs(3 * i) ** 2, rel=1e-4)
    assert [result[f"c1.i{phase}_rms"][-1] for phase in "abc"] == pytest.approx(
        np.abs(FORTESCUE @ [i, i, i]), abs=1e-3
    )


def test_the_ripple_reaches_the_power_and_the_link():
    # A fast link controller would answer the ripple; this one leaves it to the capacitor.
    converter = {"dc": {"type": "boost", "voltage_kp": 0.01, "voltage_ki": 0.01}, "filter": {"c": 0}}
    waves = embedded(
        bench({"phases": "ab", "connection": "delta"}, converter, duration=0.2, step=1e-4),
        {"record": {"every": 1e-4}},
    )
    p, v_dc = harmonics(waves["c1.p"][-400:], 2), harmonics(waves["c1.v_dc"][-400:], 2)
    assert abs(p[2]) == pytest.approx(abs(p[0]) / 2, rel=2e-3)
    assert abs(v_dc[2]) == pytest.approx(abs(p[2]) / (750 * 2e-3 * 2 * OMEGA), rel=0.02)


@MODELS
@pytest.mark.parametrize("scheme", ["direct", "indirect"])
@pytest.mark.parametrize(("wires", "phases"), [(3, "a"), (3, "bc"), (4, "a")])
def test_the_current_limit_holds_in_each_phase(model, scheme, wires, phases):
    converter = {"scheme": scheme, "wires": wires, "current_limit": 1.5, "filter": {"c": 2e-6}}
    converter |= {"virtual_impedance": {"r": 0.5, "l": 2e-3}, "filter": {}} if scheme == "indirect" else {}
    fault = {"at": 0.02, "do": "fault", "bus": "end", "phases": phases, "r": 0.2, "duration": 1}
    scenario = feeder(model, converter, [fault], loads=[{"name": "x", "bus": "end", "power": 8000}])
    scenario["record"] = {"waveforms": [{"from": 0.04, "to": 0.08}]} if model == "emt" else {}
    result = embedded(scenario, {"duration": 0.08})
    if model == "emt":
        most = np.abs(abc(result.waveforms, "i")).max() / np.sqrt(2)
    else:
        most = max(result[f"c1.i{phase}_rms"][-1] for phase in "abc")
    # The limit is the inductor's, and the capacitor's current comes on top.
    assert most == pytest.approx(1.5 * RATED_CURRENT, rel=0.05)
