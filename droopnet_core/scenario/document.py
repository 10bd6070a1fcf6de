"""Reads YAML 1.2 or JSON into plain data, and remembers the line of each key.

libyaml does the parsing. Values are built here from its events, since PyYAML resolves scalars by YAML 1.1
(`5e4` is text, `no` is false), lets a duplicate key win silently, and has no limits.
"""

from __future__ import annotations

import copy
import json
import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from droopnet_core.errors import InputError, KeyPath, KeyProblem

MAX_DEPTH = 32
MAX_VALUES = 3_000_000
MAX_ALIASED_VALUES = 1_000_000
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_STRAYS = (
    ("\t", "indent with spaces, not tabs"),
    ("\xa0", "the line has a no-break space, as from a web page; type a plain one"),
    ("```", "remove the Markdown fence"),
)
_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    "true": True,
    "false": False,
    ".nan": float("nan"),
    ".inf": float("inf"),
    "+.inf": float("inf"),
    "-.inf": -float("inf"),
}
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


@dataclass
class Document:
    data: Any
    origin: str
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def line_of(self, path: KeyPath) -> int:
        """That of the key, or of the nearest one that holds it."""
        while path and path not in self.lines:
            path = path[:-1]
        return self.lines.get(path, 1)

    def locate(self, problem: KeyProblem) -> str:
        line = f":{self.line_of(problem.path)}" if self.lines else ""
        return f"{self.origin}{line}: {problem}"


def parse_document(text: str, origin: str) -> Document:
    if text.lstrip().startswith("{"):
        # The two things that JSON allows and libyaml does not.
        text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text.replace("\t", " "))
    builder = _Builder(text, origin)
    try:
        return builder.build()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        if "nesting depth" in error.problem:
            raise InputError(f"{origin}:{mark.line + 1}: {_TOO_DEEP}") from None
        opened = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        # The parser often notices a mistake on the line after it.
        line = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1])
        remedy = next(
            (cure for stray, cure in _STRAYS if stray in line), "check indents, brackets and quotes"
        )
        raise InputError(
            f"{origin}:{mark.line + 1}: not valid YAML: {error.problem}{opened}; {remedy}"
        ) from None
    except yaml.reader.ReaderError as error:
        number = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError(f"{origin}:{number}: holds a control character; is it a text file?") from None


def parse_value(text: str) -> Any:
    """The value of a `key=value` argument. What is not valid YAML stays text."""
    try:
        return parse_document(text, "").data if text[:1] in "[{'\"" else _resolve(text)
    except InputError:
        return text


def _resolve(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        # A name like 007 keeps its zeros; number keys read such text as well.
        return int(text) if str(int(text)) == text.lstrip("+") else text
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, text: str, origin: str) -> None:
        self._text = text
        self._document = Document(None, origin)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased = 0

    def build(self) -> Document:
        self._next = _Parser(self._text).get_event
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if self._document.data is None:
                    self._document.data = value
                elif value is not None:
                    raise self._refuse(event, (), "a second document starts here; keep one to a file")
        return self._document

    def _refuse(self, event: Any, path: KeyPath, problem: str) -> InputError:
        line = event.start_mark.line + 1
        return InputError(f"{self._document.origin}:{line}: {KeyProblem(path, problem)}")

    def _value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        before = self._values
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._refuse(event, (), f"more than the limit of {MAX_VALUES:,} values")
        if len(path) > MAX_DEPTH:
            raise self._refuse(event, path[:3], _TOO_DEEP)
        if event.tag and not event.tag.endswith((":str", ":float", ":int", ":bool", ":map", ":seq")):
            raise self._refuse(event, path, f"the tag {event.tag} is not supported; remove it")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = _resolve(event.value) if event.implicit[0] else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(path)
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _alias(self, event: Any, path: KeyPath) -> Any:
        if event.anchor not in self._anchors:
            raise self._refuse(event, path, f"*{event.anchor} has no complete &{event.anchor} before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._refuse(event, path, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return copy.deepcopy(value)

    def _sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            place = (*path, len(items))
            self._document.lines[place] = event.start_mark.line + 1
            items.append(self._value(event, place))
        return items

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refuse(event, path, "a key must be plain text")
            place = (*path, event.value)
            if event.value in own:
                first = self._document.lines[place]
                raise self._refuse(event, place, f"duplicate key, first on line {first}; remove one")
            self._document.lines[place] = event.start_mark.line + 1
            own[event.value] = self._value(self._next(), place)
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise self._refuse(event, (*path, "<<"), "only keys with values can be merged")
            own = base | own
        return own
