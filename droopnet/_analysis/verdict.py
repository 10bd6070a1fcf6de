"""The findings of an analysis, in plain words."""

from __future__ import annotations

from droopnet._analysis.operating_point import Data
from droopnet_core.number_format import duration_text, si


def verdict(analysis: Data) -> str:
    sentences = [_stability(analysis["stability"])]
    if drift := analysis["drift"]:
        sentences += [_loss_of_sync(drift), *_tolerance(drift)]
    return " ".join(sentences)


def _stability(stability: Data) -> str:
    if not stability["stable"]:
        return stability["explanation"]
    if not stability["complete"]:
        return "No unstable mode was found among those searched."
    if stability["settling_time"]:
        return f"The loop is stable, and settles in {duration_text(stability['settling_time'])}."
    return (
        "No mode grows, but one is undamped."
        if stability["worst_mode"]
        else "The loop has no mode that grows."
    )


def _loss_of_sync(drift: Data) -> str:
    time, victim, free = drift["time_to_trip"], drift["first_to_trip"], drift["sync"] == "none"
    if drift["overloaded"]:
        would = "trips" if drift["protected"] else "would trip, if its relay were on"
        return f"{drift['overloaded'][0]} is overloaded at rest and {would}, whatever the clocks do."
    if time is not None:
        when = f"{duration_text(time)} after " + ("the start, with no sync" if free else "sync is lost")
        if victim is None:
            return f"The converters fall out of step {when}."
        return (
            f"{victim} trips {when}."
            if drift["protected"]
            else f"With its relay on, {victim} would trip {when}."
        )
    without = "With no sync" if free else "If sync is lost"
    holds_rate = drift["held_rate_noise_ppm"] is not None
    if not holds_rate and not any(each["skew_ppm"] for each in drift["converters"].values()):
        return f"{without}, nothing trips, as no clock has a skew."
    if drift["bounded"]:
        worst = max(abs(each["bounded_error"] or 0.0) for each in drift["converters"].values())
        return f"{without}, nothing trips: with these clocks no power moves by more than {si(worst, 'W')}."
    clocks = "the servos hold their last rate, and" if holds_rate else "with these clocks"
    return f"{without}, {clocks} nothing trips within {duration_text(drift['horizon'])}, noise aside."


def _tolerance(drift: Data) -> list[str]:
    if drift["overloaded"]:
        return []
    sentences = []
    if error := drift["tolerable_clock_error"]:
        sentences.append(f"Every clock may be off by ±{si(error, 's')}.")
    noise = drift["noise_holdover"]
    if noise and noise < (drift["time_to_trip"] or drift["horizon"]):
        sentences.append(f"Noise can use that up in {duration_text(noise)}.")
    if drift["holdover"]:
        skew = drift["tolerable_skew_ppm"]
        allows = "any skew" if skew is None else f"skews within ±{skew:.3g} ppm"
        sentences.append(f"A holdover of {duration_text(drift['holdover'])} allows {allows}.")
    return sentences
