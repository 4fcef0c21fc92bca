"""`odp.check`: all that can be found wrong with an arc, its cases and its files, with no fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from odp.arc.schema import Arc
from odp.arc.tables.plugins import plugin_named
from odp.arc.variants import variants_of
from odp.catalog.scope import reading_with
from odp.core.epochs import clock_s
from odp.core.records import Record
from odp.fitting.review import review_inputs
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.gravity_field import read_gravity_field
from odp.formats.images import read_images
from odp.formats.jpl.media import read_media_file
from odp.formats.jpl.small_forces import read_small_forces
from odp.formats.read import read_tracking
from odp.formats.tracking import Tracking


@dataclass(frozen=True, kw_only=True)
class CheckResult(Record):
    """What there is to say of an arc that can be run."""

    files: dict[str, str]
    """The path of each file that it reads, and a word on what that holds."""
    warnings: list[str]
    """Of input that may not be taken as it was meant. A run gives these too."""


def check(arc: Arc, *, propagate: bool = False) -> CheckResult:
    """Check an arc, its cases and its files, and raise InputError at the first fault.

    With `propagate`, it also loads every kernel and propagates each case's a priori state.
    """
    variants = [*variants_of(arc)]
    files = sorted({(each.find(name), key) for each in variants for key, name in each.file_names()})
    tracking = {path: read_tracking(path) for path, key in files if key == "tracking.files"}
    with reading_with(arc.catalog):
        contents = {path: _read(path, key) for path, key in files}
    contents |= {path: f"{len(each.points):,} points" for path, each in tracking.items()}
    warnings: list[str] = []
    for each in variants:
        _check_states(each)
        _check_plugins(each)
        warnings += _warnings(each, tracking)
    if propagate:
        from odp.fitting.building import build_problem  # which compiles

        for each in [arc, *(map(arc.case, arc.cases) if arc.source.case is None else [])]:
            build_problem(each).dynamics.propagate()
    return CheckResult(files={str(path): what for path, what in contents.items()}, warnings=[*dict.fromkeys(warnings)])


def _warnings(arc: Arc, tracking: Mapping[Path, Tracking]) -> Iterator[str]:
    """The arc is as long as its tracking makes it. With other data too, it is taken to run to its cut-off."""
    cutoff_s, ends_s = math.inf if arc.cutoff is None else arc.cutoff - arc.epoch, []
    for name in arc.tracking.files:
        yield from (file := tracking[arc.find(name)]).warnings_as(arc.craft, name)
        times_s = clock_s(file.points["tai_ns"], arc.epoch)
        ends_s.append(float(times_s[times_s <= cutoff_s].max(initial=0.0)))
    for name in arc.tracking.media:
        yield from read_media_file(arc.find(name)).warnings
    has_other_data = arc.opnav or arc.positions or arc.astrometry or arc.user_data
    yield from review_inputs(arc, None if has_other_data else max(ends_s, default=None))


def _read(path: Path, key: str) -> str:
    readers: dict[str, Callable[[], str]] = {
        "tracking.media": lambda: f"{len(read_media_file(path).calibrations):,} calibrations",
        "small_forces.": lambda: f"{len(read_small_forces(path)):,} events",
        "opnav.files": lambda: f"{len(read_images(path)):,} rows",
        ".gravity.file": lambda: f"a field of degree {read_gravity_field(path).degree}",
        ".orbit": lambda: f"an {read_orbit(path).kind}",
    }
    return next((read() for part, read in readers.items() if key.startswith(part) or key.endswith(part)), "")


def _check_plugins(arc: Arc) -> None:
    for key in ("user_forces", "user_data"):
        for name, table in getattr(arc, key).items():
            path = f"{key}.{name}"
            table.declared(path, plugin_named(path, table, arc.source), arc.source.provenance)


def _check_states(arc: Arc) -> None:
    """Whatever the arc names must have a state, unless an earlier solution may give one."""
    if arc.prior and (arc.prior.solution or arc.prior.values):
        return
    shared = arc.moons is not None and arc.moons.is_given
    placed = {name for name in arc.catalog.moons if shared or arc.catalog.bodies[name].state_from_ephemeris}
    placed |= {arc.planet, *arc.catalog.visitable}
    tables = {"spacecraft": arc.spacecraft}
    for key, table in (tables | {f"bodies.{n}": t for n, t in arc.bodies.items() if n not in placed}).items():
        if not table.is_given or (table.position.value and not (table.velocity.value or table.spk or table.orbit)):
            raise arc.error(key, "has no state. Give its position and velocity, or an `spk`, `orbit` or `solution`.")
    named = {f"targets.{name}.body": each.body for name, each in arc.targets.items()}
    for key, body in (named | {f"drag.{body}": body for body in arc.drag}).items():
        if body not in arc.bodies and body not in placed:
            raise arc.error(key, f"the arc has no state for {body}. Give one in [bodies.{body}].")
