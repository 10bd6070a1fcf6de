"""Finds the rows and columns in a file of a counter, TimeLab, Stable32 or a spreadsheet.

Unlike a profile, such a table may have one column, a million rows, and a preamble that says what they hold.
"""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

from droopnet._clocks.readings import check_count
from droopnet_core.errors import InputError
from droopnet_core.scenario.csv_cells import clock_seconds, is_date, is_number, is_time, number, tidy

_COMMENTS = ("#", ";", "%", "//", "!", "```")
_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "-", "null", "none")
_UNIT = r"(?:[munpµμ]?s|[kMG]?Hz|pp[mb])"
_WITH_UNIT = re.compile(rf"(.*\d) ?({_UNIT})")
# 53131A and its kin group the digits on both sides of the point: 10.000,000,123,4 MHz.
_GROUPED = re.compile(rf"[-+]?\d{{1,3}}(?:,\d{{3}})*\.\d{{3}}(?:,\d{{3}})*(?:,\d{{1,2}})? +{_UNIT}")
_SPACED_CELL = re.compile(rf'"([^"]*)"|(\S+(?: +(?:{_UNIT}(?!\S)|[(\[][^()\[\]]{{0,20}}[)\]]))?)')
_TICC_TAG = re.compile(r" TI\([AB]->[AB]\)$")
_SAMPLE_ROWS = 200
_NO_ROWS = (
    "is no log of ptp4l, phc2sys or chrony, and has no rows of numbers, or of times like 2026-03-01 14:30:00 "
    "and numbers"
)


@dataclass
class Cells:
    path: Path
    preamble: list[str]
    header: list[str]
    """A name for each column, or nothing."""
    lines: list[int]
    columns: list[list[str]]
    separator: str

    def problem(self, row: int, text: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {text}")

    def numbers(self, column: int, decimal: str) -> tuple[list[float], list[str]]:
        """NaN for a missing one, and the unit in each cell."""
        values, units = [], []
        for row, cell in enumerate(self.columns[column]):
            value, unit = _plain_number(cell) if decimal == "." else None, ""
            if value is None:
                cell, unit = split_cell(cell)
                value = math.nan if cell.lower() in _MISSING else number(cell, decimal)
            if value is None:
                raise self.problem(row, f"expected a number, not {cell[:40]!r}")
            values.append(value)
            units.append(unit)
        return values, units

    def decimal_mark(self, *columns: int) -> str:
        """A number that reads in only one way settles it."""
        doubt = None
        for column in columns:
            for row, raw in enumerate(self.columns[column]):
                if "." in raw or "," in raw:
                    cell = split_cell(raw)[0]
                    point, comma = number(cell, "."), number(cell, ",")
                    if (point is None) != (comma is None):
                        return "." if comma is None else ","
                    if "e" in cell.lower() and point != comma:
                        return "," if "," in cell else "."
                    if point != comma and ("," in cell or self.separator == ";"):
                        doubt = doubt or (row, cell)
        if doubt:
            raise self.problem(doubt[0], f"'{doubt[1]}' reads in two ways; give the file's mark as `decimal`")
        return "."


def split_cell(cell: str) -> tuple[str, str]:
    cell = tidy(cell)
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def find_cells(path: Path, text_lines: list[str], decimal: str | None) -> Cells:
    numbered = [(line, text) for line, text in enumerate(text_lines, 1) if text.strip(' \t,;|"\xa0')]
    body = [(line, text) for line, text in numbered if not _is_comment(text)]
    check_count(path, len(body) - _SAMPLE_ROWS)
    sample = [text for _, text in body[-_SAMPLE_ROWS:] if re.match(r'[\s,;"|]*[-+−.]?\.?\d', tidy(text))]
    if not sample:
        raise InputError(f"{path}: {_NO_ROWS}")
    grouped = all(_GROUPED.fullmatch(text.strip()) for text in sample)
    separator = " " if grouped else _separator(sample, decimal, [text for _, text in body[:30]])

    def split(text: str) -> list[str]:
        return _split(text.replace(",", "") if grouped else text, separator)

    usual = Counter(sum(map(_is_value, split(text))) for text in sample).most_common(1)[0][0]
    start = next((n for n, (_, text) in enumerate(body) if _is_data(split(text), usual)), None)
    if start is None:
        raise InputError(f"{path}: {_NO_ROWS}")
    if start >= 2:
        above, last, first = (split(text) for _, text in body[start - 2 : start + 1])
        # Under a header, a row with a number in it is data with a bad cell, not another header.
        if (
            len(above) == len(last) == len(first)
            and any(map(_is_value, last))
            and not any(map(_is_value, above))
        ):
            start -= not last[0].endswith(":")
    preamble = [text for line, text in numbered if line < body[start][0]]
    # A logger that starts again writes its header again.
    repeated = set(preamble)
    lines = [line for line, text in body[start:] if text not in repeated]
    rows = [split(text) for _, text in body[start:] if text not in repeated]
    if len(rows) == 1 and len(rows[0]) > 2:
        # A counter answers a query for many readings on one line.
        lines, rows = lines * len(rows[0]), [[cell] for cell in rows[0]]
    check_count(path, len(rows))
    width = Counter(map(len, rows)).most_common(1)[0][0]
    header = _header(preamble, separator, width)
    width = max(width, len(header))
    if width * len(rows) > 20_000_000:
        raise InputError(f"{path}: has more than the limit of 20 million cells")
    for line, cells in zip(lines, rows, strict=True):
        if len(cells) > width:
            raise InputError(f"{path}:{line}: {len(cells)} cells, where the other rows have {width}")
    columns = [[cells[n] if n < len(cells) else "" for cells in rows] for n in range(width)]
    filled = [n for n, column in enumerate(columns) if any(column)]
    header = header and [header[n] for n in filled]
    found = Cells(path, preamble, header, lines, [columns[n] for n in filled], separator)
    _join_date_and_time(found)
    return found


def _is_comment(text: str) -> bool:
    """A semicolon also starts a row whose first column is empty."""
    text = text.lstrip(' \t"')
    return text.startswith(_COMMENTS) and not re.match(r';+"?[-+]?\d[^ ]*$|#N/A', text)


def _plain_number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    return is_time(split_cell(cell)[0])


def _is_data(cells: list[str], usual_values: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled or not _is_value(filled[0]):
        return False
    values = sum(map(_is_value, filled))
    if values == len(filled):
        return values >= usual_values or len(cells) > len(filled)
    return values >= max(usual_values, 2) or all(_is_value(c) or c.lower() in _MISSING for c in filled)


def _separator(sample: list[str], decimal: str | None, head: list[str]) -> str:
    for separator in ";\t|":
        if 2 * sum(separator in text.strip() for text in sample) > len(sample):
            return separator
    if 2 * sum("," in text for text in sample) <= len(sample):
        return " "
    if any('"' in text or text.rstrip().endswith(",") for text in sample):
        return ","
    if decimal:
        return "," if decimal == "." else " "
    if any(re.fullmatch(r"[^\d,]+,[^\d, ][^,]*", text) for text in head):
        return ","
    if any(re.search(r"\.\d+(?![\d.])|, |,[-+]", text) for text in sample):
        return ","
    # In 3,25e-9 the comma parts a time from a value only if what comes before it rises.
    firsts = [tidy(text.partition(",")[0]) for text in sample]
    if all(is_date(first) or clock_seconds(first) is not None for first in firsts):
        return ","
    if not all(re.fullmatch(r"\d+", first) for first in firsts):
        return " "
    rises = sum(int(after) > int(before) for before, after in pairwise(firsts))
    return "," if rises >= 0.9 * (len(firsts) - 1) else " "


def _split(text: str, separator: str) -> list[str]:
    if text.endswith(")"):
        text = _TICC_TAG.sub(" s", text)
    if separator == " ":
        cells = text.split()
        if len(cells) == 1 and '"' not in text:
            return cells
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(" ".join(cells))]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if '"' in text else []
    except csv.Error:
        cells = []
    cells = [cell.strip() for cell in cells or text.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(preamble: list[str], separator: str, width: int) -> list[str]:
    """The last line above the data that has a name for each column, with a row of units joined to it."""
    rows = []
    for text in preamble[-5:]:
        text = re.sub(r"^\s*(#(?![,;\t])|%|//|!|; )\s*", "", text)
        if separator == " " and width == 1:
            cells = [text.strip(' "')] if len(text.split()) <= 4 and ":" not in text else []
        else:
            cells = _split(text, separator)
            if len(cells) < width or separator == " ":
                # Typed by hand, names have spaces in them, or another separator than the rows.
                ways = (cells, re.split(r" {2,}|\t", text.strip()), text.split(","), _split(text, " "))
                cells = next((way for way in ways if len(way) == width), cells)
        fits = len(cells) == width or (len(cells) > width and separator != " " and separator in text)
        if fits and any(cells) and not any(is_number(cell) or cell.endswith(":") for cell in cells):
            rows.append([tidy(cell) for cell in cells])
    if len(rows) > 1 and all(re.fullmatch(rf"[(\[]?({_UNIT}|min|h|d|-|)[)\]]?", cell) for cell in rows[-1]):
        pairs = zip_longest(rows[-2], (cell.strip("()[]-") for cell in rows[-1]), fillvalue="")
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    return rows[-1] if rows else []


def _join_date_and_time(cells: Cells) -> None:
    columns = cells.columns
    if len(columns) > 2 and is_date(columns[0][0]) and clock_seconds(columns[1][0].rstrip("Z")) is not None:
        columns[:2] = [[f"{date} {time}" for date, time in zip(*columns[:2], strict=True)]]
        del cells.header[1:2]
