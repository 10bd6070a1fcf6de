"""Every mistake of a scenario is told at once, and none that only follows from another."""

import copy
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cli import cli
from support.scenarios import paper_grid

import droopnet
from droopnet._prepare.plan import make_plan
from droopnet._prepare.source import example_files, read_document

MANY = """\
durration: 1
model: rms
record: {waveforms: [{from: 0, to: 1}]}
grid:
  lines:
    - {name: l1, from: b1, to: pcc, r: -1, l: 5 mOhm}
    - {name: l1, from: b2, to: pcc}
  loads:
    - {name: wall, bus: pc, powr: 2880}
converters:
  - {name: c1, bus: b1, rating: big, filter: {l: 0.1 pu}, control: {gama: 1, alpha: -1, p_set: 1 pu}}
  - {name: c2, bus: b2, scheme: indirct, virtual_impedance: {r: 1}, control: {type: vocc}}
events:
  - {at: -1, do: trip, converter: c3}
  - {at: 1, do: explode}
  - {at: 1, do: set_load, load: wall, power: 5}
profiles:
  - {load: wall, file: missing.csv}
"""


def mistakes(text, *arguments):
    Path("s.yaml").write_text(text, encoding="utf-8")
    outcome = cli("validate", "s.yaml", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    return re.findall(r"(?:s\.yaml:(\d+)|--set \S+): (\S+):", outcome.err), outcome.err


def test_each_is_listed_once_in_the_order_of_the_file():
    found, text = mistakes(MANY)
    assert [int(line) for line, _ in found] == [1, 2, 6, 6, 7, 9, 9, 11, 11, 11, 12, 12, 14, 14, 15, 18]
    assert {key for _, key in found} == {
        "durration", "model", "grid.lines[0].r", "grid.lines[0].l", "grid.lines[1].name", "grid.loads[0].bus",
        "grid.loads[0].powr", "converters[0].rating", "converters[0].control.gama", "converters[0].control.alpha",
        "converters[1].scheme", "converters[1].control.type", "events[0].at", "events[0].converter", "events[1].do",
        "profiles[0].file",
    }  # fmt: skip
    assert text.endswith("These are 16 mistakes.\n")


def test_a_layouts_copies_share_their_mistakes():
    text = (
        "layout:\n  converters: 5\n  converter: {rating: -1}\n  variants: [{}, {clock: {skew: 1}}]\n"
        "  line: {r: 1 H}\n  load: {type: toaster}\nevents: [{at: 1, do: trip, line: l6}]\n"
    )
    assert [key for _, key in mistakes(text, "--set", "converters.*.soft_start=0")[0]] == [
        "converters[0].soft_start", "layout.converter.rating", "layout.variants[1].clock.skew", "layout.line.r",
        "layout.load.type", "events[0].line",
    ]  # fmt: skip


def test_a_flood_of_mistakes_is_cut_short():
    events = [{"at": 1, "do": "trip", "line": f"x{number}"} for number in range(5000)]
    with pytest.raises(droopnet.InputError, match="the first 200 mistakes"):
        make_plan(paper_grid(events=events))


def _paths(value, path=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*path, key)
        yield from _paths(value[key], (*path, key))


PLANT = read_document(example_files()["plant-480v"]).data
SHORT = {
    "defaults": "rated",
    "layout": {"converters": 2, "variants": [{"rating": "1 MVA"}], "load": {"power": 5}},
}
JUNK = st.sampled_from(
    [None, True, -1, 0, 10**400, float("nan"), "", "c1", "1 pu", "5 kVA", [], {}, [[1]], [{}]]
)


@settings(max_examples=200)
@given(st.sampled_from([PLANT, SHORT]), st.data())
def test_any_wrong_values_get_a_message(clean, data):
    scenario = copy.deepcopy(clean)
    for _ in range(data.draw(st.integers(1, 3))):
        *path, last = data.draw(st.sampled_from(list(_paths(scenario))))
        holder = scenario
        for part in path:
            holder = holder[part]
        holder[last] = copy.deepcopy(data.draw(JUNK))
    try:
        loaded = droopnet.load_scenario(scenario)
    except droopnet.InputError as error:
        assert str(error).startswith("scenario: ") and "object at" not in str(error)
    else:
        assert droopnet.Scenario.model_validate(loaded.model_dump(by_alias=True)).grid == loaded.grid


def with_sources(*sources, events=(), **converter):
    scenario = paper_grid(events=list(events))
    scenario["grid"]["external_grids"] = [
        {"name": f"g{number}", "bus": "pcc", **keys} for number, keys in enumerate(sources)
    ]
    scenario["converters"][0] |= converter
    return scenario


def switch(at, do, name):
    return {"at": at, "do": do, "external_grid": name}


SPARE = {"v_pu": 1.05, "connected": False}


@pytest.mark.parametrize(
    ("scenario", "place"),
    [
        (with_sources({}, {"v_pu": 1.05}), r"external_grids\[1\].bus: 'g0' already fixes"),
        (with_sources({}, {"angle": "1 deg"}), r"external_grids\[1\].bus"),
        (with_sources({}, SPARE, events=[switch(0.5, "connect", "g1")]), r"events\[0\]: 'g0'"),
        (with_sources({"bus": "b1"}, scheme="indirect"), r"converters\[0\].bus: 'g0'.*virtual_impedance"),
        (
            with_sources({"bus": "b1", **SPARE}, scheme="indirect", events=[switch(0.5, "connect", "g0")]),
            r"events\[0\]: 'c1'",
        ),
    ],
)
def test_ideal_sources_that_disagree_are_refused(scenario, place):
    with pytest.raises(droopnet.InputError, match=place):
        make_plan(scenario)


@pytest.mark.parametrize(
    "scenario",
    [
        with_sources({}, {"angle": "360 deg"}),
        with_sources({}, {"v_pu": 1.01, "short_circuit_power": "1 MVA"}),
        with_sources({}, SPARE, events=[switch(0.5, "connect", "g1"), switch(0.5, "trip", "g0")]),
        with_sources({"bus": "b1"}, scheme="indirect", virtual_impedance={"l": "0.1 pu"}),
    ],
)
def test_sources_that_can_share_a_bus_leave_it_at_the_stiff_ones_voltage(scenario):
    bus = scenario["grid"]["external_grids"][0]["bus"]
    result = droopnet.run(scenario | {"duration": 0.01}, mode="embedded")
    assert result[f"{bus}.v"][-1] == pytest.approx(230, rel=1e-4)
