"""What happens in time on a phase-resolved network: waveforms, poles, points on the wave, and `set_source`."""

import numpy as np
import pytest
from support.emt import abc
from support.phases import FROZEN, Z1, feeder, voltages
from support.scenarios import OMEGA, embedded
from support.spice import PHASES, needs_ngspice, simulate

MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])
NETWORKS = pytest.mark.parametrize("network", ["balanced", "abc"])
PEAK = 230 * np.sqrt(2)
WAVES = {"record.waveforms": [{"from": 0, "to": 0.2}]}
LOAD = {"name": "x", "bus": "end", "power": 3 * 230**2 / 20}


@needs_ngspice
@pytest.mark.parametrize("wires", [3, 4])
def test_a_fault_between_ticks_beside_a_converter_against_ngspice(wires):
    at, settle, star = 0.02435, 0.2, "0" if wires == 4 else "star"
    # Source and line in one: a coil in each phase, and (z0 − z)/3 in the return.
    netlist = ["Rreturn earth coil 0.2", "Lreturn coil 0 0.9m", "Rstar star 0 1e7", ".options method=gear"]
    for phase, lag in PHASES.items():
        netlist += [
            f"Bgrid{phase} grid{phase} earth V={PEAK}*sin({OMEGA}*time-({lag}))",
            f"Rline{phase} grid{phase} line{phase} 0.3",
            f"Lline{phase} line{phase} end{phase} 1.8m",
            f"Bbridge{phase} bridge{phase} {star} V={PEAK}*sin({OMEGA}*time-({lag})+0.03)",
            f"Rfilter{phase} bridge{phase} filter{phase} 0.1",
            f"Lfilter{phase} filter{phase} v{phase} 2.36m",
            f"Cfilter{phase} v{phase} {star} 10u",
            f"Vout{phase} v{phase} end{phase} 0",
            f"Rload{phase} end{phase} 0 20",
        ]
    netlist += [
        f"Vfault on 0 PWL(0 0 {settle + at} 0 {settle + at + 1e-8} 1)",
        "Bfault enda 0 I=v(enda)*v(on)/2",
    ]
    probes = [f"v(end{phase})" for phase in PHASES] + [f"i(Vout{phase})" for phase in PHASES]
    t, *theirs = simulate(netlist, probes, settle + 0.06, 4e-6)

    control = {"p_set": 0, "theta_set": 0.03, **FROZEN}
    fault = {"at": at, "do": "fault", "bus": "end", "phases": "a", "r": 2}
    scenario = feeder("emt", {"control": control, "wires": wires, "current_limit": 20}, [fault], loads=[LOAD])
    result = embedded(scenario, {**WAVES, "duration": 0.06})
    waves = result.waveforms
    for ours, reference in zip([*abc(waves, "v"), *abc(waves, "i")], theirs, strict=True):
        assert np.abs(ours - np.interp(waves["t"] + settle, t, reference)).max() < 0.01 * np.abs(ours).max()
    assert [event["t"] for event in result.events if event["do"] == "fault"] == [pytest.approx(at)]


@pytest.mark.parametrize("element", [{"line": "f"}, {"external_grid": "u"}, {"converter": "c1"}], ids=str)
def test_each_pole_opens_at_its_own_current_zero(element):
    converter = {"wires": 4, "control": {"p_set": 6000, **FROZEN}, "filter": {"c": 0}}
    scenario = feeder("emt", converter, [{"at": 0.02, "do": "trip", **element}])
    scenario["grid"]["external_grids"] = [{"name": "u", "bus": "hv"}]
    scenario["grid"]["lines"] = [{"name": "f", "from": "hv", "to": "end", "r": 0.3, "l": 1e-3}]
    waves = embedded(scenario, {**WAVES, "duration": 0.04}).waveforms
    for i in abc(waves, "i"):
        # The phases are not coupled, so each repeats the cycle before until its first zero.
        cycle, after = i[:400], i[400:]
        zero = np.argmax(cycle * cycle[0] < 0)
        assert after[: zero - 1] == pytest.approx(cycle[: zero - 1], abs=0.02)
        assert np.abs(after[zero + 1 :]).max() < 1e-3
    assert np.abs(abc(waves, "v")).max() < 1.05 * PEAK


def test_an_instant_breaker_chops_the_current():
    trip = {"at": 0.0225, "do": "trip", "line": "f", "phases": "a"}
    scenario = feeder("emt", {"wires": 4, "control": {"p_set": 6000}, "filter": {"c": 0}}, [trip])
    i = embedded(scenario, {**WAVES, "duration": 0.03, "breakers": "instant"}).waveforms["c1.ia"]
    assert abs(i[449]) > 5
    assert np.abs(i[450:]).max() < 1e-6


def test_a_fault_clears_at_a_current_zero_and_leaves_the_grid_as_it_was():
    fault = {"at": 0.02, "do": "fault", "bus": "end", "phases": "bc", "r": 0.5, "duration": 0.05}
    load = {**LOAD, "type": "impedance", "reactive_power": 3000, "connection": "delta"}
    events = [fault, {"at": 0.14, "do": "trip", "load": "x"}]
    result = embedded(feeder("emt", events=events, loads=[load]))
    assert result["end.v_pu"].max() < 1.001
    assert voltages(result, "end")[:, 135] == pytest.approx(voltages(result, "end")[:, 0], abs=1e-5)
    assert voltages(result, "end")[:, -1] == pytest.approx(1, abs=1e-5)


@MODELS
@NETWORKS
def test_a_source_ramps_its_voltage_frequency_and_impedance(model, network):
    source = {"do": "set_source", "external_grid": "u"}
    events = [
        {"at": 0.01, **source, "frequency": 50.2, "rocof": 4},
        {"at": 0.02, **source, "v_pu": 0.9, "ramp": 0.1},
        {"at": 0.1, **source, "angle": 0.2},
        {"at": 0.13, **source, "r": 1.1, "ramp": 0.004},
    ]
    load = {**LOAD, "connected": False}
    result = embedded(
        feeder(model, events=[*events, {"at": 0.15, "do": "connect", "load": "x"}], loads=[load]),
        {"network": network},
    )
    t = result["t"][:150]
    gained = 2 * np.pi * (2 * np.clip(t - 0.01, 0, 0.05) ** 2 + 0.2 * np.maximum(t - 0.06, 0))
    stepped = t > (0.1005 if model == "emt" else 0.0995)
    assert result["end.angle"][:150] == pytest.approx(gained + 0.2 * stepped, abs=1e-4)
    assert result["end.v_pu"][:150] == pytest.approx(np.interp(t, [0.02, 0.12], [1, 0.9]), abs=1e-4)
    assert result["end.v_pu"][-1] == pytest.approx(0.9 * 20 / abs(21 + Z1), rel=1e-4)


@MODELS
def test_a_source_sags_in_one_phase(model):
    sag = {"at": 0.02, "do": "set_source", "external_grid": "u", "phases": "b", "v_pu": 0.4}
    result = embedded(feeder(model, events=[sag]), {"duration": 0.06})
    assert voltages(result, "end")[:, -1] == pytest.approx([1, 0.4, 1], abs=1e-6)
    assert result["end.unbalance"][-1] == pytest.approx(0.2 / 0.8, abs=1e-6)
