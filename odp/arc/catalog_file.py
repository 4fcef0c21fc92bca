"""A user's own catalog file, and the choice of an arc's system and spacecraft."""

import math
from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from odp.arc.fields import Angle, BadKey, In, Keys, Length, Table, Triple, default, explain
from odp.arc.source import Source, in_force, read_toml
from odp.arc.tables.drag import Area, Atmosphere
from odp.arc.tables.maneuver import Engine
from odp.arc.tables.optical import CameraTable
from odp.arc.tables.thrust import Generator, Sunlight
from odp.catalog.files import (
    DEFAULT_SYSTEM,
    SECTIONS,
    Entries,
    built_in,
    built_in_entries,
    merged,
    select,
    spacecraft_key,
)
from odp.catalog.scope import reading_with
from odp.catalog.system import Catalog
from odp.core.constants import DAY_S
from odp.core.errors import Provenance
from odp.core.spelling.names import nearest

_RESERVED = ("barycenter", "barycentre", "spacecraft", "planet", "moons", "flow", "inertial", "star")


class CatalogBody(Table):
    """A moon; or, without `planet`, the centre of a system of its own, whose SPK the arc lists in `kernels`."""

    naif_id: int | None = None
    """Its code in SPICE kernels."""
    planet: str | None = None
    """The body that it orbits."""
    barycenter_id: int | None = None
    """For the centre of a system: the code of its barycentre, if that is not its own."""
    gm: Annotated[float, In("km3/s2", positive=True)] | None = None
    """Its own GM."""
    radius: Length | None = None
    """The sphere of reference for altitude; and for a new body, for its harmonics too."""
    ellipsoid: Annotated[Triple, In("km", 3, positive=True)] | None = None
    """Its three radii; a sphere by default."""
    pole_ra: Angle | None = None
    """The J2000 right ascension of its pole. Without these four keys or a kernel's model, its axes are J2000's."""
    pole_dec: Angle | None = None
    """The declination of its pole."""
    prime_meridian: Angle | None = None
    """The IAU's angle W at J2000."""
    rotation_rate: Annotated[float, In("rad/s")] | None = None
    """The rate of W."""
    atmosphere: Atmosphere | None = None
    """Its atmosphere, from which odp judges whether an arc should have drag."""

    @model_validator(mode="after")
    def _whole_pole(self) -> Self:
        if (self.pole_ra is None) != (self.pole_dec is None):
            raise ValueError("give both pole_ra and pole_dec")
        if self.prime_meridian is not None and self.rotation_rate is None:
            raise BadKey("rotation_rate", "this key goes with prime_meridian. Add it")
        return self

    def constants(self, is_new: bool) -> dict[str, list[float]]:
        """As a text kernel holds them."""
        items = {"GM": [self.gm]} if self.gm else {}
        if self.radius:
            items["ALTITUDE_RADIUS"] = [self.radius]
        if self.radius and is_new:  # a built-in body's harmonics hold only at their own radius
            items |= {"GRAVITY_RADIUS": [self.radius], "RADII": [self.radius] * 3}
        if self.ellipsoid:
            items["RADII"] = list(self.ellipsoid)
        if self.pole_ra is not None and self.pole_dec is not None:
            items |= {"POLE_RA": [math.degrees(self.pole_ra), 0, 0], "POLE_DEC": [math.degrees(self.pole_dec), 0, 0]}
        if self.rotation_rate is not None:
            items["PM"] = [math.degrees(self.prime_meridian or 0.0), math.degrees(self.rotation_rate) * DAY_S, 0]
        return items


class CatalogSpacecraft(Table):
    """A spacecraft. Its tables are the defaults of an arc's."""

    name: str | None = None
    """Its name in reports; the table's by default."""
    naif_id: Annotated[int, Field(lt=0)] | None = None
    """Its code in SPICE kernels, which is the negative of the DSN's number."""
    aliases: list[str] = default([])
    """What else tracking files call it."""
    cospar_id: str = ""
    """Its OBJECT_ID in orbit messages."""
    frame_id: int | None = None
    """The code of its body in C-kernels; 1000 times `naif_id` by default."""
    turnaround: dict[
        Annotated[str, Field(pattern=r"^(S|X|Ka)/(S|X|Ka)$")],
        Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=2, max_length=2)],
    ] = default({})
    """Ratios that are not the standard's, like `"X/Ka" = [3360, 749]`."""
    camera: str = ""
    """The name of its navigation camera."""
    area: Area | None = None
    """The area that meets a flow."""
    sunlight: Sunlight | None = None
    """From which odp judges whether an arc should have solar pressure."""
    generator: Generator | None = None
    """The same for the recoil of its generators."""
    engines: dict[str, Engine] = default({})
    """The execution errors of `main` and `thrusters`."""
    telemetry: Keys = default({})
    """Its inertia, wheels and thrusters."""
    instruments: dict[str, Keys] = default({})
    """Its instruments."""


class CatalogFile(Table):
    """Entries that add to the built-in ones. One of the same name changes the keys that it gives."""

    bodies: dict[str, CatalogBody] = default({})
    """Bodies."""
    spacecraft: dict[str, CatalogSpacecraft] = default({})
    """Spacecraft."""
    cameras: dict[str, CameraTable] = default({})
    """Cameras."""


def resolve(source: Source) -> tuple[Catalog, dict[str, Entries], Keys]:
    """An arc's catalog; the entries that it uses, as `Source.catalog_files` holds them; and the keys that follow."""
    craft = source.document.get("spacecraft")
    craft = craft if isinstance(craft, dict) else {}
    system, name, number = source.document.get("system", DEFAULT_SYSTEM), craft.get("name"), craft.get("id")
    listed = source.document.get("catalogs", [])
    if not isinstance(listed, list) or not all(isinstance(each, str) for each in listed):
        raise source.provenance.error("catalogs", 'must be a list of files, like ["mine.toml"].')
    named = {key: str(each) for key, each in (("system", system), ("spacecraft.name", name)) if _is_file(each)}
    keys = dict.fromkeys(listed, "catalogs") | {file: key for key, file in named.items()}
    files = {file: source.catalog_files.get(file) or _read(source, file, key) for file, key in keys.items()}
    shipped = merged(built_in_entries(), source.catalog_files.get("", {}))
    entries = merged(shipped, *files.values())
    for file, own in files.items():
        _check(Provenance(file), own, entries)
    if "system" in named:
        centers = [key for key in files[system]["bodies"] if not entries["bodies"][key].get("planet")]
        system = _only(source, "system", centers, "body without a `planet`")
    if "spacecraft.name" in named:
        name = _only(source, "spacecraft.name", list(files[str(name)]["spacecraft"]), "spacecraft")
    system, name = _system(source, entries, system), (name.strip() or None) if isinstance(name, str) else None
    number = number if isinstance(number, int) and number else None
    catalog = select(entries, system, name, number)
    changes: Keys = {"system": system, "catalogs": list(files)}
    if isinstance(craft.get("name", ""), str) and craft:
        changes["spacecraft"] = {"id": catalog.spacecraft.dsn_number or None, **craft, "name": catalog.spacecraft.name}
    return catalog, {"": _built_in_used(shipped, catalog), **files}, changes


def _is_file(written: object) -> bool:
    return isinstance(written, str) and written.lower().endswith(".toml")


def _only(source: Source, key: str, names: list[str], what: str) -> str:
    if len(names) != 1:
        message = f"the file must hold one {what}, and holds {len(names)}. List it in `catalogs`, and name one here."
        raise source.provenance.error(key, message)
    return names[0]


def _system(source: Source, entries: Entries, written: object) -> str:
    bodies, word = entries["bodies"], str(written).strip().lower()
    if word not in bodies:
        systems = [name for name, entry in bodies.items() if not entry.get("planet")]
        remedy = "To add a body, describe it in a file listed in `catalogs`."
        raise source.provenance.error("system", f"{written!r} is not known here. {nearest(word, systems)} {remedy}")
    if planet := bodies[word].get("planet"):
        raise source.provenance.error("system", f'{word} is a moon. Write system = "{planet}", its planet.')
    return word


def _read(source: Source, name: str, key: str) -> Entries:
    """The file's entries as they were written, but for the bodies' constants, which are put as a kernel's."""
    path = source.find(name, key)
    document = in_force(read_toml(path))
    try:
        with reading_with(built_in(spacecraft="")):  # so that no table takes a default from another spacecraft
            checked = CatalogFile.model_validate(document)
    except ValidationError as error:
        raise Provenance(str(path)).error(*explain(error)) from None
    entries = {section: {k.lower(): v for k, v in document.get(section, {}).items()} for section in SECTIONS}
    for body, table in checked.bodies.items():
        kept = {k: v for k, v in document["bodies"][body].items() if k in ("naif_id", "barycenter_id", "atmosphere")}
        planet = {"planet": table.planet.strip().lower()} if table.planet else {}
        entries["bodies"][body.lower()] = {
            **kept,
            **planet,
            "constants": table.constants(body.lower() not in built_in_entries()["bodies"]),
        }
    for craft, table in document.get("spacecraft", {}).items():
        is_new = craft.lower() not in built_in_entries()["spacecraft"]
        area = {"area": Area.as_table(table["area"])} if "area" in table else {}
        entries["spacecraft"][craft.lower()] = ({"name": craft} if is_new else {}) | table | area
    return entries


def _check(file: Provenance, own: Entries, entries: Entries) -> None:
    """What only the whole catalog can show."""
    bodies = entries["bodies"]
    for name in own["bodies"]:
        key, entry = f"bodies.{name}", bodies[name]
        if name in _RESERVED or not name.replace("-", "").replace("_", "").isalnum():
            raise file.error(key, "this cannot name a body. Choose another word, of letters and digits.")
        if "naif_id" not in entry:
            raise file.error(f"{key}.naif_id", "a new body needs its code in SPICE kernels. Add it.")
        if other := next((n for n, e in bodies.items() if n != name and e.get("naif_id") == entry["naif_id"]), None):
            raise file.error(f"{key}.naif_id", f"is {other}'s. Give each body its own code.")
        centers = [each for each in bodies if not bodies[each].get("planet")]
        if entry.get("planet") not in (None, *centers):
            raise file.error(f"{key}.planet", f"is the centre of no system. {nearest(entry['planet'], centers)}")
    for name, entry in own["spacecraft"].items():
        if entry.get("camera") and entry["camera"].lower() not in entries["cameras"]:
            suggestion = nearest(entry["camera"], entries["cameras"])
            raise file.error(f"spacecraft.{name}.camera", f"there is no such camera. {suggestion}")


def _built_in_used(entries: Entries, catalog: Catalog) -> Entries:
    """A solution keeps these, so that a later catalog does not change it."""
    used = {
        "bodies": catalog.names,
        "spacecraft": [spacecraft_key(entries, catalog.spacecraft.name)],
        "cameras": [catalog.spacecraft.camera],
    }
    return {
        section: {name: entries[section][name] for name in names if name and name in entries[section]}
        for section, names in used.items()
    }
