"""Frequency droop with virtual inertia: the swing equation that the paper compares angular droop with."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter, state
from droopnet_node.laws.frequency_droop import FrequencyDroop


class VirtualInertia(FrequencyDroop):
    """M·dω/dt = P* − P − D·(ω − ω*), with M = 2·inertia·rating/ω* and D = rating/(droop·ω*)."""

    name = "virtual_inertia"
    inertia = parameter(2.0, "s", "The inertia constant H: stored energy over rating.", above=0)
    slip = state()
    """ω − ω*, rad/s."""

    def setup(self) -> None:
        super().setup()
        self._lag = 2 * self.inertia * self.droop

    def frequency(self, m: Measurement) -> Array:
        return self.slip

    def update(self, m: Measurement, dt: Array) -> None:
        super().update(m, dt)
        self.slip += dt * (super().frequency(m) - self.slip) / self._lag
