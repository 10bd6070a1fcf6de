"""Tries a user's law on the first measurements, for mistakes that would otherwise show as something else."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from droopnet_core.errors import RunError
from droopnet_core.messages import P, Q
from droopnet_core.timebase import Array
from droopnet_node.law_group import LawGroup, Settings

# Enough for an input to pass through the power filter and a state to the frequency.
_SAMPLES = 3


def check_first_sample(members: Sequence[Settings], omega: float, measurements: Array, step: float) -> None:
    """`members` share one law. Raises RunError."""
    kind = members[0]["control"]["type"]
    for output, values in _respond(members, omega, measurements, step, 1).items():
        for index in np.flatnonzero(~np.isfinite(values)).tolist():
            raise RunError(
                f"the controller of {members[index]['name']} failed: at its first sample {kind} gives "
                f"{values[index]} for `{output}`; check it for a division by 0 or a root of a negative number"
            )
    if len(members) > 1 and (coupled := _coupled_output(members, omega, measurements, step)):
        raise RunError(
            f"the controller of {members[-1]['name']} failed: in {kind}, `{coupled}` depends on which other "
            "converters are in the same arrays, so the modes would disagree; work element by element, "
            "with no sum, mean or index, and use `share` to tell the others"
        )


def _coupled_output(
    members: Sequence[Settings], omega: float, measurements: Array, step: float
) -> str | None:
    """An output of the last converter that differs when it has a node to itself."""
    unequal = measurements.copy()
    unequal[-1, [P, Q]] += 1e-3 * members[-1]["rating"]
    # These measurements are made up, so an exception on them proves nothing.
    with contextlib.suppress(RunError):
        together, again = (_respond(members, omega, unequal, step, _SAMPLES) for _ in range(2))
        alone = _respond(members[-1:], omega, unequal[-1:], step, _SAMPLES)
        for output, values in together.items():
            repeats = np.array_equal(values, again[output])
            if repeats and not np.isclose(values[-1], alone[output][0], rtol=1e-9, atol=1e-12):
                return output
    return None


def _respond(
    members: Sequence[Settings], omega: float, measurements: Array, step: float, samples: int
) -> dict[str, Array]:
    count = len(members)
    group = LawGroup(members, list(range(count)), omega)
    frequency_offset, shared = np.zeros((2, count))
    for _ in range(samples):
        group.step(measurements, np.full(count, step), frequency_offset, shared)
    return {
        "frequency": frequency_offset,
        "share": shared,
        "power_stage": np.nansum(group.power_stage, axis=1),
        **{name: group.variable(name) for name in group.state_names},
    }
