"""A linear system of differential and algebraic equations, collected from `Dual`s."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.numerics.dual import Dual


class Unknown(Dual):
    """A complex one takes two runs of `places`: its real parts, then its imaginary parts."""

    places: Array


@dataclass
class System:
    """inertia·dx/dt = (solved + held)·x. An unknown without inertia is algebraic.

    The kernels evaluate the `held` terms once, at the start of each fast step.
    """

    names: list[str]
    inertia: Array
    solved: sparse.csr_array
    held: sparse.csr_array


class Equations:
    """Collects unknowns, at most `capacity` real ones, and one equation for each."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._names: list[str] = []
        self._inertia = np.zeros(capacity)
        self._terms: dict[str, list[tuple[Array, Array, Array]]] = {"solved": [], "held": []}

    def constant(self, value: Array) -> Dual:
        return Dual(value, sparse.csr_array((len(value), self._capacity)))

    def unknown(self, owners: Sequence[str] | Array, quantity: str, value: Array) -> Unknown:
        count, parts = len(value), [1.0, 1j] if np.iscomplexobj(value) else [1.0]
        places = len(self._names) + np.arange(count * len(parts))
        self._names += [f"{owner}.{quantity}" for owner in owners] * len(parts)
        entries = (np.repeat(parts, count), (np.tile(np.arange(count), len(parts)), places))
        unknown = Unknown(value, sparse.csr_array(entries, (count, self._capacity)))
        unknown.places = places
        return unknown

    def set(self, unknown: Unknown, inertia: Array | float, **terms: Dual) -> None:
        """inertia·d(unknown)/dt = solved + held."""
        parts = unknown.places.reshape(2 if np.iscomplexobj(unknown.value) else 1, len(unknown.value))
        self._inertia[parts] = inertia
        for kind, term in terms.items():
            slope = term.slope.tocoo()
            for places, values in zip(parts, (slope.data.real, slope.data.imag), strict=False):
                self._terms[kind].append((values, places[slope.row], slope.col))

    def slope_of(self, quantity: Dual) -> sparse.csr_array:
        return quantity.slope[:, : len(self._names)]

    def system(self) -> System:
        size = len(self._names)
        matrices = {kind: sparse.csr_array((size, size)) for kind in self._terms}
        for kind, terms in self._terms.items():
            if terms:
                values, rows, columns = map(np.concatenate, zip(*terms, strict=True))
                matrices[kind] = sparse.csr_array((values, (rows, columns)), (size, size))
                matrices[kind].eliminate_zeros()
        return System(self._names, self._inertia[:size], **matrices)
