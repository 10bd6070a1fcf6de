"""Angular droop within limits: our own formulation of the idea that the paper cites from Jouini et al., 2023."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from droopnet_core.errors import KeyProblem
from droopnet_core.timebase import TURN, Array
from droopnet_node.controller import Measurement, parameter
from droopnet_node.laws.rated_angular import RatedAngular

if TYPE_CHECKING:
    from droopnet_core.scenario.converter import Converter

_USABLE = 0.9


class AngularLimited(RatedAngular):
    """dθ/dt = ω* + clip((clip(P* − γ·(θ − θ*), p_min, p_max) − P)/(2α), ±2π·frequency_limit).

    At a power limit this is frequency droop about that limit, so the converter stays in step.
    """

    name = "angular_limited"
    frequency_limit = parameter(0.2, "Hz", "The furthest that the frequency goes from nominal.", above=0)
    p_max = parameter(
        lambda law: _USABLE * law.rating, "W", "The most steady power. Default 0.9 of the rating."
    )
    p_min = parameter(
        lambda law: -_USABLE * law.rating, "W", "The least steady power. Default −0.9 of the rating."
    )

    def setup(self) -> None:
        super().setup()
        self._fastest = TURN * self.frequency_limit

    def frequency(self, m: Measurement) -> Array:
        wanted = self.p_set + self.gamma * (self.theta_set - self.angle)
        free = (np.minimum(np.maximum(wanted, self.p_min), self.p_max) - m.p) / self._two_alpha
        return np.minimum(np.maximum(free, -self._fastest), self._fastest)

    def _lift_rate_limits(self) -> None:
        self._fastest = np.full_like(self._fastest, np.inf)

    @classmethod
    def _check(cls, converter: Converter) -> None:
        given, usable = converter.control.model_extra or {}, _USABLE * converter.rating
        least, most = given.get("p_min", -usable), given.get("p_max", usable)
        if least >= most:
            key = "p_min" if "p_min" in given else "p_max"
            raise KeyProblem(("control", key), f"p_min ({least:g} W) must be below p_max ({most:g} W)")
