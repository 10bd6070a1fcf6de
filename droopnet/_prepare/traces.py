"""Puts each clock's trace into the scenario, so that no node and no replay needs its file."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from droopnet_core.errors import InputError, KeyPath, KeyProblem
from droopnet_core.scenario.clocks import Trace
from droopnet_core.scenario.schema import Scenario
from droopnet_core.text import MAX_FILE_BYTES
from droopnet_core.time_error import TimeError, unpack

log = logging.getLogger("droopnet.traces")
# A shorter trace is stored whole, so that a stored scenario can be run for longer.
_MOST_SPARE_SAMPLES = 10_000
# The stored scenario has to stay a file that can be read.
_MOST_PACKED = MAX_FILE_BYTES * 3 // 4


def read_traces(scenario: Scenario, folder: Path) -> None:
    """Replace each trace's `file` by its `samples`. Raises KeyProblem."""
    done: dict[str, Trace] = {}
    for at, trace in _traces(scenario):
        if not trace.file:
            continue
        keys = trace.model_dump_json()
        if keys not in done:
            try:
                done[keys] = _read(folder / trace.file, trace)
            except InputError as error:
                raise KeyProblem(at, str(error)) from None
        for name, value in done[keys]:
            setattr(trace, name, value)


def cut_traces_to_run(scenario: Scenario) -> None:
    """Refuse a trace that ends before the run does, and keep of a long one what the run needs."""
    cut = functools.cache(_cut)
    duration, packed = scenario.duration, 0
    for at, trace in _traces(scenario):
        assert trace.samples
        span = trace.time_error().span
        # Time stamps jitter, so a log of a minute may cover 59.998 s.
        slack = min(float(np.median(np.diff(trace.time_error().times[-100:]))) / 10, span / 1000)
        if not trace.after and (duration is None or duration > span + slack):
            lasts = "has no end" if duration is None else f"lasts {duration:g} s"
            raise KeyProblem(
                at,
                f"the trace covers {span:g} s, but the run {lasts}; shorten `duration`, or say what follows, "
                "as in trace: {file: ..., after: mean_rate} or after: repeat",
            )
        # A master looks one sync interval ahead.
        if duration and (
            shorter := cut(trace.samples, duration + 2 * (scenario.sync.interval or 1) + scenario.step)
        ):
            trace.samples, trace.after = shorter, None
        packed += len(trace.samples)
        if packed > _MOST_PACKED:
            raise KeyProblem(
                at,
                f"the clocks' traces together are past the limit of {_MOST_PACKED // 2**20} MiB; shorten the run, "
                "or give most clocks the block that `droopnet clock` fits",
            )


def _traces(scenario: Scenario) -> Iterator[tuple[KeyPath, Trace]]:
    for index, converter in enumerate(scenario.converters):
        if converter.clock.trace:
            yield ("converters", index, "clock", "trace"), converter.clock.trace
    for role, crystal in (("master", scenario.sync.master), ("standby", scenario.sync.standby)):
        if crystal and crystal.trace:
            yield ("sync", role, "trace"), crystal.trace


def _read(path: Path, trace: Trace) -> Trace:
    from droopnet._clocks.files import read_trace

    read = read_trace(path, trace)
    notes = read.notes
    if read.steered and trace.free is None:
        notes.append(
            "its offsets are what a servo left, so this clock is far better than its oscillator; "
            "`free: true` replays the oscillator, and `free: false` the offsets without this note"
        )
    for note in notes:
        log.warning("%s: %s", path, note)
    origin = ". ".join([f"{path.name}: {read.kind}", *(note[0].upper() + note[1:] for note in notes)])
    return Trace(samples=TimeError(read.times, read.errors).pack(), origin=origin, after=trace.after)


def _cut(samples: str, needed: float) -> str | None:
    whole = unpack(samples)
    count = int(np.searchsorted(whole.times, needed)) + 1
    if len(whole.times) - count < _MOST_SPARE_SAMPLES:
        return None
    return TimeError(whole.times[:count], whole.errors[:count]).pack()
