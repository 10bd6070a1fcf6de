"""What the two models have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from scipy import sparse

from droopnet_solver.network import Network
from droopnet_solver.numerics.compiler import Calls
from droopnet_solver.numerics.factors import Factors, factorise


class Collapse(Exception):
    """The network has no solution."""


class Engine(ABC):
    """After `measure`, the network's `v` and the devices' tables hold the present values."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @abstractmethod
    def advance(self, tick: int) -> None:
        """Take the step that ends at `tick`."""

    @abstractmethod
    def measure(self) -> None:
        """Bring the measurements up to date with this tick's events."""

    @abstractmethod
    def update_currents(self) -> None:
        """Make sure that the network's `branches` hold their present currents."""


def calls_at(stage: str, kernels: Iterable[Any]) -> Calls:
    """The devices' kernels of one stage."""
    return Calls(call for each in kernels if (call := getattr(each, stage)))


def factors_of(matrix: sparse.sparray) -> Factors:
    try:
        return factorise(sparse.csc_array(matrix))
    except RuntimeError:
        raise Collapse from None
