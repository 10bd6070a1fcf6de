"""Secondary control by distributed averaging: Simpson-Porco, Dörfler and Bullo, 2013, as cited by the paper."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter, state
from droopnet_node.laws.frequency_droop import FrequencyDroop


class SecondaryDistributed(FrequencyDroop):
    """ω = ω* − m·(P − P*) + Ω, with restore_time·dΩ/dt = −(ω − ω*) − averaging·Σ(Ω − Ω_neighbour)."""

    name = "secondary_distributed"
    restore_time = parameter(0.5, "s", "The time constant with which the frequency comes back.", above=0)
    averaging = parameter(1.0, "", "The weight of each neighbour against the frequency error.", above=0)
    correction = state()
    """Ω, rad/s."""

    def frequency(self, m: Measurement) -> Array:
        return super().frequency(m) + self.correction

    def share(self, m: Measurement) -> Array:
        return self.correction

    def update(self, m: Measurement, dt: Array) -> None:
        super().update(m, dt)
        disagreement = m.neighbour_count * self.correction - m.neighbour_sum
        self.correction -= dt * (self.frequency(m) + self.averaging * disagreement) / self.restore_time
