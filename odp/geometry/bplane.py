"""A flyby in its B-plane, with the partials that map a solution's errors there.

Frame: S along the incoming asymptote, T = S × pole / |S × pole|, and R = S × T. Units: km and s.
Reference: Kizner (1961), A method of describing miss distances for lunar and interplanetary trajectories.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.conics import ellipse_axes, impact_radius_km, osculating_hyperbola
from odp.core.maths.roots import root_between
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.initial_state import b_plane_pole
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.geometry.impact import ImpactRegion

QUANTITIES = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s", "tca_tdb_s", "altitude_km", "v_inf_km_s")
"""The first three are the B-plane's own coordinates."""
_STEPS = np.array([1e-3] * 3 + [1e-6] * 3)


class Target(Protocol):
    """A flyby that is looked for."""

    @property
    def body(self) -> str: ...

    @property
    def near(self) -> float:
        """About when, in TDB seconds from J2000."""

    @property
    def window(self) -> float:
        """How many seconds from then the closest approach may lie."""

    @property
    def pole(self) -> str:
        """The pole that defines T: "ecliptic" or "body"."""


class Ellipse(NamedTuple):
    """One sigma."""

    smaa_km: float
    smia_km: float
    theta_deg: float
    """Of the major axis, from T toward R, which is clockwise as the plane is drawn; in [0°, 180°)."""
    time_of_flight_sigma_s: float

    @classmethod
    def of(cls, covariance: Floats) -> "Ellipse":
        """From a covariance whose first three rows are B·T, B·R and the linearized time."""
        return cls(*ellipse_axes(covariance), float(np.sqrt(covariance[2, 2])))


@dataclass(frozen=True)
class Flyby:
    body: str
    time_s: float
    """When the conic osculates: the closest approach, or the impact."""
    values: Floats
    """In the order of QUANTITIES."""
    axes: Floats
    """S, T and R, as rows."""
    radius_km: float
    impact_radius_km: float
    """Of the sphere from which altitude is measured."""
    impact_region: ImpactRegion
    """Of the ellipsoid, which is what can be hit."""
    by_state: Floats
    """(quantities, 6): partials for the state about the body at `time_s`."""
    by_gm: Floats

    def gradient(self, trajectory: Trajectory, parameters: ParameterSet) -> Gradient:
        """The moon's own errors count as much as the spacecraft's."""
        direct = np.zeros((len(QUANTITIES), parameters.width))
        for _, column in parameters.free(f"bodies.{self.body}.gm"):
            direct[:, column] = self.by_gm
        return Gradient.relative(CRAFT, trajectory.system.names.index(self.body), self.time_s, self.by_state, direct)


_found: WeakKeyDictionary[Trajectory, dict[tuple[str, float, float, str], Flyby]] = WeakKeyDictionary()


def find_flyby(dynamics: Dynamics, values: Values, trajectory: Trajectory, name: str, target: Target) -> Flyby:
    """The flyby of a target. For a trajectory that ends on its body, the conic's closest approach stands in.

    The trajectory must be that of these dynamics and values, since its flybys are kept with it.
    """
    known, key = _found.setdefault(trajectory, {}), (target.body, target.near, target.window, target.pole)
    if key not in known:
        known[key] = _flyby(dynamics, values, trajectory, name, target)
    return known[key]


def _flyby(dynamics: Dynamics, values: Values, trajectory: Trajectory, name: str, target: Target) -> Flyby:
    system, key = dynamics.system, f"targets.{name}"
    system.index(target.body, f"{key}.body")
    gm, radius_km = float(values[f"bodies.{target.body}.gm"][0]), system.radii_km[target.body]
    pole = b_plane_pole(target.pole, system, target.body, target.near)

    def quantities(state: Floats, gm_km3_s2: float) -> Floats:
        conic = osculating_hyperbola(state, gm_km3_s2, pole)
        times_s = conic.linearized_time_s(gm_km3_s2), conic.time_to_periapsis_s
        return np.array([*conic.axes[1:] @ conic.b_km, *times_s, conic.periapsis_km - radius_km, conic.v_inf_km_s])

    try:
        time_s = closest_approach_s(trajectory, target)
        state = trajectory.states("spacecraft", time_s, target.body)[0]
        conic = osculating_hyperbola(state, gm, pole)
        by_state = np.column_stack([quantities(state + d, gm) - quantities(state - d, gm) for d in np.diag(_STEPS)]) / (
            2 * _STEPS
        )
        by_gm = (quantities(state, gm * 1.001) - quantities(state, gm * 0.999)) / (0.002 * gm)
    except InputError as error:
        raise system.provenance.error(key, str(error)) from None
    if time_s < trajectory.end_s:
        # The closest approach moves too, and the conic drifts meanwhile under the other forces.
        rate = np.append(state[3:], _relative_acceleration(dynamics, values, trajectory, target.body, time_s))
        drift = by_state @ rate + [0, 0, 1, 1, 0, 0]
        by_state -= np.outer(drift, np.roll(state, 3)) / (np.roll(state, 3) @ rate)
    found = quantities(state, gm) + np.array([0, 0, 1, 1, 0, 0]) * (trajectory.epoch_tdb_s + time_s)
    impact_km = impact_radius_km(radius_km, gm, conic.v_inf_km_s)
    surface_km = system.surfaces_km[system.names.index(target.body)]
    turn = trajectory.body_axes(target.body, time_s)[0] @ conic.axes.T
    region = ImpactRegion(turn / surface_km[:, None], gm / conic.v_inf_km_s**2)
    return Flyby(target.body, time_s, found, conic.axes, radius_km, impact_km, region, by_state, by_gm)


def closest_approach_s(trajectory: Trajectory, target: Target) -> float:
    near_s, impact = target.near - trajectory.epoch_tdb_s, trajectory.impact
    if impact is not None and impact.time_s < near_s + target.window:
        if impact.body == target.body and impact.time_s > near_s - target.window:
            return impact.time_s
        raise InputError(
            f"the trajectory hits {impact.body} first, at {format_time(trajectory.epoch_tdb_s + impact.time_s)}."
        )

    def opening(time_s: Floats | float) -> Floats:
        states = trajectory.states("spacecraft", time_s, target.body)
        return np.sum(states[:, :3] * states[:, 3:], axis=1)

    first_s, last_s = max(near_s - target.window, 0.0), min(near_s + target.window, trajectory.end_s)
    times_s = np.linspace(first_s, last_s, 65 + int((last_s - first_s) / 1800))
    signs = opening(times_s) > 0
    minima_s = [
        root_between(opening, times_s[i], times_s[i + 1], 1e-4) for i in np.flatnonzero(~signs[:-1] & signs[1:])
    ]
    if not minima_s:
        raise InputError(
            f"there is no closest approach to {target.body} within {target.window / 3600:g} h of "
            f"{format_time(target.near, decimals=0)}. Check `near` and the states, or widen `window`."
        )
    distances_km = np.linalg.norm(trajectory.states("spacecraft", np.array(minima_s), target.body)[:, :3], axis=1)
    return float(minima_s[np.argmin(distances_km)])


def _relative_acceleration(
    dynamics: Dynamics, values: Values, trajectory: Trajectory, body: str, time_s: float
) -> Floats:
    nodes = trajectory.nodes(time_s)
    total = sum(force.accelerations(force.model(values), nodes)[0] for force in dynamics.forces)
    later, earlier = trajectory.environment.bodies.at(
        time_s + np.array([1.0, -1.0]), 3 * trajectory.system.names.index(body), 3
    )[1]
    return total - (later - earlier) / 2
