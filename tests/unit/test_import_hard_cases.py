"""Networks that pandapower's own defaults stumble on, and values that a power flow does not give."""

import json
import math
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from support.networks import assert_matches, feeder, first_state, power_flow

from droopnet import InputError, import_grid
from droopnet._importing.source import empty_net


def through_json(net):
    pp.to_json(net, "net.json")
    return "net.json"


def imported(net, source=None):
    scenario = import_grid(source or net)
    assert_matches(first_state(scenario), power_flow(net))
    return scenario


def far_end(r, x, p, q=0.0):
    """The voltage behind r + jx from a source of 1, at a load p + jq, all per unit."""
    half = 0.5 - r * p - x * q
    return math.sqrt(half + math.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))


def case(bus, gen, branch):
    matrices = {"bus": bus, "gen": gen, "branch": branch}
    text = "".join(f"mpc.{name} = [{rows}];\n" for name, rows in matrices.items())
    Path("case.m").write_text(f"function mpc = case\nmpc.baseMVA = 10;\n{text}")
    return import_grid("case.m")


@pytest.mark.parametrize("x", [6e-10, 1e-16])
def test_a_branch_of_almost_no_impedance(x, caplog):
    scenario = case(
        "1 3 0 0 0 0 1 1 0 11; 2 1 1.3 0.7 0 0 1 1 0 11; 3 1 4 1 0 0 1 1 0 11",
        "1 0 0 9 -9 1 10 1",
        f"1 2 0 {x} 0 0 0 0 0 0 1; 2 3 0.03 0.05 0 0 0 0 0 0 1",
    )
    assert first_state(scenario)["bus3.v_pu"] == pytest.approx(far_end(0.03, 0.05, 0.4, 0.1), abs=1e-6)
    assert "raised to one that drops 1e-07 pu at most: line1" in caplog.text


@pytest.mark.parametrize("kind", ["line", "impedance"])
def test_a_branch_with_no_reactance_behind_a_phase_shift(kind):
    net = empty_net()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 1, 20, 0.4, 3, 5, 0, 0, shift_degree=150)
    if kind == "line":
        pp.create_line_from_parameters(net, 1, 2, 0.1, 0.4, 0, 0, 1)
    else:
        pp.create_impedance(net, 1, 2, 0.25, 0, 1)
    pp.create_load(net, 2, 0.1)
    scenario = import_grid(net)
    assert scenario.grid.lines[0].l == 0
    assert first_state(scenario)["bus2.v_pu"] == pytest.approx(far_end(0.28, 0.04, 0.1), abs=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "shares"),
    [
        ("1 -1", "3 -3", [0.5, 1.5]),
        ("4 0", "1 -3", [2.5, -0.5]),
        ("1 1", "0 0", [1.5, 0.5]),
        ("Inf -Inf", "Inf -Inf", [1, 1]),
        ("Inf -Inf", "1 -1", [1.6, 0.4]),
    ],
)
def test_generators_of_one_bus_share_by_their_reactive_ranges(first, second, shares):
    scenario = case(
        "1 3 3 2 0 0 1 1 0 11; 2 1 0 0 0 0 1 1 0 11",
        f"1 0 0 {first} 1 10 1; 1 1 0 {second} 1 10 1; 1 1 0 50 -50 1 10 0",
        "1 2 0.03 0.05 0 0 0 0 0 0 1",
    )
    assert [each.control.q_set / 1e6 for each in scenario.converters] == pytest.approx([*shares, 0])


def test_the_oldest_json():
    def table(**columns):
        return {
            name: {str(row): value for row, value in enumerate(values)} for name, values in columns.items()
        }

    stored = {
        "bus": table(name=["a", "b"], vn_kv=[10.0, 10.0], type=["b", "b"], in_service=[True, True]),
        "ext_grid": table(name=[None], bus=[0], vm_pu=[1.0], va_degree=[0.0], in_service=[True]),
        "line": table(
            name=[None], from_bus=[0], to_bus=[1], length_km=[2.0], r_ohm_per_km=[0.5], x_ohm_per_km=[1.0],
            c_nf_per_km=[0.0], max_i_ka=[1.0], df=[1.0], parallel=[1], in_service=[True],
        ),
        "load": table(name=[None], bus=[1], p_kw=[3000.0], q_kvar=[500.0], scaling=[1.0], in_service=[True]),
        # Generation was negative.
        "sgen": table(name=[""], type=["PV"], bus=[1], p_kw=[-1e3], q_kvar=[0.0], scaling=[1.0], in_service=[True]),
        "gen": table(name=[], bus=[], p_kw=[], vm_pu=[], scaling=[], in_service=[]),
        "line_geodata": {},
    }  # fmt: skip
    scalars = {"version": 1.4, "f_hz": 60.0}
    for extra in ({"parameters": {"parameter": scalars}}, scalars):
        Path("old.json").write_text(json.dumps(stored | extra))
        scenario = import_grid("old.json")
        assert scenario.grid.frequency == 60
        assert first_state(scenario)["bus1.v_pu"] == pytest.approx(far_end(0.01, 0.02, 2, 0.5), abs=1e-6)


def with_step_table(dtype):
    net = feeder()
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.3, -0.9], "p_mw": [0.0, 0.01]}
    )
    tabled = {"step": 2, "max_step": 2, "step_dependency_table": True, "id_characteristic_table": 0}
    for in_service in (True, False):
        pp.create_shunt(net, 35, -0.1, in_service=in_service, **tabled)
    pp.create_shunt(net, 35, -0.1, step=0)
    net.shunt["step_dependency_table"] = net.shunt.step_dependency_table.astype(dtype)
    return net


@pytest.mark.parametrize("dtype", ["bool", "boolean"])
def test_what_is_out_of_service_keeps_its_power(dtype):
    net = with_step_table(dtype)
    pp.create_gen(net, 35, 2.0, scaling=0.25, in_service=False)
    scenario = imported(net, through_json(net))
    shunts = [(each.connected, each.power, each.reactive_power) for each in scenario.grid.shunts[-3:]]
    assert shunts == [(True, 1e4, -9e5), (False, 1e4, -9e5), (True, 0, 0)]
    assert scenario.converters[-1].control.p_set == 0.5e6


def test_a_step_that_its_table_lacks_is_named():
    net = with_step_table("bool")
    net.shunt.loc[1, "step"] = 3
    with pytest.raises(InputError, match="step 3 of shunt1"):
        import_grid(net)


@pytest.mark.parametrize("as_json", [False, True])
def test_limits_and_capability_curves(as_json):
    net = feeder()
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 4.0], "q_min_mvar": [-0.4, -0.2], "q_max_mvar": [0.4, 0.2]}
    )
    pp.create_sgen(net, 35, 1.0, 2.0)
    pp.create_sgen(net, 35, 1.0, 2.0, in_service=False)
    for table in (net.gen, net.sgen):
        table["id_q_capability_characteristic"] = pd.Series(0, table.index, "Int64")
        table["curve_style"] = "straightLineYValues"
    pp.create_sgen(net, 35, 3.0, max_p_mw=0.0)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True, enforce_p_lims=True)
    scenario = imported(net, as_json and through_json(net))
    powers = [complex(each.power, each.reactive_power) for each in scenario.grid.generators]
    assert powers == pytest.approx([1e6 + 0.35e6j, 1e6 + 0.35e6j, 0])
    assert abs(scenario.converters[1].control.q_set) == pytest.approx(0.3e6)


@pytest.mark.parametrize("side", ["lv", "star"])
def test_where_three_windings_have_their_losses(side):
    net = feeder()
    pp.create_buses(net, 2, [20, 10], index=[1, 2])
    pp.create_transformer3w(net, 10, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.set_user_pf_options(net, trafo3w_losses=side)
    imported(net)


def test_a_note_names_the_loads_whose_shares_pandapower_averages(caplog):
    net = feeder()
    pp.create_bus(net, 20, index=1)
    pp.create_switch(net, 35, 1, "b")
    pp.create_loads(net, [20, 1], 4.0, const_z_p_percent=100)
    state = first_state(import_grid(net))
    assert caplog.text.endswith("here it keeps its own: load3\n")
    # As resistors, pandapower agrees.
    resistive = feeder()
    pp.create_shunts(resistive, [20, 35], 0.0, 4.0, vn_kv=np.full(2, 20.0))
    assert_matches(state, power_flow(resistive))

    pp.set_user_pf_options(net, voltage_depend_loads=False)
    imported(net)


def test_an_added_converter_takes_units():
    converter = import_grid(feeder(), add_converters="35:2MVA:500 kW").converters[-1]
    assert (converter.rating, converter.control.p_set) == (2e6, 5e5)
