"""A review of the files that an arc names, before any propagation. `odp check` and every run go through it.

It refuses what cannot be read, and warns of whatever would otherwise be ignored, or taken for something else.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odp.arc.schema import Arc
from odp.arc.sizes import arc_end_s, check_sizes
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.ephemeris.pool import meta_warnings
from odp.formats.covariance import read_covariance_table
from odp.formats.force_tables import read_areas, read_densities, read_profile
from odp.formats.images import image_warnings

_ASTRAY_S = 30 * DAY_S
"""A manoeuvre nearer than this to the arc may well be meant for a longer run of it."""


def review_inputs(arc: Arc, data_end_s: float | None) -> list[str]:
    """The warnings. Those of tracking files come with their data."""
    check_sizes(arc, data_end_s)
    end_tdb_s = arc.epoch + arc_end_s(arc, data_end_s)
    warnings = [
        *arc.file_warnings(),
        *_kernels(arc),
        *_tables(arc),
        *_profiles(arc, end_tdb_s),
        *_astray(arc, end_tdb_s),
    ]
    return list(dict.fromkeys(warnings))


def _kernels(arc: Arc) -> Iterator[str]:
    for key, name in arc.file_names():
        if key in ("kernels", "attitude.ck") or key.endswith(".spk"):
            yield from meta_warnings(arc.find(name))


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
        elif profile.tdb_s[rises[-1] + 1] <= arc.epoch or profile.tdb_s[rises[0]] >= end_tdb_s:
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
        if start > end_tdb_s + _ASTRAY_S or end < arc.epoch - _ASTRAY_S:
            yield _outside(arc, key, start if start > end_tdb_s else end, end_tdb_s)


def _outside(arc: Arc, key: str, tdb_s: float, end_tdb_s: float, path: Path | None = None) -> str:
    when, start, end = (format_time(each, decimals=0) for each in (tdb_s, arc.epoch, end_tdb_s))
    where = f"its thrust in {path} begins" if path else "it is"
    return f"{key} has no effect: {where} at {when}, and the arc runs from {start} to {end}. Check the date."
