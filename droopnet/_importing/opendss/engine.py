"""Has OpenDSS solve a feeder, and writes down what it then holds.

It runs as a process of its own in an empty folder, as OpenDSS changes directory and can crash on bad input.
"""

from __future__ import annotations

import contextlib
import json
import math
import sys
from pathlib import Path
from typing import Any

import opendssdirect

from droopnet._importing.opendss.script import Script
from droopnet_core.errors import InputError

# A large feeder's iteration may not settle to the first.
_TOLERANCES_PU = (1e-10, 1e-7, 1e-5, 1e-4)
_ITERATIONS = 500
_PROPERTIES = {
    "vsource": "basekv pu angle frequency sequence",
    "load": "conn kv kw kvar model vminpu vmaxpu cvrwatts zipv rneut xneut",
    "generator": "conn kv kw kvar model",
    "pvsystem": "conn kv pmpp",
    "storage": "conn kv kw kvar",
    "transformer": "xhl xht xlt %noloadloss %imag leadlag",
    "capacitor": "xl",
}


class OpenDss:
    def __init__(self) -> None:
        self.dss, self._spare = opendssdirect.NewContext(), opendssdirect.NewContext()
        basic, executive = self.dss.Basic, self.dss.Executive
        for allow in (basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms, basic.AllowChangeDir):
            allow(False)
        self.commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self.options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._kinds = [kind.lower() for kind in basic.Classes()]
        self._properties: dict[str, list[str]] = {}
        self._spare.Text.Command("new circuit.spare")

    def properties(self, kind: str) -> list[str]:
        """OpenDSS tells them only of an element, so one is made in a circuit of no other use."""
        if kind not in self._kinds:
            raise ValueError(f"cannot represent a {kind[:60]!r}, which is no class in OpenDSSDirect.py")
        if kind not in self._properties:
            with contextlib.suppress(opendssdirect.DSSException):
                self._spare.Text.Command(f"new {kind}.spare")
            self._spare.Basic.SetActiveClass(kind)
            self._spare.ActiveClass.First()
            self._properties[kind] = [name.lower() for name in self._spare.Element.AllPropertyNames()]
        return self._properties[kind]

    def send(self, line: str) -> None:
        try:
            self.dss.Text.Command(line)
        except opendssdirect.DSSException as error:
            raise ValueError(f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None


def read_feeder(path: Path) -> dict[str, Any]:
    engine = OpenDss()
    script, dss = Script(engine), engine.dss
    script.run(path)
    if not dss.Basic.NumCircuits():
        raise ValueError("it defines no circuit; import the master file, which has `New Circuit`")
    engine.send("makebuslist")
    if not any(_levels(dss).values()):
        _find_levels(engine)
    dss.Solution.MaxIterations(max(_ITERATIONS, dss.Solution.MaxIterations()))
    engine.send("solve")
    # The controls have settled at the script's own tolerance, as they would for its author.
    for tolerance in _TOLERANCES_PU:
        engine.send(f"set controlmode=off tolerance={tolerance}")
        engine.send("solve")
        if dss.Solution.Converged():
            break
    volts = list(map(float, dss.Circuit.AllBusVolts()))
    if not dss.Solution.Converged() or not all(map(math.isfinite, volts)):
        raise ValueError("OpenDSS finds no power flow for it")
    feeder = {
        "name": dss.Circuit.Name(),
        "frequency": dss.Solution.Frequency(),
        "levels": _levels(dss),
        "voltages": dict(
            zip(dss.Circuit.AllNodeNames(), zip(volts[::2], volts[1::2], strict=True), strict=True)
        ),
        "elements": [_solved_element(dss, name) for name in dss.Circuit.AllElementNames()],
        "skipped": list(script.skipped),
        "modes": list(script.modes),
    }
    _add_admittances(engine, feeder["elements"])
    return feeder


def _levels(dss: Any) -> dict[str, float]:
    levels = {}
    for number, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        levels[name] = dss.Bus.kVBase() * 1e3
    return levels


def _find_levels(engine: OpenDss) -> None:
    """For a script that sets no voltage bases: those of its sources and windings."""
    dss, bases = engine.dss, set()
    for source in dss.Vsources:
        bases.add(source.BasekV() * (math.sqrt(3) if source.Phases() == 1 else 1))
    for _ in dss.Transformers:
        to_ground = dss.CktElement.NumPhases() == 1
        for bus, winding in zip(dss.CktElement.BusNames(), _windings(dss), strict=True):
            between_phases = len(set(bus.split(".")[1:]) - {"0"}) > 1
            bases.add(winding["kv"] * (math.sqrt(3) if to_ground and not between_phases else 1))
    engine.send(f"set voltagebases={sorted(bases)}")
    engine.send("calcvoltagebases")


def _solved_element(dss: Any, full_name: str) -> dict[str, Any]:
    dss.Circuit.SetActiveElement(full_name)
    own, (kind, _, name) = dss.CktElement, full_name.lower().partition(".")
    element = {"kind": kind, "name": name, "enabled": own.Enabled(), "phases": own.NumPhases()}
    element["keys"] = {key: dss.Properties.Value(key).lower() for key in _PROPERTIES.get(kind, "").split()}
    element["buses"] = [bus.lower() for bus in own.BusNames()]
    element["conductors"] = count = own.NumConductors()
    if kind in (*_PROPERTIES, "line", "reactor", "fault"):
        element["currents"] = list(map(float, own.Currents())) if own.Enabled() else []
        element["open"] = [
            [own.IsOpen(end + 1, n + 1) for n in range(count)] for end in range(own.NumTerminals())
        ]
    if kind == "transformer":
        dss.Transformers.Name(name)
        element["windings"] = _windings(dss)
    return element


def _windings(dss: Any) -> list[dict[str, Any]]:
    own, windings = dss.Transformers, []
    for number in range(own.NumWindings()):
        own.Wdg(number + 1)
        windings.append(
            {"kv": own.kV(), "kva": own.kVA(), "tap": own.Tap(), "r": own.R(), "delta": own.IsDelta()}
            | {"rneut": own.Rneut(), "xneut": own.Xneut()}
        )
    return windings


def _add_admittances(engine: OpenDss, elements: list[dict[str, Any]]) -> None:
    """Each element's matrix when it is switched on, so that an event can connect one that is off."""
    dss = engine.dss
    passive = [
        e
        for e in elements
        if e["kind"] in ("line", "reactor", "fault", "capacitor", "transformer", "vsource")
    ]
    for element in passive:
        if element["kind"] == "capacitor":
            dss.Capacitors.Name(element["name"])
            if not any(dss.Capacitors.States()):
                element["enabled"] = False
                dss.Capacitors.States([1] * dss.Capacitors.NumSteps())
        dss.Circuit.SetActiveElement(f"{element['kind']}.{element['name']}")
        dss.CktElement.Enabled(True)
        for end, conductors in enumerate(element["open"], 1):
            for number in (n for n, is_open in enumerate(conductors, 1) if is_open):
                dss.CktElement.Close(end, number)
    dss.Solution.BuildYMatrix(2, True)
    for element in passive:
        dss.Circuit.SetActiveElement(f"{element['kind']}.{element['name']}")
        element["admittance"] = list(map(float, dss.CktElement.YPrim()))


def main(script: str, answer: str) -> None:
    try:
        result = read_feeder(Path(script))
    except InputError as error:
        result = {"error": str(error)}
    except (ValueError, opendssdirect.DSSException) as error:
        result = {"error": f"{script}: {error}"}
    Path(answer).write_text(json.dumps(result), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
