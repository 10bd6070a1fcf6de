"""The report and the figures of a run (docs/results.md)."""

from droopnet._results.report.figure import plot
from droopnet._results.report.report import notebook_html, write_report

__all__ = ["notebook_html", "plot", "write_report"]
