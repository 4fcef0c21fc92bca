"""The text of an arc: TOML files, merged through `extends` and changed by overrides."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from odp.catalog.files import Entries
from odp.catalog.plugins import Plugin
from odp.core.errors import InputError, Provenance
from odp.core.folders import find_file, near_file_name, shipped, stand_in_warning
from odp.core.interop.values import plain_value
from odp.core.limits import MAX_EXTENDS_DEPTH
from odp.core.text import excerpt, read_text

Document = dict[str, Any]
FORMAT = 1
_ESTIMABLE_KEYS = {"value", "sigma", "consider"}
_TOML_REMEDIES = {
    r"^\{": "This looks like JSON. Name an arc file, or else a run's folder where a solution will do.",
    r"\\": "Write paths with / in place of \\.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true and false in lower case.",
    r"^[^=\[\]\"]+$": "Begin a title or a note with #.",
    r"=\s*[-+]?\d+,\d": "Use a decimal point.",
    "": "Give each key and table once, and put quantities and times in straight quotes.",
}
"""By what the faulty line looks like. The first that matches holds."""


@dataclass(frozen=True)
class Source:
    path: Path
    written: Document
    """The files, merged."""
    document: Document
    """That, with every override applied."""
    origins: dict[str, str] = field(default_factory=dict)
    """The file or override that gave each dotted path."""
    folders: dict[str, Path] = field(default_factory=dict)
    """For each text in the files, the folder of the file that holds it: a file name is relative to that."""
    case: str | None = None
    copies: Mapping[str, Path] = field(default_factory=dict)
    """Where to read named files instead: on a machine to which they were sent, or as a solution has kept them."""
    catalog_files: dict[str, Entries] = field(default_factory=dict)
    """The catalog's entries as they were first read, by file, with the built-in ones under an empty name."""
    plugins: Mapping[str, Plugin] = field(default_factory=dict)
    """The users' functions that the arc names, so that they go with it to another process."""
    warnings: tuple[str, ...] = ()
    """Of files that are extended, and may not be the ones meant."""

    def overridden(self, overrides: Mapping[str, Any], origin: str) -> "Source":
        """Apply overrides, whose keys are dotted paths and whose values may be tables."""
        document, origins = self.document, dict(self.origins)
        for path, value in overrides.items():
            change = _nest({path: value})
            document = merge(document, change)
            origins.update({leaf: f"{self.path} ({origin})" for leaf, _ in leaves(change)})
        return replace(self, document=document, origins=origins)

    def with_full_paths(self, table: Document) -> Document:
        """A copy of a table in which each file that lies beside an arc file is named in full."""

        def full(value: Any) -> Any:
            if isinstance(value, list):
                return [full(each) for each in value]
            if isinstance(value, str) and value in self.folders and os.path.isfile(path := self.folders[value] / value):  # noqa: PTH113
                return str(path.resolve())
            return self.with_full_paths(value) if isinstance(value, dict) else value

        return {key: value if key in ("name", "description") else full(value) for key, value in table.items()}

    @property
    def provenance(self) -> Provenance:
        return Provenance(str(self.path), self.origins)

    def find(self, name: str, key: str) -> Path:
        """The path of the file that a key names."""
        if name in self.copies:
            return self.copies[name]
        path = find_file(name, self.folder_of(name))
        if path is None:
            near = near_file_name(name, self.folders.get(name, self.path.parent))
            opening = f"Did you mean {near!r}? If not, put" if near else "Put"
            raise self.provenance.error(
                key,
                f"cannot find {name!r}. {opening} it beside the arc, add its folder to ODP_DATA, "
                f"or run `odp fetch {self.path}` if it is a public file.",
            )
        return path

    def folder_of(self, name: str) -> Path:
        """That of the file that wrote the name. An override's is the arc's, or else the working folder."""
        if name in self.folders:
            return self.folders[name]
        folders = (self.path.parent, Path.cwd())
        return next((folder for folder in folders if os.path.isfile(folder / name)), folders[0])  # noqa: PTH113

    def origin(self, path: str) -> str:
        """Which file or override to blame for a key."""
        return self.provenance.origin(path)


def read_source(path: Path, children: tuple[Path, ...] = ()) -> Source:
    """Read an arc file and those that it extends."""
    if path.resolve() in children:
        raise InputError(f"{path}: extends: the files extend each other in a circle. Remove one `extends`.")
    if len(children) > MAX_EXTENDS_DEPTH:
        raise InputError(f"{path}: extends: more than {MAX_EXTENDS_DEPTH} files deep. Merge some of them.")
    return source_of(read_toml(path), path, children)


def source_of(own: Document, path: Path, children: tuple[Path, ...] = ()) -> Source:
    """The arc that a file at `path` would be, if it held these tables."""
    if own.get("format", FORMAT) != FORMAT:
        remedy = "Upgrade odp" if isinstance(own["format"], int) else f"Write format = {FORMAT}, without quotes"
        raise InputError(f"{path}: format: this odp reads format {FORMAT}, not {own['format']!r}. {remedy}.")
    parent, doubt = Source(path, {}, {}), None
    if (name := own.pop("extends", None)) is not None:
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f'{path}: extends: must be one file name, like "common.toml".')
        found = find_file(name, path.parent) or shipped("arcs") / name
        if not found.is_file():
            near = near_file_name(name, path.parent)
            remedy = f"Did you mean {near!r}?" if near else "Put it beside the arc, or correct the name."
            raise InputError(f"{path}: extends: cannot find {name!r}. {remedy}")
        parent, doubt = read_source(found, (*children, path.resolve())), stand_in_warning(name, path.parent)
        own = _with_own_names(own, "", path.parent.resolve(), parent.folders)
    merged = merge(parent.written, own)
    values = dict(leaves(own))
    texts = [text for value in values.values() for text in (value if isinstance(value, list) else [value])]
    return Source(
        path,
        merged,
        merged,
        {**parent.origins, **dict.fromkeys(values, str(path))},
        {**parent.folders, **dict.fromkeys((text for text in texts if isinstance(text, str)), path.parent.resolve())},
        warnings=(*parent.warnings, f"{path}: extends: {doubt}") if doubt else parent.warnings,
    )


def _with_own_names(value: Any, key: str, folder: Path, taken: Mapping[str, Path]) -> Any:
    """Where an arc and one that it extends give one name to files in two folders, the arc's own becomes ./NAME."""
    if isinstance(value, dict):
        return {key: _with_own_names(item, key, folder, taken) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_own_names(item, key, folder, taken) for item in value]
    if not isinstance(value, str) or taken.get(value, folder) == folder or Path(value).is_absolute():
        return value
    is_path = "." in value or "/" in value or key in ("solution", "values")
    if not is_path or not any(os.path.exists(each / value) for each in (folder, taken[value])):  # noqa: PTH110
        return value
    while value in taken:
        value = f"./{value}"
    return value


def read_toml(path: Path) -> Document:
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        remedy = next(remedy for sign, remedy in _TOML_REMEDIES.items() if re.search(sign, line))
        raise InputError(f"{path}: not valid TOML: {error}{f' in {excerpt(line)}' * bool(line)}. {remedy}") from error


def merge(base: Document, change: Document) -> Document:
    """Merge key by key. A table with `replace = true` takes the old one's place instead."""
    merged = dict(base)
    for key, new in change.items():
        old = base.get(key)
        if not isinstance(new, dict) or old is None or new.get("replace") is True:
            merged[key] = new
        elif isinstance(old, dict):
            merged[key] = merge(old, new)
        else:
            # A sigma set on a plain value makes it estimated, and keeps the value.
            merged[key] = {"value": old, **new} if set(new) <= _ESTIMABLE_KEYS else new
    return merged


def in_force(document: Document, path: str = "") -> Document:
    """The document without its disabled tables. Overrides that wait their turn are left as they are."""
    if path == "cases.":
        return {name: _overrides(case) for name, case in document.items() if _is_case(name, case)}
    if path in ("simulation.truth.", "telemetry.simulation.truth."):
        return _overrides(document)
    if path == "tracking.":  # these have defaults, so dropping one would only lose its weights, and keep its data
        off = [key for key in ("doppler", "range") if _is_disabled(document.get(key))]
        document = {**document, **{key: {"use": False} for key in off}}
    return {
        key: in_force(value, f"{path}{key}.") if isinstance(value, dict) else value
        for key, value in document.items()
        if not (key in ("enabled", "replace") and isinstance(value, bool) and path) and not _is_disabled(value)
    }


def _is_disabled(value: Any) -> bool:
    return isinstance(value, dict) and value.get("enabled") is False


def _overrides(table: Any) -> Any:
    """A table's own `enabled` and `replace` speak of that table, and are no overrides."""
    return {k: v for k, v in table.items() if k not in ("enabled", "replace")} if isinstance(table, dict) else table


def _is_case(key: str, value: Any) -> bool:
    return bool(value.get("enabled", True)) if isinstance(value, dict) else key not in ("enabled", "replace")


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `PATH=VALUE`. The value is TOML if it reads as TOML, and text otherwise."""
    path, equals, value = text.partition("=")
    if not equals or not path.strip():
        raise InputError(f"{text!r} is not PATH=VALUE. Write it like sunlight.scale.sigma=0.5")
    return path.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def _nest(table: Mapping[str, Any]) -> Document:
    nested: Document = {}
    for path, value in table.items():
        inner = _nest(value) if isinstance(value, Mapping) else plain_value(value)
        for key in reversed(str(path).split(".")):
            inner = {key: inner}
        nested = merge(nested, inner)
    return nested


def plain_document(tables: Mapping[str, Any]) -> Document:
    """Tables from Python, as TOML would give them."""
    return {str(key): plain_document(v) if isinstance(v, Mapping) else plain_value(v) for key, v in tables.items()}


def leaves(document: Document, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
