"""How code is marked for compilation. Numba is loaded only by `compiler`, when an engine starts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
COMPILED_AS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""For each function that a kernel may call, the code to compile in its place."""


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Kernels may call it. It stays a Python function, so arrays and `Dual`s can go through the same lines."""
    COMPILED_AS[function] = function
    return function


def compiled_as(scalar: Callable[..., Any]) -> Callable[[Function], Function]:
    """In kernels, `scalar` stands in for it."""

    def mark(function: Function) -> Function:
        COMPILED_AS[function] = scalar
        return function

    return mark


class Call:
    """A `compiled` function and the arguments that it will always get, so that a call converts nothing.

    An argument is a contiguous array, a row of a table, a number, a `compiled` function, or a tuple of those.
    The function returns None, or a whole number that is 0 unless Python has something to attend to.
    """

    def __init__(self, function: Callable[..., int | None], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments
