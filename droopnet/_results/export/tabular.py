"""CSV and Parquet: one row a sample, streamed."""

from __future__ import annotations

import csv
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from droopnet._results.export.files import new_file, safe_cell
from droopnet._results.export.names import fit_names
from droopnet_core.timebase import Array
from droopnet_solver.recording.series_writer import arrow_floats

if TYPE_CHECKING:
    from droopnet._results.columns import Table

_CSV_VALUES = 2**20
# Parquet keeps a description of each column of each row group in memory, so groups must not be small.
_PARQUET_VALUES = 2**23


def write_csv(table: Table, path: Path, overwrite: bool) -> None:
    """Each number is the shortest text that reads back to the same 64 bits."""
    from pyarrow.csv import WriteOptions, write_csv

    names = list(fit_names(table, safe_cell, sys.maxsize).values())
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(names)
    with new_file(path, overwrite) as partial, partial.open("wb") as file:
        # Excel reads UTF-8 only after a byte-order mark.
        file.write(header.getvalue().encode("ascii" if header.getvalue().isascii() else "utf-8-sig"))
        for batch in _batches(table, _CSV_VALUES):
            write_csv(batch, file, WriteOptions(include_header=False))


def write_parquet(table: Table, path: Path, overwrite: bool) -> None:
    from pyarrow.parquet import ParquetWriter

    schema = pa.schema([(name, pa.float64()) for name in table])
    with (
        new_file(path, overwrite) as partial,
        partial.open("wb") as file,
        ParquetWriter(file, schema, use_dictionary=False, write_statistics=["t"]) as writer,
    ):
        for batch in _batches(table, _PARQUET_VALUES):
            writer.write_batch(batch)


def _batches(table: Table, values: int) -> Iterator[pa.RecordBatch]:
    names = list(table)

    def batch(blocks: list[Array]) -> pa.RecordBatch:
        return pa.RecordBatch.from_arrays([arrow_floats(each) for each in np.concatenate(blocks).T], names)

    held: list[Array] = []
    for block in table._blocks():
        held.append(block)
        if sum(each.size for each in held) >= values:
            yield batch(held)
            held = []
    if held:
        yield batch(held)
