import csv
import datetime
import re
from pathlib import Path

import comtrade
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from support.cli import cli
from support.runs import AWKWARD_NAMES, awkward_grid, record
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._results.export import tabular
from droopnet._results.export.files import safe_cell
from droopnet._results.export.matlab import variable_names
from droopnet_core.run_format import CONVERTER_QUANTITIES

WINDOWS = [{"from": 0.01, "to": 0.03}, {"from": 0.06, "to": 0.07}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = awkward_grid(model="emt", duration=0.1, record={"waveforms": WINDOWS, "max_disk_mb": 2})
    scenario["events"] = [{"at": 0.02, "do": "set_load", "scale": 2}]
    scenario["record"]["flows"] = True
    return record(tmp_path_factory.mktemp("run"), scenario)


def export(run, name, *more):
    outcome = cli("export", run.folder, "--out", name, *more)
    assert outcome.status == 0, outcome.err


@pytest.fixture(params=["samples", "waveforms"])
def table(request, run):
    assert "line.l1.p" in run
    return (run, []) if request.param == "samples" else (run.waveforms, ["--waveforms"])


def test_pandas_reads_the_csv_to_the_last_bit(run, table, monkeypatch):
    monkeypatch.setattr(tabular, "_CSV_VALUES", 1000)
    expected, flags = table
    export(run, "a.CSV", *flags)
    frame = pandas.read_csv("a.CSV", float_precision="round_trip")
    assert [name.replace("'", "") for name in frame] == list(expected)
    np.testing.assert_array_equal(frame.to_numpy(), np.column_stack(list(expected.values())))


@pytest.mark.parametrize("separator", ",;")
def test_no_heading_starts_a_formula(run, separator):
    export(run, "a.csv")
    with Path("a.csv").open(encoding="utf-8-sig", newline="") as file:
        headings = next(csv.reader(file, delimiter=separator))
    assert not [cell for cell in headings if cell.startswith(tuple("=+-@"))]


def test_the_csv_of_plain_names_is_plain():
    embedded(paper_grid(1, duration=0.002)).export("a.csv")
    header, *rows = Path("a.csv").read_bytes().splitlines()
    assert header.startswith(b"t,c1.p,c1.q,c1.f,c1.angle,c1.v,c1.clock_error,")
    assert header.endswith(b",pcc.v,pcc.v_pu,pcc.angle")
    assert [float(row.split(b",")[0]) for row in rows] == [0, 0.001, 0.002]


def test_pandas_reads_the_parquet_as_to_pandas_gives_it(run, table):
    expected, flags = table
    export(run, "a.parquet", *flags)
    pandas.testing.assert_frame_equal(
        pandas.read_parquet("a.parquet"), expected.to_pandas(), check_exact=True
    )
    assert list(expected.to_pandas()) == list(expected)


def test_scipy_reads_the_mat_file_through_its_map(run, table):
    expected, flags = table
    export(run, "a.mat", *flags)
    file = loadmat("a.mat")
    variable_of = {column.item(): variable.item() for variable, column in file["columns"]}
    assert list(variable_of) == list(expected)
    for column, variable in variable_of.items():
        np.testing.assert_array_equal(file[variable], expected[column][:, None])


@given(
    st.lists(st.text("ab_2 .é", min_size=1, max_size=4) | st.text("a", min_size=48, max_size=56), unique=True)
)
def test_matlab_names_are_valid_and_unique(names):
    columns = ["t", *(f"{name}.{quantity}" for name in names for quantity in CONVERTER_QUANTITIES)]
    variables = variable_names(columns)
    assert len(set(variables.values()) - {"columns"}) == len(columns)
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) for name in variables.values())
    assert all(
        variables[f"{name}.p"] == f"{name}_p" for name in names if re.fullmatch(r"[ab][ab_2]{0,3}", name)
    )


def test_columns_whose_names_meet_get_a_variable_each():
    columns = ["inv.v_dc", "inv_v.dc", "inv_v.dc_2", "line.l1.p", "line_l1.p", "c1.state.θ", "c1.state.ω"]
    columns += [f"c1.state.{'x' * 70}{number}" for number in (1, 2)]
    variables = variable_names(["t", *columns])
    assert len(set(variables.values())) == len(columns) + 1
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) for name in variables.values())
    assert [variables[column] for column in columns[:2]] == ["inv_v_dc", "inv_v_dc_2"]


@given(st.lists(st.text("'=+-@ a\t;", max_size=4), unique=True, max_size=30))
def test_safe_cells_start_no_formula_and_stay_apart(texts):
    cells = [safe_cell(text) for text in texts]
    assert not any(cell.lstrip(" ").startswith(tuple("=+-@\t")) for cell in ";".join(cells).split(";"))
    assert len(set(cells)) == len(texts)


def read_comtrade(name, waves):
    """Also checks every time and value."""
    file = comtrade.load(name, use_double_precision=True)
    start = (file.start_timestamp - datetime.datetime(2000, 1, 1)).total_seconds()
    np.testing.assert_allclose(start + np.array(file.time), waves["t"], rtol=0, atol=1e-12)
    for channel, values, column in zip(file.cfg.analog_channels, file.analog, list(waves)[1:], strict=True):
        np.testing.assert_array_equal(values, waves[column].astype(np.float32))
        assert channel.cmin <= min(values) and max(values) <= channel.cmax
    return file


def test_comtrade_keeps_the_gap_between_windows(run):
    export(run, "a.cfg")
    file = read_comtrade("a.cfg", run.waveforms)
    assert file.total_samples == 600 and np.diff(file.time).max() == pytest.approx(0.03005)
    assert len(set(file.analog_channel_ids)) == 12 * len(AWKWARD_NAMES)
    assert f"{AWKWARD_NAMES[1]}.ib" in file.analog_channel_ids
    assert file.trigger_time == pytest.approx(0.02 - 0.01005)


def test_comtrade_of_one_window_has_a_rate_and_units():
    result = embedded(paper_grid(1, model="emt", duration=0.04, record={"waveforms": WINDOWS[:1]}))
    result.export("A.CFG")
    file = read_comtrade("A.CFG", result.waveforms)
    assert (file.rev_year, file.frequency, file.cfg.sample_rates) == ("2013", 50, [[20000, 400]])
    described = {channel.name: (channel.ph, channel.uu) for channel in file.cfg.analog_channels}
    assert [described[f"c1.{name}"] for name in ("vb", "ic", "v_dc")] == [("B", "V"), ("C", "A"), ("", "V")]
    assert np.sqrt(np.mean(np.square(file.analog[0]))) == pytest.approx(230, rel=0.01)


@pytest.mark.parametrize(
    ("taken", "out"), [("a.csv",) * 2, ("a.parquet",) * 2, ("a.mat",) * 2, ("a.cfg",) * 2, ("a.dat", "a.cfg")]
)
def test_a_file_is_replaced_only_by_force(run, taken, out):
    Path(taken).write_text("mine")
    outcome = cli("export", run.folder, "--out", out)
    assert outcome.status == 2 and f"{taken} already exists" in outcome.err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(taken, "mine")]
    export(run, out, "--force")
    assert Path(taken).stat().st_size > 1000


@pytest.mark.parametrize("out", ["a.csv", "a.parquet", "a.cfg"])
def test_a_failed_export_leaves_the_old_file_and_no_other(run, out, monkeypatch):
    def fills_the_disk(table):
        yield np.zeros((1, len(table))) + table["t"][0]
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("droopnet._results.columns.Table._blocks", fills_the_disk)
    Path(out).write_text("mine")
    with pytest.raises(droopnet.InputError, match="No space left"):
        run.export(out, overwrite=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(out, "mine")]


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("a.xlsx", "follows the extension"),
        ("a.cfg", "has no waveforms"),
        ("folder.csv", "is a folder"),
        ("file/a.csv", "cannot be written"),
    ],
)
def test_a_wrong_target_is_explained(out, message):
    Path("folder.csv").mkdir()
    Path("file").touch()
    with pytest.raises(droopnet.InputError, match=message):
        embedded(paper_grid(duration=0.01)).export(out, overwrite=True)
