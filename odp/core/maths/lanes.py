"""Twelve doubles that compiled code treats as one number, so that each operation is a vector instruction or two.

A step of the integrator has twelve stages, and gravity is evaluated at all of them at once. Arithmetic mixes lanes with
plain floats, so a formula is written once, as for scalars, and `core.vectors` serves both.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.vectors import Vector, add

WIDTH = 12
Lanes = float
"""In annotations."""

# LLVM keeps only vectors of a power of two in registers.
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_PARTS = {0: ir.VectorType(_DOUBLE, 8), 8: ir.VectorType(_DOUBLE, 4)}
"""By first lane."""
_WHOLE = ir.LiteralStructType(_PARTS.values())


class _LanesType(types.Type):
    def unify(self, _: Any, other: Any) -> Any:
        """A sum that starts at 0.0 becomes lanes."""
        return self if isinstance(other, types.Float) else None

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def _split(builder: Any, lanes: Any) -> list[Any]:
    return [builder.extract_value(lanes, part) for part in range(len(_PARTS))]


def _join(builder: Any, parts: Iterable[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, list(parts), _WHOLE)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """One of LLVM's own functions, whose last operand is a vector."""
    kind = ir.FunctionType(result, [each.type for each in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{operands[-1].type.count}f64")
    return builder.call(function, operands, fastmath=("reassoc",) if "reduce" in name else ())


@lower_cast(types.Float, _LanesType)
def _spread(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(_PARTS[0](None), context.cast(builder, value, kind, types.float64), _INDEX(0))
    masks = (ir.VectorType(_INDEX, part.count)(None) for part in _PARTS.values())
    return _join(builder, (builder.shuffle_vector(first, first, mask) for mask in masks))


def _typer(count: int, result: Callable[..., Any]) -> Callable[..., Any]:
    """numba reads a function's arguments from its typer's, which cannot be *args."""
    typers: list[Callable[..., Any]] = [
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
        lambda a, b, c, d: result(a, b, c, d),
    ]
    return typers[count - 1]


def _extend(function: Any, name: str, *signatures: tuple[Any, ...]) -> None:
    """Let a function of numbers take lanes, as LLVM's instruction or function of that name."""

    def result(*kinds: Any) -> Any:
        numbers = all(isinstance(kind, _LanesType | types.Float | types.Integer) for kind in kinds)
        return _LANES if numbers and _LANES in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        parts = zip(*(_split(builder, _spread(context, builder, kind, _LANES, x)) for kind, x in pairs), strict=True)
        if hasattr(builder, name):
            return _join(builder, (getattr(builder, name)(*each, flags=("contract",)) for each in parts))
        return _join(builder, (_call(builder, name, each[0].type, *each) for each in parts))

    type_callable(function)(lambda _: _typer(len(signatures[0]), result))
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


for _name, _operator in (("fadd", "add"), ("fsub", "sub"), ("fmul", "mul"), ("fdiv", "truediv")):
    for _function in (getattr(operator, _operator), getattr(operator, f"i{_operator}")):
        _extend(_function, _name, (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES))
for _function, _name in (
    (operator.neg, "fneg"),
    (abs, "fabs"),
    (math.sqrt, "sqrt"),
    (math.sin, "sin"),
    (math.cos, "cos"),
):
    _extend(_function, _name, (_LANES,))


class _Matrix:
    """Addresses in a contiguous array of two axes, or in a line that stands as one column."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder, self._data = builder, array.data
        self._rows, self._columns = [*cgutils.unpack_tuple(builder, array.shape), cgutils.intp_t(1)][:2]

    def along(self, row: Any, column: Any) -> list[Any]:
        """Of the parts of the lanes that start there."""
        builder, first = self._builder, self._at(row, column)
        return [builder.bitcast(builder.gep(first, [_INDEX(at)]), part.as_pointer()) for at, part in _PARTS.items()]

    def down(self, first: Any, column: Any) -> list[tuple[int, Any, Any, Any]]:
        """For each lane: its part, its index there, its address, and whether its row exists. If not, it is the last."""
        builder, last, places = self._builder, self._builder.sub(self._rows, first.type(1)), []
        for part, (start, kind) in enumerate(_PARTS.items()):
            for index in range(kind.count):
                row = builder.add(first, first.type(start + index))
                exists = builder.icmp_signed("<=", row, last)
                places.append((part, _INDEX(index), self._at(builder.select(exists, row, last), column), exists))
        return places

    def _at(self, row: Any, column: Any) -> Any:
        return self._builder.gep(self._data, [self._builder.add(self._builder.mul(row, self._columns), column)])


def _primitive(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for compiled code from one that emits it."""

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                _Matrix(context, builder, kind, value) if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *operands) or context.get_dummy_value()

        def matches(*given: Any) -> Any:
            plain = all(each.layout == "C" and each.ndim <= 2 for each in given if isinstance(each, types.Array))
            return result if plain and all(map(isinstance, given, kinds)) else None

        type_callable(emit)(lambda _: _typer(len(kinds), matches))
        lower_builtin(emit, *kinds)(lower)
        return emit

    return define


_PLACE = types.Array, types.Integer, types.Integer
"""An array, a row and a column. No index is checked, and none may be negative."""


@_primitive(_LANES, *_PLACE)
def load(builder: Any, matrix: _Matrix, row: Any, column: Any) -> Any:
    """WIDTH numbers along a row."""
    return _join(builder, (builder.load(address, align=8) for address in matrix.along(row, column)))


@_primitive(types.none, *_PLACE, _LanesType)
def store(builder: Any, matrix: _Matrix, row: Any, column: Any, lanes: Any) -> None:
    for part, address in zip(_split(builder, lanes), matrix.along(row, column), strict=True):
        builder.store(part, address, align=8)


@_primitive(_LANES, *_PLACE)
def gather(builder: Any, matrix: _Matrix, row: Any, column: Any) -> Any:
    """WIDTH numbers down a column. The last row stands in for those past the end."""
    parts = [part(None) for part in _PARTS.values()]
    for part, index, address, _ in matrix.down(row, column):
        parts[part] = builder.insert_element(parts[part], builder.load(address), index)
    return _join(builder, parts)


@_primitive(types.none, *_PLACE, _LanesType)
def scatter(builder: Any, matrix: _Matrix, row: Any, column: Any, lanes: Any) -> None:
    """Add down a column, as far as there are rows."""
    parts = _split(builder, lanes)
    for part, index, address, exists in matrix.down(row, column):
        value = builder.select(exists, builder.extract_element(parts[part], index), _DOUBLE(0.0))
        builder.store(builder.fadd(builder.load(address), value), address)


@_primitive(types.none, *_PLACE, _LanesType)
def put(builder: Any, matrix: _Matrix, row: Any, column: Any, lanes: Any) -> None:
    """Store down a column, as far as there are rows. The last lanes go first, so the last row ends with its own."""
    parts = _split(builder, lanes)
    for part, index, address, _ in reversed(matrix.down(row, column)):
        builder.store(builder.extract_element(parts[part], index), address)


@_primitive(types.float64, _LanesType)
def least(builder: Any, lanes: Any) -> Any:
    """Of those that are numbers."""
    first, second = (_call(builder, "vector.reduce.fmin", _DOUBLE, part) for part in _split(builder, lanes))
    return builder.select(builder.fcmp_ordered("<", second, first), second, first)


@_primitive(types.float64, _LanesType)
def total(builder: Any, lanes: Any) -> Any:
    first, second = _split(builder, lanes)
    return _call(
        builder, "vector.reduce.fadd", _DOUBLE, _call(builder, "vector.reduce.fadd", _DOUBLE, _DOUBLE(0), first), second
    )


@compiled
def load_vector(array: Floats, row: int) -> Vector:
    """Three rows of a (rows, WIDTH) array."""
    return load(array, row, 0), load(array, row + 1, 0), load(array, row + 2, 0)


@compiled
def store_vector(array: Floats, row: int, a: Vector) -> None:
    store(array, row, 0, a[0])
    store(array, row + 1, 0, a[1])
    store(array, row + 2, 0, a[2])


@compiled
def add_to_rows(array: Floats, row: int, a: Vector) -> None:
    store_vector(array, row, add(load_vector(array, row), a))


@compiled
def gather_vector(array: Floats, row: int, column: int) -> Vector:
    return gather(array, row, column), gather(array, row, column + 1), gather(array, row, column + 2)


@compiled
def scatter_vector(array: Floats, row: int, column: int, a: Vector) -> None:
    for axis in range(3):
        scatter(array, row, column + axis, a[axis])


@compiled
def put_vector(array: Floats, row: int, column: int, a: Vector) -> None:
    for axis in range(3):
        put(array, row, column + axis, a[axis])
