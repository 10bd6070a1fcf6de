"""The record tables of the `emt` kernel, beside those of `tables`."""

from __future__ import annotations

import numpy as np

from droopnet_solver.numerics.pade import PARTS
from droopnet_solver.tables import record_type

NODE = record_type(c16="v before mean", f8="c")
# An R-L branch. In each part of a step, i = g·(turns·v[start] − v[end] + source) + carry·i_before.
BRANCH = np.dtype(
    [
        *((name, "c16", (PARTS,)) for name in ("g", "carry", "known")),
        *((name, "c16") for name in ("turns", "source", "i", "mean")),
        ("r", "f8"),
        ("l", "f8"),
        ("start", "u4"),
        ("end", "u4"),
        ("on", "?"),
        # No source and no transformer, as most are.
        ("plain", "?"),
    ],
    align=True,
)
# The fast side of a converter. Its filter inductor is the branch of the same number.
BRIDGE = record_type(
    c16="turn half_spin output voltage_integral current_integral power_sum sensed_sum",
    f8="amplitude c current_limit voltage_kp voltage_ki current_kp current_ki v_sum",
    bool="detailed",
)
# Columns of the waveform buffer, which is complex. WAVE_DC holds V_dc + j·I_b.
WAVE_V, WAVE_I, WAVE_MODULATION, WAVE_DC, WAVE_BOOST_DUTY = range(5)
WAVE_WIDTH = 5
