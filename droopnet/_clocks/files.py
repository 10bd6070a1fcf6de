"""Reads a trace's file, whatever its kind, and applies the rules that hold for all."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from droopnet._clocks.logs import read_log
from droopnet._clocks.readings import Readings
from droopnet._clocks.tables import read_table
from droopnet_core.errors import InputError
from droopnet_core.number_format import duration_text
from droopnet_core.scenario.clocks import Trace
from droopnet_core.text import read_text
from droopnet_core.time_error import FASTEST_RATE, LARGEST_ERROR

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_UNREADABLE = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "is a workbook; save its sheet as CSV"),
    **dict.fromkeys((".gz", ".xz", ".zip", ".zst", ".bz2"), "is compressed; unpack it"),
    ".journal": "is a binary journal; print it with journalctl --file",
}


def read_trace(path: Path, trace: Trace) -> Readings:
    """With times from 0. Raises InputError."""
    if path.suffix.lower() in _UNREADABLE:
        raise InputError(f"{path}: {_UNREADABLE[path.suffix.lower()]}")
    try:
        text = read_text(path, trace.encoding)
    except InputError as error:
        if trace.encoding or "as UTF-8" not in str(error):
            raise
        # Numbers read the same in every code page, and a unit that does not is refused.
        text = read_text(path, "latin-1")
    # A log has runs of zero bytes where the power failed.
    lines = _COLOUR.sub("", text).replace("\0", "").replace("\xa0", " ").split("\n")
    with np.errstate(all="ignore"):
        read = read_log(path, lines, trace) or read_table(path, lines, trace)
        # Stamps such as 86400.123 less 86399.123 are a rounding error away from what they say.
        times = np.round(read.times - read.times[0], 9)
        kept = times >= (trace.skip or 0.0)
        if np.count_nonzero(kept) < 2:
            raise InputError(f"{path}: it covers {duration_text(times[-1])}, so `skip` leaves no two samples")
        errors = -read.errors if trace.invert else read.errors
        read = replace(read, times=times[kept] - times[kept][0], errors=errors[kept], lines=read.lines[kept])
        _check_plausible(path, read)
    if (gaps := read.gaps()).any():
        steps = np.diff(read.times)
        longest = int(np.argmax(steps * gaps))
        count = "a gap" if gaps.sum() == 1 else f"{gaps.sum()} gaps, the longest"
        read.notes.append(
            f"it has {count} of {duration_text(steps[longest])} after line {read.lines[longest]:.0f}, "
            f"{duration_text(read.times[longest])} into the trace; a straight line crosses a gap"
        )
    return read


def _check_plausible(path: Path, read: Readings) -> None:
    changes, steps = np.diff(read.errors), np.diff(read.times)
    remedy = "check its `unit` and `interval`" if read.kind.startswith("table") else "`skip` can pass over it"
    if not (plausible := (np.abs(changes) < FASTEST_RATE * steps) & np.isfinite(steps)).all():
        at = int(np.argmin(plausible))
        raise InputError(
            f"{path}:{read.lines[at + 1]:.0f}: read as a {read.kind}, the clock's error changes by "
            f"{changes[at]:.3g} s in {steps[at]:.3g} s, which no oscillator does; {remedy}"
        )
    if abs(read.errors[0]) > LARGEST_ERROR:
        read.notes.append(
            f"it starts {read.errors[0]:.6g} s off, which is another epoch; that much is taken away"
        )
        read.errors = read.errors - read.errors[0]
