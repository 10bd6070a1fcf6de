"""What every kind of trace file is read into."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from droopnet_core.errors import InputError
from droopnet_core.scenario.clocks import Trace
from droopnet_core.time_error import MAX_SAMPLES
from droopnet_core.timebase import Array


@dataclass
class Readings:
    """Rising `times` (s), local less true time at each (s), and the line that each came from."""

    kind: str
    times: Array
    errors: Array
    lines: Array
    notes: list[str] = field(default_factory=list)
    """What was assumed or left out, for the user."""
    steered: bool = False
    """The errors are what a servo left."""
    varying_interval: bool = False

    def gaps(self) -> Array:
        """For each step from a sample to the next, whether several samples are missing in it."""
        steps = np.diff(self.times)
        usual = np.full(len(steps), np.median(steps))
        if self.varying_interval:
            usual = np.maximum.reduce([usual, np.r_[0.0, steps[:-1]], np.r_[steps[1:], 0.0]])
        return steps > 4.5 * usual


def refuse_keys(path: Path, trace: Trace, kind: str, *names: str) -> None:
    for name in names:
        if getattr(trace, name) is not None:
            raise InputError(f"{path}: `{name}` does not apply to {kind}; leave it out")


def check_count(path: Path, count: int) -> None:
    if count >= MAX_SAMPLES:
        raise InputError(
            f"{path}: holds {MAX_SAMPLES:,} samples or more, which is the limit; shorten the file"
        )
