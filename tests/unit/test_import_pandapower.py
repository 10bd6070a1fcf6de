import json
import math
import sys
from pathlib import Path

import pandapower as pp
import pandapower.control
import pandapower.networks
import pytest
import yaml
from support.cli import cli
from support.networks import assert_matches, cable, feeder, first_state, power_flow
from support.scenarios import embedded

import droopnet
from droopnet import InputError
from droopnet._importing import import_grid
from droopnet._importing.formats import BUNDLED

TAP = {"tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def imported(net, **options):
    scenario = import_grid(net, **options)
    assert_matches(first_state(scenario), power_flow(net))
    return scenario


def by_name(elements):
    return {element.name: element for element in elements}


@pytest.mark.parametrize(
    "trafo",
    [
        TAP | {"tap_side": "hv", "vn_lv_kv": 20.5, "parallel": 2},
        TAP | {"tap_side": "lv", "tap_step_degree": 30, "shift_degree": -30},
    ],
)
def test_a_tap_on_either_side_in_both_models(trafo):
    net = feeder(**trafo)
    scenario = imported(net)
    assert list(scenario.bus_voltages()) == ["bus10", "bus20", "bus35", "bus7"]
    assert_matches(first_state(scenario, "emt"), power_flow(net))


def test_parallel_lines_and_every_kind_of_injection():
    net = feeder()
    cable(net, 20, 35, parallel=3, g_us_per_km=5)
    pp.create_gen(net, 7, 1.0, vm_pu=1.0, scaling=0.5, sn_mva=40)
    pp.create_gen(net, 10, 1.5, vm_pu=1.02)
    pp.create_load(net, 35, -1.0, 0.3, scaling=0.8)
    pp.create_load(net, 20, 4.0, 1.0, const_z_p_percent=30, const_z_q_percent=100)
    pp.create_sgen(net, 35, 1.2, -0.4, scaling=0.5)
    pp.create_storage(net, 35, 0.7, 1, q_mvar=0.1)
    pp.create_motor(net, 35, 0.5, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 35, -0.6, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_shunt(net, 35, 0.1, -0.2)
    pp.create_ward(net, 7, 0.1, 0.2, 0.3, 0.4)
    pp.create_xward(net, 35, 0.1, 0.2, 0.3, 0.4, 1.0, 8.0, 1.01)
    converters = by_name(imported(net).converters)
    assert list(converters) == ["ext_grid0", "gen0", "gen1", "gen2", "xward0"]
    assert [converters[f"gen{n}"].control.p_set for n in range(3)] == pytest.approx([2e6, 0.5e6, 1.5e6])
    assert converters["gen1"].rating == 40e6


def test_three_windings_and_a_series_capacitor():
    net = feeder()
    pp.create_buses(net, 3, [20, 10, 20], index=[1, 2, 3])
    pp.create_transformer3w(net, 10, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    pp.create_impedance(net, 1, 3, 0.001, -0.02, 10, bf_pu=0.01, bt_pu=0.03)
    pp.create_loads(net, [2, 3], [8.0, 5.0], [2.0, 1.0])
    scenario = imported(net)
    with pytest.raises(InputError, match="'impedance0' has a negative r or l"):
        first_state(scenario, "emt")


def test_powers_hold_at_a_bus_far_below_its_nominal_voltage(caplog):
    net = feeder()
    pp.create_bus(net, 35, index=1)
    pp.create_transformer(net, 10, 1, "25 MVA 110/20 kV")
    pp.create_load(net, 1, 5.0, 2.0)
    pp.create_sgen(net, 1, 1.0, 0.5)
    assert abs(power_flow(net)["bus1"]) < 0.6
    imported(net)
    assert "raised to match at the start: load2, sgen0" in caplog.text


def test_switches_keep_their_buses_and_can_be_worked():
    net = feeder()
    pp.create_buses(net, 3, 20, index=[40, 41, 42])
    pp.create_switch(net, 35, 40, "b")
    pp.create_switch(net, 40, 41, "b", closed=False)
    pp.create_switch(net, 40, 42, "b", z_ohm=0.5)
    pp.create_switch(net, 7, cable(net, 20, 7), "l", closed=False)
    pp.create_switch(net, 20, 0, "l")
    pp.create_switch(net, 20, pp.create_transformer(net, 10, 20, "25 MVA 110/20 kV"), "t", closed=False)
    pp.create_loads(net, [40, 41, 42], [1.0, 0.5, 0.4])
    scenario = imported(net, keep_external_grids=True)
    assert [external.name for external in scenario.grid.external_grids] == ["ext_grid0"]

    # Without its generator, whose converter would not hold its power and voltage.
    events = [{"at": 0.1, "do": "connect", "line": f"switch{n}"} for n in (1, 3, 5)]
    result = embedded(
        scenario, {"duration": 0.2, "events": [*events, {"at": 0.1, "do": "trip", "converter": "gen0"}]}
    )
    assert result.at(0)["bus41.v"] == 0
    net.switch["closed"], net.gen["in_service"] = True, False
    assert_matches(result.at(0.2), power_flow(net))


def test_what_is_out_of_service_is_open_or_named(caplog):
    net = feeder()
    cable(net, 20, 7, in_service=False)
    pp.create_transformer(net, 10, 20, "25 MVA 110/20 kV", in_service=False)
    pp.create_load(net, 35, 50.0, in_service=False)
    pp.create_sgen(net, 35, 50.0, in_service=False)
    pp.create_shunt(net, 35, 50.0, in_service=False)
    pp.create_gen(net, 35, 5.0, vm_pu=1.1, in_service=False)
    pp.create_buses(net, 2, 20, index=[50, 60], in_service=[False, True])
    cable(net, 7, 50)
    pp.create_loads(net, [50, 60], [9.0, 9.0])
    scenario = imported(net, out="grid.yaml")
    grid = scenario.grid
    elements = [*grid.lines, *grid.transformers, *grid.loads, *grid.generators, *grid.shunts]
    opened = {each.name for each in (*elements, *scenario.converters) if not each.connected}
    assert opened == {"line2", "trafo1", "trafo1_from", "trafo1_to", "load2", "sgen0", "shunt0", "gen1"}
    for told in (caplog.text, Path("grid.yaml").read_text()):
        assert "out of service or at a bus that is: bus50, load3" in told
        assert "no path to any source: bus60, load4" in told


def test_islands_with_a_slack_each():
    net = feeder()
    pp.create_buses(net, 2, 20, index=[1, 2])
    cable(net, 1, 2)
    pp.create_gen(net, 1, 0, vm_pu=1.03, slack=True)
    pp.create_load(net, 2, 1.0)
    assert len(imported(net).converters) == 3


def test_refuses_by_name():
    net = feeder()
    pp.create_dcline(net, 20, 7, 1, 0, 0, 1, 1)
    pp.create_svc(net, 35, 1, -10, 1, 145, index=4)
    pp.create_load(net, 35, 1.0, const_i_p_percent=50)
    pp.create_impedance(net, 20, 7, 0.1, 0.1, 10, rtf_pu=0.2)
    net.line.loc[0, "length_km"], net.load.loc[0, "p_mw"], net.gen.loc[0, "bus"] = 0, math.nan, 99
    net.bus.loc[35, "vn_kv"] = 0
    with pytest.raises(InputError) as refusal:
        import_grid(net, out="grid.yaml")
    for name in ("dcline0", "svc4", "load2", "impedance0", "line0", "gen0", "bus35"):
        assert name in str(refusal.value)
    assert "load0 (p_mw is no number)" in str(refusal.value)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (("load", "p_mw", 900.0), {}, "does not converge"),
        (("ext_grid", "in_service", False), {}, "no external grid or slack"),
        (("gen", "in_service", False), {"add_converters": [8]}, "no bus 8 in service"),
        (("gen", "in_service", False), {"add_converters": ["7:1e5:2e5"]}, r"overload c1 \(2"),
        (("gen", "in_service", False), {"add_converters": ["7:50 kV"]}, r"BUS\[:RATING"),
        (("gen", "in_service", False), {"frequency": 0}, "between 1 and 1000 Hz"),
    ],
)
def test_says_why_there_is_no_scenario(change, options, message):
    net, (table, column, value) = feeder(), change
    net[table][column] = value
    with pytest.raises(InputError, match=message):
        import_grid(net, **options)


def test_a_small_converter_beside_a_large_step_is_made_larger():
    net = feeder()
    pp.create_bus(net, 20, index=1)
    pp.create_line_from_parameters(net, 20, 1, 1, 5, 60, 0, 1)
    pp.create_load(net, 1, 40.0)
    pp.create_sgen(net, 1, 40.0)
    pp.create_gen(net, 1, 0.0, vm_pu=abs(power_flow(net)["bus1"]))
    events = [{"at": 0.01, "do": "set_load", "scale": 1.05}]
    result = embedded(import_grid(net), {"duration": 0.5, "events": events})
    # Idle at the start, it takes most of the 2 MW behind the weak line.
    assert result["gen1.p"].max() > 1e6
    assert result.across("loading").max() < 0.9


def test_command_writes_plain_yaml_and_overwrites_only_when_told():
    net = feeder(**TAP, tap_side="lv")
    net.bus["name"], net.f_hz = ["Süd", "two\nlines: {", None, "# x"], 60
    pp.to_json(net, "my grid.JSON")
    command = ("import", "my grid.JSON", "--out", "new/grid.yaml", "--add-converter", "bus35:2e6")
    assert cli(*command) == (0, "wrote new/grid.yaml: converters 3, buses 4, loads 2, 60 Hz\n", "")
    text = Path("new/grid.yaml").read_text(encoding="utf-8")
    assert "- {name: bus10, voltage: 63508.52961}  # Süd\n" in text
    assert droopnet.load_scenario(yaml.safe_load(text)) == droopnet.load_scenario("new/grid.yaml")
    assert_matches(first_state("new/grid.yaml"), power_flow(net))

    Path("new/grid.yaml").write_text("mine")
    assert cli(*command).status == 2
    assert Path("new/grid.yaml").read_text() == "mine"
    assert cli(*command, "--force").status == 0
    assert [path.read_text(encoding="utf-8") for path in Path("new").iterdir()] == [text]


def test_json_of_an_older_pandapower():
    path = Path(pandapower.networks.__file__).parent / "power_system_test_case_jsons" / "case9.json"
    assert_matches(first_state(import_grid(path)), power_flow(pp.from_json(path)))


def test_modules_that_a_file_names_are_not_imported(monkeypatch, caplog):
    Path("planted.py").write_text("open('ran', 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(Path.cwd())
    net = feeder()
    pandapower.control.ConstControl(net, "load", "p_mw", 0)
    stored = json.loads(pp.to_json(net))
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    buses = json.loads(stored["_object"]["bus"]["_object"])
    buses["data"][0][0] = planted
    stored["_object"]["bus"]["_object"] = json.dumps(buses)
    stored["_object"] |= {"name": planted, "extra": planted, "user_pf_options": {"algorithm": planted}}
    Path("grid.json").write_text(json.dumps(stored))
    assert len(import_grid("grid.json").converters) == 2
    assert "planted" not in sys.modules
    assert not Path("ran").exists()
    assert "controller0" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", "{", "a.json:1: not valid JSON"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", '{"duration": 1}', "no table of buses"),
        ("a.json", '{"bus": {"_class": "DataFrame", "_object": "/other.json"}}', "is not a network"),
        ("a.p", "", "pickle"),
        ("a.mat", "text", "cannot be read"),
        ("gone.m", None, "no such file"),
        ("cigre_vl", None, "did you mean 'cigre_"),
        ("create_empty_network", None, "neither a file nor"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_and_names(name, content, message):
    if content is not None:
        Path(name).write_text(content)
    outcome = cli("import", name, "--out", "grid.yaml")
    assert outcome.status == 2
    assert message in outcome.err


def test_each_allowed_name_is_one_of_pandapowers_networks():
    assert all(
        getattr(pandapower.networks, name).__module__.startswith("pandapower.networks.") for name in BUNDLED
    )
