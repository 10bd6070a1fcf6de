"""Scenario keys of oscillators."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, model_validator

from droopnet_core.noise import generator
from droopnet_core.scenario.fields import (
    ANY_CASE,
    ClockSeconds,
    Name,
    NonNegative,
    Number,
    Points,
    Positive,
    Ppm,
    Section,
    key,
)
from droopnet_core.time_error import TimeError, unpack

# Tolerance over 0 to 50 °C (ppm), ageing (ppm a day), and the noise levels h₀, h₋₁ and h₋₂. docs/clocks.md has
# their sources. The crystals have no flicker, since a scenario keeps its results from release to release.
_PRESETS = {
    "ideal": (0.0, 0.0, 0.0, 0.0, 0.0),
    "xo": (20.0, 3 / 365, 2e-18, 0.0, 2e-19),
    "tcxo": (1.5, 1 / 365, 2e-19, 0.0, 2e-20),
    "ocxo": (0.005, 5e-4, 2e-25, 0.0, 6e-25),
    "rubidium": (5e-4, 2e-4 / 365, 2e-22, 4.5e-26, 1e-30),
}
# The keys of a trace that say how to read its file.
READING_KEYS = (
    "free", "source", "part", "skip", "column", "unit", "nominal", "interval", "invert", "decimal", "encoding",
)  # fmt: skip


class Trace(Section):
    """A measured time error, local less true, from its first sample on. A file's name alone will do."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "string"]})

    file: str | None = key(None, "", "A log of linuxptp or chrony, or a table, relative to the scenario.")
    after: Annotated[Literal["mean_rate", "repeat"], ANY_CASE] | None = key(
        None, "", "What follows its end. Left out, a run that outlasts it is refused."
    )
    free: bool | None = key(
        None, "", "A log: take its servo's corrections out, which leaves the free oscillator."
    )
    source: Name | None = key(None, "", "A log of several clocks: which one, as in ptp4l or eth0.")
    part: int | None = key(None, "", "A log with restarts: which part. Left out, the longest.", ge=1)
    skip: NonNegative | None = key(None, "s", "Leave out this much at its start.")
    column: Name | None = key(None, "", "A table: the column's name, or its number from 1.")
    unit: Name | None = key(
        None, "", "A table of phase: s, ms, us, ns, ps. Of frequency: fractional, ppm, ppb, Hz, kHz, MHz."
    )
    nominal: Positive | None = key(None, "Hz", "A table in hertz: the frequency of a perfect clock.")
    interval: Positive | None = key(None, "s", "A table: the time from one row to the next.")
    invert: bool | None = key(None, "", "The file holds true less local time.")
    decimal: Literal[".", ","] | None = key(None, "", "A table's decimal mark, where it reads both ways.")
    encoding: str | None = key(None, "", "The code page of a file that is not Unicode, such as cp1252.")
    samples: str | None = key(None, "", "What was read, packed. A stored scenario has this and no `file`.")
    origin: str | None = key(None, "", "Where `samples` came from, and how they were read.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.file) == bool(self.samples):
            raise ValueError("give either a `file` or, in a stored scenario, `samples`")
        if self.samples:
            unpack(self.samples)
            if given := [name for name in READING_KEYS if getattr(self, name) is not None]:
                raise ValueError(f"`{given[0]}` says how to read a `file`, but this trace has been read")
        return self

    def time_error(self) -> TimeError:
        assert self.samples, "the file has not been read"
        return unpack(self.samples)


class Crystal(Section):
    """An oscillator. A key that is left out takes the value of its `type`."""

    type: Annotated[Literal["ideal", "xo", "tcxo", "ocxo", "rubidium"], ANY_CASE] = key(
        "ideal", "", "A preset."
    )
    skew_ppm: Ppm | None = key(None, "ppm", "How fast it runs at 25 °C. A preset draws it from the seed.")
    offset: ClockSeconds = key(0.0, "s", "Its time less true time at the start. Sync removes a node's.")
    ageing_ppm_per_day: Ppm | None = key(None, "ppm/day", "Linear drift of the skew.")
    temperature_ppm_per_k: Number | None = key(None, "ppm/K", "Skew a kelvin above 25 °C.", ge=-100, le=100)
    temperature: Points = key(list, "[s, °C]", "Points of a temperature profile, joined by straight lines.")
    adev_white: NonNegative | None = key(
        None, "", "Allan deviation at 1 s of white frequency noise.", le=1e-4
    )
    adev_flicker: NonNegative | None = key(
        None, "", "The same of flicker frequency noise: the floor.", le=1e-4
    )
    adev_walk: NonNegative | None = key(None, "", "The same of random-walk frequency noise.", le=1e-4)
    phase_noise: NonNegative = key(0.0, "s", "The rms of white noise in its time.", le=1e-2)
    phase_noise_interval: Positive = key(
        1.0, "s", "Between the draws of `phase_noise`, which are joined by straight lines.", ge=1e-6
    )
    trace: Trace | None = key(None, "", "A measured time error, which adds to all of the above.")

    @model_validator(mode="after")
    def _check_phase_noise(self) -> Self:
        if self.phase_noise > self.phase_noise_interval / 100:
            raise ValueError("phase_noise must stay under a hundredth of phase_noise_interval; both are in s")
        return self

    @property
    def starting_error(self) -> float:
        """Its time less true time at the start, s."""
        return self.offset + (float(self.trace.time_error().errors[0]) if self.trace else 0.0)

    @property
    def starting_rate(self) -> float:
        """Its skew and the first slope of its trace, as a fraction."""
        rate = (self.skew_ppm or 0.0) * 1e-6
        if self.trace:
            measured = self.trace.time_error()
            rate += float((measured.errors[1] - measured.errors[0]) / measured.times[1])
        return rate

    def fill_from_preset(self, seed: int, owner: str) -> None:
        tolerance, ageing, h_0, h_minus_1, h_minus_2 = _PRESETS[self.type]
        if self.skew_ppm is None:
            self.skew_ppm = draw_skew(seed, owner, tolerance)
        if self.ageing_ppm_per_day is None:
            self.ageing_ppm_per_day = ageing
        if self.temperature_ppm_per_k is None:
            self.temperature_ppm_per_k = tolerance / 25
        if self.adev_white is None:
            self.adev_white = math.sqrt(h_0 / 2)
        if self.adev_flicker is None:
            self.adev_flicker = math.sqrt(2 * math.log(2) * h_minus_1)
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
