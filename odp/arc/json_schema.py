"""The arc file as a JSON Schema (draft 7, which TOML editors read), made from the tables that odp itself reads.

It checks keys and the form of values. Units, and what spans several tables, are for `odp check`. Only `format` is
required, since a file may hold a part of an arc, and extend or be extended by another.
"""

import ast
import inspect
import re
import sys
import types
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from odp.arc.fields import BodyOf, In, OneOf, Reader, Table, Uncertain
from odp.arc.schema import Arc
from odp.arc.tables.plugins import UserModelTable
from odp.catalog.files import built_in
from odp.core.spelling.units import example_unit

Schema = dict[str, object]

_PLAIN = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
_SWITCHES: Schema = {
    "enabled": {"type": "boolean", "description": "With false, the table is dropped."},
    "replace": {"type": "boolean", "description": "With true, it replaces the table that it would be merged into."},
}
_NUMBER = r"^\s*[-+−\[.\d]"
_WITH_UNIT = _NUMBER + r"[\s\S]*[A-Za-z%°″µμ]"
_HARMONIC = r"^(j\d+|[cs](bar)?\d+(_\d+)?)$"


def arc_schema() -> Schema:
    """The JSON Schema of an arc file."""
    definitions: dict[str, Schema] = {}
    extends = {"type": "string", "description": "An arc whose tables this one starts from."}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "An arc of odp",
        **_table(Arc, definitions, {"extends": extends}),
        "anyOf": [{"required": ["format"]}, {"required": ["extends"]}],
        "definitions": definitions,
    }


def _table(table: type[Table], definitions: dict[str, Schema], more: Schema) -> Schema:
    table.model_rebuild()
    meanings = key_meanings(table)
    keys = {key: _field(field, meanings.get(key, ""), definitions) for key, field in table.model_fields.items()}
    schema: Schema = {"type": "object", "description": _one_line(table.__doc__), "additionalProperties": False}
    if "harmonics" in keys:
        harmonic = {**_uncertain(Uncertain("")), "description": keys["harmonics"]["description"]}
        schema["patternProperties"] = {_HARMONIC: harmonic}
        keys |= dict.fromkeys(("j2", "j3", "j4", "c22", "s22"), harmonic)
    if issubclass(table, UserModelTable):
        schema["additionalProperties"] = True
    if table.has_short_form:
        schema["type"], more = ["object", "string"], {**more, "value": {}}
    return schema | {"properties": keys | more}


def key_meanings(table: type[Table]) -> dict[str, str]:
    """The docstring under each field. pydantic can read them too, but would do so whenever odp starts."""
    return {
        ast.unparse(field.target): _one_line(str(below.value.value))
        for each in reversed(table.__mro__)
        if issubclass(each, Table)
        for field, below in pairwise(_class_bodies(each.__module__)[each.__name__])
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    }


@cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {each.name: each.body for each in tree.body if isinstance(each, ast.ClassDef)}


def _field(field: FieldInfo, meaning: str, definitions: dict[str, Schema]) -> Schema:
    schema = _value(field.annotation, field.metadata, definitions)
    if "$ref" in schema:  # which hides whatever stands beside it
        schema = {"allOf": [schema]}
    has_default = field.default not in (PydanticUndefined, None, "", {}, [])
    return {**schema, "description": meaning, **({"default": field.default} if has_default else {})}


def _value(annotation: Any, metadata: Iterable[Any], definitions: dict[str, Schema]) -> Schema:
    if readers := [each for each in metadata if isinstance(each, Reader)]:
        return _read_by(readers[-1])
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _value(arguments[0], [*arguments[1:], *metadata], definitions)
    if origin in (Union, types.UnionType):
        choices = [_value(each, metadata, definitions) for each in arguments if each is not types.NoneType]
        return choices[0] if len(choices) == 1 else {"anyOf": choices}
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin in (list, tuple):
        return {"type": "array", "items": _value(arguments[0], (), definitions)}
    if origin is dict:
        each = _value(arguments[1], (), definitions)
        names = _words(next((each for each in get_args(arguments[0]) if isinstance(each, Reader)), None))
        return {"type": "object", "properties": dict.fromkeys(names, each) | _SWITCHES, "additionalProperties": each}
    if isinstance(annotation, type) and issubclass(annotation, Table):
        if annotation.__name__ not in definitions:
            definitions[annotation.__name__] = {}
            definitions[annotation.__name__] = _table(annotation, definitions, _SWITCHES)
        return {"$ref": f"#/definitions/{annotation.__name__}"}
    limits = [limit for each in metadata for limit in getattr(each, "metadata", [each])]
    bounds = {name: getattr(each, key) for each in limits for key, name in _BOUNDS.items() if hasattr(each, key)}
    return {"type": _PLAIN[annotation], **bounds} if annotation in _PLAIN else {}


def _read_by(reader: Reader) -> Schema:
    if isinstance(reader, Uncertain):
        return _uncertain(reader)
    if isinstance(reader, In):
        fixed = {
            "type": "object",
            "properties": {"value": _quantity(reader), **_SWITCHES},
            "additionalProperties": False,
        }
        return {"anyOf": [_quantity(reader), fixed]}
    if isinstance(reader, OneOf):
        any_case = ("[ _-]?".join(f"[{c.upper()}{c}]" for c in re.sub(r"\W", "", each)) for each in reader.spellings)
        return {"anyOf": [{"enum": _words(reader)}, {"type": "string", "pattern": f"^({'|'.join(any_case)})$"}]}
    if isinstance(reader, BodyOf):  # a catalog file may add any name
        return {"anyOf": [{"enum": _words(reader)}, {"type": "string"}]}
    return {"type": list(reader.json_types)}


def _words(reader: Reader | None) -> list[str]:
    if isinstance(reader, BodyOf):
        return [*reader.words, *built_in().bodies]
    return list(reader.words) if isinstance(reader, OneOf) else []


def _quantity(reader: In) -> Schema:
    """Text with its unit, or a list of such. Only a plain number, or one of pixels, may go without."""
    if reader.unit in ("", "px"):
        return {"type": ["number", "string", "array"], "pattern": _NUMBER}
    example = f"{'1' if reader.size == 1 else [*range(1, (reader.size or 2) + 1)]} {example_unit(reader.unit)}"
    text = {"type": "string", "pattern": _WITH_UNIT}
    return {**text, "type": ["string", "array"], "items": text, "examples": [example]}


def _uncertain(reader: Uncertain) -> Schema:
    is_time = reader.unit == "time"
    sigma = _quantity(In("s" if is_time else reader.unit))
    value: Schema = {"type": "string"} if is_time else _quantity(In(reader.unit, reader.size))
    keys = {
        "value": {**value, "description": "The a priori value."},
        "sigma": {**sigma, "description": "The a priori sigma, in a unit or in %. With one, the value is estimated."},
        "consider": {"type": "boolean", "description": "Consider the sigma, and leave the value as it is."},
    }
    return {"anyOf": [value, {"type": "object", "properties": keys | _SWITCHES, "additionalProperties": False}]}


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())
