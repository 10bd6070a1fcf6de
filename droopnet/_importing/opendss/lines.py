"""What OpenDSS describes by an admittance matrix alone: lines, sources, capacitors, reactors and faults."""

from __future__ import annotations

import itertools
import math

import numpy as np

from droopnet._importing.feeder import Feeder
from droopnet._importing.opendss.elements import Element, Unsupported, letters
from droopnet._importing.source import Entry
from droopnet_core.scenario.phases import winding_voltage
from droopnet_core.timebase import Array

# A share of a matrix's largest entry that is only the rounding of its inverse.
_ROUNDING = 1e-9
# A line that is open at one end stays charged from the other, which matters above this, var.
_CHARGING = 100.0
_SWITCH_OHMS = 1e-4


def add_line(feeder: Feeder, element: Element) -> None:
    """A conductor that is grounded at both ends is folded into the others."""
    count, y = element.conductors, element.y
    kept = [n for n in range(count) if element.nodes(0)[n] or element.nodes(1)[n]]
    ends = [letters([element.nodes(end)[n] for n in kept]) for end in (0, 1)]
    if element.bus(0) == element.bus(1) or any("g" in end or len(set(end)) < len(end) for end in ends):
        raise Unsupported("its conductors do not each join a phase of one bus to a phase of another")
    series = -y[:count, count:][np.ix_(kept, kept)]
    charging = 2 * (y[:count, :count][np.ix_(kept, kept)] - series).imag
    charging[np.abs(charging) < 1e-14 * np.abs(series).max()] = 0
    z = np.linalg.inv(series)
    closed = [k for k, n in enumerate(kept) if not (element.open[0][n] or element.open[1][n])]
    if 0 < len(closed) < len(kept):
        feeder.note("their open conductors are left out", element)
        z, charging = z[np.ix_(closed, closed)], charging[np.ix_(closed, closed)]
        ends = ["".join(end[k] for k in closed) for end in ends]

    name = element.name if element.kind == "line" else f"{element.kind}_{element.name}"
    entry: Entry = {"name": name, "from": element.bus(0), "to": element.bus(1)}
    entry |= {"phases": ends[0]} if ends[0] != "abc" else {}
    entry |= {"to_phases": ends[1]} if ends[1] != ends[0] else {}
    noise = _ROUNDING * np.abs(z).max()
    r, x = (np.where(np.abs(part) > noise, part, 0.0) for part in (z.real, z.imag))
    if min(np.linalg.eigvalsh(r)[0], np.linalg.eigvalsh(x)[0]) < -noise:
        entry["equivalent"] = True
    entry |= _keys({"r": r, "l": x / feeder.omega})
    entry |= _keys({"c": charging / feeder.omega}) if charging.any() else {}

    open_ends = [end for end in (0, 1) if all(element.open[end][n] for n in kept)]
    var = np.trace(charging) * feeder.levels.get(element.bus(0), 0.0) ** 2
    if element.enabled and len(open_ends) == 1 and var > _CHARGING:
        end, bus = open_ends[0], element.bus(open_ends[0])
        stub = entry[("from", "to")[end]] = f"{name}_at_{bus}"
        switch = {"name": f"{name}_switch", "from": stub, "to": bus, "phases": ends[end]}
        feeder.add("lines", switch | {"r": _SWITCH_OHMS, "l": 0}, False)
        feeder.add("lines", entry, True)
    else:
        feeder.add("lines", entry, element.enabled and bool(closed))


def _sequences(matrix: Array) -> tuple[complex, complex] | None:
    """The positive and the zero sequence, if they say all."""
    own, mutual = matrix[0, 0], matrix[0, 1] if len(matrix) > 1 else 0.0
    alike = mutual + (own - mutual) * np.eye(len(matrix))
    is_alike = np.abs(matrix - alike).max() <= _ROUNDING * np.abs(matrix).max()
    return (own - mutual, own + 2 * mutual) if is_alike else None


def _keys(matrices: dict[str, Array]) -> Entry:
    entry: Entry = {}
    pairs = {name: pair for name, matrix in matrices.items() if (pair := _sequences(matrix))}
    if len(pairs) < len(matrices) or min(value.real for pair in pairs.values() for value in pair) < 0:
        return {
            f"{name}_matrix": [row[: n + 1] for n, row in enumerate(matrix.tolist())]
            for name, matrix in matrices.items()
        }
    for name, (positive, zero) in pairs.items():
        entry |= {name: float(positive.real)} | ({f"{name}0": float(zero.real)} if zero != positive else {})
    return entry


def add_source(feeder: Feeder, element: Element) -> None:
    element.refuse_open_poles()
    phases, count = letters(element.nodes()), element.conductors
    if any(element.nodes(1)) or phases not in ("a", "b", "c", "abc", "bca", "cab"):
        raise Unsupported("it is no grounded star of one phase, or of three in their order")
    pair = _sequences(np.linalg.inv(element.y[:count, :count]))
    if not pair or not element.keys["sequence"].startswith("p"):
        raise Unsupported("a negative sequence of its own")
    if element.number("frequency") != feeder.own_frequency:
        raise Unsupported("a frequency other than the circuit's")
    volts = 1e3 * element.number("basekv") / (math.sqrt(3) if count == 3 else 1)
    level = feeder.levels.setdefault(element.bus(), volts)
    entry: Entry = {"name": element.name, "bus": element.bus()} | ({"phases": phases} if count == 1 else {})
    entry["v_pu"] = element.number("pu") * volts / level
    entry["angle"] = math.radians(element.number("angle") + 120 * "abc".index(phases[0]))
    for suffix, z in zip(("", "0"), pair, strict=True):
        r, x = (float(part) if abs(part) > _ROUNDING * abs(z) else 0.0 for part in (z.real, z.imag))
        if min(r, x) < 0:
            raise Unsupported("a negative resistance or reactance, as when MVAsc1 is too large for MVAsc3")
        entry |= {f"r{suffix}": r, f"l{suffix}": x / feeder.omega}
    feeder.add("external_grids", entry, element.is_on)


def add_passive(feeder: Feeder, element: Element, shared: set[tuple[str, int]]) -> None:
    """In series it is a line. `shared` holds the nodes that more than one element meets."""
    ends = range(len(element.buses))
    nodes = [(element.bus(end), node) for end in ends for node in element.nodes(end)]
    if len({bus for bus, node in nodes if node}) > 1:
        add_line(feeder, element)
        return
    element.refuse_open_poles()
    if element.kind == "capacitor" and any(element.numbers("xl")):
        feeder.note("filters, which keep only their admittance at the grid's frequency", element)
    live = sorted({node for node in nodes if node[1]})
    incidence = np.array([[node == each for each in live] for node in nodes], float)
    y = incidence.T @ element.y @ incidence
    while live and live[-1][1] > 3 and live[-1] not in shared:
        # Its own floating star point.
        y, live = y[:-1, :-1] - np.outer(y[:-1, -1], y[-1, :-1]) / y[-1, -1], live[:-1]
    phases = letters([node for _, node in live])
    legs = {phase + "g": y[n].sum() for n, phase in enumerate(phases)}
    legs |= {phases[i] + phases[j]: -y[i, j] for i, j in itertools.combinations(range(len(phases)), 2)}
    for to_ground in (True, False):
        bus, powers = live[0][0], {}
        for leg, admittance in legs.items():
            if ("g" in leg) == to_ground and abs(admittance) > _ROUNDING * np.abs(y).max():
                powers[leg] = admittance.conjugate() * winding_voltage(leg, feeder.level(bus)) ** 2
        if any(power.real < -_ROUNDING * abs(power) for power in powers.values()):
            raise Unsupported("a negative conductance between its phases")
        name = element.name if element.kind == "capacitor" else f"{element.kind}_{element.name}"
        feeder.add_legs("shunts", name, bus, powers, element.is_on)
