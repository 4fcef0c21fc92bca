"""Where a flyby passes over its body, and the orbit about the planet that it leaves the spacecraft on."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.frames import unit_vectors
from odp.core.parameters import Values
from odp.dynamics.initial_state import SPACECRAFT, Prior
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.estimation.estimate import Estimate
from odp.geometry.bplane import Flyby
from odp.geometry.elements import Elements, ground_points, osculating_elements, planet_elements
from odp.geometry.events import apsides, search_times_s
from odp.results.parts.estimated import Estimated
from odp.results.types import FlybyGeometry, Leg
from odp.simulation.truth import Truth

_LONGEST_COAST_S = 200 * DAY_S
_FIGURES = ("latitude_deg", "longitude_deg", "period_days", "inclination_deg")
_STEPS = np.array([1.0] * 3 + [1e-5] * 3)
_NOT_COASTING = (
    *("attitude", "drag", "impulses", "burns", "thrust", "profiles", "small_forces", "generator", "sunlight"),
    *("stochastics", "targets", "occultations"),
)
"""The tables that a coast under gravity alone does without."""


class Orbit(NamedTuple):
    """The osculating orbit about the planet at one time."""

    time_s: float
    period_days: float
    """NaN for a hyperbola."""
    inclination_deg: float


def flyby_geometry(estimate: Estimate, flyby: Flyby) -> FlybyGeometry:
    trajectory, planet = estimate.trajectory, estimate.trajectory.system.names[0]
    point, state = (
        ground_points(trajectory, flyby.body, flyby.time_s),
        trajectory.states(SPACECRAFT, flyby.time_s, planet),
    )
    leg = Leg.INBOUND if state[0, :3] @ state[0, 3:] < 0 else Leg.OUTBOUND
    orbit = orbit_after(estimate.dynamics, estimate.values, trajectory, flyby)
    found = FlybyGeometry(
        latitude_deg=Estimated(float(point.latitude_deg[0]), 0.0),
        longitude_deg=Estimated(float(point.longitude_deg[0]), 0.0),
        leg=None if flyby.body == planet else leg,
        period_days=Estimated(orbit.period_days, 0.0) if orbit and not math.isnan(orbit.period_days) else None,
        inclination_deg=orbit and Estimated(orbit.inclination_deg, 0.0),
        orbit_tdb_s=orbit and trajectory.epoch_tdb_s + orbit.time_s,
    )
    mapped = estimate.map(geometry_gradient(found, trajectory, estimate.values, flyby, estimate.parameters.width))
    return with_errors(found, np.zeros(len(_FIGURES)), mapped.sigmas(estimate.sqrt_covariance))


def geometry_gradient(
    found: FlybyGeometry, trajectory: Trajectory, values: Values, flyby: Flyby, width: int
) -> Gradient:
    """Of the latitude, the longitude, the period and the inclination."""
    # Past the solution's end there are no partials, so the elements' errors are taken there.
    orbit_s = min((found.orbit_tdb_s or math.inf) - trajectory.epoch_tdb_s, trajectory.end_s)
    partials = np.vstack([_ground_partials(trajectory, values, flyby), _orbit_partials(trajectory, values, orbit_s)])
    centers = np.repeat([trajectory.system.names.index(flyby.body), 0], 2)
    return Gradient.relative(CRAFT, centers, np.repeat([flyby.time_s, orbit_s], 2), np.nan_to_num(partials), width)


def with_errors(found: FlybyGeometry, changes: Floats, sigmas: Floats) -> FlybyGeometry:
    """Moved by a linear step, and with new sigmas. Both are by row of `geometry_gradient`."""
    figures = {
        name: replace(each, value=each.value + float(change), sigma=float(sigma))
        for name, change, sigma in zip(_FIGURES, changes, sigmas, strict=True)
        if (each := getattr(found, name))
    }
    figures["longitude_deg"] = replace(figures["longitude_deg"], value=figures["longitude_deg"].value % 360)
    return FlybyGeometry(**{**vars(found), **figures})


def with_true_geometry(found: FlybyGeometry, truth: Truth, flyby: Flyby) -> FlybyGeometry:
    point = ground_points(truth.trajectory, flyby.body, flyby.time_s)
    orbit = orbit_after(truth.dynamics, truth.values, truth.trajectory, flyby) or Orbit(math.nan, math.nan, math.nan)
    return replace(
        found,
        latitude_deg=replace(found.latitude_deg, truth=float(point.latitude_deg[0])),
        longitude_deg=replace(found.longitude_deg, truth=float(point.longitude_deg[0])),
        period_days=found.period_days and replace(found.period_days, truth=orbit.period_days),
        inclination_deg=found.inclination_deg and replace(found.inclination_deg, truth=orbit.inclination_deg),
    )


def without_truths(found: FlybyGeometry) -> FlybyGeometry:
    figures = {name: replace(each, truth=None) for name, each in vars(found).items() if isinstance(each, Estimated)}
    return FlybyGeometry(**{**vars(found), **figures})


def orbit_after(dynamics: Dynamics, values: Values, trajectory: Trajectory, flyby: Flyby) -> Orbit | None:
    """At the next apoapsis, which is coasted to if the trajectory ends sooner.

    Where there is none within reach, at the trajectory's end. None if the trajectory ends on a body.
    """
    planet, times_s = trajectory.system.names[0], search_times_s(trajectory)
    later = apsides(trajectory, planet, np.append(flyby.time_s, times_s[times_s > flyby.time_s]))
    time_s = next((time_s for time_s, is_least in later if not is_least), None)
    if time_s is None:
        if trajectory.impact:
            return None
        with suppress(InputError):  # the coast may hit a body, or outrun the arc's kernels
            if coasted := _coast_to_apoapsis(dynamics, values, trajectory):
                return coasted
        time_s = trajectory.end_s
    return _orbit(time_s, planet_elements(trajectory, planet_gm(trajectory, values), time_s))


def planet_gm(trajectory: Trajectory, values: Values) -> float:
    return float(values[f"bodies.{trajectory.system.names[0]}.gm"][0])


def _orbit(time_s: float, elements: Elements) -> Orbit:
    return Orbit(time_s, float(elements.period_s[0]) / DAY_S, float(np.degrees(elements.inclination_rad[0])))


def _coast_to_apoapsis(own: Dynamics, values: Values, trajectory: Trajectory) -> Orbit | None:
    """Newton's method on the osculating mean anomaly, with each step propagated under gravity alone."""
    gm = planet_gm(trajectory, values)
    time_s, elements = trajectory.end_s, planet_elements(trajectory, gm, trajectory.end_s)
    step_s = float((0.5 - elements.mean_anomaly_rad[0] / (2 * np.pi)) % 1 * elements.period_s[0])
    if not step_s < _LONGEST_COAST_S:
        return None
    end = format_time(trajectory.epoch_tdb_s + time_s + step_s + 0.1 * elements.period_s[0])
    arc = own.arc.override({"end": end} | {f"{table}.enabled": False for table in _NOT_COASTING})
    dynamics = Dynamics(arc, 0.0, Prior({each.path: each for each in own.parameters}))
    values, state = {**dynamics.prior_values(), **values}, trajectory.states(SPACECRAFT, time_s)[0]
    planet, pole = (
        dynamics.moons(values, dynamics.end_s).table,
        trajectory.body_axes(trajectory.system.names[0], time_s),
    )
    for _ in range(6):
        if not 0 < time_s + step_s < dynamics.end_s:
            break
        state, time_s = dynamics.state_after(values, state, time_s, time_s + step_s), time_s + step_s
        elements = osculating_elements(state - np.hstack(planet.at(time_s, 0, 3)), gm, pole[:, 2])
        step_s = float((0.5 - elements.mean_anomaly_rad[0] / (2 * np.pi)) * elements.period_s[0])
        if abs(step_s) < 1e-6 * elements.period_s[0]:
            return _orbit(time_s + step_s, elements)
    return None


def _ground_partials(trajectory: Trajectory, values: Values, flyby: Flyby) -> Floats:
    """(2, 6): of latitude and longitude in degrees, for the state about the body. The time moves with the state."""
    body, time_s = flyby.body, flyby.time_s
    position, velocity = np.split(trajectory.states(SPACECRAFT, time_s, body)[0], 2)
    distance_km, gm = np.linalg.norm(position), values[f"bodies.{body}.gm"][0]
    if time_s < trajectory.end_s:
        by_time = -np.append(velocity, position) / (velocity @ velocity - gm / distance_km)
    else:
        by_time = -np.append(position, np.zeros(3)) / (position @ velocity)
    pole = trajectory.body_axes(body, time_s)[0, 2]
    spin_rad_s = trajectory.environment.rotations.at(time_s, 3 * trajectory.system.names.index(body), 3)[1][0, 2]
    moved = np.eye(3, 6) + np.outer(velocity - spin_rad_s * np.cross(pole, position), by_time)
    east = np.cross(pole, position)
    north = np.cross(position, unit_vectors(east)) / distance_km**2
    return np.degrees(np.array([north, east / (east @ east)]) @ moved)


def _orbit_partials(trajectory: Trajectory, values: Values, time_s: float) -> Floats:
    """(2, 6): of the period in days and the inclination in degrees, for the state about the planet."""
    planet = trajectory.system.names[0]
    state, gm = trajectory.states(SPACECRAFT, time_s, planet), planet_gm(trajectory, values)
    pole = trajectory.body_axes(planet, time_s)[:, 2]
    up, down = (osculating_elements(state + sign * np.diag(_STEPS), gm, pole) for sign in (1, -1))
    changes = (up.period_s - down.period_s) / DAY_S, np.degrees(up.inclination_rad - down.inclination_rad)
    return np.array(changes) / (2 * _STEPS)
