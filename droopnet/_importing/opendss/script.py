"""Reads an OpenDSS script, and passes on only what builds or solves the circuit.

OpenDSS never sees a line as it was written. Each is taken apart here and written anew with its names in full,
so that no abbreviation, variable or position can bring in a command or property that writes or runs something.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from droopnet_core.errors import InputError
from droopnet_core.text import read_text

Parameter = tuple[str, str]
"""Its name, which is empty if it goes by position, and its value with any brackets."""

_MAX_DEPTH, _MAX_FILES = 30, 10_000
_VALUE = r"""\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:(?!//)[^\s,=!])+"""
_PARAMETER = re.compile(rf"[\s,]*({_VALUE})(?:\s*(=)\s*({_VALUE})?)?")
_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_FILE_IN_ARRAY = re.compile(r"""\s*(\w*file)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)(.*)""", re.IGNORECASE)

_EDITS = {"new", "edit", "batchedit", "select"}
_PASSED = {
    "enable", "disable", "open", "close", "clear", "calcvoltagebases", "setkvbase", "buildy", "init",
    "allocateloads", "makebuslist", "reprocessbuses", "reconductor", "setloadandgenkv", "_initsnap",
    "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect", "_solvepflow",
}  # fmt: skip
# They change the circuit, and some of them through files.
_REFUSED = {"makeposseq", "reduce", "remove", "rephase", "estimate", "obfuscate", "newactor", "clone"}
_OPTIONS = {
    "year", "frequency", "tolerance", "maxiterations", "miniterations", "loadmodel", "loadmult", "%growth",
    "allowduplicates", "voltagebases", "algorithm", "controlmode", "genmult", "allocationfactors", "cktmodel",
    "basefrequency", "defaultbasefrequency", "maxcontroliter", "cfactors", "numallociterations", "earthmodel",
    "neglectloady", "longlinecorrection", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "terminal",
}  # fmt: skip
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_SWITCHES = {"relay", "recloser", "fuse", "swtcontrol"}


class Engine(Protocol):
    commands: list[str]
    options: list[str]

    def properties(self, kind: str) -> Sequence[str]: ...

    def send(self, line: str) -> None: ...


class Script:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._variables: dict[str, str] = {}
        self._folder = Path()
        self._open: list[Path] = []
        self._files = 0
        self._element = ""
        """Whom `~` edits."""
        self.skipped: dict[str, None] = {}
        self.modes: dict[str, None] = {}
        """Those other than a snapshot that it asks for."""

    def run(self, path: Path) -> None:
        self._files += 1
        if path in self._open or len(self._open) >= _MAX_DEPTH or self._files > _MAX_FILES:
            raise ValueError(
                f"{path.name} redirects to itself, or past {_MAX_DEPTH} levels or {_MAX_FILES:,} files"
            )
        self._open.append(path)
        self._folder = path.parent
        for number, line in _lines(path):
            try:
                self._do([(name.lower(), self._expand(value)) for name, value in _parameters(line)])
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{path}:{number}: {error}") from None
        self._open.pop()

    def _expand(self, value: str) -> str:
        name, dot, rest = _bare(value).partition(".")
        known = self._variables.get(name.lower())
        return value if known is None else _bare(known) + dot + rest if dot else known

    def _do(self, parameters: list[Parameter]) -> None:
        if not parameters:
            return
        (name, word), *rest = parameters
        if name:
            # As in Transformer.Reg1.Taps=[1 1.05].
            element, _, own = name.rpartition(".")
            self._edit("edit", element or self._element, [(own, word), *rest])
            return
        command = _in_full(_bare(word), self._engine.commands, "command")
        first = _bare(rest[0][1]) if rest else ""
        if command in ("redirect", "compile"):
            folder = self._folder
            self.run(self._find(first, ".dss"))
            self._folder = folder if command == "redirect" else self._folder
        elif command == "cd":
            self._folder = _locate(self._folder, first) or self._folder
        elif command == "var":
            self._variables |= {name: value for name, value in rest if name.startswith("@")}
        elif command in _EDITS:
            self._edit(command, first, rest[1:])
        elif command in ("more", "m", "~"):
            self._edit("~", self._element, rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._engine.send("solve")
        elif command in _PASSED or command == "clearall":
            self._engine.send(_written(command.removesuffix("all"), rest))
            self._element = first if command in ("open", "close") else self._element
        elif command in _REFUSED:
            raise ValueError(
                f"cannot follow the command {command}; save the circuit from OpenDSS, and import that"
            )
        else:
            self.skipped[command] = None

    def _edit(self, command: str, element: str, parameters: list[Parameter]) -> None:
        if "." not in element:
            element = f"{self._element.partition('.')[0]}.{element}"
        kind = element.partition(".")[0].lower()
        if not kind or re.search(r'["@]', element):
            raise ValueError(f"name the element with its class, as in Line.L1, not {element[:60]!r}")
        is_circuit = kind == "circuit"
        kept = []
        if command != "select":
            known = self._engine.properties("vsource" if is_circuit else kind)
            for name, value in _named(parameters, known, f"property of a {kind}"):
                if name in _LIBRARIES and _bare(value).lower() not in ("", "none"):
                    raise ValueError(f"cannot represent {element}: its {name} is a program, which is not run")
                if name == "debugtrace" or (
                    name == "action" and kind not in _SWITCHES and not _normalises(kind, value)
                ):
                    self.skipped[f"{name}="] = None
                else:
                    kept.append((name, self._with_full_path(name, value)))
        self._element = "vsource.source" if is_circuit else element
        # `~` would edit whatever OpenDSS holds for active, which need not be of the class that was checked.
        self._engine.send(_written(f'{"edit" if command == "~" else command} "{element}"', kept))

    def _set(self, parameters: list[Parameter]) -> None:
        for name, value in _named(parameters, self._engine.options, "option"):
            if name in _OPTIONS:
                self._engine.send(_written("set", [(name, value)]))
            elif name == "datapath":
                self._folder = _locate(self._folder, _bare(value)) or self._folder
            elif name in ("object", "element"):
                self._edit("select", _bare(value), [])
            elif name == "mode" and not _bare(value).lower().startswith("s"):
                self.modes[_bare(value).lower()] = None

    def _with_full_path(self, name: str, value: str) -> str:
        if name.endswith("file"):
            return f'"{self._find(_bare(value))}"'
        if match := _FILE_IN_ARRAY.fullmatch(_bare(value)):
            array = f'{match[1]}="{self._find(_bare(match[2]))}"{match[3]}'
            return f"[{array}]" if ")" in array else f"({array})"
        return value

    def _find(self, name: str, suffix: str = "") -> Path:
        for path in (_locate(self._folder, name), _locate(self._folder, name + suffix)):
            if path and path.is_file():
                return path
        raise ValueError(f"there is no file {name[:200]!r} in {self._folder}")


def _locate(folder: Path, name: str) -> Path | None:
    """As Windows would: in any letter case, and with either slash."""
    for part in Path(name.replace("\\", "/")).parts:
        if os.path.exists(folder / part):  # noqa: PTH110 - Path.exists raises on a name that is too long
            folder /= part
            continue
        alike = [path for path in folder.glob("*") if path.name.lower() == part.lower()]
        if len(alike) > 1:
            raise ValueError(
                f"{part!r} could be {' or '.join(sorted(path.name for path in alike))}; keep one"
            )
        if not alike:
            return None
        folder = alike[0]
    return folder.resolve()


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    try:
        text = read_text(path)
    except InputError:
        # OpenDSS's own editor saves in Windows' code page, whose letters are mostly in comments.
        text = read_text(path, "latin-1")
    in_comment = False
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, re.sub(r"^\s*~", "~ ", line)


def _parameters(line: str) -> Iterator[Parameter]:
    position = 0
    while match := _PARAMETER.match(line, position):
        yield (_bare(match[1]), match[3] or '""') if match[2] else ("", match[1])
        position = match.end()
    if (rest := line[position:].strip(" \t,")) and not rest.startswith(("!", "//")):
        raise ValueError(f"cannot read {rest[:60]!r}")


def _bare(value: str) -> str:
    return value[1:].removesuffix(_CLOSING[value[0]]) if value[:1] in _CLOSING else value


def _normalises(kind: str, action: str) -> bool:
    return kind == "loadshape" and _bare(action).lower().startswith("n")


def _in_full(word: str, known: Sequence[str], what: str) -> str:
    """An abbreviation stands for the first name that it fits."""
    word = word.lower()
    if word in known:
        return word
    for name in known if word else ():
        if name.startswith(word):
            return name
    raise ValueError(f"{word[:60]!r} is no {what} in OpenDSS")


def _named(parameters: list[Parameter], known: Sequence[str], what: str) -> Iterator[Parameter]:
    """A value with no name is for the one after the last."""
    position = -1
    for name, value in parameters:
        position = known.index(_in_full(name, known, what)) if name else position + 1
        if position >= len(known):
            raise ValueError(f"{value[:60]!r} is past the last {what}")
        yield known[position], value


def _written(command: str, parameters: list[Parameter]) -> str:
    words = [command]
    for name, value in parameters:
        closed = value[0] + _bare(value) + _CLOSING[value[0]] if value[0] in _CLOSING else value
        words.append(f"{name}={closed}" if name else closed)
    return " ".join(words)
