"""A sweep's ranges and statistics, and the panels that a report picks."""

import contextlib
import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cli import cli
from support.scenarios import embedded, paper_grid

from droopnet._cli.sweep import parse_vary
from droopnet._results.report.events import details
from droopnet._results.report.panels import choose_panels
from droopnet._sweep.metrics import Metric, settling_time
from droopnet._sweep.ranges import expand
from droopnet_core.errors import InputError


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2..4,9", [2, 3, 4, 9]),
        ("0..0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("0.3..-0.3:7", [0.3, 0.2, 0.1, 0, -0.1, -0.2, -0.3]),
        ("500..5e4:3:log", [500, 5000, 50000]),
        ("10..30 kW:3", ["10 kW", "20 kW", "30 kW"]),
        ("../law.py", ["../law.py"]),
    ],
)
def test_ranges(text, values):
    assert parse_vary([f"k={text}"]) == {"k": values}


@pytest.mark.parametrize(
    "text",
    [
        "0.1..0.5",
        "0..1:0.1",
        "0..9:3:log",
        "1..1e9",
        "1 kW..2 MW:3",
        "0:0.1:1",
        "1:2:10",
        "1..x:3",
        "1..2:3:lin",
    ],
)
def test_a_wrong_range_is_refused(text):
    with pytest.raises(InputError, match="--vary k="):
        parse_vary([f"k={text}"])


@given(st.lists(st.sampled_from([*"019.:@=%e- ", "..", "log", "kW", "1e308", "settling", "min"]), max_size=9))
def test_any_text_is_read_or_refused(parts):
    text = "".join(parts)
    with contextlib.suppress(InputError):
        assert all(isinstance(each, str) or math.isfinite(each) for each in expand("k", text))
    with contextlib.suppress(InputError):
        assert Metric.parse(f"c1.p:{text}", {"c1.p"}).column == "c1.p"


def test_what_has_not_settled_has_no_settling_time():
    t = np.linspace(0, 3, 301)
    assert [settling_time(t, values, 0.02) for values in (t, np.exp(-t), np.sin(40 * t), 0 * t)] == [
        None
    ] * 3 + [0]


def test_a_sweep_tabulates_closed_forms_and_findings():
    step = {"at": 0.1, "do": "set_load", "load": "wall", "power": 1440}
    Path("one.json").write_text(json.dumps(paper_grid(1, events=[step], duration=1.2)))
    measures = ["c1.f:min", "c1.angle:peak", "c1.f:settling", "c1.f:settling=10%", "load.wall.p:max@..0.05"]
    outcome = cli(
        "sweep", "one.json", "--vary=events.0.power=5..18 kW:2", "--set=converters.c1.protection.enabled=false",
        *(f"--measure={each}" for each in measures), "--set=record.flows=true", "--jobs=1", "--out=out", "--strict",
    )  # fmt: skip
    assert outcome.status == 3 and "overload" in outcome.out and "1 of 2 healthy" in outcome.out, outcome.err
    light, heavy = csv.DictReader(Path("out/sweep.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [(row["healthy"], row["findings"]) for row in (light, heavy)] == [
        ("true", ""),
        ("false", "overload"),
    ]
    # Alone, the converter is a first-order lag of 2α/γ behind its surplus of power.
    surplus, lag = 5000 - 1440, 2 * 2000 / 5e4
    found = [float(light[name]) for name in measures]
    expected = [surplus / 4000 / math.tau, surplus / 5e4, lag * math.log(50), lag * math.log(10), 1440]
    assert [50 - found[0], *found[1:]] == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(
    ("measure", "told"),
    [
        ("c1.p:peek", "did you mean 'peak'"),
        ("max(c1.p)", "COLUMN:STATISTIC"),
        ("c1.p:min@20..", "ends at 10 s"),
    ],
)
def test_a_wrong_statistic_is_refused(measure, told):
    outcome = cli("sweep", "clock-drift", "--seeds=1", f"--measure={measure}")
    assert outcome.status == 2 and told in outcome.err


def test_a_blackout_is_shown_by_its_bus_and_any_column_is_plotted():
    events = [{"at": 0.05, "do": "trip", "line": "l1"}]
    result = embedded(paper_grid(1, duration=0.1, events=events))
    assert choose_panels([result])[0] == "v_pu"
    buses, column = result.plot("v_pu", "b1.v").axes
    for axes, name in ((buses, "pcc.v_pu"), (column, "b1.v")):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), result[name])
    assert column.get_ylabel() == "b1.v (V)"
    with pytest.raises(InputError, match=r"did you mean 'pcc\.v'"):
        result.plot("PCC.v")


def test_any_event_is_worded():
    assert details({"do": "set_path", "asymmetry": 2e-5}) == "asymmetry 20 µs"
    assert details({"do": "new", "power": "high", "slip_limit": 0.1 + 0.2}) == "power high, slip limit 0.3"
