"""The fundamental phasors of `emt`'s waveforms, by a sliding Fourier transform.

Its window is the mean over a cycle of the mean over half a cycle. So it rejects a constant offset and every
harmonic, and leaks 1e-6 where a plain cycle's would leak 1e-3, at 0.1 Hz off nominal. It lags by 0.75 cycles.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from droopnet_core.timebase import TURN, Array
from droopnet_solver.circuit.circuit import Step
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import Record, new_table

_BINS_A_CYCLE = 20
_WINDOW = np.convolve(np.ones(_BINS_A_CYCLE), np.ones(_BINS_A_CYCLE // 2)) / (_BINS_A_CYCLE**2 // 2)


class _Progress(Record):
    length: float  # of a bin, in fast steps
    left: float  # of the bin under way
    oldest: int


class Fundamentals(NamedTuple):
    """Each bin holds what a twentieth of a cycle says of the phasors."""

    progress: _Progress
    bins: Array
    filling: Array
    phasors: Array


def steady_fundamentals(phasors: Array, frequency_offset: Array, step: Step) -> Fundamentals:
    """At t = 0, as if these phasors had been turning at their offsets (rad/s) for ever."""
    progress, span = new_table(_Progress, 1)[0], TURN / step.omega / _BINS_A_CYCLE
    progress.length = progress.left = max(1.0, span / step.h)
    middles = (np.arange(-len(_WINDOW), 0)[:, None] + 0.5) * span + step.h / 2

    def mean(speed: Array) -> Array:
        return np.exp(1j * speed * middles) * np.sinc(speed * span / TURN) / np.sinc(speed * step.h / TURN)

    bins = phasors * mean(frequency_offset) - phasors.conj() * mean(-2 * step.omega - frequency_offset)
    return Fundamentals(progress, bins, np.zeros(len(phasors), complex), _WINDOW @ bins)


@compiled
def take_sample(fundamentals: Fundamentals, values: Array, places: Array, frame: complex) -> None:
    """`frame` is exp(jω*t)."""
    progress, bins, filling, phasors = fundamentals
    weight, share = 1j * math.sqrt(2) / progress.length * frame.conjugate(), min(progress.left, 1.0)
    real, imaginary = weight.real * share, weight.imag * share
    for each in range(len(places)):
        value = values[places[each]]
        filling[each] += complex(real * value, imaginary * value)
    progress.left -= 1
    if progress.left > 1e-9:
        return
    progress.left += progress.length
    for each in range(len(places)):
        bins[progress.oldest, each], phasors[each] = filling[each], 0
        filling[each] = weight * ((1 - share) * values[places[each]])
    progress.oldest = (progress.oldest + 1) % len(bins)
    for age in range(len(bins)):
        row, factor = (progress.oldest + age) % len(bins), _WINDOW[age]
        for each in range(len(places)):
            phasors[each] += complex(factor * bins[row, each].real, factor * bins[row, each].imag)
