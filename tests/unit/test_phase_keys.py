"""The keys of phase-resolved grids: what they mean, when they choose `abc`, and their mistakes."""

import math

import numpy as np
import pytest

from droopnet import InputError, load_scenario

LINE = {"name": "l", "from": "a", "to": "b"}
UNIT = {"name": "t", "from": "mv", "to": "a", "rating": "100 kVA", "impedance": "4 %"}
MATRICES = {"phases": "ca", "r_matrix": [["3 mOhm"], [1e-3, 4e-3]], "l_matrix": [[2e-3, 0], [0, 2e-3]]}


def grid(events=(), network=None, **lists):
    lists = {
        "buses": [{"name": "mv", "voltage_ll": "11 kV"}],
        "lines": [LINE],
        "transformers": [UNIT],
        **lists,
    }
    converters = [{"name": "c", "bus": "a"}]
    return load_scenario(
        {
            "defaults": "rated",
            "network": network,
            "grid": lists,
            "converters": converters,
            "events": list(events),
        }
    )


def test_only_what_is_unbalanced_chooses_abc():
    assert not grid(
        lines=[LINE | {"r0": 1}], transformers=[UNIT | {"vector_group": "dyn11"}]
    ).is_phase_resolved()
    assert grid(network="ABC").is_phase_resolved()
    assert grid(loads=[{"name": "x", "bus": "b", "power": 1, "phases": ["A", "B"]}]).is_phase_resolved()
    assert grid([{"at": 1, "do": "fault", "bus": "b", "phases": "b-c"}]).is_phase_resolved()


def test_matrices_take_units_and_read_back():
    scenario = grid(lines=[LINE | MATRICES])
    assert scenario.grid.lines[0].matrix("r") == pytest.approx(np.array([[3e-3, 1e-3], [1e-3, 4e-3]]))
    assert scenario.bus_phases()["b"] == "ac"
    assert load_scenario(scenario).to_dict() == scenario.to_dict()


@pytest.mark.parametrize(("winding", "volts"), [("a", 230), ("bc", 230 * 3**0.5)])
def test_a_single_phase_nameplate_is_on_its_winding(winding, volts):
    unit = grid(transformers=[UNIT | {"from_winding": "ab", "to_winding": winding}]).grid.transformers[0]
    assert math.hypot(unit.r, 100 * math.pi * unit.l) == pytest.approx(0.04 * volts**2 / 100e3)


def test_a_vector_group_starts_at_the_higher_voltage():
    step_up = grid(transformers=[UNIT | {"from": "a", "to": "mv", "vector_group": "Dyn1"}]).grid.transformers[
        0
    ]
    assert step_up.connections(230, 6350) == ("yn", "d")
    assert step_up.phase_shift(230, 6350) == pytest.approx(-math.pi / 6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"network": "balanced", "lines": [LINE | {"phases": "a"}]},
            r"lines\[0\]\.phases: this is unbalanced",
        ),
        ({"lines": [LINE | {"phases": "aa"}]}, "names no phases"),
        ({"lines": [LINE | MATRICES | {"r": 1}]}, "keep one"),
        ({"lines": [LINE | MATRICES | {"phases": "abc"}]}, "2 rows for phases abc"),
        ({"lines": [LINE | MATRICES | {"r_matrix": [[1, 0.1], [0.2, 1]]}]}, "symmetric"),
        ({"lines": [LINE | MATRICES | {"r_matrix": [[1], [2, 1]]}]}, "negative eigenvalue"),
        ({"lines": [LINE | MATRICES], "loads": [{"name": "x", "bus": "b", "power": 1}]}, "has no phase b"),
        (
            {"lines": [LINE | MATRICES], "events": [{"at": 1, "do": "trip", "line": "l", "phases": "b"}]},
            "no phase b",
        ),
        ({"transformers": [UNIT | {"vector_group": "Dyn0"}]}, "odd clock number"),
        ({"transformers": [UNIT | {"vector_group": "Dyn11", "shift": "30 deg"}]}, "shifts by -30"),
        ({"transformers": [UNIT | {"vector_group": "Dyn1", "from_earthing": {"r": 1}}]}, "no neutral"),
        (
            {"events": [{"at": 1, "do": "fault", "bus": "b", "phases": "a", "ground": False}]},
            "goes to ground",
        ),
    ],
)
def test_mistakes_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        grid(**keys)
