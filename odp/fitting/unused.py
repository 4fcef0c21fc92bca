"""What an arc gives that turns out to have no part in its fit."""

import re
from collections.abc import Iterator, Sequence

from odp.arc.schema import Arc
from odp.dynamics.environment.system import System
from odp.ephemeris.kernels import Kernels
from odp.measurements.base import EditLog, Measurements, SkipReason

_READ_ITEMS = re.compile(
    r"GM|RADII|(ALTITUDE|GRAVITY)_RADIUS|[JCS]COEF|POLE_(RA|DEC)|PM|NUT_PREC_\w+|MAX_PHASE_DEGREE|CONSTANTS_\w+"
)
_DESCRIPTIVE_ITEMS = re.compile(r"LONG_AXIS|.*MAG.*|RING.*")
_SAME_GM = 1e-6
_STATE_SOURCES = ("position", "encounter", "elements", "orbit", "spk")
"""Of several, the first holds."""


def unused_notes(arc: Arc, system: System, data: Sequence[Measurements], log: EditLog) -> list[str]:
    """Notes and not warnings, since arcs that share their tables and kernels often give more than one of them needs."""
    kernels = [*_kernel_items(arc, system), *_system_gm(arc, system)]
    return [*kernels, *_state_sources(arc), *_data_tables(arc, data, log), *_shadows(arc, system)]


def _kernel_items(arc: Arc, system: System) -> Iterator[str]:
    codes = {str(system.kernels.ids[name]) for name in system.names}
    found = (re.fullmatch(r"BODY(\d+)_(.+)", name) for name in (system.kernels.numbers if arc.kernels else ()))
    unread = [
        each[0]
        for each in found
        if each and each[1] in codes and not (_READ_ITEMS.fullmatch(each[2]) or _DESCRIPTIVE_ITEMS.fullmatch(each[2]))
    ]
    if unread:
        listed = ", ".join(sorted(unread)[:8]) + f" and {len(unread) - 8} more" * (len(unread) > 8)
        yield f"The kernels give {listed}, which odp does not read. Tides and atmospheres are given by the arc's keys."


def _system_gm(arc: Arc, system: System) -> Iterator[str]:
    """A kernel's GM of the whole system counts only if the kernel gives its members' too."""
    kernels, item = system.kernels, f"BODY{system.kernels.ids['barycenter']}_GM"
    if not arc.kernels or not arc.catalog.moons or item not in kernels.numbers:
        return
    given, summed = kernels.numbers[item][0], sum(kernels.constant(name, "GM") for name in arc.catalog.names)
    if abs(given - summed) > _SAME_GM * summed and given not in Kernels(catalog=arc.catalog).numbers.get(item, ()):
        yield f"The kernels' {item} is not used: the system's GM is its bodies' sum, {summed:.9g} km3/s2. Give theirs."


def _state_sources(arc: Arc) -> Iterator[str]:
    for key, table in {"spacecraft": arc.spacecraft, **{f"bodies.{n}": t for n, t in arc.bodies.items()}}.items():
        is_typed = bool(table.position.value and table.velocity.value)
        given = [name for name in _STATE_SOURCES[1:] if getattr(table, name, None) is not None]
        first, *others = ["position"] * is_typed + given or [""]
        for other in others:
            if other != "orbit" or not is_typed:  # it still gives its covariance
                yield f"{key}.{other} is not used, since {key}.{first} gives the state."


def _data_tables(arc: Arc, data: Sequence[Measurements], log: EditLog) -> Iterator[str]:
    for name in arc.tracking.edits:
        if data and not log.skipped[SkipReason.EDITED.format(name)]:
            yield f"tracking.edits.{name} leaves out no data. Check its times, stations and types."
    if arc.tracking.media and not arc.tracking.files and not arc.simulation:
        yield "tracking.media is not used: the arc has no tracking."
    if arc.opnav is not None:
        seen = {name for each in data for name in each.source_names}
        for key, moons in (("moons", arc.opnav.moons), ("phase_bias", arc.opnav.phase_bias)):
            unseen = (moon for moon in moons if moon not in seen and not arc.opnav.planned)
            yield from (f"opnav.{key}.{moon} is not used: no image of {moon} is fitted." for moon in unseen)


def _shadows(arc: Arc, system: System) -> Iterator[str]:
    if arc.sunlight is not None and "shadows" in arc.sunlight.model_fields_set:
        for body in sorted(set(arc.sunlight.shadows or ()) - set(system.names)):
            yield f"sunlight.shadows: {body} casts no shadow, since the arc has no state for it."
