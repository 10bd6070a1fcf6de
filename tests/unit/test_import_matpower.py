import contextlib
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandapower.converter.matpower import to_mpc
from pandapower.converter.pypower import from_ppc
from scipy.io import savemat
from support.networks import assert_matches, feeder, first_state, power_flow, voltages

from droopnet import InputError
from droopnet._importing import import_grid
from droopnet._importing.matlab import evaluate

BUS = np.array([
    [30, 1, 40, 12, 1, 9, 1, 1, 0, 110, 1, 1.1, 0.9],
    [4, 3, 0, 0, 0, 0, 1, 1, 5, 220, 1, 1.1, 0.9],
    [700, 2, 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    [12, 1, 25, 8, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9],
])  # fmt: skip
GEN = np.array([
    [4, 0, 0, 99, -99, 1.03, 100, 1, 200, 0],
    [700, 18, 0, 99, -99, 1.01, 100, 1, 200, 0],
    [700, 9, 0, 99, -99, 1.01, 100, 1, 200, 0],
    [700, 70, 0, 99, -99, 1.09, 100, 0, 200, 0],
])  # fmt: skip
BRANCH = np.array([
    [4, 12, 0.01, 0.08, 0.1, 90, 0, 0, 0, 0, 1, -360, 360],
    [4, 12, 0.01, 0.08, 0.1, 90, 0, 0, 0, 0, 1, -360, 360],
    [12, 30, 0.004, 0.1, 0, 90, 0, 0, 0.97, 4, 1, -360, 360],
    [30, 700, 0.03, 0.12, 0.02, 90, 0, 0, 0, 0, 1, -360, 360],
    [4, 12, 0.01, 0.01, 0.5, 90, 0, 0, 0, 0, 0, -360, 360],
])  # fmt: skip
IN_OTHER_UNITS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[~, ~, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);   % it's the base
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
%{
mpc.bus(:, PD) = 0;
%}
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def m_file(bus=BUS, gen=GEN, branch=BRANCH, tail="", encoding="utf-8"):
    text = "function mpc = mine\n% Süd\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, matrix in (("bus", bus), ("gen", gen), ("branch", branch)):
        rows = "".join("\t" + "\t".join(f"{value:.17g}" for value in row) + ";\n" for row in matrix)
        text += f"mpc.{name} = [ % rows\n{rows}];\n"
    Path("mine.m").write_text(
        text + "mpc.bus_name = {\n'a % }';\n'it''s';\n};\n" + tail, encoding, newline="\r\n"
    )
    return "mine.m"


def reference(bus=BUS):
    return power_flow(
        from_ppc({"baseMVA": 100, "bus": bus.copy(), "gen": GEN.copy(), "branch": BRANCH.copy()})
    )


def changed(matrix, row, column, value):
    matrix = matrix.copy()
    matrix[row, column] = value
    return matrix


def test_m_and_mat_match_pandapower():
    scenario = import_grid(m_file(encoding="cp1252"))
    assert_matches(first_state(scenario), reference())
    assert [(each.name, each.connected) for each in scenario.converters] == [
        (f"gen{row}", row != 4) for row in (1, 2, 3, 4)
    ]
    savemat("mine.mat", {"mpc": {"version": "2", "baseMVA": 100, "bus": BUS, "gen": GEN, "branch": BRANCH}})
    assert import_grid("mine.mat").grid == scenario.grid


def test_trailing_statements_convert_units():
    in_kva = changed(BUS, slice(None), 2, BUS[:, 2] * 1e3)
    in_ohms = changed(BRANCH, slice(None), slice(2, 4), BRANCH[:, 2:4] * 110**2 / 100)
    scenario = import_grid(m_file(in_kva, GEN, in_ohms, IN_OTHER_UNITS))
    assert_matches(
        first_state(scenario), reference(changed(BUS, slice(None), [2, 3], BUS[:, [2]] * [0.8, 0.6]))
    )


def test_a_base_voltage_of_zero_changes_nothing_in_per_unit(caplog):
    scenario = import_grid(m_file(changed(BUS, slice(1, None), 9, 0)), frequency=60)
    assert scenario.grid.frequency == 60
    assert_matches(first_state(scenario), reference())
    assert "100 kV: bus4, bus700, bus12" in caplog.text


def test_the_branch_model_is_matpowers():
    """Taps at the low side, charged transformers, a line across levels, a generator at a PQ bus, a dead bus."""
    branch = np.vstack([BRANCH, BRANCH[:3]])
    branch[5, :10] = [700, 4, 0.005, 0.2, 0.06, 0, 0, 0, 1.04, -6]
    branch[6, :5] = [30, 4, -0.002, 0.3, -0.03]
    branch[7, :2] = [30, 5]
    bus = np.vstack([BUS, changed(BUS, 0, [0, 1], [5, 4])[0]])
    gen = np.vstack([GEN, changed(GEN, 1, [0, 2], [30, 7])[1]])
    scenario = import_grid(m_file(bus, gen, branch))
    assert "gen5" in [converter.name for converter in scenario.converters]

    numbers = BUS[:, 0].tolist()
    v = voltages(first_state(scenario), [f"bus{number:.0f}" for number in numbers])
    current = (BUS[:, 4] + 1j * BUS[:, 5]) / 100 * v
    for start, end, r, x, b, *_, tap, shift, status, _, _ in branch[:7]:
        f, t, turns = numbers.index(start), numbers.index(end), (tap or 1) * np.exp(1j * np.radians(shift))
        series = (v[f] / turns - v[t]) / (r + 1j * x)
        current[f] += status * (series + 0.5j * b * v[f] / turns) / np.conj(turns)
        current[t] += status * (0.5j * b * v[t] - series)
    generated = 100 * v * np.conj(current) + BUS[:, 2] + 1j * BUS[:, 3]
    assert [generated[0], generated[2].real, generated[3]] == pytest.approx([18 + 7j, 27, 0], abs=1e-4)
    assert [v[1], abs(v[2])] == pytest.approx([1.03 * np.exp(1j * np.radians(5)), 1.01])


def test_a_case_that_pandapower_wrote():
    net = feeder()
    to_mpc(net, "net.mat", init="flat")
    in_order = dict(zip(("bus1", "bus2", "bus3", "bus4"), power_flow(net).values(), strict=True))
    assert_matches(first_state(import_grid("net.mat")), in_order)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"tail": "mpc.dcline = [4 12 0 5; 4 30 1 5];"}, "cannot represent dcline2;"),
        ({"tail": "mpc.gen = [];"}, "mpc.gen is missing"),
        ({"tail": "disp('hello')"}, "mine.m:28: 'disp' starts no assignment"),
        ({"tail": "mpc = scale_load(2, mpc);"}, "'scale_load' is no variable"),
        ({"tail": "for k = 1:3\nend"}, "'for' starts no assignment"),
        ({"bus": changed(BUS, 3, 0, 4)}, "row 4 of mpc.bus: BUS_I 4 is used twice"),
        ({"bus": changed(BUS, 0, 2, math.nan)}, "row 1 of mpc.bus: PD nan"),
        ({"bus": changed(BUS, slice(None), 1, 1)}, "no generator is in service at a bus of type"),
        ({"gen": changed(GEN, 1, 0, 8)}, "row 2 of mpc.gen: GEN_BUS 8 is not in mpc.bus"),
        ({"branch": BRANCH[:, :9]}, "has 9 columns, and needs 11"),
        ({"branch": changed(BRANCH, 3, [2, 3], 0)}, r"line4 \(no impedance\)"),
    ],
)
def test_refuses_by_name(parts, message):
    with pytest.raises(InputError, match=message):
        import_grid(m_file(**parts))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2, 3 - 4 +5]", [[1, -2, -1, 5]]),
        ("x = [1 2 3 4 - 1\n 1 - 2 3 4 5 6e-1/2]'", None),
        ("x = [1 2 3 4 - 1; 9 -2 3 4;\n 1 - 2 3 4 5]", [[1, 2, 3, 3], [9, -2, 3, 4], [-1, 3, 4, 5]]),
        ("x = -2^2 + 2^-1 * 2^3^2 - 8/2/2", [[26]]),
        ("x = [135/sqrt(9) ...\n -Inf (1 -2)]", [[45, -math.inf, -1]]),
        (
            "a = [1 2; 3 4]; x = a; x(end, 1:2) = 2./a(:, 2)'; x = [x; a(2, :).^2]",
            [[1, 2], [1, 0.5], [9, 16]],
        ),
        ("define_constants; x = [PMAX PC1 MU_PMAX ANGMIN PF];\nreturn\nx = 0", [[9, 11, 22, 12, 14]]),
        ("a = [1 2; 3 4]; x = a * a", None),
        ("a = [1 2]; x = a(1, 3)", None),
        ("x = 1:1e12", None),
        ("a = 1:1e5; x = a + a'", None),
        ("x = [1 2]\n" + "x = [x x]\n" * 40, None),
        ("x = " + "(" * 5000, None),
        ("x = [1 2", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_matlab_arithmetic(text, expected):
    if expected is None:
        with pytest.raises(InputError, match=r"^case.m:\d+: "):
            evaluate(text, "case.m")
    else:
        assert evaluate(text, "case.m")[1]["x"].tolist() == expected


@given(
    st.lists(st.sampled_from([*"[](){};:,'=+-*/^ \n%12a", "x = ", "a(", "end", "...", "1 2 3 4", "sqrt("]))
)
def test_any_text_gives_matrices_or_a_message(pieces):
    with contextlib.suppress(InputError):
        _, variables = evaluate("a = [1 2; 3 4]; x = " + "".join(pieces), "case.m")
        assert all(value is None or value.ndim == 2 for value in variables.values())
