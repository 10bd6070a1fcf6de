import numpy as np

from droopnet import Controller, PowerStage, parameter, state


class FaultLimiter(Controller):
    """Frequency droop that meets an overcurrent with a virtual impedance, and derates if it lasts."""

    name = "fault_limiter"
    droop = parameter(0.01, "", "The share of ω* that the frequency falls by at rated power.", above=0)
    hot_limit = parameter(1.1, "", "The current limit once the overcurrent has lasted.", above=0)
    heat_time = parameter(0.05, "s", "How long that takes.", above=0)
    heat = state()

    def setup(self):
        self.rated_current = self.rating / (3 * self.v_set)
        self.base_impedance = self.v_set / self.rated_current

    def frequency(self, m):
        return self.omega * self.droop * (self.p_set - m.p) / self.rating

    def power_stage(self, m):
        heat = np.minimum(self.heat, 1)
        return PowerStage(
            current_limit=2 - (2 - self.hot_limit) * heat,
            virtual_impedance=self.base_impedance * (0.05 + 0.05j) * (1 + heat),
        )

    def update(self, m, dt):
        too_much = m.i > self.rated_current
        self.heat += dt * (2 * too_much - self.heat) / self.heat_time
