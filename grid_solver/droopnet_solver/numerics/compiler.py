"""Compiles each `Call` to a C function of one argument: the address at which its own arguments lie.

So an engine can run a list of calls that it knows nothing about, each kind of device is compiled once
whatever it is combined with, and a tick spends no time on Numba's dispatch.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.extending import intrinsic, overload

from droopnet_solver.numerics.kernels import COMPILED_AS, Call, compiled

# Fused multiply-add alone: the other fast-math flags would let NaN checks be optimised away.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_WORD = ir.IntType(64)
_C_FUNCTION = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_registered: set[Callable[..., Any]] = set()


class Bound:
    """A compiled call. `run()` makes it from Python, and keeps its arguments alive."""

    def __init__(self, call: Call) -> None:
        words: list[bytes] = []
        shapes = _pack(call.arguments, words)
        packed = np.frombuffer(b"".join(words), np.uint8).copy()
        self.addresses = (_compile(call.function, shapes).address, packed.ctypes.data)
        self.run: Callable[[], int] = functools.partial(_C_FUNCTION(self.addresses[0]), self.addresses[1])
        vars(self.run)["arguments"] = packed, call.arguments


class Calls:
    """Calls in a row. As an argument of another call, it is what `run_all` takes."""

    def __init__(self, calls: Iterable[Call]) -> None:
        self._bound = [Bound(call) for call in calls]
        self.addresses = np.array([each.addresses for each in self._bound], np.int64).reshape(-1, 2)

    def as_one(self) -> Callable[[], int]:
        """For Python to call."""
        return (self._bound[0] if len(self._bound) == 1 else Bound(Call(run_all, self))).run


@intrinsic
def _call_at(context: Any, function: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], ir.FunctionType(_WORD, [_WORD]).as_pointer())
        return builder.call(pointer, [values[1]])

    return types.int64(types.int64, types.int64), generate


@compiled
def run_all(calls: Any) -> int:
    """For kernels. Returns 0 if every call did."""
    status = 0
    for row in range(len(calls)):
        status |= _call_at(calls[row, 0], calls[row, 1])
    return status


def _pack(value: Any, words: list[bytes]) -> Any:
    """Append the value as 8-byte words. Returns all that its Numba type depends on, in a hashable form."""
    if isinstance(value, Calls):
        value = value.addresses
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        words.append(struct.pack(f"{1 + value.ndim}q", value.__array_interface__["data"][0], *value.shape))
        return np.ndarray, value.dtype, value.ndim
    if isinstance(value, np.void):
        words.append(struct.pack("q", np.frombuffer(value.data, np.uint8).ctypes.data))
        return np.void, value.dtype
    if isinstance(value, tuple):
        return type(value), *(_pack(each, words) for each in value)
    if isinstance(value, FunctionType):
        return FunctionType, value
    if isinstance(value, int):
        words.append(struct.pack("q", value))
        return (int,)
    is_complex = isinstance(value, complex)
    words.append(struct.pack("dd", value.real, value.imag) if is_complex else struct.pack("d", value))
    return (complex if is_complex else float,)


def _numba_type(context: Any, shape: Any) -> Any:
    kind, *rest = shape
    if kind is np.ndarray:
        return types.Array(numba.from_dtype(rest[0]), rest[1], "C")
    if kind is np.void:
        return numba.from_dtype(rest[0])
    if kind is FunctionType:
        return context.resolve_value_type(rest[0])
    if issubclass(kind, tuple):
        return BaseTuple.from_types([_numba_type(context, each) for each in rest], kind)
    return {int: types.int64, float: types.float64, complex: types.complex128}[kind]


def _unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The machine code that undoes `_pack`. Arrays come out with no owner, so nothing counts references."""
    layout = context.get_value_type(kind)
    if isinstance(kind, types.Array):
        array, size = (
            context.make_array(kind)(context, builder),
            _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
        )
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = [next(words) for _ in range(kind.ndim)], [size]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()
    if isinstance(kind, types.Record):
        return builder.inttoptr(next(words), layout)
    if isinstance(kind, BaseTuple):
        return context.make_tuple(builder, kind, [_unpack(context, builder, each, words) for each in kind])
    if isinstance(kind, types.Complex):
        return cgutils.pack_struct(builder, [builder.bitcast(next(words), ir.DoubleType()) for _ in range(2)])
    return (
        builder.bitcast(next(words), layout) if isinstance(kind, types.Number) else context.get_dummy_value()
    )


def _entry(address: int) -> int:
    return _status(_kernel(*_arguments(address)))  # type: ignore[name-defined]  # noqa: F821


@intrinsic
def _status(context: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _WORD(0) if result == types.none else context.cast(builder, values[0], result, types.int64)

    return types.int64(result), generate


@functools.cache
def _compile(function: Any, shapes: Any) -> Any:
    for marked in COMPILED_AS.keys() - _registered:
        _register(marked)

    @intrinsic
    def arguments(context: Any, address: Any) -> Any:
        kind = _numba_type(context, shapes)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = builder.inttoptr(values[0], _WORD.as_pointer())
            words = (builder.load(builder.gep(first, [_WORD(place)])) for place in range(sys.maxsize))
            return _unpack(context, builder, kind, words)

        return kind(types.int64), generate

    scope = {"__name__": __name__, "_kernel": function, "_arguments": arguments, "_status": _status}
    entry = FunctionType(_entry.__code__, scope)
    # Numba names a cache's files after the function, and by itself notices only edits to this file.
    purpose = f"{function.__name__}_{_digest(_describe((function, shapes), None))}"
    entry.__qualname__ = f"{purpose}_{code_key(function, shapes)}"
    options = {"no_cpython_wrapper": True, **_OPTIONS}
    try:
        built = numba.cfunc("int64(int64)", cache=True, **options)(entry)
    except (RuntimeError, OSError):
        # There is no folder that it may write to.
        return numba.cfunc("int64(int64)", **options)(entry)
    if not built.cache_hits:
        _drop_outdated(built, purpose, entry.__qualname__)
    return built


def _register(function: Callable[..., Any]) -> None:
    @functools.wraps(COMPILED_AS[function])
    def choose(*_: Any) -> Any:
        return COMPILED_AS[function]

    overload(function, jit_options={"forceinline": True, **_OPTIONS}, strict=False)(choose)
    _registered.add(function)


def _drop_outdated(built: Any, purpose: str, current: str) -> None:
    with contextlib.suppress(OSError, AttributeError):
        for path in Path(built._cache.cache_path).glob(f"*.{purpose}_*.nb?"):
            if current not in path.name:
                path.unlink()


def code_key(*parts: Any) -> str:
    """Changes with any function or constant that these functions reach, in whatever file, and with this one."""
    return _digest(_describe(parts, set()) + _own_source())


@functools.cache
def _own_source() -> str:
    return Path(__file__).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _describe(value: Any, seen: set[Any] | None) -> str:
    """With no `seen`, a function is just its name."""
    if isinstance(value, tuple):
        return f"({','.join(_describe(each, seen) for each in value)})"
    if isinstance(value, type):
        return f"{value.__qualname__}{getattr(value, '_fields', '')}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.tolist()}"
    if isinstance(value, CodeType):
        return f"{value.co_code!r}{value.co_names}{_describe(value.co_consts, seen)}"
    if isinstance(value, FunctionType):
        name = f"{value.__module__}.{value.__qualname__}"
        if seen is None or value in seen or value not in COMPILED_AS:
            return name
        seen.add(value)
        body = COMPILED_AS[value]
        return name + _describe((body.__code__, body.__defaults__, *_globals_of(body)), seen)
    return repr(value) if isinstance(value, int | float | complex | str | np.dtype | np.number) else ""


def _globals_of(function: Any) -> Iterator[Any]:
    """The values that it names, also as attributes of a module."""
    names = [name for code in _nested(function.__code__) for name in code.co_names]
    for name in names:
        value = function.__globals__.get(name)
        yield tuple(map(vars(value).get, names)) if isinstance(value, ModuleType) else value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
