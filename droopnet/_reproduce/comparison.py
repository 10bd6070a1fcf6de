"""The paper's numbers beside ours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from droopnet._reproduce import reasons as why
from droopnet._results.columns import Table
from droopnet._results.result import Result
from droopnet_core.timebase import TURN, Array

Runs = Mapping[str, Result]
SCHEMES = {"direct": "c1", "indirect": "c2"}
_SETTLED = 0.02  # Hz, as in the paper
_AT_REST = 0.1  # s: steady values are means over this long
_SAME_WITHIN = 0.01
HEADINGS = ("quantity", "paper", "ours", "difference")
_MEASURES = ("nadir Δω", "RMS Δω", "max |Δθ|", "RMS Δθ", "settling")
# The paper's table as printed, in the order of _MEASURES, and the reason for each difference.
_BLACK_START = (*[why.BLACK_START_FREQUENCY] * 2, why.BLACK_START_ANGLE, why.WINDOW, why.BLACK_START_SETTLING)
_PRINTED = {
    ("black start", "direct"): ((-0.159, 0.165, 0.04, 0.024, 0.61), _BLACK_START),
    ("black start", "indirect"): (
        (-0.173, 0.181, 0.48, 0.027, 0.61),
        (*_BLACK_START[:2], why.MISPRINT, *_BLACK_START[3:]),
    ),
    ("load step", "direct"): (
        (-0.485, 0.082, 0.018, 0.0178, 0.11),
        (why.DIRECT_NADIR, why.LOAD_STEP_RMS, why.DROOP_ANGLE, why.WINDOW, why.DIRECT_SETTLING),
    ),
    ("load step", "indirect"): (
        (-0.162, 0.045, 0.019, 0.0170, 0.24),
        (why.INDIRECT_NADIR, why.LOAD_STEP_RMS, why.DROOP_ANGLE, why.WINDOW, why.INDIRECT_SETTLING),
    ),
}


class Value(NamedTuple):
    quantity: str
    unit: str
    paper: float
    ours: float
    reason: str

    @property
    def difference(self) -> float:
        """As a share of the paper's value."""
        return self.ours / self.paper - 1

    @property
    def differs(self) -> bool:
        return abs(self.difference) > _SAME_WITHIN

    def cells(self) -> tuple[str, ...]:
        """Under HEADINGS."""
        ours = (
            f"{self.ours:.0f}"
            if abs(self.ours) >= 1e3
            else f"{self.ours:.{4 if abs(self.ours) > 10 else 3}g}"
        )
        percent = f"{round(100 * self.difference, 1) + 0.0:+.1f} %"
        return f"{self.quantity} ({self.unit})", f"{self.paper:g}", ours, percent


class Comparison(NamedTuple):
    title: str
    note: str
    values: list[Value]


class Transient(NamedTuple):
    """Frequency errors in Hz, angle errors in rad, and the settling time in s."""

    nadir: float
    rms_frequency: float
    largest_angle: float
    rms_angle: float
    settling_time: float


def comparisons(runs: Runs) -> list[Comparison]:
    return [
        Comparison("Steady states", "Ours are means over 0.1 s.", steady_values(runs)),
        Comparison("Direct against indirect control", "Settling is to ±0.02 Hz.", _transient_values(runs)),
        Comparison("Other values in the paper", "It gives most as approximate.", _other_values(runs)),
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


def steady_values(runs: Runs) -> list[Value]:
    black, step, shared = runs["paper-black-start"], runs["paper-load-step"], runs["paper-power-sharing"]
    rows = []
    for (scheme, name), printed in zip(SCHEMES.items(), (0.018, 0.019), strict=True):
        angle = abs(_mean(step, f"{name}.angle"))
        rows += [
            Value(f"{scheme}: P after the black start", "W", 2880, _mean(black, f"{name}.p"), why.INPUT),
            Value(f"{scheme}: P after the load step", "W", 3800, _mean(step, f"{name}.p"), why.INPUT),
            Value(f"{scheme}: angle error after it", "rad", printed, angle, why.DROOP_ANGLE),
            Value(f"{scheme}: frequency after it", "Hz", 50, _mean(step, f"{name}.f"), why.FREQUENCY),
            Value(f"{scheme}: DC link after it", "V", 750, _mean(step, f"{name}.v_dc"), why.REGULATED),
        ]
    return rows + [
        Value(f"power sharing: P of {name}", "W", 1440, _mean(shared, f"{name}.p"), why.SHARES)
        for name in shared.converters
    ]


def _transient_values(runs: Runs) -> list[Value]:
    rows: list[Value] = []
    for (experiment, scheme), (printed, reasons) in _PRINTED.items():
        run = runs[f"paper-{experiment.replace(' ', '-')}"]
        measured = transient(run["t"] - event_time(run), *errors(run, SCHEMES[scheme]))
        # The paper gives Δω no unit. The reasons say why these are the ones that fit.
        unit, scale = ("rad/s", TURN) if experiment == "black start" else ("Hz", 1.0)
        ours = (scale * measured.nadir, scale * measured.rms_frequency, *measured[2:])
        quantities = (f"{experiment}, {scheme}: {measure}" for measure in _MEASURES)
        rows += map(Value, quantities, (unit, unit, "rad", "rad", "s"), printed, ours, reasons)
    return rows


def _other_values(runs: Runs) -> list[Value]:
    black, step, joined = runs["paper-black-start"], runs["paper-load-step"], runs["paper-synchronisation"]
    apart = _mean(joined, "c1.angle") - _mean(joined, "c2.angle")
    return [
        Value("supply current after the black start", "A", 5, _mean(black.waveforms, "c1.i_b"), why.SUPPLY),
        Value("supply current after the load step", "A", 7, _mean(step.waveforms, "c1.i_b"), why.SUPPLY),
        Value("peak of P in the load step", "W", 12000, step["c1.p"].max(), why.INRUSH),
        Value("synchronisation: power taken by c2", "W", 200, _mean(joined, "c2.p"), why.POWER_TAKEN),
        Value("synchronisation: angle between the two", "rad", 0.002, apart, why.ANGLE_APART),
    ]


def _mean(table: Table, column: str) -> float:
    t = table["t"]
    return float(table[column][t > t[-1] - _AT_REST].mean())
