"""A run's results, as users get them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from droopnet_core import run_format
from droopnet_core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

from droopnet._results.verdict import JudgedRun


class Result(JudgedRun):
    """A recorded run. docs/results.md lists its columns, the fields of `events` and those of `summary`."""

    def plot(
        self,
        *quantities: str,
        converters: list[str] | None = None,
        span: tuple[float | None, float | None] = (None, None),
    ) -> Figure:
        """A Matplotlib figure of power, frequency, angle and clock error, or of the given quantities.

        A quantity is one of the converters', such as "p", the buses' "v_pu", or any column, such as "pcc.v".
        `converters` names those to draw, and `span` gives the first and the last time in seconds.
        """
        from droopnet._results.report import plot

        return plot([self], quantities, converters, span)

    def export(
        self, file: str | os.PathLike[str], *, waveforms: bool = False, overwrite: bool = False
    ) -> None:
        """Write the samples, or the waveforms, in the format of the file's extension."""
        from droopnet._results.export import export

        export(self, Path(file), waveforms=waveforms, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.summary['verdict']}>"

    def _repr_html_(self) -> str:
        from droopnet._results.report import notebook_html

        return notebook_html(self)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a run's folder, also that of a run that is still going or was killed."""
    path = Path(folder)
    try:
        if not path.is_dir():
            what = "is a file; name the run's folder" if path.exists() else "does not exist"
            raise InputError(f"{path} {what}")
        is_run = (path / run_format.SUMMARY_FILE).is_file()
    except OSError as error:
        raise InputError(f"{path!s:.200} cannot be read: {error.strerror}") from None
    if not is_run:
        inside = sorted(found.parent.name for found in path.glob(f"*/{run_format.SUMMARY_FILE}"))
        hint = f"; it holds runs such as {path / inside[-1]}" if inside else ""
        raise InputError(f"{path} is no run's folder: it has no {run_format.SUMMARY_FILE}{hint}")
    return Result(path.resolve())
