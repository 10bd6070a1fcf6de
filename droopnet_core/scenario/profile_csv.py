"""Reads a profile from a CSV file."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from droopnet_core.errors import InputError, suggest
from droopnet_core.scenario import csv_cells
from droopnet_core.scenario.csv_cells import (
    POWER_UNITS,
    TIME_UNITS,
    clock_seconds,
    number,
    split_cell,
    split_unit,
)
from droopnet_core.scenario.csv_table import Table, read_table
from droopnet_core.scenario.fields import check_number
from droopnet_core.scenario.schema import Profile

log = logging.getLogger("droopnet")
_DAY = 86400.0  # s
# A spreadsheet's numbers for the days of 1982 to 2064.
_SERIAL_DATES = (30_000, 60_000)
_MOST_NAMED_ROWS = 10
Cells = list[tuple[int, str]]


def read_profile(path: Path, profile: Profile) -> list[tuple[float, float]]:
    """Rising times (s) and powers (W, before the profile's `scale`). An empty power gives no point."""
    table = read_table(path, profile.encoding)
    _merge_time_columns(table)
    index, unit = _power_column(table, profile)
    decimal = profile.decimal or _decimal_mark(table, index)

    rows = [(line, cells) for line, cells in table.rows if cells[0] or cells[index]]
    stamps = [(line, cells[0]) for line, cells in rows]
    times = _times(table, stamps, decimal)
    for (before, (_, earlier)), (after, (line, later)) in pairwise(zip(times, stamps, strict=True)):
        if after <= before:
            raise table.problem(line, f"times must rise, but {later} follows {earlier}")
    gaps = [(line, cells[index]) for line, cells in rows if csv_cells.is_gap(cells[index])]
    kept = [(line, "" if csv_cells.is_gap(cells[index]) else cells[index]) for line, cells in rows]
    given = [(time, cell) for time, cell in zip(times, kept, strict=True) if cell[1]]
    if not given:
        raise InputError(f"{path}: the column '{table.header[index]}' is empty")
    powers = _numbers(
        table,
        [cell for _, cell in given],
        decimal,
        "a power",
        unit,
        lambda own, place: _watts(table, own, profile, place),
    )
    if skipped := sorted(gaps + table.skipped):
        named = ", ".join(f"{line} ({cell})" for line, cell in skipped[:_MOST_NAMED_ROWS])
        more = f" and {len(skipped) - _MOST_NAMED_ROWS} more" if len(skipped) > _MOST_NAMED_ROWS else ""
        [element] = profile.targets().values()
        log.warning(
            "%s: skipped the rows that give %s no power at a time, on lines %s%s", path, element, named, more
        )
    return [(time, power) for (time, _), power in zip(given, powers, strict=True)]


def _merge_time_columns(table: Table) -> None:
    """Join a date to its time of day."""
    first = table.rows[0][1]
    if len(first) > 2 and csv_cells.is_date(first[0]) and clock_seconds(first[1]) is not None:
        del table.header[1:2]
        for _, cells in table.rows:
            cells[:2] = [" ".join(cells[:2]).strip()]


def _power_column(table: Table, profile: Profile) -> tuple[int, str]:
    """Its position and the unit in its header."""
    [element] = profile.targets().values()
    wanted, headers = csv_cells.tidy(profile.column or element), dict(enumerate(table.header[1:], 1))
    for same in (str, str.casefold):
        found = [(n, "") for n, cell in headers.items() if same(cell) == same(wanted) and wanted == element]
        found = found or [
            (n, split_unit(cell)[1])
            for n, cell in headers.items()
            if same(wanted) in (same(cell), same(split_unit(cell)[0]))
        ]
        if len(found) > 1:
            raise InputError(
                f"{table.path}: {len(found)} columns are named '{wanted}'; "
                "rename one, or give its whole header as `column`"
            )
        if found:
            return found[0]
    if headers and all(map(csv_cells.is_power, headers.values())):
        raise InputError(f"{table.path}: '{table.header[0]}', before the first row of data, is no time")
    filled = {n for n in range(1, len(table.rows[0][1])) if _may_hold_powers(table, n)}
    if len(filled) == 1 and not profile.column:
        return min(filled), split_unit(headers.get(min(filled), ""))[1]
    if not headers:
        raise InputError(f"{table.path}: no header names its columns; add one, such as time,{wanted}")
    remedy = suggest(wanted, filter(None, headers.values()))
    raise InputError(f"{table.path}: there is no column '{wanted}'; name one with `column`: {remedy}")


def _may_hold_powers(table: Table, index: int) -> bool:
    """Not so a column of text, or the rows' numbers before the time."""
    cells = [row[index] for _, row in table.rows]
    if table.header[index : index + 1] and table.header[index] in table.leading:
        heading, start = table.header[index], int(cells[0]) if cells[0].isdecimal() else -1
        counts = start >= 0 and cells == [str(start + n) for n in range(len(cells))]
        if not split_unit(heading)[1] and (counts or not heading) and len(table.header) > 2:
            return False
    return any(map(csv_cells.is_power, cells))


def _watts(table: Table, unit: str, profile: Profile, place: str) -> float:
    if unit == "mW":
        return 1e-3
    shares = {"pu": 1.0, "p.u.": 1.0, "%": 0.01} if profile.scale != 1 else {}
    factors = {"": 1.0, **POWER_UNITS, **shares}
    if unit.lower() not in factors:
        raise InputError(
            f"{table.path}: '{unit}' {place} is no unit of active power; "
            "use W, kW, MW or GW, or pu or % with the watts of 1 pu as `scale`"
        )
    return factors[unit.lower()]


def _decimal_mark(table: Table, index: int) -> str:
    """A number that reads in only one way settles it for the file."""
    ambiguous = []
    others = (n for n in range(1, len(table.rows[0][1])) if n != index)
    for column in (index, 0, *others):
        for line, cells in table.rows:
            if "." in cells[column] or "," in cells[column]:
                digits = split_cell(cells[column])[0]
                point, comma = number(digits, "."), number(digits, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point != comma:
                    ambiguous.append((line, digits))
        if column == 0 and not ambiguous:
            return "."
        if column == 0:
            doubt = ambiguous[0]
            if table.separator == "," and not any("," in cell for _, cell in ambiguous):
                return "."
    line, cell = doubt
    raise table.problem(
        line,
        f"'{cell}' could be {number(cell, '.'):g} or {number(cell, ','):g}; "
        'add decimal: "." or decimal: "," to the profile',
    )


def _numbers(
    table: Table, cells: Cells, decimal: str, what: str, unit: str, size: Callable[[str, str], float]
) -> list[float]:
    """A cell's own unit goes before the header's `unit`. `size` gives a unit in SI, or refuses it at its place."""
    split = [(line, *split_cell(cell)) for line, cell in cells]
    sizes = {"": size(unit, "in the header")}
    for line, _, own in split:
        if own not in sizes:
            sizes[own] = size(own, f"on line {line}")
    values = [_number(table, line, digits, decimal, sizes[own], what) for line, digits, own in split]
    if not unit and set(sizes.values()) != {1}:
        for (line, digits, own), value in zip(split, values, strict=True):
            if value and not own:
                raise table.problem(line, f"{digits} has no unit, where other rows have one; add it")
    return values


def _seconds(table: Table, unit: str, place: str) -> float:
    if unit and unit.lower() not in TIME_UNITS:
        raise InputError(f"{table.path}: '{unit}' {place} is no unit of time; use ms, s, min, h or d")
    return TIME_UNITS.get(unit.lower(), 1.0)


def _number(table: Table, line: int, cell: str, decimal: str, factor: float, what: str) -> float:
    value = number(cell, decimal)
    if value is None:
        mark = f" with the decimal mark '{decimal}'" if csv_cells.is_number(cell) else ""
        raise table.problem(line, f"expected {what}{mark}, not {repr(cell[:40]) if cell else 'nothing'}")
    try:
        return float(check_number(value * factor))
    except ValueError as error:
        raise table.problem(line, str(error)) from None


def _times(table: Table, stamps: Cells, decimal: str) -> list[float]:
    """Numbers are the run's own time. Clock times and dates count from the first row."""
    line, first = stamps[0]
    if csv_cells.is_date(first):
        return _from_dates(table, stamps)
    unit = split_unit(table.header[0])[1].lower() if table.header else ""
    if clock_seconds(first) is not None:
        return _from_clock(table, stamps, 1 / 60 if unit in ("mm:ss", "min:s", "m:s") else 1.0)
    times = _numbers(table, stamps, decimal, "a time", unit, functools.partial(_seconds, table))
    if not (unit or split_cell(first)[1]) and _SERIAL_DATES[0] < times[0] < _SERIAL_DATES[1]:
        raise table.problem(line, f"{first} may be a date; save it as one, or head the column with time (s)")
    if not 0 <= times[0] < 1e9:
        raise table.problem(line, f"the time {first} is outside any run; count from the run's start at 0")
    return times


def _from_clock(table: Table, stamps: Cells, factor: float) -> list[float]:
    times: list[float] = []
    midnight = 0.0
    for line, cell in stamps:
        if (seconds := clock_seconds(cell)) is None:
            raise table.problem(line, f"expected a clock time like {stamps[0][1]}, not {cell[:40]!r}")
        if times and midnight + seconds < times[-1] - _DAY / 2:
            midnight += _DAY
        times.append(midnight + seconds)
    return [round((time - times[0]) * factor, 9) for time in times]


def _from_dates(table: Table, stamps: Cells) -> list[float]:
    readings, failures = [], []
    for day_first in (True, False):
        moments = [csv_cells.moment(cell, day_first=day_first) for _, cell in stamps]
        if None in moments:
            failures.append(stamps[moments.index(None)])
            continue
        (start, offset), *_ = known = list(filter(None, moments))
        for (line, cell), (date, _) in zip(stamps, known, strict=True):
            if (date.tzinfo is None) != (start.tzinfo is None):
                raise table.problem(line, f"of {cell} and {stamps[0][1]}, only one has a time zone")
        readings.append([round((date - start).total_seconds() + extra - offset, 9) for date, extra in known])
    if not readings:
        line, cell = max(failures)
        raise table.problem(line, f"expected a timestamp like 2024-03-01 14:30:00, not {cell[:40]!r}")
    for (line, cell), one, other in zip(stamps, readings[0], readings[-1], strict=True):
        if one != other:
            raise table.problem(line, f"'{cell}' could have its day or its month first; write 2024-03-01")
    return readings[0]
