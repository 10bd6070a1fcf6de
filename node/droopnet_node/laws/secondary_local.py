"""Frequency droop with secondary control by a local integrator, the extra layer that angular droop saves."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter
from droopnet_node.laws.frequency_droop import FrequencyDroop


class SecondaryLocal(FrequencyDroop):
    """ω = ω* − m·(P − P*) + Ω, with restore_time·dΩ/dt = −(ω − ω*).

    The integral of ω − ω* is the angle, so Ω = −(θ − θ*)/restore_time needs no state of its own, and the law
    is angular droop with 2α = 1/m and γ = 1/(m·restore_time).
    """

    name = "secondary_local"
    restore_time = parameter(0.5, "s", "The time constant with which the frequency comes back.", above=0)

    def frequency(self, m: Measurement) -> Array:
        return super().frequency(m) + (self.theta_set - self.angle) / self.restore_time

    def reconnected(self, index: int) -> None:
        # The integrator starts empty.
        self.theta_set[index] = self.angle[index]
