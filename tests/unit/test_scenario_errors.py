"""A wrong scenario ends with status 2 and one message, before anything starts."""

import copy
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cli import cli
from support.scenarios import paper_grid

import droopnet
from droopnet._prepare.plan import make_plan

GOOD = """\
name: two
duration: 1
step: 1e-3
grid:
  lines:
    - {name: l1, from: b1, to: pcc, r: 0.02, l: 700e-6}
    - {name: l2, from: b2, to: pcc, r: 0.02, l: 700e-6}
  loads:
    - {name: wall, bus: pcc, type: resistor, power: 2880}
converters:
  - name: c1
    bus: b1
    control: {type: angular_droop, gamma: 5e4}
  - {name: c2, bus: b2}
events:
  - {at: 0.5, do: set_skew, converter: c2, ppm: -20}
"""


def refusal(text):
    Path("s.yaml").write_text(text, encoding="utf-8")
    outcome = cli("run", "s.yaml", "--out", "out")
    assert (outcome.status, outcome.out) == (2, "")
    assert not Path("out").exists()
    [message] = outcome.err.splitlines()
    return message.removeprefix("droopnet: ")


@pytest.mark.parametrize(
    ("old", "new", "place", "remedy"),
    [
        ("duration: 1", "durration: 1", "2: durration", "did you mean 'duration'?"),
        ("duration: 1", "Duration: 1", "2: Duration", "did you mean 'duration'?"),
        ("step: 1e-3", "duration: 2", "3: duration", "duplicate key, first on line 2"),
        ("gamma: 5e4", "gama: 5e4", "13: converters[0].control.gama", "did you mean 'gamma'?"),
        ("gamma: 5e4", "gamma: -5e4", "13: converters[0].control.gamma", "greater than 0"),
        ("gamma: 5e4", "gamma: .nan", "13: converters[0].control.gamma", "finite"),
        ("angular_droop", "angle_droop", "13: converters[0].control.type", "did you mean 'angular_droop'?"),
        ("power: 2880", "power: -2880", "9: grid.loads[0].power", "at least 0"),
        ("power: 2880", "power: NaN", "9: grid.loads[0].power", "finite"),
        ("power: 2880", "power: 2.88 kV", "9: grid.loads[0].power", "this key is in W"),
        ("power: 2880", "power: true", "9: grid.loads[0].power", "expected a number"),
        (", power: 2880", "", "9: grid.loads[0].power", "missing"),
        ("type: resistor", "type: toaster", "9: grid.loads[0].type", "'resistor'"),
        ("bus: pcc", "bus: pc", "9: grid.loads[0].bus", "no converter feeds bus 'pc'"),
        ("from: b2, to: pcc", "from: x, to: y", "7: grid.lines[1].to", "no converter feeds bus 'y'"),
        ("name: l2", "name: l1", "7: grid.lines[1].name", "used twice"),
        ("name: c2", "name: pcc", "14: converters[1].name", "also names a bus"),
        ("converter: c2", "converter: c22", "16: events[0].converter", "did you mean 'c2'?"),
        ("do: set_skew", "do: set_skw", "16: events[0].do", "did you mean 'set_skew'?"),
        ("ppm: -20", "pmm: -20", "16: events[0].pmm", "did you mean 'ppm'?"),
        ("at: 0.5", "at: -1", "16: events[0].at", "at least 0"),
        ("step: 1e-3", "step: 0.05", "3: step", "too long for these gains"),
        (
            "type: resistor, power: 2880",
            "type: resistor, power: 1, reactive_power: 5",
            "9: grid.loads[0]",
            "impedance",
        ),
        ("    bus: b1", "\tbus: b1", "12: not valid YAML", "tabs"),
        ("name: two", "name: !!python/object/apply:os.getcwd []", "1: name", "not supported"),
        ("duration: 1", "duration:\xa01", "3: not valid YAML", "no-break space"),
        ("name: two", "```yaml", "1: not valid YAML", "Markdown fence"),
        ("events:", "---\nevents:", "16: a second document", "one to a file"),
    ],
)
def test_names_file_line_key_and_remedy(old, new, place, remedy):
    message = refusal(GOOD.replace(old, new))
    assert message.startswith(f"s.yaml:{place}")
    assert remedy in message


def test_longest_step_is_that_of_forward_euler():
    # The converters' difference decays at (γ + K)/2α = 53.8 /s, so Euler holds below 2/53.8 = 37.2 ms.
    assert make_plan(paper_grid(step=0.0365)).scenario.step == 0.0365
    with pytest.raises(droopnet.InputError, match="too long"):
        make_plan(paper_grid(step=0.038))


def test_step_is_checked_on_a_large_grid_too():
    with pytest.raises(droopnet.InputError, match="too long"):
        make_plan("lab", converters=400, overrides={"step": 0.05})


def test_a_mistake_in_the_short_form_is_placed_there():
    text = "layout:\n  converters: 3\n  converter:\n    control:\n      gama: 1\n"
    assert refusal(text).startswith("s.yaml:5: layout.converter.control.gama: unknown key")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("just words", "does not hold keys"),
        ("a: " + "[" * 100_000, "deeper than the limit of 32"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40)),
            "aliases expand",
        ),
        ("a: &a [*a]", "no complete &a"),
        ("layout: {converters: 20001}", "at most 20000"),
        ("#" * (32 * 2**20 + 1), "limit of 32 MiB"),
        ("name: a\x00b", "control character"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["clock-drif"], "did you mean 'clock-drift'?"),
        (["missing.yaml"], "no such file"),
        (["clock-drift", "--converters", "5"], "cannot be resized"),
        (["clock-drift", "--set", "duration"], "key=value"),
        (["clock-drift", "--set", "duration=-1"], "--set duration: duration: -1 is out of range"),
        (["clock-drift", "--set", "converters.c3.rating=1"], "has no item 'c3'"),
        (["clock-drift", "--set", "gird.voltage=1"], "--set gird.voltage: gird: unknown key"),
        (["clock-drift", "--broker", "mqtt://me:secret@127.0.0.1"], "DROOPNET_PASSWORD"),
    ],
)
def test_bad_arguments(arguments, cause):
    outcome = cli("run", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err
    assert "secret" not in outcome.err
    assert not list(Path().iterdir())


def _paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _paths(value[key], (*path, key))


FULL = droopnet.load_scenario(paper_grid(events=[{"at": 0, "do": "trip", "line": "l1"}])).to_dict()
JUNK = st.one_of(
    st.sampled_from(
        [None, True, 0, -1, 1e-300, 1e-12, 1e12, 1e300, 10**400, float("nan"), "", "c1", [], {}, [[]]]
    ),
    st.floats(),
    st.text(max_size=5),
)


@settings(max_examples=150)
@given(st.sampled_from(list(_paths(FULL))[1:]), JUNK)
def test_any_one_wrong_value_is_refused_or_gives_a_finite_start(path, junk):
    data = holder = copy.deepcopy(FULL)
    for part in path[:-1]:
        holder = holder[part]
    holder[path[-1]] = junk
    try:
        plan = make_plan(data)
    except droopnet.InputError as error:
        assert str(error).startswith("scenario: ")
    else:
        assert json.dumps([plan.scenario.to_dict(), plan.start.phasors.tolist()], allow_nan=False)
