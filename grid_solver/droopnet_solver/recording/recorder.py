"""Writes the run folder as the run goes."""

from __future__ import annotations

import contextlib
import json
import time
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from droopnet_core import run_format
from droopnet_core.errors import RunError
from droopnet_core.messages import Body
from droopnet_core.run_format import BUS_QUANTITIES, CONVERTER_QUANTITIES
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.recording.series_writer import SeriesWriter

ENDLESS_RUN_CAP_MB = 1000.0
_FLUSH_EVERY = 0.5  # s of wall time
_BUFFER_BYTES = 2 * 2**20
_RECENT_EVENTS = 1000


class Recorder:
    """The solver fills row `row` of `converters`, `buses` and `optional`, then calls `commit`."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder = folder
        cap_mb = scenario.record.max_disk_mb or (None if scenario.duration else ENDLESS_RUN_CAP_MB)
        cap = cap_mb and cap_mb * 1e6 / (2 if scenario.record.waveforms else 1)
        self._series = SeriesWriter(folder / run_format.SERIES_FOLDER, cap)
        self._waveforms = SeriesWriter(folder / run_format.WAVEFORMS_FOLDER, cap)
        self._buffer_bytes = min(_BUFFER_BYTES, self._series.segment_bytes)

        count, buses = len(scenario.converters), len(scenario.bus_voltages())
        row_bytes = 8 * (len(CONVERTER_QUANTITIES) * count + len(BUS_QUANTITIES) * buses)
        rows = max(1, int(self._buffer_bytes // row_bytes))
        self.converters = np.zeros((len(CONVERTER_QUANTITIES), rows, count))
        self.buses = np.zeros((len(BUS_QUANTITIES), rows, buses))
        self.optional = np.zeros((rows, 0))
        self._times = np.zeros(rows)
        self.row = 0
        self._waves: list[tuple[Array, Array]] = []
        self._flush_at = time.monotonic() + _FLUSH_EVERY
        self.recent_events: deque[Body] = deque(maxlen=_RECENT_EVENTS)
        self.event_count = 0

    def add_columns(self, units: Mapping[str, str]) -> None:
        """Before the first sample: the run's optional columns, by name."""
        if units:
            row_bytes = (self.converters.nbytes + self.buses.nbytes) / len(self._times) + 8 * len(units)
            self._times = self._times[: max(1, int(self._buffer_bytes // row_bytes))]
            self.optional = np.zeros((len(self._times), len(units)))
            self._series.metadata = {run_format.OPTIONAL: json.dumps(units)}

    def commit(self, t: float) -> None:
        self._times[self.row] = t
        self.row += 1
        if self.row == len(self._times):
            self.flush()

    def add_waveforms(self, times: Array, values: Array) -> None:
        """`values` has the shape (quantities, rows, converters)."""
        self._waves.append((times, values))
        if len(self._waves) * values.nbytes >= self._buffer_bytes:
            self.flush()

    def log(self, entry: Body) -> None:
        self.recent_events.append(entry)
        self.event_count += 1
        with self._writing(), (self._folder / run_format.EVENTS_FILE).open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._flush_at:
            self.flush()

    def flush(self) -> None:
        self._flush_at = time.monotonic() + _FLUSH_EVERY
        rows, self.row = self.row, 0
        waves, self._waves = self._waves, []
        with self._writing():
            if rows:
                values = (*self.converters[:, :rows], *self.buses[:, :rows])
                columns = dict(zip(CONVERTER_QUANTITIES + BUS_QUANTITIES, values, strict=True))
                if self.optional.size:
                    columns[run_format.OPTIONAL] = self.optional[:rows]
                self._series.write(self._times[:rows], columns)
            if waves:
                joined = np.concatenate([values for _, values in waves], axis=1)
                columns = dict(zip(run_format.WAVEFORM_QUANTITIES, joined, strict=True))
                self._waveforms.write(np.concatenate([times for times, _ in waves]), columns)

    def close(self, summary: Body) -> None:
        self.flush()
        with self._writing():
            self._series.close()
            self._waveforms.close()
            path = self._folder / run_format.SUMMARY_FILE
            dropped = self._series.dropped or self._waveforms.dropped
            run_format.write_json(
                path, json.loads(path.read_bytes()) | summary | {"oldest_samples_dropped": dropped}
            )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write to {self._folder}: {error.strerror or error}. What was written is readable. "
                "Free some space, lengthen record.every, or set record.max_disk_mb"
            ) from None
