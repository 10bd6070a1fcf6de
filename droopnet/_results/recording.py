"""A run's folder as plain data, which the verdict, the report and the exports read."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from droopnet_core import run_format
from droopnet_core.errors import InputError, KeyProblem
from droopnet_core.run_format import BUS_QUANTITIES, CONVERTER_QUANTITIES, WAVEFORM_QUANTITIES
from droopnet_core.scenario.schema import Scenario
from droopnet_core.scenario.validation import validate

if TYPE_CHECKING:
    pass

from droopnet._results.columns import State, Table

# A stored scenario has every key of its release. These are what a release without them did.
_AS_IN_OLDER_RUNS = {"breakers": "instant"}


class Recording(Table):
    """Samples and events, and what the solver stored of the run's end."""

    def __init__(self, folder: Path) -> None:
        self.folder: Path | None = folder
        self._stored = _read_summary(folder)
        try:
            scenario = validate(Scenario, _AS_IN_OLDER_RUNS | _read_json(folder / run_format.SCENARIO_FILE))
        except KeyProblem as problem:
            raise InputError(f"{folder / run_format.SCENARIO_FILE}: {problem}") from None
        closed = self._stored["status"] in ("finished", "stopped", "diverged")
        super().__init__(scenario, CONVERTER_QUANTITIES, folder / run_format.SERIES_FOLDER, closed)
        self.waveforms = Table(scenario, WAVEFORM_QUANTITIES, folder / run_format.WAVEFORMS_FOLDER, closed)
        self.events = _read_events(folder / run_format.EVENTS_FILE)

    def at(self, t: float) -> State:
        """The sample nearest to `t` seconds."""
        times = self._read("t")
        if not len(times) or not times[0] - self._spacing <= t <= times[-1] + self._spacing:
            span = f"from {times[0]:g} to {times[-1]:g} s" if len(times) else "at no time"
            raise InputError(f"there is no sample at t = {t:g} s; the run is recorded {span}")
        row = np.argmin(np.abs(times - t))
        self._series.load()
        values = {name: self._read(name)[row] for name in ("t", *CONVERTER_QUANTITIES, *BUS_QUANTITIES)}
        return State(
            self.scenario, values | {name: self._column(name, self._read)[row] for name in self._optional}
        )

    @property
    def _spacing(self) -> float:
        return max(self.scenario.record.every, self.scenario.step)

    def _detach(self) -> Self:
        """Read everything, so that the folder can go."""
        self._series.load()
        self.waveforms._series.load()
        self.folder = None
        return self


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _parse(text: bytes, place: object, keys: Iterable[str] = ()) -> dict[str, Any]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is damaged: {error}") from None
    if not isinstance(data, dict) or not all(key in data for key in keys):
        raise InputError(f"{place} was not written by droopnet")
    return data


def _read_json(path: Path, keys: Iterable[str] = ()) -> dict[str, Any]:
    return _parse(_read_bytes(path), path, keys)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / run_format.SUMMARY_FILE
    summary = _read_json(path, ["format"])
    if isinstance(summary["format"], int) and summary["format"] > run_format.FORMAT:
        raise InputError(
            f"{folder} has format {summary['format']}, and this droopnet reads up to {run_format.FORMAT}; "
            "upgrade droopnet"
        )
    if not isinstance(summary["format"], int) or "status" not in summary:
        raise InputError(f"{path} was not written by droopnet")
    return summary


def _read_events(path: Path) -> list[dict[str, Any]]:
    # What follows the last line end was cut short by a crash.
    lines = enumerate(_read_bytes(path).split(b"\n")[:-1], 1)
    return [_parse(line, f"{path}:{n}", ("tick", "t", "source", "do")) for n, line in lines if line.strip()]
