"""Reads the matrices of a MATPOWER .m or .mat file, and checks them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from droopnet._importing.matlab import evaluate
from droopnet._importing.matpower_columns import CONSTANTS
from droopnet._importing.source import MAX_BUSES, MAX_NUMBER, blaming_the_input, listing
from droopnet_core.errors import InputError
from droopnet_core.text import MAX_FILE_BYTES, read_text
from droopnet_core.timebase import Array

Columns = dict[str, Array]
_USED = {
    "bus": ("idx_bus", "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV"),
    "gen": ("idx_gen", "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS"),
    "branch": ("idx_brch", "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT BR_STATUS"),
}
_UNLIMITED = {"QMAX": np.inf, "QMIN": -np.inf}
# MATPOWER's three-phase and DC extensions, and what pandapower adds to the cases that it writes.
_REFUSED = (
    "bus3p", "buslink", "busdc", "convdc", "branchdc", "bus_dc", "branch_dc", "svc", "tcsc", "ssc", "vsc",
    "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym",
)  # fmt: skip


@dataclass
class Case:
    base_mva: float
    bus: Columns
    gen: Columns
    branch: Columns


def read_matrices(path: Path) -> Case:
    fields = _read_m(path) if path.suffix.lower() == ".m" else _read_mat(path)
    with blaming_the_input(f"{path}: is no MATPOWER case"):
        try:
            return _checked(fields)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _read_m(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except InputError:
        # Only comments and labels hold other letters than ASCII, so any code page will do.
        text = read_text(path, "latin-1")
    outputs, variables = evaluate(text, str(path))
    prefix = f"{outputs[0] if outputs else 'mpc'}."
    # Version 1 of the format returns its matrices one by one.
    fields = {
        name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)
    }
    return fields or variables


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with blaming_the_input(f"{path}: cannot be read; in MATLAB, save it with -v7"):
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        variables = loadmat(path, simplify_cells=True)
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: holds the cases {listing(list(cases))}; save one alone, or call it mpc")
    return cases.get("mpc") or next(iter(cases.values()), variables)


def _checked(fields: dict[str, Any]) -> Case:
    for name in ("baseMVA", *_USED):
        if fields.get(name) is None or not np.size(fields[name]):
            raise InputError(f"mpc.{name} is missing or empty")
    refused = [f"mpc.{name}" for name in _REFUSED if np.any(fields.get(name))]
    if np.size(fields.get("dcline", [])):
        refused += [f"dcline{row + 1}" for row in np.flatnonzero(np.atleast_2d(fields["dcline"])[:, 2])]
    if refused:
        raise InputError(f"cannot represent {listing(refused)}; remove them or take them out of service")
    case = Case(
        float(np.asarray(fields["baseMVA"]).item()), *(_columns(name, fields[name]) for name in _USED)
    )
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"mpc.baseMVA must be positive, not {case.base_mva:g}")
    case.branch["BR_G"] = np.ravel(fields.get("branch_g", 0.0)) + np.zeros(len(case.branch["BR_B"]))

    numbers = case.bus["BUS_I"]
    if len(numbers) > MAX_BUSES:
        raise InputError(f"more than the limit of {MAX_BUSES:,} buses")
    repeated = ~np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    unusable = (numbers % 1 != 0) | (numbers < 0) | (numbers > MAX_NUMBER)
    _refuse_rows("bus", "BUS_I", case.bus, unusable, f"is no whole number up to {MAX_NUMBER:,}")
    _refuse_rows("bus", "BUS_I", case.bus, repeated, "is used twice")
    _refuse_rows("bus", "BUS_TYPE", case.bus, ~np.isin(case.bus["BUS_TYPE"], (1, 2, 3, 4)), "is not 1 to 4")
    _refuse_rows("bus", "BASE_KV", case.bus, case.bus["BASE_KV"] < 0, "is negative")
    _refuse_rows("branch", "TAP", case.branch, case.branch["TAP"] < 0, "is negative")
    for name, column in (("gen", "GEN_BUS"), ("branch", "F_BUS"), ("branch", "T_BUS")):
        columns = getattr(case, name)
        _refuse_rows(name, column, columns, ~np.isin(columns[column], numbers), "is not in mpc.bus")
    return case


def _columns(name: str, value: Any) -> Columns:
    matrix = np.atleast_2d(np.asarray(value, float))
    function, used = _USED[name]
    places = {column: CONSTANTS[function][column] for column in used.split()}
    if matrix.shape[1] < max(places.values()):
        raise InputError(f"mpc.{name} has {matrix.shape[1]} columns, and needs {max(places.values())}")
    columns = {column: matrix[:, place - 1] for column, place in places.items()}
    for column, values in columns.items():
        if column in _UNLIMITED:
            columns[column] = np.where(np.isnan(values), _UNLIMITED[column], values)
        else:
            _refuse_rows(name, column, columns, ~np.isfinite(values), "is no finite number")
    return columns


def _refuse_rows(name: str, column: str, columns: Columns, wrong: Array, problem: str) -> None:
    for row in np.flatnonzero(wrong):
        raise InputError(f"row {row + 1} of mpc.{name}: {column} {columns[column][row]:.10g} {problem}")
