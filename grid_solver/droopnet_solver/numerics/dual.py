"""Values that carry their derivatives, so that the equations of a run also give its linear model."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array


class Dual:
    """A real or complex vector, and its sparse derivative by every real unknown.

    `rate` is set on what `integrate` and `rotate` return: how fast the state that it came from changes.
    """

    rate: Dual | None = None
    # Makes NumPy leave `array * dual` to us.
    __array_ufunc__ = None

    def __init__(self, value: Array, slope: sparse.csr_array) -> None:
        self.value, self.slope = value, slope

    def __add__(self, other: Any) -> Dual:
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope)

    def __mul__(self, other: Any) -> Dual:
        if isinstance(other, Dual):
            return Dual(self.value * other.value, self._times(other.value) + other._times(self.value))
        return Dual(self.value * other, self._times(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slope)

    def __sub__(self, other: Any) -> Dual:
        return self + -other

    def __rsub__(self, other: Any) -> Dual:
        return -self + other

    def __truediv__(self, other: Any) -> Dual:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Dual:
        return self**-1.0 * other

    def __lt__(self, other: Any) -> Array:
        return (self - other).value < 0

    def __le__(self, other: Any) -> Array:
        return (self - other).value <= 0

    def __gt__(self, other: Any) -> Array:
        return (self - other).value > 0

    def __ge__(self, other: Any) -> Array:
        return (self - other).value >= 0

    def __pow__(self, exponent: Any) -> Dual:
        return Dual(self.value**exponent, self._times(exponent * self.value ** (exponent - 1)))

    def __abs__(self) -> Dual:
        return Dual(np.abs(self.value), self._times(np.exp(-1j * np.angle(self.value))).real)

    def __getitem__(self, rows: Array) -> Dual:
        return Dual(self.value[rows], self.slope[rows])

    @property
    def real(self) -> Dual:
        return Dual(self.value.real, self.slope.real)

    @property
    def imag(self) -> Dual:
        return Dual(self.value.imag, self.slope.imag)

    def conjugate(self) -> Dual:
        return Dual(self.value.conj(), self.slope.conj())

    def turn(self) -> Dual:
        """exp(j·self)."""
        value = np.exp(1j * self.value)
        return Dual(value, self._times(1j * value))

    def through(self, matrix: sparse.sparray) -> Dual:
        return Dual(matrix @ self.value, sparse.csr_array(matrix @ self.slope))

    def summed_at(self, places: Array, size: int) -> Dual:
        """A vector of `size`, to which each element is added at its place."""
        count = len(places)
        return self.through(sparse.csr_array((np.ones(count), (places, np.arange(count))), (size, count)))

    def _times(self, factor: Any) -> sparse.csr_array:
        slope = self.slope
        by_entry = np.repeat(np.broadcast_to(factor, len(self.value)), np.diff(slope.indptr))
        return sparse.csr_array(
            (slope.data * by_entry, slope.indices.copy(), slope.indptr.copy()), slope.shape
        )
