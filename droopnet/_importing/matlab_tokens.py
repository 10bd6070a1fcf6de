"""Splits the text of a MATLAB file into tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|[%#].*|\.\.\..*\n?)"
    # A whole row of plain numbers is one token: a large case has a million of them.
    rf"|(?P<numbers>(?>-?{_NUMBER})(?:[ \t]++-?(?>{_NUMBER})){{3,}}+(?=[ \t]*+[;\n\]%]))"
    rf"|(?P<number>{_NUMBER})"
    r"|(?P<name>[A-Za-z]\w*)"
    r"""|(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")"""
    r"|(?P<mark>\.[*/^]|[\s\S])",
    re.ASCII,
)
_SINGLE = re.compile(rf"(?P<number>{_NUMBER})|(?P<mark>-)", re.ASCII)


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool
    """Whether a space comes before it, which inside brackets starts a new element."""


def tokenise(text: str) -> Iterator[Token]:
    """Ends with a line end, and then tokens of the kind "end" for ever."""
    text = _without_block_comments(text.replace("\xa0", " ")) + "\n"
    line, position, spaced, row_starts = 1, 0, False, False
    while match := _TOKEN.match(text, position):
        if match.lastgroup == "numbers" and not row_starts:
            match = _SINGLE.match(text, position) or match
        kind, word, position = str(match.lastgroup), match[0], match.end()
        if kind != "space":
            yield Token(kind, word, line, spaced)
            row_starts = word in ("[", ";", "\n")
        spaced = kind == "space"
        line += word.endswith("\n")
    while True:
        yield Token("end", "", line - 1, False)


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[index] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)
