"""Hands a run on to other tools (docs/results.md)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from droopnet._results.export.comtrade import write_comtrade
from droopnet._results.export.tabular import write_csv, write_parquet
from droopnet_core.errors import InputError

if TYPE_CHECKING:
    from droopnet._results.columns import Table
    from droopnet._results.verdict import JudgedRun


def export(result: JudgedRun, path: Path, *, waveforms: bool = False, overwrite: bool = False) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet", ".mat", ".cfg"):
        raise InputError(
            f"{path}: the format follows the extension; end it in .csv, .parquet, .mat, or .cfg for COMTRADE"
        )
    table = recorded_waveforms(result) if waveforms or suffix == ".cfg" else result
    if suffix == ".cfg":
        write_comtrade(result, path, overwrite)
    elif suffix == ".mat":
        from droopnet._results.export.matlab import write_matlab

        write_matlab(table, path, overwrite)
    else:
        (write_csv if suffix == ".csv" else write_parquet)(table, path, overwrite)


def recorded_waveforms(result: JudgedRun) -> Table:
    if not result.scenario.record.waveforms:
        raise InputError(
            "this run has no waveforms; run it with model: emt and, for example, "
            "record: {waveforms: [{from: 0, to: 0.1}]}"
        )
    if not result.waveforms._series.span:
        raise InputError("this run has no waveforms: it ended before its first window in record.waveforms")
    return result.waveforms
