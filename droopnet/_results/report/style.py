"""The look that all figures share. Matplotlib's object API only: no pyplot, and no setting left changed."""

from __future__ import annotations

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from droopnet._results.export.files import new_file
from droopnet_core.number_format import prefix

# The first six are Okabe and Ito's, which stay apart for colour-blind readers.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b",
    "#222222", "#99a321", "#e7298a", "#17becf", "#a50f15", "#08306b", "#7bc87c", "#b39ddb",
)  # fmt: skip
DASHES: tuple[Any, ...] = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))
INK, MUTED, FAINT, ALARM = "#1f2933", "#66727f", "#e3e7eb", "#c62828"
# Those that read well with an SI prefix.
PREFIXED_UNITS = ("W", "var", "VA", "V", "A", "Ω", "H", "Hz", "s", "rad")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# Text stays text in SVG and PDF, and the same figure gives the same file.
_SAVING: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "droopnet", "pdf.fonttype": 42}
_UNDATED: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": {}}


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, share_x: bool = True
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes row by row."""
    figure = NotebookFigure(size or (9.0, 0.9 + 1.8 * rows), layout="constrained", facecolor="white")
    panels = list(figure.subplots(rows, columns, sharex="col" if share_x else False, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.set(facecolor="white", axisbelow=True)
        axes.set_prop_cycle(color=COLOURS)
        axes.tick_params(color=MUTED, labelcolor=INK, labelsize=9, length=3)
        axes.grid(True, color=FAINT, linewidth=0.7)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=INK, fontsize=9.5)
    return figure, panels


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: str, longest: int = 40) -> str:
    """Users' text for a label: shortened, never mathtext, and not dropped from a legend for a leading `_`."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def label_y(axes: Axes, label: str, unit: str, least_span: float = 0.0) -> None:
    """Call it after plotting. The axis spans at least `least_span`, so that rounding noise stays flat."""
    low, high = axes.dataLim.intervaly if axes.dataLim.height >= 0 else (0.0, 0.0)
    middle, span = (low + high) / 2, max(high - low, least_span, 1e-5 * abs(high)) or 1.0
    axes.set_ylim(middle - 0.56 * span, middle + 0.56 * span)
    # 1440 W reads better than 1.44 kW.
    largest = abs(middle) + span / 2
    scale, letter = prefix(largest / 10 if largest >= 10 else largest) if unit else (1.0, "")
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{round(value / scale, 9) + 0.0:.10g}".replace("-", "−"))
    )
    axes.set_ylabel(f"{label} ({letter}{unit})" if unit else label)


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """`kind` is png, svg or pdf."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    """The `src` of an `img`, for a page that needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def save_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """`path` ends in one of FIGURE_SUFFIXES."""
    with new_file(path, overwrite) as partial:
        partial.write_bytes(render(figure, path.suffix[1:].lower(), dpi=300))
