"""The names inside a run folder (docs/results.md)."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

FORMAT = 1
SCENARIO_FILE = "scenario.json"
SUMMARY_FILE = "summary.json"
EVENTS_FILE = "events.jsonl"
REPORT_FILE = "report.html"
SERIES_FOLDER = "series"
WAVEFORMS_FOLDER = "waveforms"
CONTROLLERS_FOLDER = "controllers"
RUN_ENTRIES = (
    SCENARIO_FILE, SUMMARY_FILE, EVENTS_FILE, REPORT_FILE, SERIES_FOLDER, WAVEFORMS_FOLDER, CONTROLLERS_FOLDER,
)  # fmt: skip

# Each is one column of the series, with a list of all converters' or buses' values in each row.
CONVERTER_QUANTITIES = (
    "p", "q", "f", "angle", "v", "clock_error", "p_set", "v_dc", "loading", "connected", "lock",
)  # fmt: skip
BUS_QUANTITIES = ("bus_v", "bus_angle")
# What users call a bus's columns, and the quantity that each is made of.
BUS_COLUMNS = {"v": "bus_v", "v_pu": "bus_v", "angle": "bus_angle"}
# One more list, if the run has any optional columns. The stream's metadata of this key has their names and units.
OPTIONAL = "optional"
WAVEFORM_QUANTITIES = ("va", "vb", "vc", "ia", "ib", "ic", "da", "db", "dc", "v_dc", "i_b", "d_boost")


def write_json(path: Path, data: Any, indent: int | None = 2) -> None:
    """A reader sees the old file or the new one, never half of one."""
    partial = path.with_suffix(".partial")
    try:
        partial.write_text(json.dumps(data, indent=indent, allow_nan=False) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
