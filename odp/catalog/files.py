"""From the catalog's TOML to its entries."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from odp.catalog.body import BodyEntry
from odp.catalog.spacecraft import SpacecraftEntry, plain_name
from odp.catalog.system import Catalog
from odp.core.folders import shipped

DEFAULT_SYSTEM, DEFAULT_SPACECRAFT = "saturn", "cassini"
SECTIONS = ("bodies", "spacecraft", "cameras")

Entries = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""By section and name, as a catalog file holds them."""


@cache
def built_in_entries() -> Entries:
    paths = [path for folder in ("systems", "spacecraft") for path in (shipped("kernels") / folder).glob("*.toml")]
    return merged(*(tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(paths)))


def merged(*documents: Entries) -> Entries:
    """Where two have an entry of one name, the later one's keys hold."""
    whole: dict[str, dict[str, Mapping[str, Any]]] = {section: {} for section in SECTIONS}
    for document in documents:
        for section, entries in whole.items():
            for name, entry in document.get(section, {}).items():
                entries[name] = {**entries.get(name, {}), **entry}
    return whole


@cache
def built_in(system: str = DEFAULT_SYSTEM, spacecraft: str = DEFAULT_SPACECRAFT) -> Catalog:
    return select(built_in_entries(), system, spacecraft)


def select(entries: Entries, system: str, name: str | None = None, number: int | None = None) -> Catalog:
    """The catalog for a system, and for the spacecraft of that name or, if no name is given, of that number."""
    bodies = tuple(_body(key, entry) for key, entry in entries["bodies"].items())
    if name is None and number is None:
        name = DEFAULT_SPACECRAFT
    key = spacecraft_key(entries, name, number)
    found = _spacecraft(key, entries["spacecraft"][key]) if key else SpacecraftEntry(name or f"SC-{abs(number or 0)}")
    return Catalog(system, replace(found, dsn_number=abs(number or found.dsn_number)), bodies, entries["cameras"])


def spacecraft_key(entries: Entries, name: str | None, number: int | None = None) -> str | None:
    for key, entry in reversed(list(entries["spacecraft"].items())):
        each = _spacecraft(key, entry)
        if name is None and each.dsn_number == abs(number or 0):
            return key
        if name is not None and (each.is_called(name) or plain_name(name) == plain_name(key)):
            return key
    return None


@cache
def known_spacecraft() -> tuple[SpacecraftEntry, ...]:
    return tuple(_spacecraft(key, entry) for key, entry in built_in_entries()["spacecraft"].items())


def _body(name: str, entry: Mapping[str, Any]) -> BodyEntry:
    keys: dict[str, Any] = {key: tuple(value) if isinstance(value, list) else value for key, value in entry.items()}
    keys["constants"] = tuple((item, tuple(values)) for item, values in entry.get("constants", {}).items())
    return BodyEntry(name, **keys)


def _spacecraft(key: str, entry: Mapping[str, Any]) -> SpacecraftEntry:
    keys = {"name": key, **entry, "aliases": tuple(entry.get("aliases", ()))}
    keys["turnaround"] = {bands: tuple(ratio) for bands, ratio in entry.get("turnaround", {}).items()}
    number = abs(keys.pop("naif_id", 0))
    return SpacecraftEntry(dsn_number=number, **keys)
