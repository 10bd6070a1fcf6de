"""MATLAB's level 5 .mat: a column vector for each column."""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.io import savemat

from droopnet._results.export.files import new_file
from droopnet._results.export.names import fit_names
from droopnet_core.errors import InputError
from droopnet_core.run_format import CONVERTER_QUANTITIES

if TYPE_CHECKING:
    from droopnet._results.columns import Table

_LONGEST_NAME = 63
_LONGEST_STEM = _LONGEST_NAME - 1 - max(map(len, CONVERTER_QUANTITIES))
_MOST_ROWS = 2**31 // 8 - 100


def variable_names(columns: list[str]) -> dict[str, str]:
    """`c1.p` becomes `c1_p`."""
    parts = {column: column.rpartition(".") for column in columns if column != "t"}
    stems = fit_names((element for element, _, _ in parts.values()), _identifier, _LONGEST_STEM)
    joined = {column: f"{stems[name]}_{quantity}" for column, (name, _, quantity) in parts.items()}
    # Unlike stems can still meet, as `inv.v_dc` and `inv_v.dc` do. A number goes to the later column.
    return {"t": "t"} | fit_names(joined, lambda column: _identifier(joined[column]), _LONGEST_NAME)


def write_matlab(table: Table, path: Path, overwrite: bool) -> None:
    """A variable is stored in one piece, so one quantity at a time is in memory."""
    variables = variable_names(list(table))
    by_quantity = defaultdict(list)
    for column in table:
        by_quantity[column.rpartition(".")[2]].append(column)
    read = functools.lru_cache(maxsize=1)(table._series.read)
    with new_file(path, overwrite) as partial, partial.open("wb") as file:
        if len(read("t")) > _MOST_ROWS:
            raise InputError(f"{path}: a variable of a .mat file holds at most 2 GB; export to .parquet")
        # Past the start of a file, savemat appends.
        savemat(file, {"columns": np.array([(new, old) for old, new in variables.items()], dtype=object)})
        for columns in by_quantity.values():
            savemat(file, {variables[each]: table._column(each, read).reshape(-1, 1) for each in columns})


def _identifier(name: str) -> str:
    cleaned = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return cleaned if cleaned[0].isalpha() else f"x{cleaned}"
