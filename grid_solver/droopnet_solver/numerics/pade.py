"""The integration rule of `emt`: the (2, 3) Padé approximant of the exponential, in partial fractions.

exp(z) ≈ Σ WEIGHT/(1 − FRACTION·z), so a step of length h is a weighted sum of three backward Euler steps of
the complex lengths FRACTION·h, all from the same state. Each is an ordinary nodal solve. The rule is that of
Radau IIA: fifth order, and L-stable, so a breaker leaves no numerical ringing. At 50 µs it damps a 2.1 kHz
mode by 0.2 /s, where the trapezoidal rule would put that mode 3.5 % low in frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_NUMERATOR = np.array([1 / 20, 2 / 5, 1])
_DENOMINATOR = np.array([-1 / 60, 3 / 20, -3 / 5, 1])
_POLES = np.sort_complex(np.roots(_DENOMINATOR))

PARTS = 3
FRACTION = 1 / _POLES
CONJUGATE_PART = np.abs(_POLES[:, None] - _POLES.conj()).argmin(axis=1)
WEIGHT = -np.polyval(_NUMERATOR, _POLES) / (_POLES * np.polyval(np.polyder(_DENOMINATOR), _POLES))

PerPart = tuple[complex, complex, complex]


class Rule(NamedTuple):
    """One step. Each part solves the network at the Laplace variable `s` (1/s), and the weights sum the parts."""

    s: PerPart
    weight: PerPart
    """Gives the value at the step's end."""
    mean_weight: PerPart
    """Gives the mean over the step."""
    slope_weight: PerPart
    """Gives the slope at the step's end (1/s), from each part less the value at the start."""


def pade_rule(h: float, omega: float = 0.0) -> Rule:
    """With `omega`, the rule is applied in the fixed frame, to values that are kept in one that turns so fast."""
    fixed = 1 / (FRACTION * h)
    s = fixed - 1j * omega
    weight = WEIGHT * fixed / s * np.exp(-1j * omega * h)
    return Rule(*(tuple(each.tolist()) for each in (s, weight, weight / (s * h), weight * s)))
