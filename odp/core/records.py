"""Typed results to and from JSON. A result's fields are its keys, so its JSON is made here and nowhere else."""

import dataclasses
import math
import types
from collections.abc import Mapping
from enum import Enum
from functools import cache
from pathlib import PurePath
from typing import Any, Generic, NamedTuple, Self, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from odp.core.interop.display import Displayed
from odp.core.interop.units import field_quantity

Json = dict[str, Any]
"""A JSON object, as it enters or leaves odp."""


class Record(Displayed):
    """The base of results, each a `@dataclass(frozen=True, kw_only=True)`.

    A field may hold numbers, text, enums, paths, arrays, other dataclasses, named tuples (written as objects), and
    lists, tuples and dicts of these. `optional`, `inline`, `keyed` and `unwritten` change how one is written.
    """

    def to_json(self) -> Json:
        """As plain dicts, lists and numbers."""
        written: Json = to_json(self)
        return written

    def quantity(self, name: str) -> Any:
        """A field with its unit: `quantity("altitude")` is `altitude_km` as an astropy Quantity, and a time is a Time.

        Of an estimate, the `value`, `sigma` and `truth` each get the unit.
        """
        return field_quantity(self, name)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Keys that the type does not know are passed over, and missing ones take their defaults."""
        record: Self = from_json(cls, data)
        return record


def optional(key: str | None = None) -> Any:
    """A field whose key is left out while it is None. NaN, for a number that applies but is unknown, is null."""
    return dataclasses.field(default=None, metadata={"optional": True, "key": key})


def inline(**options: Any) -> Any:
    """A field whose own keys stand among its owner's. If it is None, it adds none."""
    return dataclasses.field(metadata={"inline": True}, **options)


def keyed(key: str, **options: Any) -> Any:
    """A field that is written under another name."""
    return dataclasses.field(metadata={"key": key}, **options)


def unwritten(**options: Any) -> Any:
    """A field that is no part of the JSON. To be read back, it needs a default."""
    return dataclasses.field(metadata={"unwritten": True}, repr=False, compare=False, **options)


class _Field(NamedTuple):
    name: str
    key: str
    optional: bool = False
    inline: bool = False


@cache
def _fields(kind: Any) -> list[_Field]:
    if not dataclasses.is_dataclass(kind):
        return [_Field(name, name) for name in kind._fields]
    return [
        _Field(each.name, each.metadata.get("key") or each.name, "optional" in each.metadata, "inline" in each.metadata)
        for each in dataclasses.fields(kind)
        if "unwritten" not in each.metadata
    ]


_hints = cache(get_type_hints)
_Result = TypeVar("_Result", bound=Record)


def _is_structure(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def to_json(value: Any) -> Any:
    """A result, or a list or dict of results, as plain data."""
    if value is None or type(value) in (float, str, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if _is_structure(type(value)):
        return _written(value)
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Mapping):
        return {to_json(key): to_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    if isinstance(value, PurePath):
        return str(value)
    raise TypeError(f"A {type(value).__name__} has no JSON form.")


def _written(record: Any) -> Json:
    written: Json = {}
    for field in _fields(record.__class__):
        value = to_json(getattr(record, field.name))
        if field.inline:
            written |= value or {}
        elif not field.optional:
            written[field.key] = value
        elif value is not None:
            written[field.key] = None if isinstance(value, float) and math.isnan(value) else value
    return written


def from_json(kind: Any, data: Any) -> Any:
    """Plain data as the type `kind`, such as `list[Estimated]`. Data of another shape raise a TypeError."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if data is None or kind is Any:
        return data
    if origin in (Union, types.UnionType):
        return _first_that_fits([each for each in arguments if each is not types.NoneType], data)
    if _is_structure(origin):
        return _read(origin, _checked(data, Mapping))
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return np.array(_checked(data, list))
    if not isinstance(origin, type):  # a Literal
        return data
    if issubclass(origin, Enum | PurePath):
        return origin(data)
    if issubclass(origin, Mapping):
        keys, values = arguments
        return {from_json(keys, key): from_json(values, each) for key, each in _checked(data, Mapping).items()}
    if origin is tuple and arguments[-1] is not Ellipsis:
        return tuple(from_json(*pair) for pair in zip(arguments, _checked(data, list), strict=True))
    if arguments:
        items = [from_json(arguments[0], each) for each in _checked(data, list)]
        return tuple(items) if origin is tuple else items
    return _checked(data, int | float if origin is float else origin)


def _checked(data: Any, kind: Any) -> Any:
    if not isinstance(data, kind):
        raise TypeError(f"{str(data)[:40]} is no {getattr(kind, '__name__', 'number')}")
    return data


def _first_that_fits(kinds: list[Any], data: Any) -> Any:
    for kind in kinds[:-1]:
        try:
            return from_json(kind, data)
        except (TypeError, ValueError):
            continue
    return from_json(kinds[-1], data)


def _read(kind: Any, data: Mapping[str, Any]) -> Any:
    fields, hints, values = _fields(kind), _hints(kind), {}
    own = {field.key for field in fields if not field.inline}
    for field in fields:
        hint = hints[field.name]
        if field.inline:
            rest = {key: value for key, value in data.items() if key not in own}
            nullable = types.NoneType in get_args(hint) and get_origin(hint) in (Union, types.UnionType)
            absent = nullable and not any(each.key in rest for each in _fields(get_args(hint)[0]))
            values[field.name] = None if absent else from_json(hint, rest)
        elif field.key in data:
            unknown = field.optional and data[field.key] is None and float in get_args(hint)
            values[field.name] = math.nan if unknown else from_json(hint, data[field.key])
    return kind(**values)


class RecordDict(dict[str, Any], Displayed, Generic[_Result]):
    """What a function gives that was released as giving a dict: the JSON, with the typed result's attributes too."""

    def __init__(self, result: _Result) -> None:
        super().__init__(result.to_json())
        self.result = result

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "result":
            raise AttributeError(name)
        return getattr(self.result, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in dir(self.result) if not name.startswith("_"))]
