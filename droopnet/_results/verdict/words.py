"""The verdict in plain words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from droopnet._results.verdict.ending import Ending
from droopnet_core.messages import LOCKED
from droopnet_core.number_format import duration_text, si
from droopnet_core.timebase import TURN

OFF_THE_GRID = ("tripped", "off")
_WELL_SHARED = 0.01  # of the rating
_NOTABLE_FREQUENCY_ERROR = 2e-3  # Hz
_NOTABLE_PARTING = 1e-8
_NOTABLE_CLOCK_ANGLE = 0.01  # rad
_ORDERED = ("scenario event", "injected event")


def in_words(summary: dict[str, Any], ending: Ending | None) -> str:
    sentences = []
    if summary["status"] in ("diverged", "failed"):
        # The tick that diverged is the one after the last that was finished.
        t = summary["t"] + (ending.scenario.step if ending and summary["status"] == "diverged" else 0.0)
        sentences.append(f"The run {summary['status']} at {t:g} s.")
    elif summary["status"] == "unfinished":
        sentences.append(f"The run is still going, or was cut off at {summary['t']:g} s.")
    sentences += _trips(summary, ending)
    if not ending:
        sentences.append("Nothing was recorded.")
    elif not ending.on.any():
        sentences.append("No converter is on the grid at the end.")
    elif summary["status"] != "diverged":
        sentences += _step(summary, ending)
        if not ending.too_soon and all(
            each["state"] != "swinging" for each in summary["converters"].values()
        ):
            sentences += [*_sharing(summary, ending), *_remarks(summary, ending)]
    return " ".join(sentences)


def _trips(summary: dict[str, Any], ending: Ending | None) -> Iterator[str]:
    """The first trip, and the first that nobody ordered."""
    trips = summary["trips"]
    named = trips[:1]
    if trips and trips[0]["cause"] in _ORDERED:
        named += [trip for trip in trips if trip["cause"] not in _ORDERED][:1]
    for trip in named:
        state = summary["converters"].get(trip["converter"], {}).get("state", "off")
        back = "" if state in OFF_THE_GRID else " and is back on the grid"
        yield f"{trip['converter']} tripped at {trip['t']:g} s ({trip['cause']}){back}."
        if ending and trip["cause"].startswith("overload"):
            spread = ending.clock_spread_before(trip["t"])
            angle = TURN * ending.scenario.grid.frequency * spread
            if angle > _NOTABLE_CLOCK_ANGLE:
                yield f"By then the clocks were {si(spread, 's')} apart, which is {angle:.2g} rad."
    if more := len(trips) - len(named):
        yield f"{more:,} more {'trip' if more == 1 else 'trips'} followed."


def _step(summary: dict[str, Any], ending: Ending) -> Iterator[str]:
    states = Counter(each["state"] for each in summary["converters"].values())
    running = int(ending.on.sum())
    if ending.too_soon:
        why = "is too short" if ending.after_event == np.inf else "ends too soon after its last event"
        yield f"The record {why} to tell whether the converters are in step."
    elif states["swinging"]:
        yield f"Not in step: the power of {states['swinging']:,} of {running:,} converters still swings."
    elif states["drifting"]:
        yield from _drift(summary, ending)
    elif states["settling"]:
        yield "Not yet in step: the powers were still moving at the end."
    else:
        everyone = running == len(ending.on)
        who = "All converters end" if everyone else f"The {running:,} converters on the grid end"
        who = who if running > 1 else "The one converter on the grid ends"
        yield f"{who} in step{'' if summary['trips'] else ', and none tripped'}."
        if (rate := ending.parting_rate()) > _NOTABLE_PARTING:
            yield f"The clocks differ by {rate * 1e6:.3g} ppm, but the powers show no drift."


def _drift(summary: dict[str, Any], ending: Ending) -> Iterator[str]:
    """Names the fastest mover, but an unlocked clock before a locked one and a rise before a like fall."""
    drifting = np.array([each["state"] == "drifting" for each in summary["converters"].values()])
    speed = np.abs(ending.ramp / ending.rating) * np.where(ending.ramp > 0, 1.1, 1.0)
    index = np.lexsort((speed, ending.last["lock"] != LOCKED, drifting))[-1]
    name, ramp = ending.scenario.converters[index].name, ending.ramp[index]
    moves = f"{ramp:+.3g} W/s" if abs(ramp) < 999 else f"{'+' if ramp > 0 else ''}{si(ramp, 'W/s')}"
    yield f"Not in step: the clocks drift, and {name}'s power moves {moves}."
    room = ending.rating[index] - np.sign(ramp) * ending.last["p"][index]
    if room > 0 and ending.last["loading"][index] < 1 and not ending.driven:
        yield f"At this rate it reaches its rating in about {duration_text(room / abs(ramp), digits=2)}."


def _sharing(summary: dict[str, Any], ending: Ending) -> Iterator[str]:
    if summary["sharing_error"] is None:
        return
    if summary["sharing_error"] < _WELL_SHARED:
        largest = max(np.abs(ending.excess).max(), 1.0)
        # While clocks drift, that the shares have not yet moved far is no comfort.
        if summary["in_step"]:
            yield f"Power is shared as set, to within {si(largest, 'W')}."
        return
    relative = ending.excess / ending.rating
    index = np.argmax(np.abs(relative) * np.where(relative > 0, 1.001, 1.0))
    yield (
        f"Power is not shared as set: {ending.scenario.converters[index].name} carries "
        f"{si(abs(ending.excess[index]), 'W')} {'more' if relative[index] > 0 else 'less'} than its share, "
        f"{100 * abs(relative[index]):.1f} % of its rating."
    )


def _remarks(summary: dict[str, Any], ending: Ending) -> Iterator[str]:
    if ending.island_count > 1:
        yield f"The grid ends in {ending.island_count:,} islands."
    errors = ending.frequency[ending.on] - ending.scenario.grid.frequency
    error = errors[np.argmax(np.abs(errors))] if ending.island_count > 1 else errors.mean()
    if summary["in_step"] and abs(error) > _NOTABLE_FREQUENCY_ERROR:
        whose = "One island's" if ending.island_count > 1 else "The"
        yield f"{whose} frequency ends {si(abs(error), 'Hz')} {'above' if error > 0 else 'below'} nominal."
    loading = ending.last["loading"] * ending.on
    if loading.max() > 1.005:
        name = ending.scenario.converters[np.argmax(loading)].name
        yield f"{name} ends overloaded, at {100 * loading.max():.0f} % of its rating."
