"""Finds the table in a CSV file: its separator, its header and its rows."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from droopnet_core.errors import InputError
from droopnet_core.scenario.csv_cells import (
    POWER_UNITS,
    TIME_UNITS,
    clock_seconds,
    is_date,
    is_gap,
    is_power,
    is_time,
    split_unit,
    tidy,
)
from droopnet_core.text import read_text

MAX_ROWS = 250_000
MAX_COLUMNS = 2_000
# The comma comes late, since it also splits the decimals of a file with another separator.
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 100
_TITLE_ROWS = 20
_TIME_NAME = re.compile(
    r"(?-i:t)|(elapsed|local|utc|sim|simulation)?[ _]?(time([ _]?stamp)?|date([ _/]?time)?)|(uhr)?zeit|datum|"
    r"temps|heure|tiempo|fecha|hora",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|avg|mean|median|min(imum)?|max(imum)?|peak|count)\b.*",
    re.IGNORECASE,
)
Row = tuple[int, list[str]]


@dataclass
class Table:
    """The time is column 0. Rows carry their line number. Columns that are empty throughout are gone."""

    path: Path
    separator: str
    header: list[str]
    rows: list[Row]
    skipped: list[tuple[int, str]]
    """The line and label of each row among the data that is none, such as a total."""
    leading: list[str]
    """The headings of the columns that stood before the time."""

    def problem(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}:{line}: {text}")


def read_table(path: Path, encoding: str | None) -> Table:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: is a workbook; save its sheet as CSV")
    try:
        text = read_text(path, encoding)
    except InputError as error:
        remedy = ", or name its code page, as in encoding: cp1252" if str(error).endswith("as UTF-8") else ""
        raise InputError(f"{error}{remedy}") from None
    if declared := re.match(r'"?sep=(.)"?[,; \t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _count_samples(path, text, candidate))
    rows = list(itertools.islice(_rows(path, text, separator), MAX_ROWS + _SAMPLE_ROWS + 1))
    rows, leading = _time_first(rows)

    start = next((index for index, (_, cells) in enumerate(rows) if _is_sample(cells)), None)
    if start is None:
        raise InputError(
            f"{path}: no row holds a time and then a power, as in 0.5,2880; "
            "if the time is not the first column, head it with `time`"
        )
    while start and is_time(next(filter(None, rows[start - 1][1]))):
        start -= 1
    if len(rows) - start > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
    _check_first_row(path, rows[:start])
    header = _header([cells for _, cells in rows[:start]])
    body, skipped = _without_summaries(rows[start:], [cells for _, cells in rows[:start]])
    for line, cells in body if header else ():
        if len(cells) > len(header):
            raise InputError(
                f"{path}:{line}: {len(cells)} cells under a header of {len(header)}; "
                f"name each column, and put quotes around a number that holds a {separator!r}"
            )
    used = {index for _, cells in body for index, cell in enumerate(cells) if cell}
    kept = sorted(used | {index for index, cell in enumerate(header) if cell})

    def squeeze(cells: list[str]) -> list[str]:
        return [cells[index] if index < len(cells) else "" for index in kept]

    body = [(line, squeeze(row)) for line, row in body]
    return Table(path, separator, header and squeeze(header), body, skipped, leading)


def _time_first(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Moves the time's column to the front, or a date's and then a time of day's. Also returns `leading`."""
    for at, (_, header) in enumerate(rows[:_SAMPLE_ROWS]):
        # A row of units may come between a header and its data.
        below = next((cells for _, cells in rows[at + 1 : at + 3] if any(map(is_time, cells))), None)
        if below is None or len(header) < 2 or any(map(is_time, header)):
            continue
        if _is_title_block(header, [cells for _, cells in rows[at + 1 : at + _TITLE_ROWS]]):
            continue
        front = _time_columns(header, below)
        first = next(index for index, cell in enumerate(below) if cell)
        if not front:
            continue
        if front == list(range(first, first + len(front))):
            break
        width = max(front) + 1

        def reorder(cells: list[str], front: list[int] = front, width: int = width) -> list[str]:
            cells = cells + [""] * (width - len(cells))
            return [cells[n] for n in front] + [cell for n, cell in enumerate(cells) if n not in front]

        # A comment keeps its mark in front.
        moved = [
            (line, cells if cells[0][:1] == "#" and line > rows[at][0] else reorder(cells))
            for line, cells in rows[at:]
        ]
        return moved, header[: min(front)]
    return rows, []


def _is_title_block(header: list[str], below: list[list[str]]) -> bool:
    """Whether what follows is only a few facts, such as the report's date, and then another table."""
    timed = [any(map(is_time, cells)) for cells in below]
    return any(
        any(timed[:at]) and any(timed[at:]) and not timed[at]
        for at, cells in enumerate(below)
        if cells != header and len(cells) > 1 and cells[0][:1] != "#" and not any(map(is_gap, cells))
    )


def _check_first_row(path: Path, above: list[Row]) -> None:
    """A first row of data whose time is wrong would pass for the header, and take the units with it."""
    headed = [bool(_TIME_NAME.fullmatch(split_unit(cells[0])[0])) for _, cells in above]
    if any(headed) and not headed[-1] and any(map(is_power, above[-1][1][1:])):
        line, cells = above[-1]
        raise InputError(f"{path}:{line}: '{cells[0][:40]}', before the first row of data, is no time")


def _time_columns(header: list[str], sample: list[str]) -> list[int]:
    timed = [index for index, cell in enumerate(sample[: len(header)]) if is_time(cell)]
    dates = [index for index in timed if is_date(sample[index]) and ":" not in sample[index]]
    clocks = [index for index in timed if clock_seconds(sample[index]) is not None]
    if dates and clocks:
        return [dates[0], clocks[0]]
    labels = dict(enumerate(map(split_unit, header)))
    named = [index for index, (name, _) in labels.items() if _TIME_NAME.fullmatch(name)]
    # A heading such as `hour` or `elapsed (s)`, or cells that can be nothing else.
    likely = [
        index for index in timed if labels[index][1].lower() in TIME_UNITS or not is_power(sample[index])
    ]
    first = next(index for index, cell in enumerate(sample) if cell)
    if first in (*named, *likely) and not (first in dates and named[-1:] > [first]):
        return [first]
    # A date alone, beside a time in seconds, only says which day it was.
    named = [index for index in named if index not in dates] or named
    is_power_first = split_unit(header[first] if first < len(header) else "")[1].lower() in POWER_UNITS
    return (named or (likely if first not in timed or is_power_first else []))[:1]


def _without_summaries(rows: list[Row], above: list[list[str]]) -> tuple[list[Row], list[tuple[int, str]]]:
    """Drops comments, totals, a repeated header, and text below the data. A mistyped time is none of these."""
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("#")]
    labels = {line: label for line, cells in rows if not is_time(label := next(filter(None, cells)))}
    last = max(line for line, _ in rows if line not in labels)
    skipped = {
        line: labels[line][:40]
        for line, cells in rows
        if line in labels
        and (
            cells in above
            or _SUMMARY.fullmatch(labels[line])
            or (line > last and re.match(r"\W*[^\W\d_]{3}", labels[line]) and not any(map(is_power, cells)))
        )
    }
    return [row for row in rows if row[0] not in skipped], list(skipped.items())


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """Those that are not empty, without their empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            while raw and not raw[-1].strip():
                raw.pop()
            if len(raw) > MAX_COLUMNS:
                raise InputError(f"{path}:{line}: more than the limit of {MAX_COLUMNS:,} columns")
            if any(cells := [tidy(cell) for cell in raw]):
                yield line, cells
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}:{line}: not valid CSV: {error}; check its quotes") from None


def _is_sample(cells: list[str]) -> bool:
    first, *others = filter(None, cells)
    return is_time(first) and any(map(is_power, others))


def _count_samples(path: Path, text: str, separator: str) -> int:
    """Rows that start with a time and go on. A tie goes to the earlier separator."""
    try:
        rows = list(itertools.islice(_rows(path, text, separator), _SAMPLE_ROWS))
    except InputError:
        return 0
    filled = ([cell for cell in cells if cell] for _, cells in _time_first(rows)[0])
    return sum(len(cells) > 1 and is_time(cells[0]) for cells in filled)


def _header(above: list[list[str]]) -> list[str]:
    """The last row of several cells above the data. A row of units alone is joined to the one above it."""
    above = [cells for cells in above if len(cells) > 1]
    if not above:
        return []
    parts = [(cell, split_unit(cell)) for cell in above[-1][1:]]
    has_units = any(cell == "-" or (not name and unit.lower() in POWER_UNITS) for cell, (name, unit) in parts)
    if len(above) > 1 and has_units:
        units = [cell.strip("()[]-") for cell in above[-1]]
        pairs = itertools.zip_longest(above[-2], units, fillvalue="")
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    return above[-1]
