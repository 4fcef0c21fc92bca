"""Kernels that are called by address, so that their caller is compiled once, whichever of them an arc needs.

Arguments cross as 64-bit words: one for a number, and for an array its address and then its shape. Tuples are
flattened. A `Layout` says how to read them back.
"""

import ctypes
import struct
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils, types
from numba.extending import intrinsic

from odp.core.compiled import compiled
from odp.core.compiler.linking import Kernel

Layout = tuple[Any, Any]
"""A dtype's code with the number of axes, or with None for a number; or a tuple's class with its parts' layouts."""

_WORD, _POINTER = ir.IntType(64), ir.IntType(8).as_pointer()
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 6)
"""numba's convention: a status, from places for the result and for an error, and then the arguments."""
_NO_ERROR = (0, -2)


def _flatten(value: Any, words: list[int], kept: list[np.ndarray]) -> Layout:
    if isinstance(value, np.ndarray):
        kept.append(value := np.ascontiguousarray(value))
        words += value.ctypes.data, *value.shape
        return value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple([_flatten(part, words, kept) for part in value])
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "f8", None
    if isinstance(value, int | np.integer | np.bool_):
        words.append(int(value))
        return "?" if isinstance(value, bool | np.bool_) else "i8", None
    raise TypeError(f"a compiled kernel takes numbers, arrays and tuples of them, not {type(value).__name__}")


def layout_of(value: Any) -> Layout:
    return _flatten(value, [], [])


def numba_type(layout: Layout) -> Any:
    kind, parts = layout
    if not isinstance(kind, str):
        return types.BaseTuple.from_types([numba_type(part) for part in parts], kind)
    return from_dtype(np.dtype(kind)) if parts is None else types.Array(from_dtype(np.dtype(kind)), parts, "C")


def _rebuilt(layout: Layout, words: Iterator[int]) -> Any:
    """In Python. The arrays are views, which last only as long as the call."""
    kind, parts = layout
    if not isinstance(kind, str):
        return tuple.__new__(kind, [_rebuilt(part, words) for part in parts])
    if parts is None:
        return np.int64(next(words)).view(float) if kind == "f8" else np.dtype(kind).type(next(words))
    address, shape = next(words), [next(words) for _ in range(parts)]
    memory = (ctypes.c_char * (int(np.prod(shape)) * np.dtype(kind).itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), kind).reshape(shape)


def _emit_words(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Of arrays, in tuples."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return [builder.ptrtoint(array.data, _WORD), *cgutils.unpack_tuple(builder, array.shape)]
    parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return [word for part in parts for word in _emit_words(context, builder, *part)]


def _emit_value(context: Any, builder: Any, kind: Any, word: Callable[[], Any]) -> Any:
    from numba.np.arrayobj import populate_array  # slow to import, and wanted only to compile

    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_emit_value(context, builder, part, word) for part in kind])
    if isinstance(kind, types.Float):
        return builder.bitcast(word(), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    data, shape = builder.inttoptr(word(), array.data.type), [word() for _ in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8 if kind.dtype != types.boolean else 1)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    return populate_array(array, data, shape, strides, strides[-1], meminfo=None)._getvalue()


@intrinsic
def _unpack(_: Any, address: Any, reference: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, places = builder.inttoptr(values[0], _WORD.as_pointer()), iter(range(1 << 30))
        return _emit_value(
            context, builder, signature.return_type, lambda: builder.load(builder.gep(first, [_WORD(next(places))]))
        )

    return reference.instance_type(address, reference), emit


@intrinsic
def _status(_: Any, address: Any, first: Any, others: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _emit_words(context, builder, signature.args[2], values[2])
        places = [cgutils.alloca_once(builder, _POINTER) for _ in range(2)]
        places += (
            builder.inttoptr(values[1], _POINTER),
            cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words)),
        )
        function = builder.inttoptr(values[0], ir.FunctionType(ir.IntType(32), [_POINTER] * 6).as_pointer())
        return builder.call(function, [*(builder.bitcast(each, _POINTER) for each in places), *[_POINTER(None)] * 2])

    return types.int32(address, first, others), emit


@compiled
def call_bound(address: int, first: int, others: Any) -> bool:
    """Call a `Bound` by its `addresses`, with a tuple of its other arguments. Say whether it raised no error."""
    status = _status(address, first, others)
    return bool(status == 0 or status == -2)


def _by_address(first: int, others: int, first_type: Any, others_type: Any) -> None:
    _callee(_unpack(first, first_type), *_unpack(others, others_type))  # type: ignore[name-defined]  # noqa: F821


@cache
def address_of(kernel: Kernel, first: Layout, others: Layout) -> int:
    """Of its machine code for these arguments, which is compiled or read from the disk."""
    entry = kernel.entered_by(_by_address, {"_unpack": _unpack})
    signature = types.int64, types.int64, types.TypeRef(numba_type(first)), types.TypeRef(numba_type(others))
    entry.compile(signature)
    result = entry.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


class Bound:
    """A function with its first argument, for compiled code or Python to call while this lives. It returns nothing.

    It may be a compiled kernel, or a Python function, which is then called back.
    """

    def __init__(self, function: Callable[..., None], first: Any, others: Layout) -> None:
        self._function, self._first, self._others = function, first, others
        self.error: BaseException | None = None
        """What a Python function raised when compiled code called it."""
        if isinstance(function, Kernel):
            words: list[int] = []
            self._kept: list[np.ndarray] = []
            address = address_of(function, _flatten(first, words, self._kept), others)
            self._words = (ctypes.c_int64 * len(words))(*words)
            self._call, self.addresses = _CALL(address), (address, ctypes.addressof(self._words))
        else:
            self._call = _CALL(self._call_back)
            self.addresses = ctypes.cast(self._call, ctypes.c_void_p).value or 0, 0

    def __call__(self, *others: Any) -> None:
        """An array that it fills must be contiguous."""
        if not isinstance(self._function, Kernel):
            self._function(self._first, *others)
            return
        words: list[int] = []
        kept: list[np.ndarray] = []
        if _flatten(others, words, kept) != self._others:
            raise TypeError(f"{self._function.__name__} takes arguments laid out as {self._others}")
        spare, packed = (ctypes.c_int64 * 1)(), (ctypes.c_int64 * len(words))(*words)
        if self._call(spare, spare, self.addresses[1], packed, None, None) not in _NO_ERROR:
            raise RuntimeError(f"{self._function.__name__} raised an error in compiled code")

    def _call_back(self, _result: int, _error: int, _first: int, others: int, *_types: int) -> int:
        words = ctypes.cast(others, ctypes.POINTER(ctypes.c_int64))
        try:
            self._function(self._first, *_rebuilt(self._others, (words[i] for i in range(1 << 30))))
        except BaseException as error:  # it cannot pass through compiled code, so the caller raises it
            self.error = error
        return int(self.error is not None)
