"""The report: the verdict first, then the converters, plots, events and settings."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from droopnet._results.export.files import replacing
from droopnet._results.report.events import ALARMING, details, subject
from droopnet._results.report.figure import MOST_LINES, Span, plot, run_labels
from droopnet._results.report.page import TEMPLATES, render_page
from droopnet._results.report.quantities import DEFAULT_QUANTITIES
from droopnet._results.report.style import data_uri
from droopnet._results.verdict import most_notable
from droopnet_core.number_format import si
from droopnet_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from droopnet._results.verdict import JudgedRun

_MOST_ROWS = 16
_MOST_EVENTS = 500
_MOST_DIFFERENCES = 40
_MOST_SETTINGS_BYTES = 200_000
_MOST_WINDOWS = 2
_TONES = {"in step": "good", "off": "", "tripped": "bad", "diverged": "bad"}


def write_report(results: Sequence[JudgedRun], path: Path) -> None:
    """The report in a run's own folder. Raises OSError."""
    page = report_page(results)
    with replacing(path) as partial:
        partial.write_bytes(page)


def report_page(
    results: Sequence[JudgedRun],
    quantities: Sequence[str] = (),
    converters: Sequence[str] | None = None,
    span: Span = (None, None),
) -> bytes:
    labels = run_labels(results)
    return render_page(
        TEMPLATES / "report.html",
        title=" and ".join(labels) if len(labels) < 3 else f"{len(labels)} runs",
        runs=[_describe(result) | {"label": label} for result, label in zip(results, labels, strict=True)],
        figures=list(_figures(results, quantities, converters, span)),
        differences=_differences(results),
        most_differences=_MOST_DIFFERENCES,
    ).encode(errors="replace")


def notebook_html(result: JudgedRun) -> str:
    """A fragment with no stylesheet, which would restyle the notebook."""
    figure = data_uri(plot([result])) if result.summary["converters"] else None
    return render_page(TEMPLATES / "notebook.html", run=_describe(result), figure=figure)


def _describe(result: JudgedRun) -> dict[str, Any]:
    summary, scenario = result.summary, result.scenario
    judged = summary["converters"]
    shown = list(judged) if len(judged) <= _MOST_ROWS else most_notable(summary, _MOST_ROWS)
    broken = summary["trips"] or summary["status"] in ("diverged", "failed")
    complete = summary["status"] != "unfinished"
    # In a long log the trips matter most.
    events = sorted(result.events, key=lambda event: event["do"] not in ALARMING)[:_MOST_EVENTS]
    settings = (
        json.dumps(scenario.to_dict(), indent=2, ensure_ascii=False) if len(result.converters) <= 200 else ""
    )
    return {
        "summary": summary,
        "scenario": scenario,
        "tone": "bad" if broken else "good" if summary["in_step"] and complete else "warn",
        "converters": [
            {
                **judged[name],
                "name": name,
                "tone": _TONES.get(judged[name]["state"], "warn"),
                "rating": scenario.converters[result._converters[name]].rating,
            }
            for name in shown
        ],
        "events": [
            {**event, "subject": subject(event), "details": details(event), "alarm": event["do"] in ALARMING}
            for event in sorted(events, key=lambda event: event["t"])
        ],
        "event_count": len(result.events),
        "facts": _facts(scenario, summary),
        "settings": settings if len(settings) <= _MOST_SETTINGS_BYTES else "",
    }


def _facts(scenario: Scenario, summary: dict[str, Any]) -> dict[str, str]:
    grid, converters = scenario.grid, scenario.converters
    skews = [converter.clock.skew_ppm or 0.0 for converter in converters]
    laws = dict.fromkeys(converter.control.type for converter in converters)
    rating = si(sum(converter.rating for converter in converters), "VA")
    return {
        "Model": f"{scenario.model}, {scenario.start} start, step {si(scenario.step, 's')}, seed {scenario.seed}",
        "Grid": f"{si(grid.voltage, 'V')}, {grid.frequency:g} Hz; buses {len(scenario.bus_voltages()):,}, "
        f"lines {len(grid.lines):,}, loads {len(grid.loads):,}, external grids {len(grid.external_grids)}",
        "Converters": f"{len(converters):,}, with {rating} in all; {', '.join(laws)}",
        "Clocks": f"sync {scenario.sync.type}; skew at the start from {min(skews):.3g} to {max(skews):.3g} ppm",
        "Run": f"{summary.get('mode')} mode, droopnet {summary.get('droopnet')}",
    }


def _figures(
    results: Sequence[JudgedRun], quantities: Sequence[str], converters: Sequence[str] | None, span: Span
) -> Iterator[dict[str, str]]:
    recorded = [result for result in results if result.summary["converters"]]
    if not recorded:
        return
    caption = (
        "Frequency error is against nominal, angle is the controller's less ω*·t, "
        "and clock error is local less true time. Equal curves hide each other."
    )
    if not converters and max(len(result.converters) for result in results) > MOST_LINES:
        caption += " A band spans all converters of a run."
    figure = plot(results, quantities or (*DEFAULT_QUANTITIES, *_extras(recorded)), converters, span)
    yield {"title": "Plots", "uri": data_uri(figure), "caption": "" if quantities else caption}

    if quantities or span != (None, None) or not all(each.scenario.record.waveforms for each in results):
        return
    kept = results[0].waveforms._series.span
    windows = results[0].scenario.record.waveforms
    windows = [each for each in windows if kept and each.start < kept[1] and each.stop > kept[0]]
    for window in windows[:_MOST_WINDOWS]:
        yield {
            "title": f"Waveforms from {window.start:g} s",
            "uri": data_uri(plot(results, ("va", "ia"), converters, (window.start, window.stop))),
            "caption": "Phase a at each converter's terminal.",
        }


def _extras(results: Sequence[JudgedRun]) -> list[str]:
    """More panels, for runs in which they have something to tell."""
    extras = []
    if any(
        result.scenario.start == "black"
        or result.summary["trips"]
        or result.summary["status"] == "diverged"
        or any(event["do"] in ("fault", "trip") for event in result.events)
        for result in results
    ):
        extras.append("v")
    if any(each.dc.type == "boost" for result in results for each in result.scenario.converters):
        extras.append("v_dc")
    return extras


def _differences(results: Sequence[JudgedRun]) -> list[tuple[str, list[Any]]]:
    """The keys, as `--set` takes them, in which the scenarios differ, with each run's value."""
    if len(results) < 2:
        return []
    flat = [dict(_flatten(result.scenario.to_dict(), "")) for result in results]
    keys = dict.fromkeys(key for each in flat for key in each if key not in ("name", "description"))
    rows = [(key, [each.get(key, "–") for each in flat]) for key in keys]
    differing = [(key, values) for key, values in rows if any(value != values[0] for value in values)]
    # A changed value says more than the keys of an element that only one run has.
    return sorted(differing, key=lambda row: "–" in row[1])


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = {item.get("name", index): item for index, item in enumerate(value)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    elif value != []:
        yield (
            key,
            f"{value:.10g}"
            if isinstance(value, float)
            else json.dumps(value, ensure_ascii=False).strip('"')[:100],
        )
