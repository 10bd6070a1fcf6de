"""Evaluates the small part of MATLAB that case files use: matrices, indexing and arithmetic.

There are no loops, and no calls but to the arithmetic listed here. Anything else is refused, since skipping a
statement could leave a case in ohms and kilowatts that still solves.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from droopnet._importing.matlab_tokens import Token, tokenise
from droopnet._importing.matpower_columns import CONSTANTS
from droopnet_core.errors import InputError
from droopnet_core.timebase import Array

MAX_VALUES = 50_000_000
MAX_TOKENS = 3_000_000
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
}
_NAMED = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LEVELS = (("+", "-"), ("*", "/", ".*", "./"), ("^", ".^"))
_ENDS = (";", ",", "\n")


def evaluate(text: str, origin: str) -> tuple[list[str], dict[str, Any]]:
    """The function's outputs, and its variables by dotted name. Text and cell arrays are None."""
    reader = _Reader(text)
    try:
        with np.errstate(all="ignore"):
            reader.run()
    except (ValueError, RecursionError) as error:
        problem = str(error) if isinstance(error, ValueError) else "nested too deeply"
        raise InputError(
            f"{origin}:{reader.token.line}: {problem}; only matrices and arithmetic are read, "
            "so if MATPOWER loads this case, write it out with savecase"
        ) from None
    return reader.outputs, reader.variables


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens = tokenise(text)
        self.token, self._next = next(self._tokens), next(self._tokens)
        self.outputs: list[str] = []
        self.variables: dict[str, Any] = {}
        self._ends: list[int] = []
        self._values = self._taken = 0

    def run(self) -> None:
        while self.token.kind != "end" and self.token.text != "return":
            if self.token.text not in _ENDS:
                self._statement()
            self._expect(*_ENDS)

    def _take(self) -> Token:
        self._taken += 1
        if self._taken > MAX_TOKENS:
            raise ValueError(f"more than the limit of {MAX_TOKENS:,} tokens")
        taken, self.token, self._next = self.token, self._next, next(self._tokens)
        return taken

    def _accept(self, *texts: str) -> bool:
        return self.token.text in texts and bool(self._take())

    def _expect(self, *texts: str) -> None:
        if not self._accept(*texts):
            raise self._unexpected()

    def _unexpected(self) -> ValueError:
        ended = {"": "the file", "\n": "the line"}.get(self.token.text)
        return ValueError(f"{ended} ends too soon" if ended else f"cannot read {self.token.text[:40]!r} here")

    def _name(self) -> str:
        if self.token.kind != "name":
            raise self._unexpected()
        name = self._take().text
        while self.token.text == "." and self._next.kind == "name":
            name += self._take().text + self._take().text
        return name

    def _targets(self) -> list[str]:
        if not self._accept("["):
            return [self._name()]
        names = []
        while not self._accept("]"):
            names.append("~" if self._accept("~") else self._name())
            self._accept(",")
        return names

    def _statement(self) -> None:
        if not self.outputs and self._accept("function"):
            self.outputs = self._targets()
            self._expect("=")
            self._name()
            if self._accept("("):
                self._expect(")")
        elif self._accept("define_constants"):
            for constants in CONSTANTS.values():
                self._define(list(constants), constants)
        elif self.token.text == "[":
            names = self._targets()
            self._expect("=")
            if self.token.text not in CONSTANTS:
                raise self._unexpected()
            self._define(names, CONSTANTS[self._take().text])
            if self._accept("("):
                self._expect(")")
        elif not self._accept("end", "endfunction"):
            self._assign(self._name())

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        for name, value in zip(names, constants.values(), strict=False):
            self.variables[name] = np.full((1, 1), float(value))

    def _assign(self, name: str) -> None:
        if self._accept("="):
            self.variables[name] = self._expression()
        elif self.token.text == "(" and name in self.variables:
            matrix = self._counted(self.variables[name]).copy()
            place = self._place(matrix)
            self._expect("=")
            value, shape = self._counted(self._expression()), matrix[place].shape
            if value.size != 1 and value.squeeze().shape != matrix[place].squeeze().shape:
                raise ValueError(f"{value.shape} values do not fit {shape} places of {name}")
            matrix[place] = value if value.size == 1 else value.reshape(shape)
            self.variables[name] = matrix
        else:
            raise ValueError(f"'{name[:40]}' starts no assignment")

    def _counted(self, value: Array | None) -> Array:
        if value is None:
            raise ValueError("text cannot be computed with")
        self._spend(value.size)
        return value

    def _spend(self, values: float) -> None:
        self._values += int(min(values, MAX_VALUES + 1))
        if self._values > MAX_VALUES:
            raise ValueError(f"computes more than the limit of {MAX_VALUES:,} values")

    def _expression(self, in_row: bool = False) -> Array | None:
        value = self._operation(0, in_row)
        if not self._accept(":"):
            return value
        first, last = self._counted(value).item(), self._counted(self._operation(0, in_row)).item()
        self._spend(abs(last - first))
        return np.arange(first, last + 0.5)[None]

    def _operation(self, level: int, in_row: bool) -> Array | None:
        if level == len(_LEVELS):
            return self._operand(in_row)
        # A sign binds less tightly than a power: -2^2 is -4.
        if level == len(_LEVELS) - 1 and self.token.text in _LEVELS[0]:
            return self._sign() * self._counted(self._operation(level, in_row))
        value = self._operation(level + 1, in_row)
        while self.token.text in _LEVELS[level]:
            if in_row and level == 0 and self.token.spaced and not self._next.spaced:
                break  # [1 -2] has two elements
            mark, left = self._take().text, self._counted(value)
            sign = self._sign() if mark[-1] == "^" else 1
            right = sign * self._counted(self._operation(level + 1, in_row))
            scalars = (left.size == 1, right.size == 1)
            if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(mark, True):
                raise ValueError(f"'{mark}' between matrices is not supported")
            self._spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
            value = _OPERATIONS[mark[-1]](left, right)
        return value

    def _sign(self) -> int:
        return -1 if self.token.text in _LEVELS[0] and self._take().text == "-" else 1

    def _operand(self, in_row: bool) -> Array | None:
        value: Array | None = None
        if self.token.kind in ("number", "numbers"):
            value = np.array([self._take().text.split()], float)
        elif self.token.kind == "text":
            self._take()
        elif self._accept("{"):
            self._skip_cells()
        elif self._accept("["):
            value = self._matrix()
        elif self._accept("("):
            value = self._expression()
            self._expect(")")
        else:
            value = self._named(in_row)
        return self._counted(value).T if self._accept("'") else value

    def _named(self, in_row: bool) -> Array | None:
        name = self._name()
        if name in self.variables:
            if self.token.text != "(" or (in_row and self.token.spaced):
                return self.variables[name]
            matrix = self.variables[name]
            return matrix[self._place(matrix)]
        if name in _FUNCTIONS and self.token.text == "(":
            self._take()
            value = self._counted(self._expression())
            self._expect(")")
            return _FUNCTIONS[name](value)
        if name in _NAMED or (name == "end" and self._ends):
            return np.full((1, 1), float(_NAMED[name] if name in _NAMED else self._ends[-1]))
        raise ValueError(f"'{name[:40]}' is no variable and no arithmetic function")

    def _place(self, matrix: Array | None) -> tuple[Array, ...]:
        """Reads `(rows, columns)`."""
        axes = []
        shape = (self._counted(None) if matrix is None else matrix).shape
        for before, length in zip("(,", shape, strict=True):
            self._expect(before)
            self._ends.append(length)
            whole = self._accept(":")
            picked = np.arange(1.0, length + 1) if whole else self._counted(self._expression()).ravel("F")
            self._ends.pop()
            if not np.all((picked >= 1) & (picked <= length) & (picked % 1 == 0)):
                raise ValueError(f"an index is no whole number from 1 to {length}")
            axes.append(picked.astype(int) - 1)
        self._expect(")")
        self._spend(len(axes[0]) * len(axes[1]))
        return np.ix_(*axes)

    def _matrix(self) -> Array | None:
        rows: list[Array] = []
        has_text = False
        while not self._accept("]"):
            parts = []
            while self.token.text not in (";", "\n", "]"):
                part = self._expression(in_row=True)
                has_text |= part is None
                parts += [] if part is None or not part.size else [self._counted(part)]
                if not (self._accept(",") or self.token.spaced or self.token.text in (";", "\n", "]")):
                    raise self._unexpected()
            if parts:
                rows.append(parts[0] if len(parts) == 1 else np.hstack(parts))
                if rows[-1].shape[1] != rows[0].shape[1]:
                    raise ValueError(f"{rows[-1].shape[1]} columns, but the first row has {rows[0].shape[1]}")
            self._accept(";", "\n")
        return None if has_text else np.vstack(rows) if rows else np.zeros((0, 0))

    def _skip_cells(self) -> None:
        while not self._accept("}"):
            if self.token.kind in ("end", "name"):
                raise self._unexpected()
            if self._take().text == "{":
                self._skip_cells()
