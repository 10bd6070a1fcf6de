"""Scenario keys of oscillators."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from droopnet_core.noise import generator
from droopnet_core.scenario.fields import (
    ANY_CASE,
    ClockSeconds,
    NonNegative,
    Number,
    Points,
    Ppm,
    Section,
    key,
)

# Tolerance over 0 to 50 °C (ppm), ageing (ppm a day), and the noise levels h₀ and h₋₂ (docs/clocks.md).
_PRESETS = {
    "ideal": (0.0, 0.0, 0.0, 0.0),
    "xo": (20.0, 3 / 365, 2e-18, 2e-19),
    "tcxo": (1.5, 1 / 365, 2e-19, 2e-20),
    "ocxo": (0.005, 5e-4, 2e-25, 6e-25),
}


class Crystal(Section):
    """An oscillator. A key that is left out takes the value of its `type`."""

    type: Annotated[Literal["ideal", "xo", "tcxo", "ocxo"], ANY_CASE] = key("ideal", "", "A preset.")
    skew_ppm: Ppm | None = key(None, "ppm", "How fast it runs at 25 °C. A preset draws it from the seed.")
    offset: ClockSeconds = key(0.0, "s", "Its time less true time at the start. Sync removes a node's.")
    ageing_ppm_per_day: Ppm | None = key(None, "ppm/day", "Linear drift of the skew.")
    temperature_ppm_per_k: Number | None = key(None, "ppm/K", "Skew a kelvin above 25 °C.", ge=-100, le=100)
    temperature: Points = key(list, "[s, °C]", "Points of a temperature profile, joined by straight lines.")
    adev_white: NonNegative | None = key(
        None, "", "Allan deviation at 1 s of white frequency noise.", le=1e-4
    )
    adev_walk: NonNegative | None = key(None, "", "The same of random-walk frequency noise.", le=1e-4)

    def fill_from_preset(self, seed: int, owner: str) -> None:
        tolerance, ageing, h_0, h_minus_2 = _PRESETS[self.type]
        if self.skew_ppm is None:
            self.skew_ppm = draw_skew(seed, owner, tolerance)
        if self.ageing_ppm_per_day is None:
            self.ageing_ppm_per_day = ageing
        if self.temperature_ppm_per_k is None:
            self.temperature_ppm_per_k = tolerance / 25
        if self.adev_white is None:
            self.adev_white = math.sqrt(h_0 / 2)
        if self.adev_walk is None:
            self.adev_walk = math.pi * math.sqrt(2 * h_minus_2 / 3)


def draw_skew(seed: int, owner: str, tolerance_ppm: float) -> float:
    if not tolerance_ppm:
        return 0.0
    return round(float(generator(seed, "skew", owner).uniform(-tolerance_ppm, tolerance_ppm)), 6)


class Clock(Crystal):
    """A converter's oscillator, and what is particular to its sync path."""

    asymmetry: ClockSeconds | None = key(None, "s", "`sync.asymmetry` for this converter.")
    gps_offset: ClockSeconds = key(0.0, "s", "How late its GPS pulse is, as from an antenna cable.")
