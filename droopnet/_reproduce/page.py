"""The page: which experiments it takes, and its figures in the paper's order."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from droopnet._reproduce import figures
from droopnet._reproduce.comparison import HEADINGS, SCHEMES, Comparison, Runs
from droopnet._results.report.page import render_page
from droopnet._results.result import Result

_AROUND_THE_STEP = (0.19, 0.3)  # s


class Plot(NamedTuple):
    """`name` is its file's. `figure` takes the runs of `examples`, and `caption` may hold the first's `verdict`."""

    heading: str
    examples: tuple[str, ...]
    name: str
    figure: Callable[..., Figure]
    caption: str

    def draw(self, runs: Runs) -> Figure:
        return self.figure(*(runs[name] for name in self.examples))


def _by_gain(key: str, symbol: str, run: Result) -> Figure:
    labels = [f"{symbol} = {getattr(each.control, key):,.0f}" for each in run.scenario.converters]
    return figures.frequency_and_angle(run, labels, _AROUND_THE_STEP)


_black_start = partial(Plot, "Black start", ("paper-black-start",))
_load_step = partial(Plot, "Load step", ("paper-load-step",))
_synchronisation = partial(Plot, "Synchronisation", ("paper-synchronisation",))
PLOTS = (
    _black_start(
        "black-start-dc-ac",
        partial(figures.dc_and_ac, close_up=(0, 0.6)),
        "The DC and AC sides under the direct scheme.",
    ),
    _black_start(
        "black-start-errors",
        partial(figures.frequency_and_angle, labels=list(SCHEMES)),
        "Both errors go back to zero.",
    ),
    _black_start(
        "black-start-duty-cycles",
        figures.duty_cycles,
        "The duty cycles follow the soft start, whose length is our assumption.",
    ),
    _load_step(
        "load-step-dc-ac",
        partial(figures.dc_and_ac, close_up=(0.18, 0.24)),
        "The direct scheme. The added lamps are cold, which makes the peak.",
    ),
    _load_step(
        "load-step-errors",
        partial(figures.frequency_and_angle, labels=list(SCHEMES), span=_AROUND_THE_STEP),
        "The frequency returns to nominal, and the angle keeps the error ΔP/γ.",
    ),
    Plot(
        "Angular against frequency droop",
        ("paper-frequency-droop",),
        "frequency-droop",
        partial(figures.frequencies, labels=("angular droop", "5 % frequency droop")),
        "Frequency droop keeps an error in proportion to the step.",
    ),
    Plot(
        "Tuning α",
        ("paper-alpha",),
        "alpha",
        partial(_by_gain, "alpha", "α"),
        "The dip is in inverse proportion to α. The paper says that a larger α gives a larger rate of change of "
        "frequency; its own equation gives a smaller one, as here.",
    ),
    Plot(
        "Tuning γ",
        ("paper-gamma",),
        "gamma",
        partial(_by_gain, "gamma", "γ"),
        "The lasting angle error is in inverse proportion to γ.",
    ),
    _synchronisation(
        "synchronisation-errors", figures.synchronisation, "Until it connects, converter II follows its PLL."
    ),
    _synchronisation(
        "synchronisation-powers",
        figures.powers,
        "As in the paper, converter I takes the reactive power that converter II gives. The paper names the "
        "components' tolerances as the cause. Our converters are alike, and the cause is the resistance between them.",
    ),
    _synchronisation(
        "synchronisation-orbits",
        figures.phase_portrait,
        "The terminal voltages over the 0.2 s after the connection.",
    ),
    Plot(
        "Power sharing",
        ("paper-power-sharing",),
        "power-sharing",
        figures.powers,
        "Both set points are 1440 W from the connection on.",
    ),
    Plot(
        "Clock drift",
        ("paper-clock-drift", "paper-master-clock"),
        "clock-drift",
        figures.drift,
        "No master: {verdict} The paper's P = (V²/X)·sin(ω*t·Δε) rises faster, since it is the limit γ → ∞: "
        "with the droop, each angle gives way.",
    ),
    Plot(
        "Single precision",
        ("single-precision",),
        "single-precision",
        partial(figures.frequencies, labels=("not wrapped", "wrapped to one turn")),
        "The rounding changes each time that the angle doubles.",
    ),
)
EXPERIMENTS = tuple(dict.fromkeys(name for plot in PLOTS for name in plot.examples))


def paper_page(runs: Runs, tables: list[Comparison], drawn: Mapping[str, bytes]) -> str:
    """`drawn` has each plot's SVG, by its name."""
    sections: dict[tuple[str, tuple[str, ...]], list[tuple[str, str]]] = {}
    for plot in PLOTS:
        uri = "data:image/svg+xml;base64," + base64.b64encode(drawn[plot.name]).decode()
        caption = plot.caption.format(verdict=runs[plot.examples[0]].summary["verdict"])
        sections.setdefault((plot.heading, plot.examples), []).append((uri, caption))
    return render_page(
        Path(__file__).with_name("paper.html"),
        title="The angular droop experiments, reproduced",
        headings=HEADINGS,
        tables=tables,
        sections=[
            (heading, [runs[name].scenario for name in names], plots)
            for (heading, names), plots in sections.items()
        ],
    )
