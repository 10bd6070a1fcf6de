"""`droopnet reproduce`, as a user calls it."""

import base64
import csv
import html
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from support.cli import cli

from droopnet._prepare.source import example_files
from droopnet._reproduce.comparison import transient
from droopnet._reproduce.page import EXPERIMENTS

# One worker, so that the experiments run once.
pytestmark = pytest.mark.xdist_group("reproduce")
ALPHA, GAMMA = 2000, 5e4


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "paper.html").write_text("old")
    status, out, _ = cli("reproduce", "--out", folder, "--force")
    assert status == 0
    return folder, out, json.loads((folder / "numbers.json").read_bytes())


def test_our_numbers_are_those_of_the_droop_law(reproduced):
    _, _, records = reproduced
    ours = {record["quantity"]: record["ours"] for record in records}
    steady = [record for record in records if record["table"] == "Steady states"]
    assert len(steady) == 12
    for record in steady:
        assert record["ours"] == pytest.approx(record["paper"], rel=0.05)

    # At rest γ·Δθ = −ΔP, and at the inrush's peak, before the angle has moved, 2α·Δω = −ΔP.
    for scheme in ("direct", "indirect"):
        assert ours[f"{scheme}: angle error after it"] == pytest.approx(920 / GAMMA, rel=0.01)
        assert ours[f"load step, {scheme}: max |Δθ|"] == pytest.approx(920 / GAMMA, rel=0.01)
    peak = ours["peak of P in the load step"]
    assert ours["load step, direct: nadir Δω"] == pytest.approx(
        -(peak - 2880) / (2 * ALPHA) / math.tau, rel=0.03
    )
    # The paper's equations, solved with SciPy.
    assert ours["synchronisation: power taken by c2"] == pytest.approx(227.6, rel=0.02)
    assert ours["synchronisation: angle between the two"] == pytest.approx(0.01495, rel=0.02)


def test_each_difference_has_its_reason_in_the_terminal_the_page_and_the_table(reproduced):
    folder, out, records = reproduced
    page = html.unescape((folder / "paper.html").read_text(encoding="utf-8"))
    with (folder / "numbers.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.DictReader(file)) == [
            {key: str(value) for key, value in each.items()} for each in records
        ]
    differing = [record for record in records if abs(record["ours"] / record["paper"] - 1) > 0.01]
    assert len(differing) > 10
    for record in differing:
        label, reason = (
            re.escape(text) for text in (f"{record['quantity']} ({record['unit']})", record["reason"])
        )
        assert reason
        assert re.search(rf"<td>{label}</td>.*<td>{reason}</td>", page)
        printed = re.search(rf"{label} \S+ (\S+) (\S+) % {reason}", " ".join(out.split()))
        assert float(printed[1]) == pytest.approx(record["ours"], rel=5e-3)
        assert float(printed[2]) == pytest.approx(100 * (record["ours"] / record["paper"] - 1), abs=0.051)


def test_the_page_needs_no_other_file_and_each_of_its_figures_is_a_file_too(reproduced):
    folder, _, _ = reproduced
    assert {path.name for path in folder.iterdir()} == {
        "paper.html",
        "figures",
        "numbers.csv",
        "numbers.json",
    }
    page = (folder / "paper.html").read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)', page)
    assert len(set(sources)) == 14
    shown = {base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")) for source in sources}
    assert shown == {path.read_bytes() for path in folder.glob("figures/*.svg")}
    for path in folder.glob("figures/*.svg"):
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert all(f"droopnet run {name} " in page for name in EXPERIMENTS)


def test_it_runs_every_example_of_the_paper():
    assert {name for name in example_files() if name.startswith("paper-")} <= set(EXPERIMENTS)


@pytest.mark.parametrize(
    ("mine", "out", "cause"),
    [
        ("paper.html", ".", "--force"),
        ("numbers.csv", ".", "--force"),
        ("figures/alpha.png", ".", "--force"),
        ("figures", ".", "cannot be written"),
        ("paper.html", "paper.html", "cannot be written"),
    ],
)
def test_a_bad_folder_is_refused_before_any_run(mine, out, cause):
    Path(mine).parent.mkdir(exist_ok=True)
    Path(mine).write_text("mine")
    status, _, err = cli("reproduce", "--out", out)
    assert status == 2
    assert cause in err
    assert EXPERIMENTS[0] not in err
    assert Path(mine).read_text() == "mine"


def test_the_measures_of_an_exponential_decay():
    t = np.linspace(-1, 1, 200_001)
    decay = np.exp(-np.abs(t) / 0.1) * np.where(t < 0, 9, 1)
    expected = (-0.5, 0.5 * np.sqrt(0.05), 0.03, 0.03 * np.sqrt(0.05), 0.1 * np.log(0.5 / 0.02))
    assert transient(t, -0.5 * decay, -0.03 * decay) == pytest.approx(expected, rel=1e-3)
