"""Reads the logs of linuxptp (ptp4l, phc2sys, ts2phc) and chrony's tracking log.

Both print local less true time, and a frequency that is positive for a fast oscillator, since the clock is
then slowed by as much.
"""

from __future__ import annotations

import re
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from droopnet._clocks.readings import Readings, check_count, refuse_keys
from droopnet_core.errors import InputError
from droopnet_core.number_format import duration_text
from droopnet_core.oscillator import DAY, PPM
from droopnet_core.scenario.clocks import Trace
from droopnet_core.timebase import Array

_NANO = 1e-9
_LONGEST_LINE = 4000
# linuxptp's servo states s0, s1 and s2. The clock is stepped just after a line with s1.
_UNLOCKED, _STEPPING, _LOCKED = range(3)
_SMALLEST_STEP = 20e-6  # s, its default first_step_threshold
# A change past this allowance for noise (s), at a rate past any crystal's, is a step too.
_NOISE, _FASTEST_CRYSTAL = 0.01, 1e-3
_DECIMAL = r"[-+]?\d{1,20}(?:\.\d{1,12})?"
_OFFSET = re.compile(rf" offset +({_DECIMAL})(?: +s(\d) +freq +({_DECIMAL})| *$)")
_SUMMARY = re.compile(rf" rms +\d+ +max +\d+ +freq +({_DECIMAL}) +\+/-")
_PROGRAM = re.compile(r"(ptp4l|phc2sys|ts2phc)\[")
_UPTIME = re.compile(r".*\[ *(\d{1,12}\.\d{1,9})\]:?")
_TIME_OF_DAY = re.compile(r".*?(\d\d):(\d\d):(\d\d(?:\.\d+)?).*\]:")
_NO_PART_OF_A_NAME = re.compile(r":\d+\]|[\[\]]|(?:^| )(?:master|phc|sys|pps)$")
_TRACKING = re.compile(
    rf" *(\d{{4}}-\d\d-\d\d \d\d:\d\d:\d\d) +(\S+) +(\d+) +({_DECIMAL}) +{_DECIMAL} +"
    r"([-+]?\d{1,12}\.\d+(?:[eE][-+]?\d\d?)?)(?: +([-+N?]))?(?: |$)"
)
_CHRONY_WITHOUT_A_SOURCE = ("0.0.0.0", "127.127.1.1")


class _Line(NamedTuple):
    number: int
    time: float  # s
    offset: float  # s, NaN in a summary
    frequency: float
    state: int


def read_log(path: Path, lines: list[str], trace: Trace) -> Readings | None:
    """None if it is no such log."""
    clocks = _linuxptp_clocks(lines) or _chrony_clocks(lines)
    if not clocks:
        if any(_PROGRAM.search(line) for line in lines[:1000]):
            raise InputError(
                f"{path}: this linuxptp log has no line with an offset, as in 'master offset -12 s2 freq +345'; "
                "a clock that was never a client logs none"
            )
        return None
    refuse_keys(path, trace, "a log", "column", "unit", "nominal", "interval", "decimal")
    name = _choose_clock(path, list(clocks), trace.source)
    is_chrony, entries = name == "chrony", clocks[name]
    check_count(path, len(entries))
    signed = [entry for entry in entries if entry.offset == entry.offset]
    summarised = 2 * len(signed) < len(entries)
    if summarised and not trace.free:
        raise InputError(
            f"{path}:{entries[0].number}: these lines are summaries (rms, max), which do not give the offset's "
            "sign; `free: true` takes the oscillator from their freq, or log again with a summary_interval "
            "no longer than the sync interval"
        )
    rows = np.array([entry for entry in entries if entry.offset != entry.offset] if summarised else signed)
    rows[:, 2] = np.nan_to_num(rows[:, 2])
    if len(rows) > 2 and (np.diff(rows[:, 1]) < 0).all():
        rows = rows[::-1]  # journalctl --reverse
    part, notes = _choose_part(path, rows, trace.part)
    numbers, times, errors, frequency, state = part.T
    # With free_running, linuxptp stays in s0 and only reports the frequency.
    steered = bool((state >= _LOCKED).any())
    if trace.free and steered:
        # A summary tells of the interval before it, any other line of the interval after it.
        applied = frequency[1:] if summarised else frequency[:-1]
        # chrony also slews each offset away, and measures the next as if that were done.
        slewed = errors[:-1] if is_chrony else 0.0
        errors = errors + np.r_[0.0, np.cumsum(applied * np.diff(times) + slewed)]
    last_of_its_time = np.r_[np.diff(times) > 0, True]
    return Readings(
        f"{name} log, "
        + ("with its servo's corrections taken out" if trace.free and steered else "its offsets"),
        times[last_of_its_time],
        errors[last_of_its_time],
        numbers[last_of_its_time],
        notes=notes,
        steered=steered and not trace.free,
        varying_interval=is_chrony,
    )


def _linuxptp_clocks(lines: list[str]) -> dict[str, list[_Line]]:
    clocks: dict[str, list[_Line]] = defaultdict(list)
    seen = set()
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE or not (found := _OFFSET.search(line) or _SUMMARY.search(line)):
            continue
        before = line[: found.start()]
        program = _PROGRAM.search(before)
        if found.re is _SUMMARY:
            offset, frequency, state = np.nan, float(found[1]), _LOCKED
        elif found[2] or (program and program[1] == "ts2phc"):
            offset, frequency, state = float(found[1]), float(found[3] or 0), int(found[2] or _UNLOCKED)
        else:
            continue
        # The program's own stamp, which follows the journal's, has milliseconds and is never stepped.
        if stamp := _UPTIME.match(before):
            time = float(stamp[1])
        elif program and (stamp := _TIME_OF_DAY.match(before)):
            time = 3600 * int(stamp[1]) + 60 * int(stamp[2]) + float(stamp[3])
        else:
            continue
        words = _NO_PART_OF_A_NAME.sub("", before[stamp.end() :].rstrip()).split()
        name = " ".join([program[1] if program else "linuxptp", *words])
        if stamp.re is _TIME_OF_DAY and clocks[name]:
            time += DAY * round((clocks[name][-1].time - time) / DAY + 0.25)
        # Under systemd, a program that also prints has each line in the journal twice.
        if (name, time, found[0]) not in seen:
            seen.add((name, time, found[0]))
            clocks[name].append(_Line(number, time, offset * _NANO, frequency * _NANO, state))
    return clocks


def _chrony_clocks(lines: list[str]) -> dict[str, list[_Line]]:
    entries = []
    for number, line in enumerate(lines, 1):
        if not (found := _TRACKING.match(line[:_LONGEST_LINE])):
            continue
        date, source, _, frequency, offset, leap = found.groups()
        try:
            time = datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
        # Such a line has an offset of 0 that nobody measured.
        if leap != "?" and source not in _CHRONY_WITHOUT_A_SOURCE:
            entries.append(_Line(number, time, float(offset), float(frequency) * PPM, _LOCKED))
    return {"chrony": entries} if entries else {}


def _choose_clock(path: Path, names: list[str], wanted: str | None) -> str:
    words = set((wanted or "").casefold().split())
    fitting = [name for name in names if words == set(name.casefold().split())]
    fitting = fitting or [name for name in names if words <= set(name.casefold().split())]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(f"'{name[:60]}'" for name in (fitting or names)[:10])
    problem = f"it logs {len(fitting)} clocks" if fitting else f"it logs no clock '{wanted}'"
    raise InputError(f"{path}: {problem}; name one with `source`: {listed}")


def _choose_part(path: Path, rows: Array, wanted: int | None) -> tuple[Array, list[str]]:
    """A part ends where the time stamps start again or the clock is stepped: no oscillator does either."""
    _, times, offsets, _, states = rows.T
    steps = np.diff(times)
    stepped = (states == _STEPPING) & (np.abs(offsets) > _SMALLEST_STEP)
    jumped = np.abs(np.diff(offsets)) > _NOISE + _FASTEST_CRYSTAL * steps
    parts = []
    for part in np.split(rows, np.flatnonzero((steps < 0) | stepped[:-1] | jumped) + 1):
        if part[-1, 4] == _STEPPING:
            # The lines that lead up to a step are the servo's start.
            part = part[: np.flatnonzero(part[:, 4] >= _LOCKED).max(initial=-1) + 1]
        if len(part) and part[-1, 1] > part[0, 1]:
            parts.append(part)
    if not parts:
        raise InputError(f"{path}: it has no two samples in a row without a restart or a step between them")
    if wanted and wanted > len(parts):
        raise InputError(f"{path}: there is no part {wanted}; it has {len(parts)}")
    spans = [part[-1, 1] - part[0, 1] for part in parts]
    index = wanted - 1 if wanted else int(np.argmax(spans))
    chosen = parts[index]
    used = f"lines {chosen[0, 0]:.0f} to {chosen[-1, 0]:.0f} ({duration_text(spans[index])})"
    if wanted or len(chosen) == len(rows):
        return chosen, []
    if len(parts) == 1:
        left_out = len(rows) - len(chosen)
        return chosen, [f"{used} are used, without {left_out} samples at a restart or a step of the clock"]
    starts = ", ".join(f"{part[0, 0]:.0f}" for part in parts[:10]) + (", ..." if len(parts) > 10 else "")
    return chosen, [
        f"restarts or steps of the clock cut it into {len(parts)} parts, which start at lines {starts}; "
        f"the longest is used, part {index + 1}, {used}; `part` chooses another"
    ]
