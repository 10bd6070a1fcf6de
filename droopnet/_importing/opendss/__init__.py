"""Reads an OpenDSS feeder: OpenDSS compiles and solves it, and its elements are taken as they then stand."""

from __future__ import annotations

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from droopnet._importing.feeder import Feeder
from droopnet._importing.opendss.elements import LETTERS, Element, Unsupported
from droopnet._importing.opendss.lines import add_line, add_passive, add_source
from droopnet._importing.opendss.loads import add_load
from droopnet._importing.opendss.transformers import add_ground_reference, add_transformer, sides_of
from droopnet._importing.source import MAX_BUSES, Source, listing
from droopnet_core.errors import InputError
from droopnet_core.graph import reached_from

_LONGEST = 600  # s
_METERS = {"monitor", "energymeter", "sensor"}
_CONTROLS = {
    "regcontrol", "capcontrol", "swtcontrol", "relay", "recloser", "fuse", "invcontrol", "expcontrol",
    "storagecontroller", "gendispatcher", "espvlcontrol", "upfccontrol",
}  # fmt: skip


def read_feeder(path: Path, frequency: float | None) -> Feeder:
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        raise InputError(f"{str(path)[:200]}: there is no such file")
    solved = _solve(path)
    if len(solved["levels"]) > MAX_BUSES:
        raise InputError(f"{path}: more than the limit of {MAX_BUSES:,} buses")
    source = Source(str(path), solved["name"], None)
    source.note("commands that were not run, as they do not change the circuit", solved["skipped"])
    source.note("solved as a snapshot, in place of the script's mode", solved["modes"])
    feeder = Feeder(source, "OpenDSS", frequency or solved["frequency"], solved["frequency"])
    feeder.levels = {f"bus{name}": level for name, level in solved["levels"].items() if level}
    for name, parts in solved["voltages"].items():
        bus, _, node = name.partition(".")
        if int(node) in LETTERS:
            feeder.voltages[f"bus{bus}", LETTERS[int(node)]] = complex(*parts)
    elements = [Element(**each) for each in solved["elements"]]
    controls = [str(each) for each in elements if each.kind in _CONTROLS and each.enabled]
    source.note("controls left out, with taps, switches and outputs frozen where they put them", controls)
    if refused := _add_elements(feeder, [each for each in elements if each.kind not in _CONTROLS | _METERS]):
        reasons = "; ".join(f"{listing(names)} ({reason})" for reason, names in refused.items())
        raise InputError(f"{path}: cannot represent {reasons}; correct or disable them")
    return feeder


def _solve(path: Path) -> dict[str, Any]:
    if not importlib.util.find_spec("opendssdirect"):
        raise InputError("importing a feeder needs OpenDSSDirect.py: pip install 'droopnet[opendss]'")
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "feeder.json")
        command = [sys.executable, "-m", f"{__name__}.engine", str(path.resolve()), str(answer)]
        try:
            ended = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_LONGEST,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{path}: OpenDSS took longer than the limit of {_LONGEST} s") from None
        if not answer.exists():
            said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
            raise InputError(f"{path}: OpenDSS failed on it: {said or f'status {ended.returncode}'}")
        solved = json.loads(answer.read_text(encoding="utf-8"))
    if "error" in solved:
        raise InputError(solved["error"])
    return solved


def _add_elements(feeder: Feeder, elements: list[Element]) -> dict[str, list[str]]:
    """Returns those that cannot be represented, by the reason."""
    earthing = _take_earthing_reactors(elements)
    met = Counter(node for each in elements if each.enabled for node in _nodes(each))
    # Floating stars that each face a delta are at one voltage, so a tie between them carries nothing.
    idle = Counter(node for each in elements if _is_floating_star_delta(each) for node in _nodes(each))
    shared = {node for node, count in met.items() if count > 1 and (idle[node] < count or node in earthing)}
    lines = [(each.bus(0), each.bus(1)) for each in elements if each.kind == "line"]
    feeder.spread_levels(lines)
    closed = [(each.bus(0), each.bus(1)) for each in elements if each.kind == "line" and each.is_on]
    grounded = reached_from([each.bus() for each in elements if each.kind == "vsource"], closed)
    refused = defaultdict(list)
    for element in elements:
        try:
            if element.kind == "vsource":
                add_source(feeder, element)
            elif element.kind == "line":
                add_line(feeder, element)
            elif element.kind in ("capacitor", "reactor", "fault"):
                add_passive(feeder, element, shared)
            elif element.kind in ("load", "generator", "pvsystem", "storage"):
                add_load(feeder, element, shared)
            elif element.kind == "transformer":
                sides = sides_of(element, shared, earthing)
                add_transformer(feeder, element, sides)
                add_ground_reference(feeder, element, sides, grounded)
            else:
                raise Unsupported("no such element exists here")
        except (Unsupported, np.linalg.LinAlgError, ZeroDivisionError) as error:
            if element.enabled:
                refused[str(error) if isinstance(error, Unsupported) else "a value of 0"].append(str(element))
            else:
                feeder.note("left out, being disabled", element)
        except KeyError:
            if element.is_on and any(
                feeder.voltages.get((bus, LETTERS.get(n, ""))) for bus, n in _nodes(element)
            ):
                refused["its bus has no voltage base; end the script with CalcVoltageBases"].append(
                    str(element)
                )
            else:
                feeder.note("left out, being dark and at a bus with no voltage base", element)
    feeder.spread_levels([(line["from"], line["to"]) for line in feeder.lists["lines"]])
    return refused


def _is_floating_star_delta(element: Element) -> bool:
    stars = [winding for winding in element.windings if not winding["delta"]]
    return element.enabled and element.phases == 3 and len(stars) == 1 and stars[0]["rneut"] < 0


def _nodes(element: Element) -> set[tuple[str, int]]:
    ends = range(len(element.buses))
    return {(element.bus(end), node) for end in ends for node in element.nodes(end) if node}


def _take_earthing_reactors(elements: list[Element]) -> dict[tuple[str, int], complex]:
    """Removes those from a transformer's star point to ground, and gives their impedances."""
    stars = {node for each in elements if each.kind == "transformer" for node in _nodes(each) if node[1] > 3}
    others = {
        node for each in elements if each.kind not in ("transformer", "reactor") for node in _nodes(each)
    }
    earthing: dict[tuple[str, int], complex] = {}
    for reactor in [each for each in elements if each.kind == "reactor" and each.phases == 1 and each.is_on]:
        nodes = _nodes(reactor)
        if len(nodes) == 1 and nodes <= stars - others - earthing.keys():
            earthing[nodes.pop()] = complex(1 / reactor.y[0, 0])
            elements.remove(reactor)
    return earthing
