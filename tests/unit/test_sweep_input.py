"""What a sweep does before and after its points run."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cli import cli
from support.laws import grid_of

from droopnet._cli.sweep import parse_vary
from droopnet._sweep.folder import sweep_folder
from droopnet._sweep.points import design_sweep
from droopnet._sweep.table import to_csv
from droopnet_core.errors import InputError

LAW = """
from droopnet import Controller
GAIN = {}
class Swept(Controller):
    name = "swept"
    def frequency(self, m):
        return GAIN * (self.p_set - m.p)
"""
SCALARS = (
    st.integers(-(10**9), 10**9)
    | st.floats(-1e9, 1e9)
    | st.booleans()
    | st.sampled_from(["a,b", "}", "[#=: "])
)
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.sampled_from("abc"), SCALARS)


def design(scenario, vary=None, seeds=None, overrides=None):
    return design_sweep(scenario, vary or {}, seeds, [], None, overrides or {}, lambda *_: None)


@given(st.lists(VALUES, min_size=1, max_size=4))
def test_values_split_only_at_their_own_commas(values):
    assert parse_vary(["k=" + ",".join(map(json.dumps, values))]) == {"k": values}


@given(st.text(st.sampled_from("=+-@\t\r\n;,\"' a1é"), max_size=8))
def test_no_cell_is_a_formula(text):
    written = to_csv([{text: text, "number": -1.5}]).decode("utf-8-sig")
    heading, row = csv.reader(io.StringIO(written, newline=""))
    assert row[1] == "-1.5"
    for cell in (heading[0], row[0]):
        assert cell.replace("'", "") == text.replace("'", "")
        assert not cell.startswith(tuple("=+-@\t\r"))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ([], "nothing to sweep"),
        (["--vary=step"], "KEY=a,b,c"),
        (["--vary=step="], "at least one value"),
        (["--vary=sync={type: none"], "close each brace"),
        (["--vary=step=1e-3", "--vary=step=2e-3"], "given twice"),
        (["--vary=step=1e-3", "--set=step=2e-3"], "both set and varied"),
        (["--vary=seed=1", "--seeds=2"], "not both"),
        (["--vary=step=1e-3,2e-3,fast"], "--vary step: step: expected a number"),
        (["--vary=converters.*.control.gamma=1,-1"], "at point 2, converters.*.control.gamma=-1"),
        (["--vary=converters.*.control={type: voc},{type: matching}"], "voltage_ki: 0"),
        (["--vary=converters.c9.rating=1"], "--vary converters.c9.rating: 'converters' has no item"),
        (["--seeds=2", "--set=duration="], "no duration"),
        (["--seeds=2", "--measure=c1.pp"], "did you mean 'c1.p'"),
        (["--seeds=99999999999999999999"], "at most 100000"),
        (["--seeds=60000", "--vary=step=1e-3,2e-3"], "120000 points"),
        (["--seeds=2", "--jobs=5000"], "from 1 to 1024"),
        (["--seeds=2", "--jobs=1", "--dask=tcp://127.0.0.1:1"], "leave --jobs out"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, told):
    outcome = cli("sweep", "clock-drift", *arguments)
    assert outcome.status == 2
    assert told in outcome.err
    assert not list(Path().iterdir())


def test_a_key_inside_a_varied_mapping_is_kept():
    inside = {"converters.c1.control.droop": -1}
    with pytest.raises(InputError, match=r"control\.droop: -1 is out of range"):
        design("clock-drift", {"converters.*.control": [{"type": "voc"}]}, overrides=inside)


def test_the_digest_follows_the_code_and_not_its_place(monkeypatch):
    monkeypatch.setattr(
        sys.modules["__main__"], "__file__", "/venv/site-packages/tool/__main__.py", raising=False
    )

    def of_file(folder, gain):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "law.py").write_text(LAW.format(gain))
        return design(grid_of("swept", controllers=[f"{folder}/law.py"]), seeds=1).digest

    def of_class(gain):
        exec(LAW.format(gain), {"__name__": "__main__"})
        return design(grid_of("swept"), seeds=1).digest

    assert of_file("here", 1e-4) == of_file("there", 1e-4) != of_file("here", 2e-4)
    assert of_class(1e-4) == of_class(1e-4) != of_class(2e-4)
    assert design("clock-drift", seeds=2).digest != design("clock-drift", seeds=3).digest


def test_a_folder_of_another_sweep_is_replaced_only_when_asked():
    record = {"values": {"status": "finished"}, "trace": None}
    with sweep_folder(Path("out"), "one", False) as folder:
        folder.write(1, record)
    Path("out/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds a different sweep"), sweep_folder(Path("out"), "two", False):
        pass
    assert folder.read(1) == record
    with sweep_folder(Path("out"), "two", True) as folder:
        assert folder.read(1) is None
    assert Path("out/notes.txt").read_text() == "mine"


def test_files_that_are_no_sweeps_are_never_replaced():
    Path("runs").mkdir()
    Path("runs/mine").touch()
    for out, told in ((".", "no sweep's"), ("runs/mine", "cannot make")):
        outcome = cli("sweep", "clock-drift", "--seeds=1", f"--out={out}", "--force")
        assert (outcome.status, told in outcome.err) == (2, True)
    assert Path("runs/mine").exists()
