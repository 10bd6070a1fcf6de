"""Writes what pandapower looks up during a power flow into each element's own row.

An element that is out of service has no result, and still needs its power for when it is connected.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from droopnet._importing.source import Source
from droopnet_core.errors import InputError


def apply_tables_and_limits(source: Source) -> None:
    net = source.net
    _apply_step_tables(source)
    for table in ("gen", "sgen"):
        elements = net[table]
        if net.user_pf_options.get("enforce_q_lims"):
            _apply_capability_curves(source, table)
            if table == "sgen":
                elements["q_mvar"] = _clipped(elements, "q_mvar")
        if net.user_pf_options.get("enforce_p_lims"):
            elements["p_mw"] = _clipped(elements, "p_mw")
    net.pop("q_capability_characteristic", None)


def _flagged(elements: Any, column: str) -> Any:
    """The rows where it is true, whichever way the column stores that and a missing value."""
    return (
        elements[elements[column].eq(True).fillna(False).astype(bool)] if column in elements else elements[:0]
    )


def _clipped(elements: Any, column: str) -> Any:
    limits = elements.reindex(columns=[f"min_{column}", f"max_{column}"]).astype(float)
    return elements[column].clip(limits[f"min_{column}"], limits[f"max_{column}"])


def _apply_step_tables(source: Source) -> None:
    shunts, steps = source.net.shunt, source.net.get("shunt_characteristic_table")
    for shunt in _flagged(shunts, "step_dependency_table").itertuples():
        rows = _rows_where(steps, id_characteristic=shunt.id_characteristic_table, step=shunt.step)
        if len(rows) != 1:
            name = source.name_of("shunt", shunt.Index)
            raise InputError(f"shunt_characteristic_table needs one row for step {shunt.step:g} of {name}")
        shunts.loc[shunt.Index, ["p_mw", "q_mvar", "step"]] = *rows[["p_mw", "q_mvar"]].fillna(0).iloc[0], 1
    shunts["step_dependency_table"] = False
    shunts["id_characteristic_table"] = math.nan


def _apply_capability_curves(source: Source, table: str) -> None:
    """A file's curves are objects, which are not read, so theirs are drawn through its table of points."""
    net = source.net
    if "q_capability_characteristic" not in net:
        return
    for element in _flagged(net[table], "reactive_capability_curve").itertuples():
        number = element.id_q_capability_characteristic
        points = _rows_where(net.get("q_capability_curve_table"), id_q_capability_curve=number)
        for side in ("min", "max"):
            curve = net.q_capability_characteristic[f"q_{side}_characteristic"].get(number)
            if callable(curve):
                limit = float(curve(element.p_mw))
            elif len(points):
                limit = np.interp(element.p_mw, *points[["p_mw", f"q_{side}_mvar"]].to_numpy(float).T)
            else:
                name = source.name_of(table, element.Index)
                raise InputError(f"q_capability_curve_table has no points for the curve of {name}")
            if not math.isnan(limit):
                net[table].loc[element.Index, f"{side}_q_mvar"] = limit


def _rows_where(table: Any, **wanted: Any) -> Any:
    if table is None:
        return ()
    for column, value in wanted.items():
        table = table[table[column].eq(value).fillna(False).astype(bool)]
    return table
