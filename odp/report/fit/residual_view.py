"""The residuals that a reader can zoom into and select from: what templates/residuals.js is given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats, Ints
from odp.core.constants import BARYCENTER, EARTH, LIGHT_KM_S
from odp.core.epochs import calendar_ns_from_tai_ns, format_times, tai_ns_from_tdb_s
from odp.core.parameters import ParameterKind
from odp.core.records import Record
from odp.estimation.estimate import Residuals
from odp.report.render.interactive import Packed
from odp.report.render.page import View
from odp.report.render.wording import kind_name
from odp.solutions.solution import Solution, estimate_of

_OPTICAL = ("opnav", "radec")
_J2000_MS = 946_728_000_000
"""Noon on 2000-01-01, as a browser counts time."""
_MOST_EXACT = 200_000
"""Of more points than this, the page holds five figures of each number and not seven."""
_FLYBYS, _BURNS, _THRUSTING = range(3)
_HINT = "Scroll to zoom. Point at a residual for its time, station and pass. Click points, or drag to select them."


class Mark(NamedTuple):
    """An event on the spacecraft, at the time when it was seen on Earth."""

    name: str
    row: int
    start_ms: float
    end_ms: float


@dataclass(frozen=True, kw_only=True)
class _Panel(Record):
    """One component of one kind of data, in order of time."""

    name: str
    unit: str
    edit_table: str
    """With `edit_key` and `edit_type`, how an arc leaves these data out."""
    edit_key: str
    edit_type: str | None
    pass_names: list[str]
    steps_ms: Packed
    """The first time in UTC, and then each step to the next."""
    counts_s: Packed
    """The count time that each was compressed to, or 0."""
    sources: Packed
    passes: Packed
    prefit: Packed
    postfit: Packed
    sigmas: Packed
    used: Packed


@dataclass(frozen=True, kw_only=True)
class _Content(Record):
    sources: list[str]
    panels: list[_Panel]
    marks: list[Mark]
    edit_names: list[str]
    """Those that the arc has already."""


def residual_view(arc: Arc, residuals: Sequence[Residuals], marks: Sequence[Mark] = ()) -> View | None:
    """Of the data that an arc can edit. None if there are none."""
    shown = [data for data in residuals if data.is_radio or data.kind in _OPTICAL]
    sources = [data.source_names[index] for data in shown for index in np.unique(data.sources)]
    sources = sorted(set(sources))
    exact = sum(len(data.times_s) for data in shown) <= _MOST_EXACT
    panels = [panel for data in shown if len(data.times_s) for panel in _panels(arc, data, sources, exact)]
    names = [*arc.tracking.edits, *(arc.opnav.edits if arc.opnav else ())]
    content = _Content(sources=sources, panels=panels, marks=list(marks), edit_names=names)
    return View("residuals", content, _HINT) if panels else None


def _panels(arc: Arc, data: Residuals, sources: list[str], exact: bool) -> Iterator[_Panel]:
    places = np.array([sources.index(name) if name in sources else 0 for name in data.source_names])
    radio, size, name = data.is_radio, len(data.components), kind_name(data.kind)
    for index, component in enumerate(data.components):
        rows = index + size * np.argsort(data.times_s[index::size], kind="stable")
        times_s = data.times_s[rows]
        _, firsts, passes = np.unique(data.passes[rows], return_index=True, return_inverse=True)
        starts = format_times(arc.epoch + times_s[firsts], "UTC", 0) if radio else []
        yield _Panel(
            name=name[0].upper() + name[1:] + f", {component}" * (size > 1),
            unit=data.unit,
            edit_table="tracking.edits" if radio else "opnav.edits",
            edit_key="stations" if radio else "moons",
            edit_type=data.kind if radio else None,
            pass_names=[f"from {start[:16].replace('T', ' ')} UTC" for start in starts],
            steps_ms=Packed.of(np.diff(_utc_ms(arc.epoch + times_s), prepend=0), "float64"),
            counts_s=Packed.of(_compressed_s(arc, times_s) * data.kind.startswith("doppler"), "float32"),
            sources=Packed.of(places[data.sources[rows]], "uint16"),
            passes=Packed.of(passes * radio, "uint32"),
            prefit=_packed(data.prefit[rows], exact),
            postfit=_packed(data.postfit[rows], exact),
            sigmas=_packed(data.sigmas[rows], exact),
            used=Packed.of(data.used[rows], "uint8"),
        )


def _packed(values: Floats, exact: bool) -> Packed:
    bits = values.astype(np.float32).view(np.uint32)
    return Packed.of((bits if exact else (bits + 0x80) & 0xFFFFFF00).view(np.float32), "float32")


def _utc_ms(tdb_s: Floats) -> Ints:
    return _J2000_MS + (calendar_ns_from_tai_ns(tai_ns_from_tdb_s(tdb_s)) + 500_000) // 1_000_000


def _compressed_s(arc: Arc, times_s: Floats) -> Floats:
    counts_s = np.full(len(times_s), arc.tracking.doppler.count or 0.0)
    for span in arc.tracking.doppler.counts.values():
        start_s, end_s = span.limits_s(arc.epoch)
        counts_s[(times_s >= start_s) & (times_s < end_s)] = span.count
    return counts_s


def seen_tdb_s(solution: Solution, tdb_s: float) -> float:
    """When light that left the spacecraft at this time reached the Earth."""
    estimate = estimate_of(solution)
    time_s = min(max(tdb_s - solution.arc.epoch, 0.0), estimate.trajectory.end_s)
    planets_km = estimate.dynamics.planets.at(time_s)[0][0]
    craft_km = planets_km[BARYCENTER : BARYCENTER + 3] + estimate.trajectory.spacecraft.at(time_s)[0][0, :3]
    return tdb_s + math.dist(planets_km[EARTH : EARTH + 3], craft_km) / LIGHT_KM_S


def event_marks(solution: Solution) -> list[Mark]:
    """The flybys, the burns and the other thrusting, as estimated."""
    estimate, epoch = estimate_of(solution), solution.arc.epoch
    values, thrusting = estimate.values, estimate.dynamics.thrusting
    events = [(name, _FLYBYS, [each.tca_tdb_s.value]) for name, each in solution.result.targets.items()]
    timed = [(each.path, each.time, values.get(each.time.path, each.time.value)) for each in thrusting.impulses]
    timed += [(each.path, each.start, epoch + each.times_s(values, epoch)) for each in thrusting.segments]
    for path, time, times_tdb_s in timed:
        row = _BURNS if time.kind in (ParameterKind.BURN, ParameterKind.IMPULSE) else _THRUSTING
        events.append((path.partition(".")[2], row, times_tdb_s.tolist()))
    return [
        Mark(name, row, *_utc_ms(np.array([seen_tdb_s(solution, times[end]) for end in (0, -1)])).tolist())
        for name, row, times in sorted(events, key=lambda event: event[2][0])
    ]
