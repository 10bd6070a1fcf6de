"""Reads a table of phase or frequency: what its columns are, in which units, and how far apart its rows are."""

from __future__ import annotations

import re
from datetime import timedelta
from pathlib import Path

import numpy as np

from droopnet._clocks.cells import Cells, find_cells, split_cell
from droopnet._clocks.readings import Readings, refuse_keys
from droopnet_core.errors import InputError, suggest
from droopnet_core.number_format import si
from droopnet_core.oscillator import DAY
from droopnet_core.scenario import csv_cells
from droopnet_core.scenario.clocks import Trace
from droopnet_core.time_error import FASTEST_RATE
from droopnet_core.timebase import Array

_PHASE = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_FRACTIONAL = {"fractional": 1.0, "ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_SCALES = _PHASE | _FRACTIONAL | _HERTZ
_SPELLINGS = {unit.lower(): unit for unit in _SCALES} | {"s/s": "fractional", "hz/hz": "fractional"}
for _prefix, _word in (("", ""), ("m", "milli"), ("u", "micro"), ("n", "nano"), ("p", "pico")):
    _SPELLINGS |= dict.fromkeys((f"{_prefix}sec", f"{_word}second", f"{_word}seconds"), f"{_prefix}s")
_TIME_NAME = re.compile(r"t|mjd|utc|epoch|secs?|seconds|(elapsed|unix|date|gps)? ?(time|date)? ?(stamp|tag)?")
_INDEX_NAME = re.compile(
    r"#|n|no\.?|nr\.?|i|k|index|sample|reading|row|count|(sample|reading) ?(#|no\.?|number)"
)
_PHASE_NAME = re.compile(
    r"phase|\btie?\b|\bte\b|\bx\b|time ?(err|dev|diff|int|offset)|^(clock )?(err|offset)"
)
_FREQUENCY_NAME = re.compile(r"freq|\bffo\b|\by\b|\bf\b|skew")
_SETTING = re.compile(
    r'\W*(?:(?:DBL|S32|STR) 0x\w+ ")?(tau0?|sampl\w+ (?:interval|period)|interval|gate(?: time)?|(?:data )?type|'
    r'units?|scale factor)(?: ?\((\w+)\))?"?\s*[:=,;\s]\s*"?([^\s";]+?),?(?:\s+(\w+).*)?["\s,;]*',
    re.IGNORECASE,
)
_NO_READING = 9.9e37  # SCPI's infinity; 9.91e37 is its NaN
_MJD_RANGE = (30_000, 80_000)


def read_table(path: Path, lines: list[str], trace: Trace) -> Readings:
    refuse_keys(path, trace, "a table", "free", "source", "part")
    cells = find_cells(path, lines, trace.decimal)
    settings = _settings(cells.preamble)
    is_timelab = any(re.match(r"(DBL|STR|S32) 0x", text) for text in cells.preamble)
    is_stable32 = path.suffix.lower() in (".phd", ".frd") or any(
        "stable32" in text.lower() or "# Header End" in text for text in cells.preamble
    )
    if is_timelab:
        if not cells.preamble[-1].lstrip().startswith("TIC"):
            raise cells.problem(0, "of TimeLab's records only TIC is read; export it as ASCII phase data")
        cells.header, settings["unit"] = [], ("s", "")
    time_column = _time_column(cells)
    column = _value_column(cells, time_column, trace.column)
    decimal = trace.decimal or cells.decimal_mark(column, *([] if time_column is None else [time_column]))
    notes: list[str] = []

    numbers, cell_units = cells.numbers(column, decimal)
    values = np.array(numbers)
    values[~(np.abs(values) < _NO_READING)] = np.nan
    if np.count_nonzero(np.isfinite(values)) < 2:
        raise InputError(f"{path}: a trace needs at least two readings")
    unit = _unit(cells, column, trace, settings, next(filter(None, cell_units), ""), values, notes)
    scales = np.full(len(values), _SCALES[unit])
    for row, own in enumerate(cell_units if any(cell_units) else ()):
        own = _known_unit(own) or unit if own else unit
        if own != unit and not any(own in kind and unit in kind for kind in (_PHASE, _FRACTIONAL, _HERTZ)):
            raise cells.problem(row, f"a reading in {own} among readings in {unit}")
        scales[row] = _SCALES[own]
    values *= scales
    if trace.nominal and unit in _HERTZ and np.nanmedian(np.abs(values)) < FASTEST_RATE * trace.nominal:
        # These are differences from the nominal frequency.
        values += trace.nominal
    if is_timelab:
        values *= _setting_number(settings, "scale factor") or 1.0
    if is_stable32 or unit in _HERTZ:
        # Stable32 marks a gap with 0, but for the two ends of phase data.
        inner = values[1:-1] if unit in _PHASE else values
        inner[inner == 0] = np.nan

    interval = trace.interval or (None if time_column is not None else _stated_interval(settings))
    if time_column is None:
        if not interval:
            notes.append("it has no times, so its rows are taken to be 1 s apart; `interval` says otherwise")
        times = np.arange(len(values)) * (interval or 1.0)
    else:
        times = _times(cells, time_column, decimal, trace.interval, _stated_interval(settings), notes)

    known = np.isfinite(values)
    if np.count_nonzero(known) < 2:
        raise InputError(f"{path}: a trace needs at least two readings, and a 0 in this file marks a gap")
    if not known.all():
        first = cells.lines[int(np.argmin(known))]
        notes.append(
            f"it has gaps: {np.count_nonzero(~known)} rows have no reading, the first in line {first}"
        )
    usual_step = float(np.median(np.diff(times)))
    times, values, rows = times[known], values[known], np.array(cells.lines)[known]
    if trace.nominal and unit not in _HERTZ:
        raise InputError(f"{path}: `nominal` applies to readings in hertz, but these are in {unit}")
    if unit in _PHASE:
        return Readings(f"table of phase in {unit}", times, _unwrapped(values), rows, notes)
    kind = f"table of frequency in {unit}" if unit != "fractional" else "table of fractional frequency"
    if unit in _HERTZ:
        nominal = trace.nominal or _nominal(path, float(np.median(values)), _name_and_unit(cells, column)[0])
        values, kind = (values - nominal) / nominal, f"{kind}, about {si(nominal, 'Hz', 9)}"
    return Readings(kind, *_integrated(times, values, usual_step), np.r_[rows[0], rows], notes)


def _settings(preamble: list[str]) -> dict[str, tuple[str, str]]:
    """Lines such as `Tau: 10` or `# gate time = 100 ms`, each with its unit."""
    found = filter(None, (_SETTING.fullmatch(text[:200]) for text in preamble))
    return {match[1].lower(): (match[3], match[2] or match[4] or "") for match in found}


def _setting_number(settings: dict[str, tuple[str, str]], name: str) -> float | None:
    text, unit = settings.get(name, ("", ""))
    text, attached = split_cell(text)
    value = csv_cells.number(text.replace(",", "."), ".")
    unit = (attached or unit).lower()
    return value and value * csv_cells.TIME_UNITS.get(unit, _PHASE.get(_known_unit(unit) or "s", 1.0))


def _stated_interval(settings: dict[str, tuple[str, str]]) -> float | None:
    # A gate time is the interval only if nothing else is said.
    names = sorted((name for name in settings if name != "scale factor"), key=lambda name: "gate" in name)
    values = [_setting_number(settings, name) for name in names if not re.search("type|unit", name)]
    return next((value for value in values if value and 0 < value < 1e9), None)


def _known_unit(text: str) -> str | None:
    return None if text == "mHz" else _SPELLINGS.get(re.sub("[µμ]", "u", text).lower())


def _name_and_unit(cells: Cells, column: int) -> tuple[str, str]:
    header = cells.header[column] if cells.header else ""
    name, unit = csv_cells.split_unit(header)
    if not unit and (last := re.search(r"(?:^| in |[ _/,]+)([^ _/,]+)$", header)) and _known_unit(last[1]):
        name, unit = header[: last.start()], last[1]
    return name.casefold().replace("_", " ").strip(), unit


def _time_column(cells: Cells) -> int | None:
    if len(cells.columns) == 1:
        return None
    names = [_name_and_unit(cells, column)[0] for column in range(len(cells.columns))]
    named = [column for column, name in enumerate(names) if name and _TIME_NAME.fullmatch(name)]
    if named:
        return named[0]
    holds_readings = _PHASE_NAME.search(names[0]) or _FREQUENCY_NAME.search(names[0])
    return None if holds_readings or not _numeric_columns(cells, 0) else 0


def _numeric_columns(cells: Cells, but: int | None) -> list[int]:
    return [
        index
        for index, column in enumerate(cells.columns)
        if index != but
        and any(csv_cells.is_number(split_cell(cell)[0]) for cell in filter(None, column[:1000]))
    ]


def _value_column(cells: Cells, time_column: int | None, wanted: str | None) -> int:
    columns = _numeric_columns(cells, time_column)
    names = {column: _name_and_unit(cells, column)[0] for column in columns}
    labels = {column: (cells.header and cells.header[column]) or str(column + 1) for column in columns}
    if wanted:
        spellings = {n: (labels[n].casefold(), names[n], str(n + 1)) for n in columns}
        found = [n for n in columns if csv_cells.tidy(wanted).casefold() in spellings[n]]
        if len(found) == 1:
            return found[0]
        problem = f"{len(found)} columns are named" if found else "there is no column of readings"
        raise InputError(f"{cells.path}: {problem} '{wanted}'; {suggest(wanted, labels.values())}")
    columns = [n for n in columns if not _INDEX_NAME.fullmatch(names[n])] or columns
    phases = [n for n in columns if _PHASE_NAME.search(names[n]) and not _FREQUENCY_NAME.search(names[n])]
    found = phases or [n for n in columns if _FREQUENCY_NAME.search(names[n])] or columns
    if not found:
        raise InputError(f"{cells.path}: it has times but no column of readings")
    if len(found) > 1:
        listed = ", ".join(labels[n][:40] for n in found[:20])
        raise InputError(
            f"{cells.path}: several columns could be the clock; name one with `column`: {listed}"
        )
    return found[0]


def _unit(
    cells: Cells,
    column: int,
    trace: Trace,
    settings: dict[str, tuple[str, str]],
    cell_unit: str,
    values: Array,
    notes: list[str],
) -> str:
    name, header_unit = _name_and_unit(cells, column)
    setting = settings.get("unit") or settings.get("units") or ("", "")
    if stated := trace.unit or cell_unit or header_unit.strip("-1") or setting[0]:
        if unit := _known_unit(stated):
            return unit
        raise InputError(
            f"{cells.path}: '{stated[:40]}' is no unit of phase or frequency; give a `unit`: {', '.join(_SCALES)}"
        )
    kind = (settings.get("type") or settings.get("data type") or ("", ""))[0].lower()
    kind = kind or {".phd": "phase", ".frd": "frequency"}.get(cells.path.suffix.lower(), "")
    remarks = " ".join(cells.preamble).lower()
    size = float(np.nanmedian(np.abs(values)))
    in_hertz = bool(trace.nominal) or (size >= 1000 and np.nanmedian(np.abs(values - size)) < 1e-4 * size)
    if _FREQUENCY_NAME.search(kind or name):
        return "Hz" if in_hertz or size > 0.5 else "fractional"
    if kind.startswith("phase"):
        return "s"
    if in_hertz and not _PHASE_NAME.search(name):
        return "Hz"
    said = re.findall(r"(?:\bin |[(\[])([a-zµμ]+)\b", remarks)
    units = {unit for unit in map(_known_unit, said) if unit}
    is_frequency = re.search("fractional freq|frequency data", remarks) or "freq" in cells.path.stem.lower()
    unit = "fractional" if is_frequency and not _PHASE_NAME.search(name) else "s"
    unit = units.pop() if len(units) == 1 and not (is_frequency and "s" in units) else unit
    meaning = f"phase in {unit}" if unit in _PHASE else f"frequency ({unit})"
    notes.append(f"its column has no unit, and is taken as {meaning}; `unit` says otherwise")
    return unit


def _times(
    cells: Cells, column: int, decimal: str, interval: float | None, stated: float | None, notes: list[str]
) -> Array:
    """In seconds from the first row. `interval` is the user's, and `stated` the file's own."""
    stamps = cells.columns[column]
    name, unit = _name_and_unit(cells, column)
    scale = None
    if csv_cells.is_number(split_cell(stamps[0])[0]):
        numbers, units = cells.numbers(column, decimal)
        times, unit = np.array(numbers), units[0] or unit
        if any(own != units[0] for own in units):
            raise InputError(f"{cells.path}: its times are in several units; use one")
    else:
        times, scale = _from_stamps(cells, stamps), 1.0
    if not (np.abs(times) < 1e20).all():
        raise cells.problem(int(np.argmin(np.abs(times) < 1e20)), "this row has no time")
    steps = np.diff(times)
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0)) + 1
        raise cells.problem(
            row,
            f"times must rise, but {stamps[row][:40]} follows {stamps[row - 1][:40]}; "
            "if the measurement restarts there, give each part a file",
        )
    step, may_be_mjd = (
        float(np.median(steps)),
        not (unit or scale) and _MJD_RANGE[0] < times[0] < _MJD_RANGE[1],
    )
    times = times - times[0]
    if "mjd" in f"{name} {unit}".lower() or (may_be_mjd and step < 0.02):
        return _on_their_grid(times * DAY, interval or stated)
    if interval:
        return _on_their_grid(times * interval / step, interval)
    if unit and not scale:
        scale = csv_cells.TIME_UNITS.get(unit.lower()) or _PHASE.get(_known_unit(unit) or "")
        if not scale:
            raise InputError(f"{cells.path}: '{unit[:40]}' is no unit of time; use s, ms, min, h, d or MJD")
    if scale:
        return times * scale
    if stated and (may_be_mjd or (step == 1 and not _TIME_NAME.fullmatch(name or "?"))):
        return _on_their_grid(times * stated / step, stated)
    if may_be_mjd:
        raise cells.problem(
            0, f"{stamps[0]} may be a date; head the column with MJD or time (s), or give `interval`"
        )
    if float(split_cell(stamps[0])[0].isdigit() and stamps[0]) > 1e11:
        raise cells.problem(
            0, f"{stamps[0]} is too large for seconds; head the column with its unit, as in time (ms)"
        )
    if _INDEX_NAME.fullmatch(name):
        notes.append("it has no times, so its rows are taken to be 1 s apart; `interval` says otherwise")
    return times


def _from_stamps(cells: Cells, stamps: list[str]) -> Array:
    """Dates or times of day."""
    seconds, start = [], None
    for row, stamp in enumerate(map(csv_cells.tidy, stamps)):
        moment = csv_cells.moment(stamp, day_first=True) or csv_cells.moment(stamp, day_first=False)
        if moment:
            date = moment[0].replace(tzinfo=None) - (moment[0].utcoffset() or timedelta())
            start = start or date
            seconds.append((date - start).total_seconds() + moment[1])
            if (
                "/" in stamp
                and stamp[:10] != stamps[0][:10]
                and moment != (csv_cells.moment(stamp, day_first=False) or moment)
            ):
                raise cells.problem(row, f"'{stamp}' could have its day or its month first; write 2024-03-01")
        elif (clock := csv_cells.clock_seconds(stamp)) is not None and start is None:
            # Past midnight, the time of day falls by most of a day.
            seconds.append(clock + DAY * max(round((seconds[-1] - clock) / DAY), 0) if seconds else clock)
        else:
            raise cells.problem(row, f"expected a time, not {stamp[:40]!r}")
    return np.array(seconds)


def _on_their_grid(times: Array, interval: float | None) -> Array:
    """Without the rounding of their last digit, which in an MJD is worth up to a second."""
    steps = np.diff(times)
    interval = interval or float(f"{steps[steps < 1.5 * np.median(steps)].mean():.3g}")
    grid = np.round(times / interval) * interval
    fits = np.percentile(np.abs(times - grid), 90) < 0.42 * interval and (np.diff(grid) > 0).all()
    return grid if fits else times


def _unwrapped(phase: Array) -> Array:
    """A counter between two 1 PPS signals reads 0.999 999 9 s for −100 ns."""
    if phase.min() < 0 or phase.max() > 1.001 or not (np.abs(np.diff(phase)) > 0.99).any():
        return phase
    return np.unwrap(phase, period=1.0) - round(phase[0])


def _nominal(path: Path, frequency: float, name: str) -> float:
    nominal = float(f"{frequency:.3g}")
    if re.search("offset|err|dev|diff|delta", name):
        raise InputError(
            f"{path}: its readings are offsets in hertz; give the clock's frequency as `nominal`"
        )
    if not (nominal >= 1 and abs(frequency / nominal - 1) < 2e-4):
        raise InputError(
            f"{path}: its readings are about {frequency:.9g} Hz, which is no round frequency; "
            "give that of a perfect clock as `nominal`, or another `unit`"
        )
    return nominal


def _integrated(times: Array, frequency: Array, usual_step: float) -> tuple[Array, Array]:
    """Each reading lasts until the next. In a gap, the mean of the readings on both sides takes over."""
    steps = np.r_[np.diff(times), usual_step]
    missing = np.where(steps > 1.5 * usual_step, steps - usual_step, 0.0)
    gained = frequency * steps + np.r_[np.diff(frequency), 0.0] / 2 * missing
    return np.r_[times, times[-1] + usual_step], np.r_[0.0, np.cumsum(gained)]
