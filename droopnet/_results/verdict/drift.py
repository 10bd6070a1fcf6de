"""The findings for powers that keep moving at the end of a run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from droopnet._results.verdict.ending import Ending
from droopnet._results.verdict.finding import MOST_OF_A_KIND, Finding
from droopnet_core.messages import LOCKED
from droopnet_core.number_format import duration_text, si
from droopnet_core.timebase import Array


def drift_findings(ending: Ending, drifting: Array) -> Iterator[Finding]:
    """The fastest mover first, but an unlocked clock before a locked one and a rise before a like fall."""
    drifting = drifting & ending.on
    speed = np.abs(ending.ramp / ending.rating) * np.where(ending.ramp > 0, 1.1, 1.0)
    order = np.lexsort((speed, ending.last["lock"] != LOCKED, drifting))[::-1]
    for place, index in enumerate(order[: min(drifting.sum(), MOST_OF_A_KIND)].tolist()):
        name, ramp = ending.scenario.converters[index].name, float(ending.ramp[index])
        moves = f"{ramp:+.3g} W/s" if abs(ramp) < 999 else f"{'+' if ramp > 0 else ''}{si(ramp, 'W/s')}"
        if ending.clocks_to_blame[index]:
            text = f"Not in step: the clocks drift, and {name}'s power moves {moves}."
        else:
            text = f"Not in step: {name}'s power moves {moves}, and does not level off in time."
        # The leading finding tells of whoever gets there first.
        times = np.where(drifting, ending.time_to_rating, np.inf)
        first = index if place or times[index] <= 1.001 * times.min() else int(times.argmin())
        yield Finding("drift", name, ending.start, ramp, text + _forecast(ending, index, first), -place)


def hidden_drift(ending: Ending) -> Iterator[Finding]:
    """A drift of the clocks that showed until a late event stirred the powers."""
    if earlier := ending.before_late_events():
        drifting = np.array(earlier.states()) == "drifting"
        for finding in drift_findings(earlier, drifting & earlier.clocks_to_blame):
            yield replace(
                finding, text=f"{finding.text} That is as of {earlier.t:g} s, before the last event."
            )


def _forecast(ending: Ending, named: int, index: int) -> str:
    converter, time = ending.scenario.converters[index], ending.time_to_rating[index]
    limit = converter.protection.limit if converter.protection.enabled else 1.0
    if ending.driven or ending.last["loading"][index] >= limit or not 0 < time < np.inf:
        return ""
    who, what = "it" if index == named else converter.name, "rating" if limit == 1 else "relay's limit"
    return f" At this rate {who} reaches its {what} in about {duration_text(time, digits=2)}."
