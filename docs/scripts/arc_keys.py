"""Writes docs/arc-keys.md from the schema: `python docs/scripts/arc_keys.py`."""

import json
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from odp.arc.fields import Reader, Table
from odp.arc.schema import Arc

PAGE = Path(__file__).parents[2] / "docs" / "arc-keys.md"
_HEAD = """# Arc keys

Every key of an [arc file](arc-file.md). `python docs/scripts/arc_keys.py` writes this page from the schema.

A unit in parentheses is an example: any of the same kind will do. An *estimable* value may be written
`{ value, sigma, consider }`. Any table may have `enabled = false` or `replace = true`.
"""
_PLAIN = {bool: "true or false", int: "whole number", float: "number", str: "text", object: "any value"}

Found = list[tuple[str, type[Table]]]


def page() -> str:
    homes: dict[type[Table], str] = {}
    return "\n".join([_HEAD, *_sections("", Arc, homes)])


def _sections(path: str, table: type[Table], homes: dict[type[Table], str]) -> Iterator[str]:
    """A table's section and those of the tables inside it. One that serves in several places is given once."""
    homes[table] = path
    table.model_rebuild()
    title = f"{'###' if '.' in path.removesuffix('.NAME') else '##'} `[{path}]`" if path else "## The top level"
    rows, inner = [], []
    for key, field in table.model_fields.items():
        found: Found = []
        takes = _takes(field.annotation, field.metadata, f"{path}.{key}".lstrip("."), found)
        for place, each in found:
            if each not in homes:
                homes[each] = place
                inner.append((place, each))
            takes = takes.replace("{}", f"[`[{homes[each]}]`](#{homes[each].replace('.', '').lower()})")
        rows.append(f"| `{key}` | {takes} | {_default(field)} | {_one_line(field.description or '')} |")
    header = "| Key | Takes | Default | Meaning |\n|---|---|---|---|"
    about = _one_line(table.__doc__ or "") if path else "Only `format`, `epoch` and `[spacecraft]` are required."
    yield "\n".join([title, "", about, "", header, *rows, ""])
    for place, each in inner:
        yield from _sections(place, each, homes)


def _takes(annotation: Any, metadata: Any, path: str, found: Found) -> str:
    if readers := [each for each in metadata if isinstance(each, Reader)]:
        return readers[-1].describe()
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _takes(arguments[0], arguments[1:], path, found)
    if origin in (Union, types.UnionType):
        return " or ".join(_takes(each, (), path, found) for each in arguments if each is not type(None))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(each)}`" for each in arguments)
    if origin in (list, tuple):
        return f"list of: {_takes(arguments[0], (), path, found)}"
    if origin is dict:
        name = _takes(arguments[0], (), path, found)
        value = _takes(arguments[1], (), f"{path}.NAME", found)
        return f"by {'name' if name == 'text' else name}: {value}"
    if isinstance(annotation, type) and issubclass(annotation, Table):
        found.append((path, annotation))
        return "{}"
    return _PLAIN[annotation]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, "", {}, []) else f"`{json.dumps(field.default, ensure_ascii=False)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
