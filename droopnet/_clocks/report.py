"""What `droopnet clock` says of a trace, as plain data, as text and as a figure."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from droopnet._clocks.files import read_trace
from droopnet._clocks.fit import fit_clock
from droopnet._clocks.stability import evenly_spaced
from droopnet_core.errors import InputError, KeyProblem
from droopnet_core.number_format import duration_text, si
from droopnet_core.scenario.clocks import Crystal, Trace
from droopnet_core.scenario.validation import validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.95
# Among a dozen averaging times, one outside its 95 % interval is chance. One outside this is not.
_MISFIT_CONFIDENCE = 0.999
Data = dict[str, Any]


def describe_trace(path: Path, trace: Trace) -> Data:
    read = read_trace(path, trace)
    try:
        phase = evenly_spaced(read)
        fit = fit_clock(phase)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    taus, notes = np.array(fit.factors) * phase.interval, read.notes
    if read.steered:
        notes.append("its offsets are what a servo left; --free gives the oscillator behind them")
    if phase.resampled:
        notes.append(
            f"its samples are unevenly spaced, and were interpolated every {duration_text(phase.interval)}, "
            "which lowers the first deviations"
        )
    if (misfit := fit.outside(_MISFIT_CONFIDENCE)).any():
        with np.errstate(divide="ignore"):
            worst = int(np.argmax(np.where(misfit, np.abs(np.log(fit.fitted / fit.measured)), 0)))
        notes.append(
            f"no oscillator of this form fits: at {duration_text(taus[worst])} the block gives "
            f"{fit.fitted[worst]:.2e} for the trace's {fit.measured[worst]:.2e}. A servo, a temperature cycle or "
            "outliers do that; replay the trace itself"
        )
    try:
        validate(Crystal, fit.clock)
    except KeyProblem as problem:
        notes.append(f"a scenario will refuse this block, so check the file's unit: {problem}")
    low, high = fit.bounds(CONFIDENCE)
    tdev = [phase.tdev(m) for m in fit.factors]
    return {
        "file": str(path),
        "kind": read.kind,
        "samples": len(read.times),
        "span": float(read.times[-1]),
        "interval": phase.interval,
        "notes": notes,
        "tau": taus.tolist(),
        "adev": fit.measured.tolist(),
        "adev_low": low.tolist(),
        "adev_high": high.tolist(),
        "adev_fitted": fit.fitted.tolist(),
        "tdev": [None if np.isnan(value) else value for value in tdev],
        "mtie": [phase.mtie(m) for m in fit.factors],
        "fits": not misfit.any(),
        "clock": fit.clock,
    }


def as_yaml(data: Data) -> str:
    """The block, under comments, so that all of it can be pasted."""
    comments = [
        f"# {''.join(c if c.isprintable() else '?' for c in line)}".rstrip() for line in _comments(data)
    ]
    keys = [f"  {name}: {_yaml_number(value)}" for name, value in data["clock"].items()]
    return "\n".join([*comments, "clock:", *keys])


def _comments(data: Data) -> Iterator[str]:
    yield f"{data['file']}: {data['kind']}"
    yield f"{data['samples']:,} samples over {duration_text(data['span'])}"
    for note in data["notes"]:
        yield from textwrap.wrap(f"Note: {note}.", 100, subsequent_indent="  ")
    yield ""
    row = "{:>9} {:>10}  {:^21} {:>9} {:>9} {:>9}"
    yield row.format("tau (s)", "ADEV", f"{100 * CONFIDENCE:g} % interval", "fitted", "TDEV", "MTIE")
    columns = (data[name] for name in ("tau", "adev", "adev_low", "adev_high", "adev_fitted", "tdev", "mtie"))
    for tau, adev, low, high, fitted, tdev, mtie in zip(*columns, strict=True):
        times = ("-" if value is None else si(value, "s") for value in (tdev, mtie))
        yield row.format(f"{tau:.6g}", f"{adev:.2e}", f"{low:.2e} to {high:.2e}", f"{fitted:.2e}", *times)
    yield ""
    yield f"The block holds from {duration_text(data['tau'][0])} to {duration_text(data['tau'][-1])}."


def _yaml_number(value: float) -> str:
    """With a point before any exponent, without which YAML 1.1 reads it as text."""
    text = f"{value + 0.0:.7g}"
    return text.replace("e", ".0e") if "." not in text else text


def stability_figure(data: Data) -> Figure:
    from droopnet._results.report.style import INK, colour, new_figure, plain

    figure, panels = new_figure(1, 3, size=(11.0, 3.9), share_x=False)
    figure.suptitle(plain(f"{Path(data['file']).name}: {data['kind']}", 110), color=INK, fontsize=11)
    tau = data["tau"]
    labels = {"adev": "Allan deviation", "tdev": "TDEV (s)", "mtie": "MTIE (s)"}
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values = np.array(data[name], dtype=float)
        axes.set(xscale="log", xlabel="τ (s)", ylabel=label)
        axes.plot(tau, values, "o-", color=colour(0), markersize=4, linewidth=1, label="trace")
        if (values > 0).any():
            axes.set_yscale("log", nonpositive="mask")
    interval = f"{100 * CONFIDENCE:g} % interval"
    panels[0].fill_between(
        tau, data["adev_low"], data["adev_high"], color=colour(0), alpha=0.18, lw=0, label=interval
    )
    panels[0].plot(tau, data["adev_fitted"], "--", color=colour(1), label="fitted clock")
    panels[0].legend(frameon=False, fontsize=9)
    return figure
