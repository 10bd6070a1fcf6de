"""The phase-resolved network at rest, against symmetrical components and other closed forms."""

import numpy as np
import pytest
from support.phases import FEEDER, FORTESCUE, SOURCE, Z0, Z1, feeder, last, voltages
from support.scenarios import OMEGA, embedded

MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])
R = 0.4


def parallel(one, other):
    return one * other / (one + other)


def fault_currents(kind):
    """Zero, positive and negative sequence, for 1 V behind the source."""
    z1, z0 = Z1 + R, Z0 + R + 3 * kind.get("r_ground", 0)
    if kind["phases"] == "a":
        return np.full(3, 1 / (2 * z1 + z0))
    if kind["phases"] == "abc":
        return np.array([0, 1 / z1, 0])
    if not kind.get("ground", True):
        return np.array([0, 1, -1]) / (2 * z1)
    return np.array([-z1 / (z1 + z0), 1, -z0 / (z1 + z0)]) / (z1 + parallel(z1, z0))


@MODELS
@pytest.mark.parametrize(
    "kind",
    [
        {"phases": "a"},
        {"phases": "a", "r_ground": 2},
        {"phases": "bc", "ground": False},
        {"phases": "bc"},
        {"phases": "bc", "r_ground": 0.5},
        {"phases": "abc"},
        {"phases": "abc", "ground": False},
    ],
    ids=str,
)
def test_each_kind_of_fault(model, kind):
    values = last(
        feeder(model, events=[{"at": 0.02, "do": "fault", "bus": "end", "r": R, "duration": 1, **kind}])
    )
    i = fault_currents(kind)
    v = [0, 1, 0] - np.array([Z0, Z1, Z1]) * i
    assert voltages(values, "end") == pytest.approx(np.abs(FORTESCUE @ v), rel=1e-5)
    assert values["end.v_pu"] == pytest.approx(abs(v[1]), rel=1e-5)
    assert values["end.unbalance"] == pytest.approx(abs(v[2] / v[1]), abs=1e-5)
    assert values["line.f.i"] == pytest.approx(230 * np.abs(FORTESCUE @ i).max(), rel=1e-5)


@MODELS
@pytest.mark.parametrize("group", ["Dyn11", "YNyn0", "YNyn6", "Yzn5", "Yyn0", "YNd1"])
def test_a_ground_fault_behind_each_vector_group(model, group):
    earthed = "n" in group
    unit = {"name": "t", "from": "end", "to": "lv", "r": 0.01, "l": 1e-4, "l0": 8e-5, "vector_group": group}
    unit |= {"to_earthing": {"r": 0.02}} if earthed else {}
    fault = {"at": 0.02, "do": "fault", "bus": "lv", "phases": "a", "r": 0.05, "duration": 1}
    values = last(feeder(model, events=[fault], transformers=[unit], buses=[{"name": "lv", "voltage": 115}]))
    z1 = Z1 / 4 + 0.01 + 1e-4j * OMEGA
    z0 = 0.07 + 8e-5j * OMEGA + {"YNyn": Z0 / 4, "Dyn": 0, "Yzn": 0}.get(group.rstrip("0123456789"), 1e12)
    i = 1 / (2 * z1 + z0 + 0.15)
    assert voltages(values, "lv") == pytest.approx(
        np.abs(FORTESCUE @ [-z0 * i, 1 - z1 * i, -z1 * i]), abs=1e-5
    )
    if group == "Dyn11":
        # On the delta's side, the current flows out in a and back in b.
        turned = np.exp(-1j * np.pi / 6)
        upstream = [0, 1 - Z1 / 4 * i, -Z1 / 4 * i / turned**2]
        assert voltages(values, "end") == pytest.approx(np.abs(FORTESCUE @ upstream), abs=1e-5)
        assert values["end.vc_pu"] == pytest.approx(1, abs=1e-5)


@MODELS
@pytest.mark.parametrize(
    ("kind", "exponent"), [("impedance", 2), ("constant_current", 1), ("constant_power", 0)]
)
@pytest.mark.parametrize("wiring", [{"phases": "b"}, {"phases": "ca", "connection": "delta"}], ids=str)
def test_a_load_on_one_leg(model, kind, exponent, wiring):
    load = {"name": "x", "bus": "end", "type": kind, "power": 3000, "reactive_power": 1500, **wiring}
    result = embedded(feeder(model, loads=[load]), {"duration": 0.05})
    nominal, loop = (230, (2 * Z1 + Z0) / 3) if wiring["phases"] == "b" else (230 * np.sqrt(3), 2 * Z1)
    v = nominal
    for _ in range(60):
        drawn = (3000 + 1500j) * abs(v / nominal) ** exponent
        v = nominal - loop * np.conj(drawn / v)
    assert result["load.x.p"] + 1j * result["load.x.q"] == pytest.approx(drawn, rel=1e-4)
    assert result["line.f.i"] == pytest.approx(abs(drawn / v), rel=1e-4)


@MODELS
def test_one_open_phase(model):
    events = [
        {"at": 0.02, "do": "trip", "line": "f", "phases": "a"},
        {"at": 0.12, "do": "connect", "line": "f", "phases": "a"},
    ]
    load = {"name": "x", "bus": "end", "power": 3 * 230**2 / 10, "grounded": False}
    result = embedded(feeder(model, events=events, loads=[load]))
    assert result["line.f.i"][110] == pytest.approx(230 * np.sqrt(3) / abs(2 * (10 + Z1)), rel=1e-5)
    assert result["end.unbalance"][110] == pytest.approx(1, abs=1e-5)
    assert result["line.f.i"][-1] == pytest.approx(230 / abs(10 + Z1), rel=1e-5)


@MODELS
def test_an_open_delta_with_no_path_to_ground(model):
    units = [
        {
            "name": f"t{start}",
            "from": "end",
            "to": "lv",
            "from_winding": start,
            "to_winding": end,
            "r": 0.1,
            "l": 0,
        }
        for start, end in (("ag", "ab"), ("bg", "bc"))
    ]
    values = last(feeder(model, transformers=units), duration=0.05)
    assert voltages(values, "lv") == pytest.approx(1, abs=1e-4)
    assert values["lv.angle"] == pytest.approx(-np.pi / 6, abs=1e-6)


@MODELS
def test_a_lateral_has_only_its_own_phases(model):
    lateral = {"name": "x", "from": "hv", "to": "far", "phases": "cb"}
    lateral |= {"r_matrix": [[0.3], [0.1, 0.5]], "l_matrix": [[1e-3], [4e-4, 1e-3]]}
    scenario = feeder(model, lines=[FEEDER, lateral], external_grids=[{"name": "u", "bus": "hv"}])
    scenario["grid"]["loads"] = [{"name": "x", "bus": "far", "phases": "c", "power": 230**2 / 10}]
    values = last(scenario, duration=0.05)
    _, b, c = FORTESCUE[:, 1]
    i = c / (10.3 + 1e-3j * OMEGA)
    expected = abs(b - (0.1 + 4e-4j * OMEGA) * i), abs(10 * i)
    assert (values["far.vb_pu"], values["far.vc_pu"]) == pytest.approx(expected, abs=1e-5)
    assert "far.va_pu" not in values


@MODELS
def test_a_motor_draws_the_negative_sequence_at_a_slip_of_two(model):
    sag = {"at": 0, "do": "set_source", "external_grid": "u", "phases": "a", "v_pu": 0.94}
    motor = {
        "name": "m",
        "bus": "end",
        "type": "motor",
        "power": 7500,
        "motor": {"rating": 1e4, "inertia": 5},
    }
    values = last(feeder(model, events=[sag], loads=[motor], external_grids=[SOURCE]), duration=0.3)
    z2 = 3 * 230**2 / 1e4 * (0.03 + 0.08j + parallel(3j, 0.015 + 0.1j))
    assert values["end.unbalance"] * values["end.v_pu"] == pytest.approx(0.02 * abs(z2 / (z2 + Z1)), rel=5e-3)
