"""The page: which experiments it takes, and its figures in the paper's order."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from droopnet._reproduce import figures
from droopnet._reproduce.comparison import SCHEMES, Comparison, Runs
from droopnet._results.report.page import render_page
from droopnet._results.report.style import data_uri
from droopnet._results.result import Result

Plot = tuple[Callable[[Result], Figure], str]
_AROUND_THE_STEP = (0.19, 0.3)  # s


def _by_gain(key: str, symbol: str) -> Callable[[Result], Figure]:
    def plot(run: Result) -> Figure:
        labels = [f"{symbol} = {getattr(each.control, key):,.0f}" for each in run.scenario.converters]
        return figures.frequency_and_angle(run, labels, _AROUND_THE_STEP)

    return plot


# Each example with its heading, and its figures with their captions.
_SECTIONS: dict[str, tuple[str, list[Plot]]] = {
    "paper-black-start": (
        "Black start",
        [
            (lambda run: figures.dc_and_ac(run, (0, 0.6)), "The DC and AC sides under the direct scheme."),
            (lambda run: figures.frequency_and_angle(run, list(SCHEMES)), "Both errors go back to zero."),
            (figures.duty_cycles, "The duty cycles follow the soft start, whose length is our assumption."),
        ],
    ),
    "paper-load-step": (
        "Load step",
        [
            (
                lambda run: figures.dc_and_ac(run, (0.18, 0.24)),
                "The direct scheme. The added lamps are cold, which makes the peak.",
            ),
            (
                lambda run: figures.frequency_and_angle(run, list(SCHEMES), _AROUND_THE_STEP),
                "The frequency returns to nominal, and the angle keeps the error ΔP/γ.",
            ),
        ],
    ),
    "paper-frequency-droop": (
        "Angular against frequency droop",
        [
            (
                lambda run: figures.frequencies(run, ("angular droop", "5 % frequency droop")),
                "Frequency droop keeps an error in proportion to the step.",
            )
        ],
    ),
    "paper-alpha": ("Tuning α", [(_by_gain("alpha", "α"), "The dip is in inverse proportion to α.")]),
    "paper-gamma": (
        "Tuning γ",
        [(_by_gain("gamma", "γ"), "The lasting angle error is in inverse proportion to γ.")],
    ),
    "paper-synchronisation": (
        "Synchronisation",
        [
            (figures.synchronisation, "Until it connects, converter II follows its PLL."),
            (
                figures.powers,
                "As in the paper, converter I takes the reactive power that converter II gives.",
            ),
            (figures.phase_portrait, "The terminal voltages over the 0.2 s after the connection."),
        ],
    ),
    "paper-power-sharing": (
        "Power sharing",
        [(figures.powers, "Both set points are 1440 W from the connection on.")],
    ),
}
_DRIFT = ("paper-clock-drift", "paper-master-clock")
_PRECISION = "single-precision"
EXPERIMENTS = (*_SECTIONS, *_DRIFT, _PRECISION)


def paper_page(runs: Runs, tables: list[Comparison]) -> str:
    free, with_master = (runs[name] for name in _DRIFT)
    rounded = figures.frequencies(runs[_PRECISION], ("not wrapped", "wrapped to one turn"))
    sections = [
        *(
            (title, [name], [(plot(runs[name]), caption) for plot, caption in plots])
            for name, (title, plots) in _SECTIONS.items()
        ),
        (
            "Clock drift",
            _DRIFT,
            [(figures.drift(free, with_master), f"No master: {free.summary['verdict']}")],
        ),
        (
            "Single precision",
            [_PRECISION],
            [(rounded, "The rounding changes each time that the angle doubles.")],
        ),
    ]
    return render_page(
        Path(__file__).with_name("paper.html"),
        title="The angular droop experiments, reproduced",
        tables=tables,
        sections=[
            (title, [runs[name].scenario for name in names], [(data_uri(plot), text) for plot, text in plots])
            for title, names, plots in sections
        ],
    )
