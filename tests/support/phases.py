"""Grids and closed forms that the tests of the phase-resolved network share."""

import numpy as np

from support.scenarios import OMEGA, embedded

A = np.exp(2j * np.pi / 3)
# Columns: the zero, the positive and the negative sequence.
FORTESCUE = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
SOURCE = {"name": "u", "bus": "hv", "r": 0.1, "l": 1e-3, "r0": 0.2, "l0": 1.5e-3}
FEEDER = {"name": "f", "from": "hv", "to": "end", "r": 0.2, "l": 8e-4, "r0": 0.7, "l0": 3e-3}
# A controller too slow to answer anything, not even the ripple.
FROZEN = {"alpha": 1e12, "gamma": 1e12}
# Seen from `end`, Ω.
Z1, Z0 = 0.3 + 1.8e-3j * OMEGA, 0.9 + 4.5e-3j * OMEGA


def feeder(model="phasor", converter=None, events=(), **grid):
    """A source and a line. Its converter is off unless keys are given for it."""
    own = {"protection": {"enabled": False}, **converter} if converter is not None else {"connected": False}
    return {
        "model": model,
        "network": "abc",
        "duration": 0.2,
        "record": {"flows": True, "every": 1e-3},
        "grid": {"external_grids": [SOURCE], "lines": [FEEDER], **grid},
        "converters": [{"name": "c1", "bus": "end", "control": {"p_set": 0}, **own}],
        "events": list(events),
    }


def last(scenario, **overrides):
    result = embedded(scenario, overrides)
    return {name: values[-1] for name, values in result.items()}


def voltages(values, bus):
    return np.array([values[f"{bus}.v{phase}_pu"] for phase in "abc"])
