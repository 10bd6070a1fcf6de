"""An OpenDSS element, as the engine wrote it down."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from droopnet_core.timebase import Array

LETTERS = {0: "g", 1: "a", 2: "b", 3: "c"}


class Unsupported(Exception):
    """Why an element cannot be represented."""


@dataclass
class Element:
    kind: str
    name: str
    enabled: bool
    phases: int
    keys: dict[str, str]
    buses: list[str]
    conductors: int
    currents: Any = ()
    open: Any = ()
    windings: Any = ()
    admittance: Any = ()

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    def numbers(self, key: str) -> list[float]:
        return [float(word) for word in re.findall(r"[^\s,\[\]()]+", self.keys[key])]

    def number(self, key: str) -> float:
        return self.numbers(key)[0]

    def bus(self, end: int = 0) -> str:
        return "bus" + self.buses[end].partition(".")[0]

    def nodes(self, end: int = 0) -> list[int]:
        """Of each conductor. Those that a bus name leaves out are the phases in order, and then ground."""
        given = [int(word) for word in self.buses[end].split(".")[1:] if word]
        usual = [n + 1 if n < self.phases else 0 for n in range(self.conductors)]
        return (given + usual[len(given) :])[: self.conductors]

    @property
    def is_on(self) -> bool:
        return self.enabled and not any(all(end[: self.phases]) for end in self.open)

    def refuse_open_poles(self) -> None:
        if self.is_on and any(map(any, self.open)):
            raise Unsupported("only some of its conductors are open")

    @cached_property
    def y(self) -> Array:
        """Between all its conductors, end after end, S."""
        size = self.conductors * len(self.buses)
        return np.array(self.admittance).view(complex).reshape(size, size).T


def letters(nodes: list[int]) -> str:
    if any(node not in LETTERS for node in nodes):
        raise Unsupported("a conductor beyond the three phases, such as a neutral on node 4")
    return "".join(LETTERS[node] for node in nodes)
