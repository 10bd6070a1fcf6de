"""Q-V droop, an option of every built-in law but the oscillators."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Controller, Measurement, parameter


class VoltageDroop(Controller):
    """q_time·dE/dt = v_set·(1 − q_droop·(Q − q_set)/rating) − E."""

    q_droop = parameter(0.0, "", "The share of `v_set` that E falls by at rated reactive power.", at_least=0)
    q_time = parameter(0.1, "s", "The time constant of that fall.", above=0)

    def setup(self) -> None:
        self._regulates_voltage = bool(self.q_droop.any())

    def _retuned(self) -> None:
        # With q_droop back at 0, the amplitude still has to return to `v_set`.
        self._regulates_voltage = True

    def update(self, m: Measurement, dt: Array) -> None:
        if self._regulates_voltage:
            wanted = self.v_set * (1 - self.q_droop * (m.q - self.q_set) / self.rating)
            self.amplitude += dt * (wanted - self.amplitude) / self.q_time
