"""The base of the laws that add to angular droop."""

from __future__ import annotations

from typing import Any

from droopnet_node.controller import parameter
from droopnet_node.laws.angular_droop import AngularDroop

_PAPER_RATING = 15000.0  # VA


class RatedAngular(AngularDroop):
    """Angular droop whose default gains are the paper's, scaled to the rating."""

    alpha = parameter(
        lambda law: 2000 * law.rating / _PAPER_RATING,
        "W·s/rad",
        "Input effort gain α. Default 2000 for each 15 kVA.",
        above=0,
    )
    gamma = parameter(
        lambda law: 5e4 * law.rating / _PAPER_RATING,
        "W/rad",
        "Steady-state gain γ. Default 5e4 for each 15 kVA.",
        above=0,
    )
    # No parameter here, as it is an option of plain angular droop alone.
    ride_through: Any = None
