"""A sweep's table: one row a point."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from droopnet._results.export.files import safe_cell
from droopnet._sweep.job import OUTCOMES, Record
from droopnet._sweep.points import Design, as_text

Row = dict[str, Any]


def make_rows(design: Design, records: Mapping[int, Record]) -> list[Row]:
    empty = dict.fromkeys([*OUTCOMES, *design.measure, "error"])
    return [
        {"point": point.number, **point.settings, **empty, **records[point.number]["values"]}
        for point in design.points
    ]


def to_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would start a cell inside it.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(safe_cell, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)
    # Excel reads UTF-8 only after a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _cell(value: Any) -> Any:
    return value if value is None or type(value) in (int, float) else safe_cell(as_text(value))
