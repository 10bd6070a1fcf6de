"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
# Fused multiply-add alone: the other fast-math flags would let NaN checks be optimised away.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiled on first use, and cached on disk wherever Numba finds a folder that it may write to."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compiled into the kernels that call it. Their caches do not notice an edit to its file."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
