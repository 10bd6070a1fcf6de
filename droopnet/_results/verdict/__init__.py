"""Judges the end of a run: who is in step, who drifts, who tripped and why. docs/results.md has the rules."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from droopnet._results.recording import Recording
from droopnet._results.verdict.ending import Ending
from droopnet._results.verdict.words import OFF_THE_GRID, in_words
from droopnet_core.messages import LOCK_STATES
from droopnet_core.timebase import Array


class JudgedRun(Recording):
    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """How the run ended, and the verdict on each converter."""
        return self._stored if "converters" in self._stored else judge(self._stored, self)


def judge(stored: dict[str, Any], result: Recording) -> dict[str, Any]:
    """`stored` with the verdict. A run that never wrote its end is judged from the samples that it left."""
    ending = Ending.of(result)
    summary = {"name": result.scenario.name, "error": None, **stored}
    if "last_tick" not in stored:
        end = ending.t if ending else 0.0
        summary |= {"t": end, "last_tick": round(end / result.scenario.step) if ending else -1}
    if stored["status"] == "running":
        summary["status"] = "unfinished"
    summary["trips"] = [
        {
            "t": event["t"],
            "converter": event["converter"],
            "cause": event.get("cause", f"{event['source']} event"),
        }
        for event in result.events
        if event["do"] == "trip" and "converter" in event
    ]
    converters = _judge_converters(result, ending, summary) if ending else {}
    running = [each for each in converters.values() if each["state"] not in OFF_THE_GRID]
    summary |= {
        "in_step": bool(running) and all(each["state"] == "in step" for each in running),
        "sharing_error": ending.sharing_error() if ending else None,
        "converters": converters,
    }
    return summary | {"verdict": in_words(summary, ending)}


def most_notable(summary: dict[str, Any], count: int) -> list[str]:
    """The first converters to trip, then those furthest above and below their shares in turn."""
    judged = summary["converters"]
    tripped = list(dict.fromkeys(trip["converter"] for trip in summary["trips"] if judged))
    on = [name for name, each in judged.items() if each["state"] not in OFF_THE_GRID]
    on.sort(key=lambda name: -round(judged[name]["excess"], 3))
    in_turn = [name for pair in zip(on, reversed(on), strict=True) for name in pair]
    return list(dict.fromkeys([*tripped[: count // 2], *in_turn, *tripped, *judged]))[:count]


def _judge_converters(result: Recording, ending: Ending, summary: dict[str, Any]) -> dict[str, Any]:
    last, on = ending.last, ending.on
    tripped = {trip["converter"] for trip in summary["trips"]}
    states = ["diverged"] * len(on) if summary["status"] == "diverged" else ending.states()

    def shares(powers: Array) -> list[Any]:
        total = powers @ on
        return (
            (powers * on / total + 0.0).tolist()
            if abs(total) > 1e-6 * ending.rating.sum()
            else [None] * len(on)
        )

    columns = {
        "state": [
            state if running else "tripped" if name in tripped else "off"
            for name, state, running in zip(result.converters, states, on, strict=True)
        ],
        "p": last["p"].tolist(),
        "p_set": last["p_set"].tolist(),
        "share": shares(last["p"]),
        "set_share": shares(last["p_set"]),
        "excess": ending.excess.tolist(),
        "ramp": ending.ramp.tolist(),
        "frequency_error": (last["f"] - result.scenario.grid.frequency).tolist(),
        "clock_error": last["clock_error"].tolist(),
        "lock": np.array(LOCK_STATES)[last["lock"].astype(int)].tolist(),
    }
    return {
        name: {key: values[index] for key, values in columns.items()}
        for index, name in enumerate(result.converters)
    }
