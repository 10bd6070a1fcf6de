"""OpenDSS's transformers: by vector group where one fits, and else as single-phase units."""

from __future__ import annotations

import math
from dataclasses import dataclass

from droopnet._importing.feeder import Feeder
from droopnet._importing.opendss.elements import Element, Unsupported, letters
from droopnet._importing.source import Entry
from droopnet_core.scenario.phases import winding_voltage


@dataclass
class Side:
    bus: str
    coils: list[str]
    """The two ends of each phase's coil, where n is a star point that is not at ground."""
    volts: float
    """Across a coil, at its tap."""
    earthing: complex | None = None
    """From n to ground, Ω. None if it floats."""

    def connection(self) -> tuple[str, int] | None:
        """Its letters in a vector group, and by how many times 30° its first coil leads phase a."""
        starts, ends = ("".join(coil[end] for coil in self.coils) for end in (0, 1))
        if len(starts) != 3 or starts not in "abcab":
            return None
        lead = -4 * "abc".index(starts[0])
        if ends in ("ggg", "nnn"):
            return "y" if ends == "nnn" and self.earthing is None else "yn", lead
        turns = {starts[1:] + starts[0]: 1, starts[2] + starts[:2]: -1}
        return ("d", lead + turns[ends]) if ends in turns else None


def sides_of(
    element: Element, shared: set[tuple[str, int]], earthing: dict[tuple[str, int], complex]
) -> list[Side]:
    windings, count, sides = element.windings, element.phases, []
    if len(windings) > 3:
        raise Unsupported("more than three windings")
    # Which way a delta is closed, so that the low side lags unless it is told to lead.
    step = 1
    if windings[0]["delta"] != windings[1]["delta"]:
        high = windings[0 if windings[0]["kv"] >= windings[1]["kv"] else 1]
        step = -1 if high["delta"] != (element.keys["leadlag"] in ("lead", "euro")) else 1
    for end, winding in enumerate(windings):
        nodes, bus = element.nodes(end), element.bus(end)
        volts, star = winding["kv"] * winding["tap"] * 1e3, (bus, nodes[-1])
        if count > 1 and winding["delta"]:
            coils = [letters([nodes[n], nodes[(n + step) % 3]]) for n in range(count)]
            sides.append(Side(bus, coils, volts))
        elif count == 3 and nodes[-1] > 3 and star not in shared:
            paths = [earthing[star]] if star in earthing else []
            paths += [complex(winding["rneut"], winding["xneut"])] if winding["rneut"] >= 0 else []
            to_ground = None if not paths else 1 / sum(1 / z for z in paths) if all(paths) else 0j
            sides.append(
                Side(bus, [phase + "n" for phase in letters(nodes[:3])], volts / math.sqrt(3), to_ground)
            )
        else:
            coils = [letters([node, nodes[-1]]) for node in nodes[:-1]]
            sides.append(Side(bus, coils, volts / (math.sqrt(3) if count > 1 else 1)))
    return sides


def add_transformer(feeder: Feeder, element: Element, sides: list[Side]) -> None:
    element.refuse_open_poles()
    # Every impedance is in per cent of the first winding's rating.
    rating = element.windings[0]["kva"] * 1e3 / element.phases
    r = [winding["r"] for winding in element.windings]
    x = [element.number(key) for key in ("xhl", "xht", "xlt")]
    if len(sides) == 2:
        _add_pair(feeder, element, element.name, sides[0], sides[1], complex(sum(r), x[0]) / 100 / rating)
    else:
        level = feeder.level(sides[0].bus)
        star = Side(f"{element.name}_star", [phase + "g" for phase in "abc"[: element.phases]], level)
        feeder.levels[star.bus] = level
        for n, side in enumerate(sides):
            z = complex(r[n], sum(x) / 2 - x[2 - n]) / 100 / rating
            _add_pair(feeder, element, f"{element.name}_{n + 1}", *((star, side) if n else (side, star)), z)

    core = complex(element.number("%noloadloss"), element.number("%imag")) / 100 * rating
    if core:
        side, level = sides[1], feeder.level(sides[1].bus)
        # A star that floats draws what the same delta does.
        legs = ["ab", "bc", "ca"] if "n" in side.coils[0] else side.coils
        volts = side.volts * (math.sqrt(3) if "n" in side.coils[0] else 1)
        powers = {leg: core * (winding_voltage(leg, level) / volts) ** 2 for leg in legs}
        feeder.add_legs("shunts", f"{element.name}_core", side.bus, powers, element.is_on)


def add_ground_reference(feeder: Feeder, element: Element, sides: list[Side], grounded: set[str]) -> None:
    """OpenDSS ties each winding to ground by a millionth of its rating, which places a part that floats."""
    count = element.conductors
    for end, side in enumerate(sides):
        if side.bus in grounded or side.earthing is not None or any("g" in coil for coil in side.coils):
            continue
        own = slice(end * count, (end + 1) * count)
        leaks = dict(zip(element.nodes(end), element.y[own, own].sum(axis=1).imag, strict=True))
        phases = sorted(set("".join(side.coils)) - {"n"})
        var = -sum(leak for node, leak in leaks.items() if node) * feeder.level(side.bus) ** 2
        if abs(var) > 1e-9 * element.windings[0]["kva"]:
            powers = {phase + "g": 1j * var / len(phases) for phase in phases}
            feeder.add_legs("shunts", f"{element.name}_antifloat{end + 1}", side.bus, powers, element.is_on)


def _add_pair(feeder: Feeder, element: Element, name: str, start: Side, end: Side, z: complex) -> None:
    """`z` is the leakage impedance of a coil at 1 V."""
    levels = feeder.level(start.bus), feeder.level(end.bus)
    if start.bus == end.bus:
        raise Unsupported("two of its windings are at one bus")

    def add(name: str, coils: tuple[str, str], ohms: complex, keys: Entry) -> None:
        nominal = [
            winding_voltage(c.replace("n", "g"), level) for c, level in zip(coils, levels, strict=True)
        ]
        tap = start.volts / end.volts * nominal[1] / nominal[0]
        entry = {"name": name, "from": start.bus, "to": end.bus, **keys}
        entry |= {"equivalent": True} if min(z.real, z.imag) < 0 else {}
        entry |= {"r": ohms.real, "l": ohms.imag / feeder.omega} | (
            {"tap": tap} if abs(tap - 1) > 1e-12 else {}
        )
        feeder.add("transformers", entry, element.is_on)

    first, second = start.connection(), end.connection()
    if first and second:
        high, low = (first, second) if levels[0] >= levels[1] else (second, first)
        keys: Entry = {"vector_group": f"{high[0].upper()}{low[0]}{(low[1] - high[1]) % 12}"}
        for key, side in (("from_earthing", start), ("to_earthing", end)):
            if side.earthing:
                keys[key] = {"r": side.earthing.real, "l": side.earthing.imag / feeder.omega}
        add(name, (start.coils[0], end.coils[0]), z * end.volts**2 / (3 if second[0] == "d" else 1), keys)
        return
    for number, coils in enumerate(zip(start.coils, end.coils, strict=True), 1):
        if any("n" in coil or coil[0] == coil[1] for coil in coils):
            raise Unsupported("windings that fit neither a vector group nor single-phase units")
        unit = name if len(start.coils) == 1 else f"{name}_unit{number}"
        add(unit, coils, z * end.volts**2, {"from_winding": coils[0], "to_winding": coils[1]})
