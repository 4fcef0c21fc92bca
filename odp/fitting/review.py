"""A review of the files that an arc names, before any propagation. `odp check` and every run go through it.

It refuses what cannot be read, and warns of whatever would otherwise be ignored, or taken for something else.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odp.arc.schema import Arc
from odp.arc.sizes import arc_end_s, check_sizes
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.maths.frames import J2000_FROM_ECLIPTIC, direction
from odp.core.text import read_text
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.pool import meta_warnings
from odp.formats.astrometry import read_astrometry
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.covariance import read_covariance_table
from odp.formats.force_tables import read_areas, read_densities, read_profile
from odp.formats.images import image_warnings
from odp.formats.jpl.small_forces import small_forces_warnings
from odp.formats.read import KERNEL_MARKS, read_opening
from odp.formats.text_kernel import parse_text_kernel

_ASTRAY_S = 30 * DAY_S
"""A manoeuvre nearer than this to the arc may well be meant for a longer run of it."""
_BODY_VARIABLE = re.compile(r"(?i)BODY_?(\d+)_?(GM|RADII|POLE_RA|POLE_DEC|PM|[JCS]COEF)")
_NEARLY_A_YEAR_S = 330 * DAY_S
_EQUATORIAL_DEG, _INCLINED_DEG = 3.0, 10.0


def review_inputs(arc: Arc, data_end_s: float | None) -> list[str]:
    """The warnings. Those of tracking files come with their data."""
    check_sizes(arc, data_end_s)
    end_tdb_s = arc.epoch + arc_end_s(arc, data_end_s)
    warnings = [
        *arc.source.warnings,
        *arc.file_warnings(),
        *_kernels(arc),
        *_idle_sources(arc),
        *_orbit_files(arc),
        *_frames(arc),
        *_tables(arc),
        *_profiles(arc, end_tdb_s),
        *_astray(arc, end_tdb_s),
    ]
    return list(dict.fromkeys(warnings))


def _kernels(arc: Arc) -> Iterator[str]:
    for key, name in arc.file_names():
        if key in ("kernels", "attitude.ck") or key.endswith(".spk"):
            yield from meta_warnings(path := arc.find(name))
            opening = read_opening(path)
            is_ck = opening.startswith(b"DAF/CK") or (opening.startswith(b"NAIF/DAF") and path.suffix == ".bc")
            if key == "kernels" and is_ck and not arc.attitude.ck:
                yield f"kernels: {name} is a CK, and has no effect there. List it in attitude.ck."
            for each in (
                () if opening.startswith(KERNEL_MARKS) else parse_text_kernel(read_text(path), path).assignments
            ):
                if (slip := _BODY_VARIABLE.fullmatch(each.name)) and each.name != (
                    meant := f"BODY{slip[1]}_{slip[2].upper()}"
                ):
                    yield f"{path}, line {each.line}: {each.name} has no effect. Did you mean {meant}?"


def _idle_sources(arc: Arc) -> Iterator[str]:
    """Where one file gives a state in two ways. One that replaces another file's is meant."""
    for path, table in {"spacecraft": arc.spacecraft, **{f"bodies.{n}": t for n, t in arc.bodies.items()}}.items():
        typed = ["position"] if table.position.value and table.velocity.value else []
        used, *others = [*typed, *(key for key in ("encounter", "orbit", "spk") if getattr(table, key, None))] or [""]
        for key in others:
            is_own = arc.source.origin(f"{path}.{key}") == arc.source.origin(f"{path}.{used}") == str(arc.source.path)
            if is_own and (used, key) != ("position", "orbit"):  # that still gives a covariance
                yield f"{path}.{key} is not used, since {path}.{used} gives the state. Remove one."


def _orbit_files(arc: Arc) -> Iterator[str]:
    for body, table in {"spacecraft": arc.spacecraft, **arc.bodies}.items():
        if table.orbit is not None:
            message = read_orbit(arc.find(table.orbit))
            yield from message.warnings_as(body, arc.catalog)
            if body == "spacecraft" and abs((message.mass_kg or arc.spacecraft.mass) / arc.spacecraft.mass - 1) > 1e-3:
                yield f"{message.path}: MASS = {message.mass_kg:g} kg is not used. The arc's own is."


def _frames(arc: Arc) -> Iterator[str]:
    """Moons that would lie in their planet's equator, as most do, if their states were on the other axes."""
    typed = {name: body for name, body in arc.bodies.items() if body.position.value and body.velocity.value}
    if not typed:
        return
    kernels = Kernels.of(*map(arc.find, arc.kernels), catalog=arc.catalog)
    pole = direction(*np.radians([kernels.constant(arc.planet, item) for item in ("POLE_RA", "POLE_DEC")]))
    poles = {"J2000": pole, "ecliptic": pole @ J2000_FROM_ECLIPTIC}
    for name, body in typed.items():
        frame = (body if "frame" in body.model_fields_set else arc.moons or body).frame
        normal, other = (
            np.cross(body.position.value or (), body.velocity.value or ()),
            next(iter(poles.keys() - {frame})),
        )
        given_deg, other_deg = (_angle_deg(normal, poles[each]) for each in (frame, other))
        if given_deg > _INCLINED_DEG and other_deg < _EQUATORIAL_DEG:
            yield (
                f"bodies.{name}: on {frame} axes this orbit is inclined by {given_deg:.0f}° to the equator, and on "
                f'{other} axes by {other_deg:.1f}°. It probably needs frame = "{other}", and so may the spacecraft.'
            )


def _angle_deg(a: Floats, b: Floats) -> float:
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)))


def _tables(arc: Arc) -> Iterator[str]:
    for drag in (each for each in arc.drag.values() if each.impulse is None):
        if drag.atmosphere and drag.atmosphere.file:
            yield from read_densities(arc.find(drag.atmosphere.file)).warnings
        if drag.area and drag.area.file:
            yield from read_areas(arc.find(drag.area.file), drag.area.center).warnings
    if arc.prior and arc.prior.covariance:
        yield from read_covariance_table(arc.find(arc.prior.covariance)).warnings
    for name in arc.opnav.files if arc.opnav else ():
        yield from image_warnings(arc.find(name))
    for events in arc.small_forces.values():
        yield from small_forces_warnings(arc.find(events.file), arc.craft)
    for table in arc.astrometry.values():
        yield from read_astrometry(arc.find(table.file)).warnings


def _profiles(arc: Arc, end_tdb_s: float) -> Iterator[str]:
    for name, table in arc.profiles.items():
        key, path = f"profiles.{name}", arc.find(table.file)
        profile = read_profile(path, table.direction)
        yield from profile.warnings
        if profile.has_axes and "direction" in table.model_fields_set:
            yield f"{key}.direction is not used, since {path} gives the Δv on three axes."
        rises = np.flatnonzero(np.diff(profile.cumulative_km_s, axis=0).any(axis=1))
        if not len(rises):
            yield f"{key} has no effect: the Δv in {path} never changes. It should be the running total."
        elif profile.tdb_s[rises[-1] + 1] <= arc.epoch or profile.tdb_s[rises[0]] >= end_tdb_s + _cut_s(arc):
            yield _outside(arc, key, profile.tdb_s[rises[0]], end_tdb_s, path)


def _astray(arc: Arc, end_tdb_s: float) -> Iterator[str]:
    """Tables whose times lie so far from the arc that they must be mistyped."""
    spans = {f"thrust.{name}": each.limits_s() for name, each in arc.thrust.items()}
    spans |= {f"stochastics.{name}": each.limits_s() for name, each in arc.stochastics.items()}
    spans |= {f"attitude.rules.{name}": each.limits_s() for name, each in arc.attitude.rules.items()}
    spans |= {f"tracking.edits.{name}": each.limits_s() for name, each in arc.tracking.edits.items()}
    instants = {f"impulses.{name}": each.time for name, each in arc.impulses.items()}
    instants |= {f"burns.{name}": each.start for name, each in arc.burns.items()}
    spans |= {key: (time.value[0], time.value[0]) for key, time in instants.items() if time.value}
    for key, (start, end) in spans.items():
        if start > end_tdb_s + max(_ASTRAY_S, _cut_s(arc)) or end < arc.epoch - _ASTRAY_S:
            yield _outside(arc, key, start if start > end_tdb_s else end, end_tdb_s)


def _cut_s(arc: Arc) -> float:
    """How much later its file may run, if a case, a study or a design has moved the arc's end."""
    keys = ("cutoff", "end", "targets", "occultations")
    return _NEARLY_A_YEAR_S * any(arc.source.document.get(key) != arc.source.written.get(key) for key in keys)


def _outside(arc: Arc, key: str, tdb_s: float, end_tdb_s: float, path: Path | None = None) -> str:
    when, start, end = (format_time(each, decimals=0) for each in (tdb_s, arc.epoch, end_tdb_s))
    where = f"its thrust in {path} begins" if path else "it is"
    return f"{key} has no effect: {where} at {when}, and the arc runs from {start} to {end}. Check the date."
