"""Consensus power sharing: our own formulation of the idea that the paper cites from Xu et al., 2021."""

from __future__ import annotations

from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter, state
from droopnet_node.laws.rated_angular import RatedAngular


class AngularConsensus(RatedAngular):
    """Angular droop about P* + rating·z, where z moves until all have the same x = (P − P*)/rating:

    dz/dt = −consensus_rate·Σ(x − x_neighbour)
    """

    name = "angular_consensus"
    consensus_rate = parameter(2.0, "1/s", "How fast the set point yields to each neighbour.", above=0)
    correction = state()
    """z, as a share of the rating."""

    def frequency(self, m: Measurement) -> Array:
        return super().frequency(m) + self.rating * self.correction / self._two_alpha

    def share(self, m: Measurement) -> Array:
        return (m.p - self.p_set) / self.rating

    def update(self, m: Measurement, dt: Array) -> None:
        super().update(m, dt)
        self.correction -= dt * self.consensus_rate * (m.neighbour_count * self.share(m) - m.neighbour_sum)
