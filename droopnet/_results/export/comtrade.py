"""COMTRADE (IEEE C37.111-2013): a .cfg file that describes a .dat file of 32-bit floats."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from droopnet._results.export.files import new_file, safe_cell
from droopnet._results.export.names import fit_names
from droopnet_core.errors import InputError
from droopnet_core.timebase import Array

if TYPE_CHECKING:
    from droopnet._results.verdict import JudgedRun

# The format wants dates, so simulated time counts from this one.
EPOCH = datetime.datetime(2000, 1, 1)
_MISSING_STAMP = 2**32 - 1
_LONGEST_NAME = 56
_UNITS = {"v": "V", "i": "A", "d": "pu"}


@dataclass
class _Record:
    start: float  # s
    period: float  # s
    lowest: Array
    highest: Array
    samples: int = 0
    last_stamp: int = 0


def write_comtrade(result: JudgedRun, path: Path, overwrite: bool) -> None:
    data_path = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")
    with new_file(path, overwrite) as configuration, new_file(data_path, overwrite) as data:
        with data.open("wb") as file:
            record = _write_samples(result, file)
        configuration.write_bytes("".join(f"{line}\r\n" for line in _describe(result, record)).encode())


def _write_samples(result: JudgedRun, file: BinaryIO) -> _Record:
    """A time stamp counts sample periods, so that it is exact and reaches far."""
    waves, step = result.waveforms, result.scenario.step
    channels = len(waves) - 1
    head = next(waves._series.chunks(["t"]))["t"]
    period = step / max(1, round(step / np.diff(head).min(initial=step)))
    record = _Record(float(head[0]), period, np.full(channels, np.inf), np.full(channels, -np.inf))
    for block in waves._blocks():
        stamps = np.rint((block[:, 0] - record.start) / period)
        if stamps[-1] >= _MISSING_STAMP:
            raise InputError(
                f"COMTRADE's time stamps span {_MISSING_STAMP * period:.0f} s at most, and the waveform windows "
                "lie further apart; export to .parquet with --waveforms"
            )
        rows = np.empty(len(block), [("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", channels)])
        rows["number"] = record.samples + 1 + np.arange(len(block))
        rows["stamp"], rows["values"] = stamps, block[:, 1:]
        file.write(rows.tobytes())
        record.lowest = np.minimum(record.lowest, rows["values"].min(axis=0))
        record.highest = np.maximum(record.highest, rows["values"].max(axis=0))
        record.samples, record.last_stamp = record.samples + len(block), int(stamps[-1])
    return record


def _describe(result: JudgedRun, record: _Record) -> list[str]:
    columns = list(result.waveforms)[1:]
    names = fit_names((column.rpartition(".")[0] for column in columns), _field, _LONGEST_NAME)
    channels = []
    for index, column in enumerate(columns):
        converter, _, quantity = column.rpartition(".")
        name, phase = names[converter], "" if "_" in quantity else quantity[1].upper()
        limits = f"{np.floor(record.lowest[index]):.0f},{np.ceil(record.highest[index]):.0f}"
        channels.append(
            f"{index + 1},{name}.{quantity},{phase},{name},{_UNITS[quantity[0]]},1,0,0,{limits},1,1,P"
        )
    # With no rates given, readers take each sample's time from its stamp, which allows gaps.
    unbroken = record.last_stamp == record.samples - 1
    rates = ["1", f"{1 / record.period:.15g},{record.samples}"] if unbroken else ["0", f"0,{record.samples}"]
    end = record.start + record.last_stamp * record.period
    trigger = next((event["t"] for event in result.events if record.start <= event["t"] <= end), record.start)
    return [
        f"{_field(result.scenario.name)[:_LONGEST_NAME]},droopnet,2013",
        f"{len(channels)},{len(channels)}A,0D",
        *channels,
        f"{result.scenario.grid.frequency:.15g}",
        *rates,
        *(f"{EPOCH + datetime.timedelta(seconds=t):%d/%m/%Y,%H:%M:%S.%f}" for t in (record.start, trigger)),
        "FLOAT32",
        f"{record.period * 1e6:.15g}",  # µs to a unit of the time stamps
        "0,0",  # UTC
        "0,0",  # a locked clock, and no leap second
    ]


def _field(text: str) -> str:
    """The format has no quoting."""
    return safe_cell(text.translate(str.maketrans(',;"', "___")))
