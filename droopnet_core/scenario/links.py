"""Scenario keys of the links to the nodes."""

from __future__ import annotations

from droopnet_core.scenario.fields import (
    NonNegative,
    Probability,
    Section,
    key,
)


class Link(Section):
    """An imperfect link, in simulated time. Delays are rounded to whole steps."""

    delay: NonNegative = key(0.0, "s", "The shortest delay.")
    jitter: NonNegative = key(0.0, "s", "A further delay, uniform between 0 and this.")
    loss: Probability = key(0.0, "", "The share of messages that are lost.")


class Links(Section):
    """A converter's links. The receiver uses the newest value that has arrived."""

    measurement: Link = key(Link, "", "From the sensors to the controller.")
    phasor: Link = key(Link, "", "From the controller to the power stage.")
    neighbour: Link | None = key(None, "", "From each neighbour. Left out, it is like `measurement`.")
