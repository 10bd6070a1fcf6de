"""The paper's numbers beside ours."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from droopnet._results.columns import Table
from droopnet._results.result import Result
from droopnet_core.timebase import TURN, Array

Runs = Mapping[str, Result]
SCHEMES = {"direct": "c1", "indirect": "c2"}
_SETTLED = 0.02  # Hz, as in the paper
_AT_REST = 0.1  # s: steady values are means over this long
# The paper's table, as printed: nadir Δω, RMS Δω, largest |Δθ|, RMS Δθ, settling time.
_PRINTED = {
    ("black start", "direct"): ("-0.159", "0.165", "0.04", "0.024", "0.61"),
    ("black start", "indirect"): ("-0.173", "0.181", "0.48", "0.027", "0.61"),
    ("load step", "direct"): ("-0.485", "0.082", "0.018", "0.0178", "0.11"),
    ("load step", "indirect"): ("-0.162", "0.045", "0.019", "0.0170", "0.24"),
}


@dataclass
class Comparison:
    title: str
    note: str
    headings: tuple[str, ...]
    text_columns: int
    rows: list[tuple[str, ...]]


class Transient(NamedTuple):
    """Frequency errors in Hz, angle errors in rad, and the settling time in s."""

    nadir: float
    rms_frequency: float
    largest_angle: float
    rms_angle: float
    settling_time: float


class Steady(NamedTuple):
    what: str
    paper: float
    ours: float


def comparisons(runs: Runs) -> list[Comparison]:
    return [
        _beside("Steady states", "Ours are means over 0.1 s.", steady_values(runs)),
        _transient_table(runs),
        _beside("Other values in the paper", "It gives most as approximate.", _other_values(runs)),
    ]


def event_time(run: Result) -> float:
    """When the experiment proper begins, s."""
    return min((event.at for event in run.scenario.events), default=0.0)


def transient(t: Array, frequency_error: Array, angle_error: Array) -> Transient:
    """`t` counts from the event, and what comes before it is left out."""
    after = t >= 0
    t, frequency, angle = t[after], frequency_error[after], angle_error[after]
    return Transient(
        frequency.min(),
        np.sqrt(np.mean(frequency**2)),
        np.abs(angle).max(),
        np.sqrt(np.mean(angle**2)),
        t[np.abs(frequency) > _SETTLED].max(initial=0.0),
    )


def errors(run: Result, name: str) -> tuple[Array, Array]:
    """A converter's frequency error (Hz) and its angle less the nominal angle that it started with (rad)."""
    control = run.scenario.converters[run.converters.index(name)].control
    return run[f"{name}.f"] - run.scenario.grid.frequency, run[f"{name}.angle"] - (control.theta_set or 0.0)


def steady_values(runs: Runs) -> list[Steady]:
    black, step, shared = runs["paper-black-start"], runs["paper-load-step"], runs["paper-power-sharing"]
    rows = []
    for (scheme, name), angle in zip(SCHEMES.items(), (0.018, 0.019), strict=True):
        rows += [
            Steady(f"{scheme}: P after the black start (W)", 2880, _mean(black, f"{name}.p")),
            Steady(f"{scheme}: P after the load step (W)", 3800, _mean(step, f"{name}.p")),
            Steady(f"{scheme}: angle error after it (rad)", angle, abs(_mean(step, f"{name}.angle"))),
            Steady(f"{scheme}: frequency after it (Hz)", 50, _mean(step, f"{name}.f")),
            Steady(f"{scheme}: DC link after it (V)", 750, _mean(step, f"{name}.v_dc")),
        ]
    return rows + [
        Steady(f"power sharing: P of {name} (W)", 1440, _mean(shared, f"{name}.p"))
        for name in shared.converters
    ]


def _other_values(runs: Runs) -> list[Steady]:
    black, step, joined = runs["paper-black-start"], runs["paper-load-step"], runs["paper-synchronisation"]
    apart = _mean(joined, "c1.angle") - _mean(joined, "c2.angle")
    return [
        Steady("supply current after the black start (A)", 5, _mean(black.waveforms, "c1.i_b")),
        Steady("supply current after the load step (A)", 7, _mean(step.waveforms, "c1.i_b")),
        Steady("peak of P in the load step (W)", 12000, step["c1.p"].max()),
        Steady("synchronisation: power taken by c2 (W)", 200, _mean(joined, "c2.p")),
        Steady("synchronisation: angle between the two (rad)", 0.002, apart),
    ]


def _mean(table: Table, column: str) -> float:
    t = table["t"]
    return float(table[column][t > t[-1] - _AT_REST].mean())


def _beside(title: str, note: str, values: list[Steady]) -> Comparison:
    rows: list[tuple[str, ...]] = [
        (
            what,
            f"{paper:g}",
            f"{ours:.{5 if ours > 1e4 else 4}g}",
            f"{round(100 * (ours / paper - 1), 1) + 0.0:+.1f} %",
        )
        for what, paper, ours in values
    ]
    return Comparison(title, note, ("quantity", "paper", "ours", "difference"), 1, rows)


def _transient_table(runs: Runs) -> Comparison:
    rows: list[tuple[str, ...]] = []
    for (experiment, scheme), printed in _PRINTED.items():
        run = runs[f"paper-{experiment.replace(' ', '-')}"]
        ours = transient(run["t"] - event_time(run), *errors(run, SCHEMES[scheme]))
        in_hertz = [f"{value:.{digits}f}" for value, digits in zip(ours, (3, 3, 4, 4, 2), strict=True)]
        rows += [
            (f"{experiment}, {scheme}", "paper", *printed),
            ("", "ours, Hz", *in_hertz),
            ("", "ours, rad/s", f"{TURN * ours.nadir:.3f}", f"{TURN * ours.rms_frequency:.3f}", "", "", ""),
        ]
    return Comparison(
        "Direct against indirect control",
        "The paper gives Δω no unit: its black-start values fit only rad/s, and its load-step nadir fits "
        "its 12 kW peak only in Hz. Ours cover the second after the event. Angles are in rad, and "
        "settling is to ±0.02 Hz.",
        ("experiment", "", "nadir Δω", "RMS Δω", "max |Δθ|", "RMS Δθ", "settling (s)"),
        2,
        rows,
    )
