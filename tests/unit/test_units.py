"""Numbers with units, per-unit values and nameplates become the SI keys of a hand calculation."""

import contextlib
import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft7Validator
from support.cli import cli
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._prepare.json_schema import scenario_schema
from droopnet._prepare.plan import make_plan
from droopnet_core.scenario.units import Base, in_unit, parse_unit
from droopnet_node.controller import REGISTRY, Parameter, declarations, is_built_in

OMEGA = 2 * math.pi * 60
PHASE = 480 / math.sqrt(3)
# Of a 250 kVA converter at 480 V, Ω.
Z_BASE = 480**2 / 250e3


def plant(**overrides):
    return droopnet.load_scenario("plant-480v", overrides=overrides)


def lookup(data, dotted):
    for part in dotted.split("."):
        data = data[int(part) if part.isdecimal() else part]
    return data


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("700 uH", "H", 700e-6),
        ("700\xb5H", "H", 700e-6),
        ("700\xa0\u03bcH", "H", 700e-6),
        ("5 mOhm", "Ω", 5e-3),
        ("5 m\u2126", "Ω", 5e-3),
        ("2 kohms", "Ω", 2e3),
        ("0.48 KV", "V", 480),
        ("250kva", "VA", 250e3),
        ("\u22121.5e1 MVAr", "var", -15e6),
        ("5 mW", "W", 5e-3),
        ("5 MW", "W", 5e6),
        ("5 mS", "S", 5e-3),
        ("5 ms", "s", 5e-3),
        ("1.5 h", "s", 5400),
        ("180°", "rad", math.pi),
        ("5.75 %", "", 0.0575),
        ("95%", "pu", 0.95),
        ("50 ppb", "ppm", 0.05),
        ("365 ppm/year", "ppm/day", 1),
        ("50 kW/rad", "W/rad", 5e4),
        ("2 kW*s/rad", "W·s/rad", 2e3),
        ("10 Ohm", "V/A", 10),
        ("400 mA/(V·s)", "A/(V·s)", 0.4),
        ("120 1/min", "1/s", 2),
        ("2 GB", "MB", 2000),
        ("2 kWh", "J", 7.2e6),
        ("3 furlong", "furlong", 3),
    ],
)
def test_a_unit_gives_the_very_number(text, unit, value):
    assert in_unit(text, unit, Base()) == value


def test_every_declared_unit_is_known():
    declared = {
        p.unit for law in REGISTRY.values() if is_built_in(law) for p in declarations(law, Parameter).values()
    }

    def collect(schema):
        if isinstance(schema, dict):
            declared.update(
                schema["unit"].strip("[]").split(", ") if isinstance(schema.get("unit"), str) else ()
            )
        for inner in (
            schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ()
        ):
            collect(inner)

    collect(scenario_schema())
    assert len(declared) > 15
    assert [unit for unit in declared if unit and not parse_unit(unit)] == []


def test_nameplates():
    grid = plant().grid
    assert (grid.voltage, grid.buses[0].voltage) == pytest.approx((PHASE, 13.8e3 / math.sqrt(3)))
    [source], [transformer], [load] = grid.external_grids, grid.transformers, grid.loads
    assert math.hypot(source.r, OMEGA * source.l) == pytest.approx(13.8e3**2 / 100e6)
    assert OMEGA * source.l / source.r == pytest.approx(10)
    assert math.hypot(transformer.r, OMEGA * transformer.l) == pytest.approx(0.0575 * 480**2 / 500e3)
    assert (OMEGA * transformer.l / transformer.r, transformer.shift) == pytest.approx((8, math.pi / 6))
    assert (load.type, load.power) == ("impedance", 380e3)
    assert load.reactive_power == pytest.approx(380e3 * math.tan(math.acos(0.95)))


@pytest.mark.parametrize(
    ("changes", "key", "value"),
    [
        ({"converters.0.filter.l": "0.1 pu"}, "converters.0.filter.l", 0.1 * Z_BASE / OMEGA),
        ({"converters.0.filter.r": "2 %"}, "converters.0.filter.r", 0.02 * Z_BASE),
        ({"converters.0.filter.c": "0.05 pu"}, "converters.0.filter.c", 0.05 / Z_BASE / OMEGA),
        ({"converters.0.sensors.current_noise": "1 %"}, "converters.0.sensors.current_noise", 2500 / 3 / PHASE),
        ({"converters.0.control.gamma": "3 pu"}, "converters.0.control.gamma", 750e3),
        ({"converters.0.control.q_droop": "4 %"}, "converters.0.control.q_droop", 0.04),
        ({"converters.0.bus": "mv"}, "converters.0.control.v_set", 1.03 * 13.8e3 / math.sqrt(3)),
        ({"converters.0.clock.temperature": [["1 h", "40 °C"]]}, "converters.0.clock.temperature.0", [3600, 40]),
        ({"grid.base_power": "1 MVA", "grid.lines.0.r": "0.1 pu"}, "grid.lines.0.r", 0.1 * 480**2 / 1e6),
        ({"grid.voltage": 280}, "grid.voltage", 280),
        ({"grid.loads.0.power": "400 kVA"}, "grid.loads.0.power", 380e3),
        ({"grid.loads.0.power_factor": "0.8 leading"}, "grid.loads.0.reactive_power", -285e3),
        ({"grid.loads.0.power_factor": "80 %"}, "grid.loads.0.reactive_power", 285e3),
        ({"events.1.reactive_power": "5 kvar"}, "events.1.reactive_power", 5e3),
        ({"events.1.power_factor": 0.6}, "events.1.reactive_power", 400e3),
        ({"events.0": {"at": 1, "do": "set_power", "converter": "c1", "p_set": "0.5 pu"}}, "events.0.power", 125e3),
        ({"profiles": [{"converter": "c2", "points": [["1 min", "20 %"]]}]}, "profiles.0.points.0", [60, 50e3]),
        ({"bands.frequency.low": "0.99 pu"}, "bands.frequency.low", 59.4),
        ({}, "converters.0.filter.l", 2.36e-3 * 50 / 60 * Z_BASE / (3 * 230**2 / 15e3)),
        ({}, "converters.0.control.alpha", 2000 * 250 / 15),
        ({"defaults": "bench"}, "converters.0.filter.l", 2.36e-3),
    ],
    ids=str,
)  # fmt: skip
def test_values(changes, key, value):
    assert lookup(plant(**changes).to_dict(), key) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("grid.lines.l1.l", "5 mOhm", "wrong unit; this key is in H"),
        ("converters.c1.rating", "250 kW", "wrong unit; this key is in VA"),
        ("converters.c1.rating", "2 mva", "m is milli and M is mega"),
        ("converters.c1.rating", "2 mVA", "m is milli and M is mega"),
        ("converters.c1.rating", "1 pu", "a rating is its own"),
        ("converters.c1.rating", "1,500 kVA", "no thousands marks"),
        ("converters.c1.rating", "1e999 kVA", "finite"),
        ("converters.c1.control.gamma", "5 kW", "this key is in W/rad"),
        ("converters.c1.control.gamma", "-1 pu", "greater than 0"),
        ("converters.c1.dc.voltage", "1 pu", "the DC side has none"),
        ("grid.lines.l1.r", "0.01 pu", "set grid.base_power"),
        ("grid.lines.l1.r", "5 Ohmz", "no unit 'Ohmz'.*did you mean"),
        ("grid.voltage_ll", "1 pu", "needs a base"),
        ("grid.frequency", "377 rad/s", "this key is in Hz"),
        ("duration", "1 pu", "no per-unit value"),
        ("grid.transformers.t1.impedance", 5.75, "did you mean 5.75 %"),
        ("grid.transformers.t1.rating", None, "`impedance` is in per unit of it"),
        ("grid.transformers.t1.r", 0.01, "stands for `r`, which is given too"),
        ("grid.external_grids.utility.short_circuit_power", None, "goes with `short_circuit_power`"),
        ("grid.loads.plant.power_factor", 95, "out of range"),
        ("grid.loads.plant.power_factor", 0, "out of range"),
        (
            "grid.loads",
            [{"name": "plant", "bus": "lv", "power": 1, "type": "lamp", "power_factor": 0.9}],
            "its own",
        ),
        ("grid.loads.plant.powerfactor", 0.9, "did you mean 'power_factor'"),
    ],
)
def test_one_mistake_gets_one_message(key, value, message):
    with pytest.raises(droopnet.InputError, match=message) as refusal:
        make_plan("plant-480v", overrides={key: value, "events": []})
    assert "\n" not in str(refusal.value)


def test_a_layout_is_in_per_unit_of_its_converters():
    layout = {"converters": 4, "converter": {"rating": "250 kVA"}, "line": {"r": "2 %"}}
    scenario = {"defaults": "rated", "grid": {"voltage_ll": 480}, "layout": layout}
    grid = droopnet.load_scenario(scenario).grid
    assert grid.lines[3].r == pytest.approx(0.02 * Z_BASE)
    assert grid.loads[0].power == pytest.approx(1440 / 15e3 * 1e6)
    [load] = droopnet.load_scenario(
        scenario, overrides={"layout.load": {"power": "0.5 pu", "power_factor": 0.8}}
    ).grid.loads
    assert (load.power, load.reactive_power) == pytest.approx((500e3, 375e3))


def test_rated_defaults_on_the_bench_are_the_bench():
    bench, rated = (make_plan("lab", overrides={"defaults": d}).scenario.to_dict() for d in (None, "rated"))
    assert rated == bench | {"defaults": "rated"}


def test_a_stored_scenario_holds_plain_numbers_and_reads_back():
    stored = json.loads(cli("validate", "plant-480v", "--resolved", "--set", "duration=1 min").out)
    assert stored["duration"] == 60
    assert (
        droopnet.Scenario.model_validate(stored).to_dict() == make_plan(stored).scenario.to_dict() == stored
    )


def test_a_users_law_keeps_its_own_defaults_and_scales_those_that_it_inherits():
    Path("mine.py").write_text(
        "from droopnet import parameter\n"
        "from droopnet_node.laws.angular_droop import AngularDroop\n"
        "class Mine(AngularDroop):\n"
        "    name = 'mine'\n"
        "    band, reserve = parameter(100.0, 'W'), parameter(1.0, 'kW')\n"
    )
    changes = {
        "controllers": [str(Path("mine.py").resolve())],
        "converters.c1.control": {"type": "mine", "reserve": "0.1 pu"},
    }
    control = make_plan("plant-480v", overrides=changes).scenario.converters[0].control
    assert (control.band, control.reserve, control.gamma) == pytest.approx((100, 25, 5e4 * 250 / 15))


def test_the_example_carries_its_load_on_the_island():
    result = embedded("plant-480v", {"duration": 2})
    v_pu = result["lv.v"][-1] / PHASE
    assert 0.95 < v_pu < 1.05
    line_loss = 3 * 5e-3 * (200e3 * v_pu / 3 / PHASE) ** 2
    assert result["c1.p"][-1] == pytest.approx(190e3 * v_pu**2 + line_loss, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "valid"),
    [
        ({"step": "1 ms", "grid": {"voltage_ll": "0.4 kV"}}, True),
        ({"profiles": [{"converter": "c1", "points": [["1 s", "0.2 pu"]]}]}, True),
        ({"events": [{"at": 1, "do": "set_load", "load": "wall", "power": "2 kVA", "power_factor": "1 lag"}]}, True),
        ({"grid": {"voltage": 230, "voltage_ll": 400}}, False),
        ({"grid": {"buses": [{"name": "b1"}]}}, False),
        ({"duration": "1 kW"}, False),
    ],
    ids=str,
)  # fmt: skip
def test_the_json_schema_agrees(changes, valid):
    scenario = paper_grid(**changes)
    assert Draft7Validator(scenario_schema()).is_valid(scenario) == valid
    with contextlib.nullcontext() if valid else pytest.raises(droopnet.InputError):
        droopnet.load_scenario(scenario)


@given(
    st.lists(st.sampled_from([*"019.e-+ /()·%mMkuVAWHsΩ°", "pu", "rad", "e999", "Hz"])).map("".join),
    st.sampled_from(["", "W", "H", "Hz", "A/(V·s)", "odd"]),
)
def test_any_text_is_a_number_or_stays_or_is_refused(text, unit):
    with contextlib.suppress(ValueError):
        value = in_unit(text, unit, Base(1e5, 230, 50))
        assert value == text or not math.isnan(value)


async def test_injected_values_take_units_and_replay():
    async with droopnet.launch("plant-480v", mode="embedded", out="run") as grid:
        await grid.inject("set_power", converter="c1", power="0.6 pu")
        await grid.inject("fault", bus="lv", r="100 mOhm", duration="5 ms")
        await grid.run_for(0.05)
        with pytest.raises(droopnet.InputError, match="did you mean 'c1'"):
            await grid.inject("set_power", converter="c11", power="0.6 pu")
    first = droopnet.load("run")
    assert [event.get("power") for event in first.events if event["do"] == "set_power"] == [150e3]
    assert droopnet.replay("run")["lv.v"].tolist() == first["lv.v"].tolist()
