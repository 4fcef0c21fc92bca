"""The geometry of an arc: its flybys, its timeline and its ground tracks."""

from dataclasses import dataclass, replace

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, DAY_S, SUN
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.interop.values import TimeLike
from odp.core.maths.frames import unit_vectors
from odp.core.records import Record, unwritten
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory
from odp.estimation.iteration import one_thread
from odp.geometry.bplane import find_flyby
from odp.geometry.elements import flyby_times_s, ground_points, planet_elements
from odp.geometry.events import search_times_s
from odp.planning.timeline import Event, EventKind, timeline
from odp.results.flyby_geometry import flyby_geometry, planet_gm
from odp.results.types import BPlaneResult
from odp.solutions.derived import Origin, SolutionSource, as_solution
from odp.solutions.propagation import model_through
from odp.solutions.solution import Solution, estimate_of

_TRACK_POINTS = 161
_TRACK_REACH = 12.0
"""A ground track runs for as long as a straight path would take to go this many least distances, each way."""


@dataclass(frozen=True, kw_only=True)
class GroundTrack(Record):
    """The points under the spacecraft about a flyby: planetocentric, with longitude east."""

    body: str
    tdb_s: Floats
    latitude_deg: Floats
    longitude_deg: Floats
    altitude_km: Floats


@dataclass(frozen=True, kw_only=True)
class OrbitView:
    """For the plots: the trajectory about the planet, and its osculating elements."""

    trajectory: Trajectory
    times_s: Floats
    axes: Floats
    """As rows: toward the Sun in the planet's equator, across that, and the pole."""
    period_days: Floats
    inclination_deg: Floats
    rings_km: tuple[float, ...]

    def positions_km(self, body: str, times_s: Floats | float) -> Floats:
        inside_s = np.clip(times_s, 0.0, self.trajectory.end_s)
        return self.trajectory.states(body, inside_s, self.trajectory.system.names[0])[:, :3] @ self.axes.T


@dataclass(frozen=True, kw_only=True)
class ArcGeometry(Origin):
    """The result of `odp.arc_geometry`. `to_json()` is the content of geometry.json."""

    planet: str
    start: str
    end: str
    targets: dict[str, BPlaneResult]
    events: list[Event]
    ground_tracks: dict[str, GroundTrack]
    """By target."""
    warnings: list[str]
    notes: list[str]
    view: OrbitView | None = unwritten(default=None)


def arc_geometry(source: SolutionSource, end: "TimeLike | None" = None) -> ArcGeometry:
    """The flybys, timeline and ground tracks of a solution, or of an arc, which is fitted first if it has data.

    With `end`, the trajectory is propagated at least that far.
    """
    end_tdb_s, solution = None if end is None else parse_time(end), as_solution(source)
    estimate, summary = estimate_of(solution), solution.result
    if end_tdb_s is not None and end_tdb_s <= solution.arc.epoch:
        raise InputError(f"end: {end} is not after the arc's epoch, {summary.epoch}. Give a later time.")
    with one_thread():
        targets = targets_with_geometry(solution)
        dynamics, values, trajectory = model_through(estimate, end_tdb_s or solution.arc.epoch)
        events = timeline(dynamics, values, trajectory, estimate.residuals, targets)
    times_s = search_times_s(trajectory)
    elements = planet_elements(trajectory, planet_gm(trajectory, values), times_s)
    crossed = [event for event in events if event.kind is EventKind.RING_PLANE_CROSSING and event.through_rings]
    return ArcGeometry(
        **vars(Origin.of(summary)),
        planet=trajectory.system.names[0],
        start=summary.epoch,
        end=format_time(trajectory.epoch_tdb_s + trajectory.end_s),
        targets=targets,
        events=events,
        ground_tracks={name: _ground_track(trajectory, target) for name, target in targets.items()},
        warnings=summary.warnings
        + [f"The trajectory passes through the rings at {format_time(each.tdb_s, decimals=0)}." for each in crossed],
        notes=summary.notes,
        view=OrbitView(
            trajectory=trajectory,
            times_s=times_s,
            axes=_view_axes(trajectory),
            period_days=elements.period_s / DAY_S,
            inclination_deg=np.degrees(elements.inclination_rad),
            rings_km=solution.arc.catalog.center.rings_km,
        ),
    )


def targets_with_geometry(solution: Solution) -> dict[str, BPlaneResult]:
    """A solution that was saved without its flybys' geometry has it worked out now."""
    estimate, targets = estimate_of(solution), dict(solution.result.targets)
    for name, target in targets.items():
        if target.geometry is None:
            model = estimate.dynamics, estimate.values, estimate.trajectory
            flyby = find_flyby(*model, name, estimate.arc.targets[name])
            targets[name] = replace(target, geometry=flyby_geometry(estimate, flyby))
    return targets


def _ground_track(trajectory: Trajectory, target: BPlaneResult) -> GroundTrack:
    closest_s = min(target.tca_tdb_s.value - trajectory.epoch_tdb_s, trajectory.end_s)
    position, velocity = np.split(trajectory.states(SPACECRAFT, closest_s, target.body)[0], 2)
    reach_s = _TRACK_REACH * float(np.linalg.norm(position) / np.linalg.norm(velocity))
    span_s = max(closest_s - reach_s, 0.0), min(closest_s + reach_s, trajectory.end_s)
    times_s = flyby_times_s(trajectory, target.body, closest_s, span_s, _TRACK_POINTS)
    points = ground_points(trajectory, target.body, times_s)
    return GroundTrack(body=target.body, tdb_s=trajectory.epoch_tdb_s + times_s, **points._asdict())


def _view_axes(trajectory: Trajectory) -> Floats:
    planet, planets = trajectory.system.names[0], trajectory.environment.planets
    pole = trajectory.body_axes(planet, 0.0)[0, 2]
    sunward = planets.at(0.0, SUN, 3)[0][0] - planets.at(0.0, BARYCENTER, 3)[0][0]
    across = unit_vectors(np.cross(pole, [1.0, 0.0, 0.0] if planet == "sun" else sunward))
    return np.array([np.cross(across, pole), across, pole])
