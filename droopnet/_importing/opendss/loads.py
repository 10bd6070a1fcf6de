"""OpenDSS's loads and generation, each with the currents that it has in the solved circuit."""

from __future__ import annotations

import math

import numpy as np

from droopnet._importing.feeder import Feeder
from droopnet._importing.opendss.elements import Element, Unsupported, letters
from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU
from droopnet_core.scenario.phases import winding_voltage

# By the power of the voltage that they draw.
_TYPES = ("constant_power", "constant_current", "impedance")
_EXPONENTS = {1: 0, 2: 2, 5: 1}
_DARK_PU = 1e-3


def add_load(feeder: Feeder, element: Element, shared: set[tuple[str, int]]) -> None:
    element.refuse_open_poles()
    bus, legs = element.bus(), _legs(feeder, element, shared)
    level, exponent = feeder.level(bus), _exponent(feeder, element)
    nominal = np.array([winding_voltage(leg, level) for leg in legs])
    in_star = element.phases > 1 and not _is_delta(element) and element.nodes()[-1] <= 3
    rated = element.number("kv") * 1e3 / (math.sqrt(3) if in_star else 1)
    incidence = np.array([[(leg[0] == phase) - (leg[1] == phase) for leg in legs] for phase in "abc"], float)
    v = incidence.T @ np.array([feeder.voltages.get((bus, phase), 0j) for phase in "abc"])
    v_pu, exponents = np.abs(v) / nominal, np.full(len(legs), exponent)

    if element.is_on and v_pu.min() > _DARK_PU:
        if element.kind == "load":
            beyond = (np.abs(v) < element.number("vminpu") * rated) | (
                np.abs(v) > element.number("vmaxpu") * rated
            )
            exponents[beyond | (v_pu < CONSTANT_POWER_FLOOR_PU)] = 2
            if (exponents != exponent).any():
                feeder.note(
                    "impedances, as in OpenDSS, on the phases that are beyond Vminpu or Vmaxpu", element
                )
        drawn = np.zeros(3, complex)
        for node, current in zip(element.nodes(), np.array(element.currents).view(complex), strict=True):
            if 1 <= node <= 3:
                drawn[node - 1] += current
        # Terminals do not show what circulates in a delta, so that is taken from legs that are alike.
        shape = v_pu**exponents
        currents = np.conj(np.sum(v * np.conj(np.linalg.pinv(incidence) @ drawn)) * shape / shape.sum() / v)
        currents += np.linalg.pinv(incidence) @ (drawn - incidence @ currents)
        powers = v * np.conj(currents) / shape
    else:
        powers = _nameplate(element) / len(legs) * (nominal / rated) ** exponents

    name = element.name if element.kind in ("load", "generator") else f"{element.kind}_{element.name}"
    gives = (powers.real < -1e-9 * np.abs(powers)) | (element.kind != "load")
    if element.kind == "load" and gives.any():
        feeder.note("generators of constant power, as their power is negative", element)
    given = {
        leg: -power
        for leg, power, g in zip(
            legs, powers * np.where(v_pu > _DARK_PU, v_pu, 1) ** exponents, gives, strict=True
        )
        if g
    }
    feeder.add_legs("generators", name, bus, given, element.is_on)
    for each in sorted(set(exponents[~gives].tolist())):
        own = {leg: powers[n] for n, leg in enumerate(legs) if exponents[n] == each and not gives[n]}
        feeder.add_legs(
            "loads", name, bus, own, element.is_on, whole=len(own) == len(legs), type=_TYPES[each]
        )


def _is_delta(element: Element) -> bool:
    return element.keys["conn"] in ("delta", "ll")


def _legs(feeder: Feeder, element: Element, shared: set[tuple[str, int]]) -> list[str]:
    nodes = element.nodes()
    if _is_delta(element):
        legs = [letters([nodes[n], nodes[(n + 1) % len(nodes)]]) for n in range(element.phases)]
    elif element.phases == 3 and nodes[-1] > 3 and (element.bus(), nodes[-1]) not in shared:
        if element.kind == "load" and element.number("rneut") >= 0:
            raise Unsupported("an impedance from its star point to ground")
        feeder.note("deltas with the same currents, as their star points float", element)
        legs = [letters([nodes[n], nodes[(n + 1) % 3]]) for n in range(3)]
    else:
        legs = [letters([node, nodes[-1]]) for node in nodes[:-1]]
    if any(leg[0] == leg[1] for leg in legs) or len({frozenset(leg) for leg in legs}) < len(legs):
        raise Unsupported("two of its conductors are on one node")
    return legs


def _exponent(feeder: Feeder, element: Element) -> int:
    """Of the type that is nearest to how its active power follows the voltage."""
    model = int(element.number("model")) if "model" in element.keys else 1
    if element.kind != "load":
        if model != 1:
            feeder.note("generators of constant power, at what their own model gives at the start", element)
        return 0
    if model in _EXPONENTS:
        return _EXPONENTS[model]
    feeder.note("the nearest of constant power, current and impedance, so exact only at the start", element)
    if model == 8:
        shares = element.numbers("zipv")
        return round(min(max(2 * shares[0] + shares[1], 0), 2))
    return round(min(max(element.number("cvrwatts"), 0), 2)) if model == 4 else 0


def _nameplate(element: Element) -> complex:
    """What it would draw, VA."""
    if element.kind == "pvsystem":
        return complex(-1e3 * element.number("pmpp"))
    return complex(element.number("kw"), element.number("kvar")) * (1e3 if element.kind == "load" else -1e3)
