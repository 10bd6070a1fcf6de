"""The buses and branches of a solved network, as a scenario lists them."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch as column

from droopnet._importing.flow import Flow
from droopnet._importing.source import Entry, Source
from droopnet._importing.support import BRANCH_ENDS
from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU

# What a closed switch drops (per unit) when it carries the largest flow of its voltage level.
_SWITCH_DROP_PU = 1e-6


class Circuit:
    def __init__(self, source: Source, flow: Flow, frequency: float) -> None:
        self.source, self.flow, self.omega = source, flow, math.tau * frequency
        net = source.net
        self.nodes = {f"bus{n}": flow.node(n) for n in net.bus.index[net.bus.in_service.astype(bool)]}
        """By the name of each bus that is in service."""
        self.lists: dict[str, list[Entry]] = defaultdict(list)
        self.susceptance: dict[int, float] = defaultdict(float)
        """How stiffly its branches hold each node, W/rad."""
        self.left_out: list[str] = []
        self.raised: list[str] = []
        """Loads and generators whose power was raised, as their bus is too low for them to hold it."""
        self._open_ends: dict[tuple[str, int, str], str] = {}
        for table in BRANCH_ENDS:
            self._add_table(table)
        for position, (index, bus) in enumerate(net.xward.bus.items()):
            self.nodes[f"xward{index}_source"] = flow.inner_node("xward", position)
            self._add_branch(
                f"xward{index}", f"bus{bus}", f"xward{index}_source", flow.branches("xward")[position]
            )
        self._add_switches()

    def add(self, kind: str, entry: Entry, connected: bool) -> None:
        self.lists[kind].append(entry if connected else entry | {"connected": False})

    def add_power(self, kind: str, name: str, bus: str, power: complex, connected: bool, **keys: str) -> None:
        v = abs(self.flow.voltage(self.nodes[bus]))
        holds_power = kind == "generators" or keys.get("type") == "constant_power"
        if holds_power and power and 0 < v < CONSTANT_POWER_FLOOR_PU:
            # Down here the solver makes it an admittance, which has to give the source's power at the start.
            power *= (CONSTANT_POWER_FLOOR_PU / v) ** 2
            self.raised.append(name)
        reactive = {"reactive_power": power.imag} if power.imag else {}
        self.add(kind, {"name": name, "bus": bus, **keys, "power": power.real, **reactive}, connected)

    def add_shunt(self, name: str, bus: str, power: complex, connected: bool) -> None:
        """A negative conductance would be unstable, so it becomes a generator of what it gives at the start."""
        if power.real < 0:
            given = -power.real * abs(self.flow.voltage(self.nodes[bus])) ** 2
            self.add_power("generators", f"{name}_negative_g", bus, complex(given), connected)
            power = complex(0, power.imag)
        if power:
            self.add_power("shunts", name, bus, power, connected)

    def _add_table(self, table: str) -> None:
        elements, rows, flow = self.source.net[table], self.flow.branches(table), self.flow
        ends = elements[list(BRANCH_ENDS[table])].to_numpy(int).tolist()
        for position, (index, buses) in enumerate(zip(elements.index, ends, strict=True)):
            name = self.source.name_of(table, index)
            if table != "trafo3w":
                row = rows[position]
                start = self._end(table, index, buses[0], row[column.F_BUS])
                self._add_branch(name, start, self._end(table, index, buses[1], row[column.T_BUS]), row)
                continue
            star = f"{name}_star"
            self.nodes[star] = flow.inner_node(table, position)
            # Where `trafo3w_losses` puts the magnetising branch at the star point.
            self.add_shunt(star, star, flow.shunt_power(self.nodes[star]), bool(elements.in_service[index]))
            for side, bus, row in zip(
                ("hv", "mv", "lv"), buses, rows[position :: len(elements)], strict=True
            ):
                outer = self._end(table, index, bus, row[column.F_BUS if side == "hv" else column.T_BUS])
                self._add_branch(f"{name}_{side}", *((outer, star) if side == "hv" else (star, outer)), row)

    def _end(self, table: str, index: int, bus: int, node: float) -> str:
        """An end behind an open switch is a bus of its own, since the other end still charges the branch."""
        if node == self.flow.node(bus):
            return f"bus{bus}"
        name = self._open_ends[table, index, f"bus{bus}"] = f"{self.source.name_of(table, index)}_at_bus{bus}"
        self.nodes[name] = int(node)
        return name

    def _add_branch(self, name: str, start: str, end: str, row: Any) -> None:
        if start not in self.nodes or end not in self.nodes:
            self.left_out.append(name)
            return
        flow, on, tap = self.flow, bool(row[column.BR_STATUS]), float(row[column.TAP]) or 1.0
        levels = [flow.level(self.nodes[bus]) for bus in (start, end)]
        ohms = 3 * levels[1] ** 2 / flow.base
        z = complex(row[column.BR_R], row[column.BR_X])
        y_start = complex(row[column.BR_G], row[column.BR_B])
        y_end = y_start + complex(row[column.BR_G_ASYM], row[column.BR_B_ASYM])
        entry = {"name": name, "from": start, "to": end, "r": z.real * ohms, "l": z.imag * ohms / self.omega}
        if min(z.real, z.imag) < 0:
            entry["equivalent"] = True
        for bus in (start, end):
            self.susceptance[self.nodes[bus]] += on * flow.base / abs(z)

        turns = {"tap": tap} if tap != 1 else {}
        turns |= {"shift": math.radians(row[column.SHIFT])} if row[column.SHIFT] else {}
        is_line = not (turns or name.startswith("trafo") or levels[0] != levels[1])
        if is_line and y_start == y_end and min(y_end.real, y_end.imag) >= 0:
            charging = {"c": y_end.imag / ohms / self.omega, "g": y_end.real / ohms}
            entry |= {key: value for key, value in charging.items() if value}
        else:
            self.add_shunt(f"{name}_from", start, y_start.conjugate() / 2 / tap**2 * flow.base, on)
            self.add_shunt(f"{name}_to", end, y_end.conjugate() / 2 * flow.base, on)
        self.add("lines" if is_line else "transformers", entry | turns, on)

    def _add_switches(self) -> None:
        """As lines of almost no resistance, so that each bus keeps its name and events can work them."""
        net, flow = self.source.net, self.flow
        with_impedance = net.switch.index[np.asarray(net._impedance_bb_switches, bool)]
        rows = dict(zip(with_impedance, flow.branches("switch"), strict=True))
        tables = {"l": "line", "t": "trafo", "t3": "trafo3w"}
        for switch in net.switch.itertuples():
            name, start = f"switch{switch.Index}", f"bus{switch.bus}"
            if switch.et == "b":
                end = f"bus{switch.element}"
            elif switch.closed:
                continue
            else:
                end = self._open_ends.get((tables[switch.et], switch.element, start), "")
            if switch.Index in rows:
                self._add_branch(name, start, end, rows[switch.Index])
            elif start in self.nodes and end in self.nodes and start != end:
                node = self.nodes[start]
                r = _SWITCH_DROP_PU * 3 * flow.level(node) ** 2 / flow.throughput(node)
                r = switch.z_ohm if switch.et == "b" and switch.z_ohm > 0 else float(f"{r:.1g}")
                self.add("lines", {"name": name, "from": start, "to": end, "r": r, "l": 0}, switch.closed)
            else:
                self.left_out.append(name)
