"""Scenario keys of the clocks' synchronisation."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from droopnet_core.scenario.clocks import Crystal
from droopnet_core.scenario.fields import (
    ANY_CASE,
    ClockSeconds,
    NonNegative,
    Positive,
    Probability,
    Section,
    check_number,
    key,
)

# Sync interval (s) and jitter (s).
_SYNC_DEFAULTS = {"none": (1.0, 0.0), "fibre": (0.1, 0.0), "ptp": (1.0, 100e-9), "gps": (1.0, 15e-9)}

# The rms error of one measured offset over `jitter`: a peak value, one of two ways that are averaged, or itself.
_NOISE_SHARE = {"none": 0.0, "fibre": 1 / math.sqrt(3), "ptp": 1 / math.sqrt(2), "gps": 1.0}
_FASTEST_SLEW_PPM = 1e5


class Integrity(Section):
    """A node distrusts a reference that disagrees with its own crystal. These keys say what is plausible."""

    jitter: NonNegative | None = key(
        None, "s", "The worst honest timing noise. Left out, `sync.jitter`.", le=1
    )
    temperature_rate: NonNegative | None = key(
        None, "K/s", "The fastest that a crystal warms or cools: 1, or that of its `temperature` if more."
    )
    temperature_swing: NonNegative | None = key(
        None, "K", "The most that it warms or cools: 70, or that of its `temperature` if more."
    )
    probation: Positive = key(10.0, "s", "How long a distrusted reference must be sound to be trusted again.")


class Sync(Section):
    """How the clock master's time reaches the nodes."""

    type: Annotated[Literal["none", "fibre", "ptp", "gps"], ANY_CASE] = key("fibre", "", "The method.")
    interval: Positive | None = key(None, "s", "Between sync messages: 0.1 for `fibre`, else 1.")
    jitter: NonNegative | None = key(
        None, "s", "Timing noise. `fibre`: peak, 0. `ptp`: rms each way, 100e-9. `gps`: rms, 15e-9.", le=1
    )
    delay: NonNegative = key(50e-6, "s", "`ptp`: the mean path delay.", le=1)
    asymmetry: ClockSeconds = key(0.0, "s", "`ptp`: the delay to a node less the delay back.")
    loss: Probability = key(0.0, "", "`ptp`, `gps`: the share of exchanges or pulses that are lost.")
    relock: Annotated[Literal["slew", "step"], ANY_CASE] = key("slew", "", "How a large offset is removed.")
    slew_ppm: Positive | None = key(
        None,
        "ppm",
        "The fastest slew, 100. For `linuxptp`, its `max_frequency`: the most correction in all, 1e5.",
        le=_FASTEST_SLEW_PPM,
    )
    servo: Annotated[Literal["slewing", "linuxptp"], ANY_CASE] = key(
        "slewing", "", "`ptp`, `gps`: `linuxptp` locks, steps and holds over as ptp4l does."
    )
    delay_filter: Annotated[int, BeforeValidator(check_number)] = key(
        1,
        "",
        "`ptp`: the path's delay is the median of so many exchanges. ptp4l's default is 10.",
        ge=1,
        le=1000,
    )
    integrity: Integrity | None = key(None, "", "The defence against false time. `{}` turns it on.")
    master: Crystal = key(Crystal, "", "The master's own oscillator.")
    standby: Crystal | None = key(None, "", "A standby master's oscillator. `{}` gives an ideal one.")

    def offset_noise(self, jitter: float | None = None) -> float:
        """The rms error of one measured offset (s), at this jitter or else the scenario's."""
        return _NOISE_SHARE[self.type] * (self.jitter or 0.0 if jitter is None else jitter)

    @model_validator(mode="after")
    def _fill(self) -> Self:
        interval, jitter = _SYNC_DEFAULTS[self.type]
        self.interval = interval if self.interval is None else self.interval
        self.jitter = jitter if self.jitter is None else self.jitter
        if self.slew_ppm is None:
            self.slew_ppm = _FASTEST_SLEW_PPM if self.servo == "linuxptp" else 100.0
        if self.servo == "linuxptp" and self.type not in ("ptp", "gps"):
            raise ValueError(f"servo: linuxptp needs type ptp or gps, not {self.type}")
        if self.delay_filter > 1 and self.type != "ptp":
            raise ValueError(f"only ptp measures a delay to filter, not {self.type}; leave delay_filter out")
        if self.integrity and self.type == "none":
            raise ValueError("with type none there is no reference to check; leave integrity out")
        if self.type == "fibre" and self.loss:
            raise ValueError("a fibre loses no messages; use the event cut_sync, or type ptp or gps")
        return self
