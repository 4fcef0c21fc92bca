"""A solution's timeline: what happens, and when."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.constants import DAY_S, EARTH, LIGHT_KM_S, MM_PER_KM, SUN
from odp.core.errors import InputError
from odp.core.parameters import Values
from odp.core.records import Record, optional
from odp.dynamics.environment.system import System
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.model import Dynamics
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.planets import planet_table
from odp.estimation.estimate import Residuals
from odp.geometry import events
from odp.geometry.events import Conjunction, Curve, TimeSpan
from odp.maneuvers.plan import executed_burns
from odp.results.types import BPlaneResult

_CLOSE = 0.1
"""An untargeted approach is listed if it is this near, as a part of the moon's distance from the planet."""
_CONJUNCTION_REACH_S = 150 * DAY_S


class EventKind(StrEnum):
    PERIAPSIS = "periapsis"
    APOAPSIS = "apoapsis"
    FLYBY = "flyby"
    IMPACT = "impact"
    BURN = "burn"
    THRUSTING = "thrusting"
    PASS = "pass"
    IMAGE = "image"
    CONJUNCTION = "conjunction"
    OCCULTATION = "occultation"
    ECLIPSE = "eclipse"
    RING_PLANE_CROSSING = "ring_plane_crossing"


@dataclass(frozen=True, kw_only=True)
class Event(Record):
    """One line of a timeline. Times are the spacecraft's, but a pass's and a conjunction's are the Earth's."""

    kind: EventKind
    name: str
    """Of the target, the burn, the station or the body; for a crossing, its sense."""
    tdb_s: float
    end_tdb_s: float | None = None
    """None for an instant."""
    body: str | None = optional()
    distance_km: float | None = optional()
    """From the centre of `body`."""
    dv_mm_s: float | None = optional()
    points: int | None = optional()
    """Of a pass: how many the fit used."""
    through_rings: bool | None = optional()
    nearest_tdb_s: float | None = optional()
    """Of a conjunction: when the Sun-Earth-probe angle is least."""
    sun_angle_deg: float | None = optional()
    """That least angle."""
    at_earth_tdb_s: tuple[float, float] | None = optional()
    """Of an occultation: when the downlink is lost and regained, at the Earth's centre."""


def timeline(
    dynamics: Dynamics,
    values: Values,
    trajectory: Trajectory,
    residuals: Sequence[Residuals],
    targets: dict[str, BPlaneResult],
) -> list[Event]:
    """In order of time."""
    times_s, system = events.search_times_s(trajectory), dynamics.system
    found = [
        *_orbit_events(trajectory, times_s, system.kernels.catalog.center.rings_km),
        *_flybys(trajectory, times_s, targets),
        *_shadows(trajectory, times_s),
        *_thrusting(dynamics, values),
        *_passes(residuals, trajectory.epoch_tdb_s),
        *_images(residuals, trajectory),
        *conjunction_events(system, trajectory),
    ]
    return sorted(found, key=lambda event: event.tdb_s)


def _distance_km(trajectory: Trajectory, body: str, time_s: float) -> float:
    return float(np.linalg.norm(trajectory.states(SPACECRAFT, time_s, body)[0, :3]))


def _instant(trajectory: Trajectory, kind: EventKind, name: str, body: str, time_s: float) -> Event:
    distance_km = _distance_km(trajectory, body, time_s)
    return Event(kind=kind, name=name, tdb_s=trajectory.epoch_tdb_s + time_s, body=body, distance_km=distance_km)


def _orbit_events(trajectory: Trajectory, times_s: Floats, rings_km: Sequence[float]) -> Iterator[Event]:
    planet = trajectory.system.names[0]
    for time_s, is_least in events.apsides(trajectory, planet, times_s):
        yield _instant(trajectory, EventKind.PERIAPSIS if is_least else EventKind.APOAPSIS, planet, planet, time_s)
    for time_s, rises in events.equator_crossings(trajectory, times_s):
        distance_km = _distance_km(trajectory, planet, time_s)
        yield Event(
            kind=EventKind.RING_PLANE_CROSSING,
            name="ascending" if rises else "descending",
            tdb_s=trajectory.epoch_tdb_s + time_s,
            body=planet,
            distance_km=distance_km,
            through_rings=rings_km[0] <= distance_km <= rings_km[1] if rings_km else None,
        )
    if impact := trajectory.impact:
        yield _instant(trajectory, EventKind.IMPACT, impact.body, impact.body, impact.time_s)


def _flybys(trajectory: Trajectory, times_s: Floats, targets: dict[str, BPlaneResult]) -> Iterator[Event]:
    """Every target, and each other close approach to a moon, which takes the moon's name."""
    planet, *moons = trajectory.system.names
    targeted = [(name, each.body, each.tca_tdb_s.value - trajectory.epoch_tdb_s) for name, each in targets.items()]
    for name, body, time_s in targeted:
        if time_s <= trajectory.end_s:
            yield _instant(trajectory, EventKind.FLYBY, name, body, time_s)
    for moon in moons:
        for time_s, is_least in events.apsides(trajectory, moon, times_s):
            reach_km = _CLOSE * np.linalg.norm(trajectory.states(moon, time_s, planet)[0, :3])
            is_listed = any(body == moon and abs(listed_s - time_s) < 600 for _, body, listed_s in targeted)
            if is_least and not is_listed and _distance_km(trajectory, moon, time_s) < reach_km:
                yield _instant(trajectory, EventKind.FLYBY, moon, moon, time_s)


def _shadows(trajectory: Trajectory, times_s: Floats) -> Iterator[Event]:
    epoch_tdb_s = trajectory.epoch_tdb_s
    for kind, source, far in ((EventKind.ECLIPSE, "sun", SUN), (EventKind.OCCULTATION, "earth", EARTH)):
        for body in (name for name in trajectory.system.names if name != source):
            spans = events.hidden_spans(trajectory, body, far, times_s)
            downlinks = events.hidden_spans(trajectory, body, far, times_s, 1.0) if spans and far == EARTH else []
            for span in spans:
                same = (each for each in downlinks if each.start_s < span.end_s and span.start_s < each.end_s)
                yield Event(
                    kind=kind,
                    name=body,
                    tdb_s=epoch_tdb_s + span.start_s,
                    end_tdb_s=epoch_tdb_s + span.end_s,
                    body=body,
                    at_earth_tdb_s=next((_at_earth_tdb_s(trajectory, each) for each in same), None),
                )


def _at_earth_tdb_s(trajectory: Trajectory, span: TimeSpan) -> tuple[float, float]:
    sent_s = np.array(span)
    here_km = events.spacecraft_km(trajectory, sent_s)
    path_km = events.light_path_km(trajectory.environment.planets, EARTH, here_km, sent_s, 1.0)
    lost, regained = (trajectory.epoch_tdb_s + sent_s + np.linalg.norm(path_km, axis=1) / LIGHT_KM_S).tolist()
    return lost, regained


def _thrusting(dynamics: Dynamics, values: Values) -> Iterator[Event]:
    """A maneuver is a burn. All else that the thrusters do is thrusting."""
    thrusting, epoch_tdb_s = dynamics.thrusting, dynamics.arc.epoch
    burns = {burn.path: burn.name for burn in executed_burns(dynamics.arc)}

    def event(path: str, dv_km_s: float, tdb_s: float, end_tdb_s: float | None = None) -> Event:
        kind, name = EventKind.BURN if path in burns else EventKind.THRUSTING, path.partition(".")[2]
        return Event(kind=kind, name=name, tdb_s=tdb_s, end_tdb_s=end_tdb_s, dv_mm_s=dv_km_s * MM_PER_KM)

    for impulse in thrusting.impulses:
        tdb_s = float(values.get(impulse.time.path, impulse.time.value)[0])
        yield event(impulse.path, float(np.linalg.norm(impulse.dv_km_s.of(values))), tdb_s)
    for segment in thrusting.segments:
        edges_s, growth = segment.times_s(values, epoch_tdb_s), segment.growth_per_s
        lengths_s = -np.log1p(-growth * np.diff(edges_s)) / growth if growth else np.diff(edges_s)
        sizes_km_s2 = np.linalg.norm(np.reshape(segment.accelerations_km_s2.of(values), (-1, 3)), axis=1)
        yield event(segment.path, float(np.sum(sizes_km_s2 * lengths_s)), *(epoch_tdb_s + edges_s[[0, -1]]).tolist())


def _passes(residuals: Sequence[Residuals], epoch_tdb_s: float) -> Iterator[Event]:
    """A station's kinds of data make one pass where they overlap."""
    parts = sorted(
        (data.source_names[data.sources[rows][0]], data.times_s[rows].min(), data.times_s[rows].max(), data.count(used))
        for data in residuals
        if data.is_radio
        for number in np.unique(data.passes)
        for rows in [data.passes == number]
        for used in [rows & data.used]
    )
    merged: list[tuple[str, float, float, int]] = []
    for station, start_s, end_s, count in parts:
        if merged and merged[-1][0] == station and start_s <= merged[-1][2]:
            _, start_s, earlier_end_s, earlier_count = merged.pop()
            end_s, count = max(end_s, earlier_end_s), count + earlier_count
        merged.append((station, float(start_s), float(end_s), count))
    for station, start_s, end_s, count in merged:
        yield Event(
            kind=EventKind.PASS, name=station, tdb_s=epoch_tdb_s + start_s, end_tdb_s=epoch_tdb_s + end_s, points=count
        )


def _images(residuals: Sequence[Residuals], trajectory: Trajectory) -> Iterator[Event]:
    for data in (each for each in residuals if each.kind in ("opnav", "radec")):
        for time_s, source in sorted(set(zip(data.times_s.tolist(), data.sources.tolist(), strict=True))):
            if (moon := data.source_names[source].lower()) in trajectory.system.names:
                yield _instant(trajectory, EventKind.IMAGE, moon, moon, time_s)


def conjunction_events(system: System, trajectory: Trajectory) -> list[Event]:
    """Those that overlap the trajectory. Beyond its ends the planet stands in for the spacecraft, unless in cruise."""
    if system.planet == "earth":  # a spacecraft there is never beyond the Sun
        return []
    span = TimeSpan(0.0, trajectory.end_s)

    def offsets_km(times_s: Floats) -> Floats:
        # The offset fades over a day outside the span, so that the curve stays continuous.
        inside_s = np.clip(times_s, *span)
        return trajectory.states(SPACECRAFT, inside_s)[:, :3] * np.exp(-np.abs(times_s - inside_s) / DAY_S)[:, None]

    found = events.conjunctions(trajectory.environment.planets, span, offsets_km)
    is_cut = any(each.span.start_s <= 0 or each.span.end_s >= span.end_s for each in found)
    whole = (
        planet_conjunctions(system.kernels.catalog, trajectory.epoch_tdb_s, span.end_s, offsets_km) if is_cut else []
    )
    return whole or [_conjunction_event(each, trajectory.epoch_tdb_s) for each in found]


def planet_conjunctions(
    catalog: Catalog, start_tdb_s: float, length_s: float, offsets_km: Curve | None = None
) -> list[Event]:
    """The whole conjunctions of a system's planet that overlap a span. There are none in cruise."""
    wider, found = TimeSpan(-_CONJUNCTION_REACH_S, length_s + _CONJUNCTION_REACH_S), []
    if catalog.planet not in ("sun", "earth"):
        with suppress(InputError):  # near an end of the ephemeris
            found = events.conjunctions(
                planet_table(Kernels.of(catalog=catalog), start_tdb_s, *wider), wider, offsets_km
            )
    return [_conjunction_event(e, start_tdb_s) for e in found if e.span.start_s < length_s and e.span.end_s > 0]


def _conjunction_event(found: Conjunction, epoch_tdb_s: float) -> Event:
    return Event(
        kind=EventKind.CONJUNCTION,
        name="superior" if found.superior else "inferior",
        tdb_s=epoch_tdb_s + found.span.start_s,
        end_tdb_s=epoch_tdb_s + found.span.end_s,
        nearest_tdb_s=epoch_tdb_s + found.nearest_s,
        sun_angle_deg=float(np.degrees(found.least_angle_rad)),
    )
