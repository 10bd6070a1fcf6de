"""Our version of each kind of figure in the paper."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from droopnet._reproduce.comparison import SCHEMES, errors, event_time
from droopnet._results.report.style import colour, label_y, new_figure
from droopnet._results.report.thinning import Peaks
from droopnet._results.result import Result
from droopnet_core.timebase import Array

_BUCKETS = 700
_AROUND_THE_CONNECTION = (-0.1, 0.6)  # s
_PAIR = ("converter I", "converter II")
Span = tuple[float, float]


def dc_and_ac(run: Result, close_up: Span) -> Figure:
    """Of the direct scheme. The phase voltages are shown over `close_up` alone."""
    figure, (link, supply, power, phases) = new_figure(2, 2, size=(9, 4.8), share_x=False)
    waves = run.waveforms
    for axes, table, column, label, unit in (
        (link, waves, "c1.v_dc", "DC link", "V"),
        (supply, waves, "c1.i_b", "Supply current", "A"),
        (power, run, "c1.p", "Active power", "W"),
    ):
        _line(axes, table["t"], table[column])
        label_y(axes, label, unit)
    for phase in "abc":
        _line(phases, waves["t"], waves[f"c1.v{phase}"], span=close_up)
    label_y(phases, "Phase voltages", "V")
    return _finish(figure, [power, phases])


def frequency_and_angle(run: Result, labels: Sequence[str], span: Span | None = None) -> Figure:
    figure, (frequency, angle) = new_figure(1, 2, size=(9, 3.1), share_x=False)
    for name, label in zip(run.converters, labels, strict=True):
        frequency_error, angle_error = errors(run, name)
        _line(frequency, run["t"], frequency_error, label, span)
        _line(angle, run["t"], angle_error)
    label_y(frequency, "Frequency error", "Hz")
    label_y(angle, "Angle error", "rad")
    return _finish(figure, [frequency, angle])


def frequencies(run: Result, labels: Sequence[str]) -> Figure:
    figure, [axes] = new_figure(size=(9, 3.1))
    for name, label in zip(run.converters, labels, strict=True):
        _line(axes, run["t"], run[f"{name}.f"], label)
    label_y(axes, "Frequency", "Hz")
    return _finish(figure, [axes])


def duty_cycles(run: Result) -> Figure:
    figure, panels = new_figure(2)
    for axes, (scheme, name) in zip(panels, SCHEMES.items(), strict=True):
        for phase in "abc":
            duty = run.waveforms[f"{name}.d{phase}"]
            _line(axes, run.waveforms["t"], duty, f"phase {phase}" if axes is panels[0] else "", (0, 0.6))
        label_y(axes, f"Duty cycle, {scheme}", "")
    return _finish(figure, panels[-1:])


def synchronisation(run: Result) -> Figure:
    figure, (frequency, angle, apart) = new_figure(3)
    t = run["t"] - event_time(run)
    for name, label in zip(run.converters, _PAIR, strict=True):
        for axes, values in zip((frequency, angle), errors(run, name), strict=True):
            _line(axes, t, values, label if axes is frequency else "", _AROUND_THE_CONNECTION)
    _line(apart, t, run["c1.angle"] - run["c2.angle"], span=_AROUND_THE_CONNECTION)
    label_y(frequency, "Frequency error", "Hz")
    label_y(angle, "Angle error", "rad")
    label_y(apart, "θ₁ − θ₂", "rad")
    return _finish(figure, [apart], "Time since the connection (s)")


def powers(run: Result) -> Figure:
    figure, (active, reactive) = new_figure(1, 2, size=(9, 3.1))
    t = run["t"] - event_time(run)
    for name, label in zip(run.converters, _PAIR, strict=True):
        _line(active, t, run[f"{name}.p"], label, _AROUND_THE_CONNECTION)
        _line(reactive, t, run[f"{name}.q"], span=_AROUND_THE_CONNECTION)
    label_y(active, "Active power", "W")
    label_y(reactive, "Reactive power", "var")
    return _finish(figure, [active, reactive], "Time since the connection (s)")


def phase_portrait(run: Result) -> Figure:
    """The orbit lies in a plane of abc space, and is seen from straight above that plane."""
    figure, panels = new_figure(1, 2, size=(9, 3.8))
    for index, (axes, name) in enumerate(zip(panels, run.converters, strict=True)):
        a, b, c = (run.waveforms[f"{name}.v{phase}"] for phase in "abc")
        axes.plot(
            (2 * a - b - c) / 3, (b - c) / np.sqrt(3), color=colour(index), label=_PAIR[index], linewidth=1
        )
        axes.set(aspect="equal", xlabel="α voltage (V)", ylabel="β voltage (V)")
    return _finish(figure, [])


def drift(free: Result, with_master: Result) -> Figure:
    figure, panels = new_figure(1, 2, size=(9, 3.1))
    for axes, run, title in zip(panels, (free, with_master), ("No master", "Master clock"), strict=True):
        for name, label, style in zip(run.converters, _PAIR, ("-", "--"), strict=True):
            _line(axes, run["t"], run[f"{name}.p"], label if run is free else "", style=style)
        axes.set_title(title, fontsize=10)
        label_y(axes, "Active power", "W", least_span=100)
    return _finish(figure, panels)


def _line(
    axes: Axes, t: Array, values: Array, label: str = "", span: Span | None = None, style: str = "-"
) -> None:
    start, stop = span or (t[0], t[-1])
    shown = (t >= start) & (t <= stop)
    peaks = Peaks(start, stop, _BUCKETS, 1)
    peaks.add(t[shown], values[shown, None])
    axes.plot(*peaks.line(0), style, label=label, linewidth=1.1)
    axes.set_xlim(start, stop)


def _finish(figure: Figure, timed: Sequence[Axes], x_label: str = "Time (s)") -> Figure:
    for axes in timed:
        axes.set_xlabel(x_label)
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure
