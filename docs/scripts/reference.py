"""Writes docs/reference/ from the code: `python docs/scripts/reference.py`."""

import ast
import dataclasses
import inspect
import io
import json
import pkgutil
import re
import textwrap
import types
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from enum import Enum
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo

import odp
import odp.formats
from odp.arc.catalog_file import CatalogFile
from odp.arc.fields import Reader, Table
from odp.arc.json_schema import key_meanings
from odp.arc.schema import Arc
from odp.cli.main import COMMANDS, _app
from odp.formats.keywords import Keyword, Use

FOLDER = Path(__file__).parents[1] / "reference"
_MADE = "`python docs/scripts/reference.py` writes this page from the code."
_KEYS = f"""# Arc keys

These are all the keys of an [arc file](../guides/arc-file.md). {_MADE}

A unit in parentheses is an example, and any of the same kind will do. An *estimable* value may be written
`{{ value, sigma, consider }}`. Any table may have `enabled = false` or `replace = true`.
"""
RESULTS = {
    "summary.json": "odp.results.types.FitSummary",
    "study.json": "odp.studies.results.StudyResult",
    "comparison.json": "odp.studies.comparison_results.Comparison",
    "covariance.json": "odp.studies.covariance_results.CovarianceResult",
    "maneuver.json": "odp.maneuvers.results.ManeuverDesign",
    "score.json": "odp.maneuvers.scoring.Scores",
    "geometry.json": "odp.planning.arc_geometry.ArcGeometry",
    "pointing.json": "odp.planning.pointing_results.PointingErrors",
    "deltav.json": "odp.tour.delta_v.StatisticalDv",
    "tour.json": "odp.tour.results.TourSummary",
    "truth.json": "odp.products.simulated.SimulationTruth",
    "occultation.json": "odp.planning.occultation_results.Occultations",
    "images.json": "odp.planning.images.ImagePredictions",
}
_PLAIN = {bool: "true or false", int: "whole number", float: "number", str: "text", object: "any value"}

Found = list[tuple[str, type[Table]]]


def pages() -> dict[str, str]:
    makers = {"keys": _keys, "commands": _commands, "api": _api, "results": _results, "keywords": _keywords}
    return {f"{name}.md": "\n".join(make()).rstrip() + "\n" for name, make in makers.items()}


def _keys() -> list[str]:
    homes: dict[type[Table], str] = {}
    own, (_, *catalog) = list(_sections("", Arc, homes)), _sections("catalog", CatalogFile, homes)
    about = "## Catalog files\n\nA file in `catalogs` has these tables, without the `catalog.` before their names.\n"
    return [_KEYS, *own, about, *catalog]


def _sections(path: str, table: type[Table], homes: dict[type[Table], str]) -> Iterator[str]:
    """A table's section and those of the tables inside it. One that serves in several places is given once."""
    homes[table] = path
    table.model_rebuild()
    title = f"{'###' if '.' in path.removesuffix('.NAME') else '##'} `[{path}]`" if path else "## The top level"
    rows, inner, meanings = [], [], key_meanings(table)
    for key, field in table.model_fields.items():
        found: Found = []
        takes = _takes(field.annotation, field.metadata, f"{path}.{key}".lstrip("."), found)
        for place, each in found:
            if each not in homes:
                homes[each] = place
                inner.append((place, each))
            takes = takes.replace("{}", f"[`[{homes[each]}]`](#{homes[each].replace('.', '').lower()})")
        rows.append(f"| `{key}` | {takes} | {_default(field)} | {meanings.get(key, '')} |")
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
    if field.default_factory:
        return "the catalog's"
    return "" if field.default in (None, "", {}, []) else f"`{json.dumps(field.default, ensure_ascii=False)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _commands() -> Iterator[str]:
    yield f"# Commands\n\n`odp COMMAND --help` gives the same text. {_MADE}\n"
    for name in COMMANDS:
        command = _app([name])[name]
        about = (inspect.getdoc(command.default_command) or "").split("\nParameters\n---")[0]
        yield f"## odp {name}\n\n{about.strip()}\n"
        with redirect_stdout(io.StringIO()) as printed:
            _app([name]).help_print([name])
        rows, shown = [], re.findall(r"--[\w-]+", printed.getvalue())
        for each in command.assemble_argument_collection(parse_docstring=True):
            flags = [each.name] if each.is_positional_only() or each.is_var_positional() else each.names
            flag = ", ".join(f"`{flag}`" for flag in dict.fromkeys(flags) if flag in shown or not flag.startswith("-"))
            rows += [f"| {flag} | {_one_line(each.parameter.help or '')} |"] * each.show
        yield "\n".join(["| Argument | Meaning |\n|---|---|", *rows, ""]) if rows else ""


def _api() -> Iterator[str]:
    yield f"# Python API\n\nThese names are public, and every other module is private. {_MADE}\n"
    for module in (odp, odp.telemetry):
        for name in module.__all__:
            found = getattr(module, name)
            yield f"## {module.__name__}.{name}\n"
            if inspect.isfunction(found):
                yield f"`{name}{_signature(found)}`\n"
            yield f"{inspect.getdoc(found)}\n"
            if inspect.isclass(found) and (rows := list(_members(found))):
                yield "\n".join(["| Member | Meaning |\n|---|---|", *rows, ""])


def _signature(function: Any) -> str:
    """With defaults, and without types."""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    text = str(inspect.Signature([each for each in bare if each.name not in ("self", "cls")]))
    return re.sub(r"<function .*? at \w+>", "...", text)


def _members(kind: type) -> Iterator[str]:
    for name, about in {} if kind is Arc else _attribute_docs(kind).items():
        yield from [f"| `{name}` | {_one_line(about)} |"] * (not name.startswith("_"))
    for name, each in vars(kind).items():
        each = getattr(each, "__func__", each)
        is_function = inspect.isfunction(each)
        if not name.startswith(("_", "model_")) and (is_function or hasattr(each, "fget") or hasattr(each, "func")):
            yield f"| `{name}{_signature(each) if is_function else ''}` | {_one_line(each.__doc__ or '')} |"


def _attribute_docs(kind: type) -> dict[str, str]:
    """The docstrings under a class's fields, and under the attributes that its methods set."""
    docs = {}
    for base in reversed([each for each in kind.__mro__ if each.__module__.startswith("odp")]):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            for line, after in pairwise(node.body if isinstance(node, ast.ClassDef | ast.FunctionDef) else ()):
                is_text = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
                if is_text and isinstance(line, ast.Assign | ast.AnnAssign):
                    target = line.target if isinstance(line, ast.AnnAssign) else line.targets[0]
                    docs[ast.unparse(target).removeprefix("self.")] = after.value.value
    return docs


def _results() -> Iterator[str]:
    roots = {file: pkgutil.resolve_name(name) for file, name in RESULTS.items()}
    yield f"# Result keys\n\nEach JSON file is made from a Python type, whose attributes have these names. {_MADE}\n"
    yield "\n".join(
        ["| File | Type |\n|---|---|", *(f"| `{file}` | {_kind(kind, [])} |" for file, kind in roots.items()), ""]
    )
    kinds = list(roots.values())
    for kind in kinds:  # the list grows
        about = inspect.getdoc(kind) or ""
        yield f"## {kind.__name__}\n\n{'' if about.startswith(f'{kind.__name__}(') else about}\n"
        yield "\n".join(["| Key | Holds | Meaning |\n|---|---|---|", *_fields(kind, kinds), ""])


def _fields(kind: type, kinds: list[type]) -> Iterator[str]:
    docs, hints = _attribute_docs(kind), get_type_hints(kind)
    notes = {each.name: each.metadata for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for name in notes or kind._fields:
        note = notes.get(name, {})
        if "unwritten" not in note:
            key = "(its keys)" if "inline" in note else f"`{note.get('key') or name}`"
            yield f"| {key} | {_kind(hints[name], kinds)} | {_one_line(docs.get(name, ''))} |"


def _kind(hint: Any, kinds: list[type]) -> str:
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_kind(each, kinds) for each in arguments if each is not type(None)))
    if origin is Literal or (inspect.isclass(origin) and issubclass(origin, Enum)):
        return ", ".join(f"`{getattr(each, 'value', each)}`" for each in arguments or origin)
    if dataclasses.is_dataclass(origin) or hasattr(origin, "_fields"):
        kinds += [origin] * (origin not in kinds)
        return f"[{origin.__name__}](#{origin.__name__.lower()})"
    if inspect.isclass(origin) and issubclass(origin, Mapping):
        return f"by name: {_kind(arguments[1], kinds)}"
    if origin in _PLAIN or origin in (Path, Any):
        return _PLAIN.get(origin, "text" if origin is Path else "any value")
    return "numbers" if "array" in repr(origin).lower() else f"list of: {_kind(arguments[0], kinds)}"


def _keywords() -> Iterator[str]:
    yield f"# Fields of files\n\nThis is what odp does with each keyword, field or column that it may meet. {_MADE}\n"
    seen = []
    for info in pkgutil.walk_packages(odp.formats.__path__, "odp.formats."):
        module = import_module(info.name)
        for name in re.findall(r"^([A-Z]\w*)(?::.*)? = ", inspect.getsource(module), re.MULTILINE):
            table = getattr(module, name)
            if isinstance(table, dict) and isinstance(next(iter(table.values()), None), Keyword) and table not in seen:
                seen.append(table)
                groups = defaultdict(list)
                for keyword, each in sorted(table.items()):
                    groups[each].append(f"`{keyword}`")
                verdicts = {Use.USED: "Used.", Use.HARMLESS: "Passed over.", Use.WARNED: "Warned of."}
                rows = [
                    f"| {', '.join(names)} | {verdicts[each.use]} {_one_line(each.reason)} |"
                    for each, names in groups.items()
                ]
                title = f"{info.name.rpartition('.')[2].removesuffix('_keywords')}: {name.lower()}".replace("_", " ")
                yield "\n".join([f"## {title}\n", "| Field | What odp does |\n|---|---|", *rows, ""])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
