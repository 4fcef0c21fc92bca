"""What a burn can be aimed at: a flyby's aim point, or a star's distance from a limb."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is used
from scipy.special import ndtr

from odp.arc.schema import Arc
from odp.arc.tables.targets import AimTable
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.maths.conics import impact_radius_km
from odp.core.parameters import ParameterSet
from odp.dynamics.partials.gradient import Gradient
from odp.geometry.bplane import QUANTITIES, Ellipse, find_flyby
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from odp.maneuvers.dispersion import probability_inside
from odp.maneuvers.results import Delivery, FlybyAim, FlybyDelivery, LimbAim, LimbDelivery
from odp.maneuvers.trial import TrialPropagation
from odp.results.parts.estimated import Estimated
from odp.results.types import BPlaneResult

_TCA, _ALTITUDE, _V_INF = map(QUANTITIES.index, ("tca_tdb_s", "altitude_km", "v_inf_km_s"))
_CLOCK_ANGLES_RAD = np.linspace(0.0, 2 * np.pi, 72, endpoint=False)


class Conditions(NamedTuple):
    """The aim is met when misses + rows @ (the change in an arrival's values) is zero. They are in km, or s."""

    rows: Floats
    misses: Floats


class Arrival(ABC):
    """One trial at a target. Its first three values are two coordinates in a plane, and a time."""

    values: Floats
    tdb_s: float

    @abstractmethod
    def gradient(self, parameters: ParameterSet) -> Gradient: ...

    @abstractmethod
    def check(self, arc: Arc, aim: Any) -> None:
        """Refuse an aim that no trajectory could meet."""

    @abstractmethod
    def conditions(self, aim: Any) -> Conditions: ...

    @abstractmethod
    def delivery(self, covariance: Floats) -> Delivery:
        """With this covariance of its values."""

    @abstractmethod
    def aim_result(self, aim: Any) -> FlybyAim | LimbAim: ...

    def cheapest(self, aim: Any, cost: Callable[[Conditions], float]) -> Any:
        """The part of an aim to step toward, where the whole is too curved for its tangent to find the least Δv."""
        return aim

    def miss_km(self, aim: Any) -> float:
        return float(np.linalg.norm(self.conditions(aim).misses))

    def spread_km(self, aim: Any, covariance: Floats) -> float:
        """The RMS error in what the aim holds."""
        rows = self.conditions(aim).rows
        return float(np.sqrt(np.trace(rows @ covariance @ rows.T)))

    def outside_covariance(self) -> Floats:
        """Errors that neither the solution nor the burn holds."""
        return np.zeros((len(self.values),) * 2)


def arrive(propagation: TrialPropagation, target: str) -> Arrival:
    """`target` is a key, like `targets.t5`."""
    group, _, name = target.partition(".")
    return AtFlyby(propagation, name) if group == "targets" else AtLimb(propagation, name)


class AtFlyby(Arrival):
    """Its values are QUANTITIES, in the B-plane of Kizner (1961), "A method of describing miss distances for lunar and
    interplanetary trajectories". An altitude h is met where |B| = r √(1 + 2μ / (r V∞²)), with r = R + h.
    """

    def __init__(self, propagation: TrialPropagation, name: str) -> None:
        self._trajectory, self._name, self._target = (
            propagation.trajectory,
            name,
            propagation.dynamics.arc.targets[name],
        )
        self.flyby = find_flyby(propagation.dynamics, propagation.values, propagation.trajectory, name, self._target)
        self.values, self.tdb_s = self.flyby.values, float(self.flyby.values[_TCA])
        self._gm = float(propagation.values[f"bodies.{self._target.body}.gm"][0])

    def gradient(self, parameters: ParameterSet) -> Gradient:
        return self.flyby.gradient(self._trajectory, parameters)

    @property
    def falls(self) -> bool:
        """Whether air brings the spacecraft down, though its conic clears the surface."""
        impact = self._trajectory.impact
        return (
            impact is not None
            and impact.time_s == self.flyby.time_s
            and not self.flyby.impact_region.holds(self.values[:2])
        )

    def as_aim(self) -> AimTable:
        return AimTable.model_construct(b_dot_t=self.values[0], b_dot_r=self.values[1], time=self.tdb_s)

    def check(self, arc: Arc, aim: AimTable) -> None:
        if aim.b_dot_t is not None and self.flyby.impact_region.holds(b_km := self.aim_km(aim)):
            raise arc.error(
                f"targets.{self._name}.aim",
                f"the aim point is inside {self.flyby.body}: its B is {np.hypot(*b_km):.1f} km long, and the impact "
                f"radius is {self.flyby.impact_region.length_km(b_km):.1f} km on that side. "
                + ("Lengthen B, or give an altitude." if aim.altitude is None else "Raise the altitude."),
            )

    def aim_km(self, aim: AimTable) -> Floats:
        """B·T and B·R of the aim point. For an altitude alone, of the nearest point that has it."""
        b_km = self.values[:2] if aim.b_dot_t is None else np.array([aim.b_dot_t, aim.b_dot_r])
        return b_km if aim.altitude is None else b_km * self.b_length_km(aim.altitude) / np.linalg.norm(b_km)

    def b_length_km(self, altitude_km: float) -> float:
        return impact_radius_km(self.flyby.radius_km + altitude_km, self._gm, self.values[_V_INF])

    def conditions(self, aim: AimTable) -> Conditions:
        aim_km = self.aim_km(aim)
        rows, misses = self._toward(aim, aim_km)
        if aim.b_dot_t is None:
            outward = np.eye(len(misses))[1:]
            outward[0, :2] = aim_km / np.linalg.norm(aim_km)
            return Conditions(outward @ rows, outward @ misses)
        return Conditions(rows, misses)

    def cheapest(self, aim: AimTable, cost: Callable[[Conditions], float]) -> AimTable:
        if aim.b_dot_t is not None:
            return aim

        def turned(angle_rad: float) -> AimTable:
            return aim.model_copy(update={"b_dot_t": np.cos(angle_rad), "b_dot_r": np.sin(angle_rad)})

        def cost_at(angle_rad: float) -> float:
            return cost(self.conditions(turned(angle_rad)))

        step_rad = _CLOCK_ANGLES_RAD[1]
        best_rad = min(_CLOCK_ANGLES_RAD + np.arctan2(self.values[1], self.values[0]), key=cost_at)
        found = scipy.optimize.minimize_scalar(
            lambda turn_rad: cost_at(best_rad + turn_rad), bounds=(-step_rad, step_rad), options={"xatol": 1e-10}
        )
        return turned(best_rad + found.x)

    def miss_km(self, aim: AimTable) -> float:
        late_s = 0.0 if aim.time is None else self.tdb_s - aim.time
        return float(np.linalg.norm([*self.values[:2] - self.aim_km(aim), late_s * self.values[_V_INF]]))

    def spread_km(self, aim: AimTable, covariance: Floats) -> float:
        scales = np.where(np.arange(len(QUANTITIES)) == _TCA, self.values[_V_INF], 1.0)
        return super().spread_km(aim, covariance * np.outer(scales, scales))

    def delivery(self, covariance: Floats) -> FlybyDelivery:
        def chance_inside(boundary_km: float | Floats) -> float:
            inside = probability_inside(self.values[:2], covariance[:2, :2], boundary_km)
            return 1.0 if self.falls else inside

        floor_km = self._target.min_altitude
        return FlybyDelivery(
            **vars(BPlaneResult.of(self.flyby, self.values, covariance)),
            impact_probability=chance_inside(self.flyby.impact_region.outline_km()),
            min_altitude_km=floor_km,
            under_min_altitude_probability=None if floor_km is None else chance_inside(self.b_length_km(floor_km)),
        )

    def aim_result(self, aim: AimTable) -> FlybyAim:
        b_dot_t, b_dot_r = (None, None) if aim.b_dot_t is None else self.aim_km(aim).tolist()
        tca = None if aim.time is None else format_time(aim.time)
        return FlybyAim(b_dot_t_km=b_dot_t, b_dot_r_km=b_dot_r, altitude_km=aim.altitude, tca=tca, tca_tdb_s=aim.time)

    def _toward(self, aim: AimTable, aim_km: Floats) -> Conditions:
        rows = np.eye(len(QUANTITIES))[[0, 1, _TCA]]
        misses = np.append(self.values[:2] - aim_km, self.tdb_s - (aim.time or 0.0))
        if aim.altitude is not None:
            # A faster approach bends less, and so needs a shorter B for the same altitude.
            periapsis_km = self.flyby.radius_km + aim.altitude
            rows[:2, _V_INF] = aim_km * (1 - periapsis_km**2 / (aim_km @ aim_km)) / self.values[_V_INF]
        count = 2 if aim.time is None else 3
        return Conditions(rows[:count], misses[:count])


class AtLimb(Arrival):
    """The plane is the sky's, with T to the west and R to the south: as a B-plane is drawn, that is the view.

    Its values are west and south in km, the time at which the ray is nearest, and its distance from the limb.
    """

    def __init__(self, propagation: TrialPropagation, name: str) -> None:
        self.ray = Ray.of(propagation.trajectory, stellar_occultation(propagation.dynamics.arc, name))
        self.time_s = self.ray.nearest_s()
        sight, velocity_km_s = self.ray.at(self.time_s), self.ray.velocity_km_s(self.time_s)
        self.tdb_s = propagation.trajectory.epoch_tdb_s + self.time_s
        self.values = np.array([*-sight.places_km[0], self.tdb_s, sight.distances_km[0]])
        self._weights = np.array([*-np.eye(2), -velocity_km_s / (velocity_km_s @ velocity_km_s), sight.normals[0]])

    def gradient(self, parameters: ParameterSet) -> Gradient:
        return self.ray.gradient(self.time_s, self._weights, parameters.width)

    def check(self, arc: Arc, aim: float) -> None:
        deepest_km = np.sqrt(np.linalg.eigvalsh(self.ray.at(self.time_s).outlines_km2[0])[0])
        if aim <= -deepest_km:
            raise arc.error(
                f"occultations.{self.ray.occultation.name}.aim",
                f"no ray passes more than {deepest_km:.0f} km inside {self.ray.body}'s limb. Aim less deep.",
            )

    def conditions(self, aim: float) -> Conditions:
        return Conditions(np.eye(4)[3:], self.values[3:] - aim)

    def outside_covariance(self) -> Floats:
        star_km = self._weights @ self.ray.star_sqrt_covariance_km(self.time_s)
        return star_km @ star_km.T + np.diag([0.0, 0.0, 0.0, self.ray.shape_sigma_km(self.time_s) ** 2])

    def delivery(self, covariance: Floats) -> LimbDelivery:
        west, south, time, distance = map(Estimated, self.values.tolist(), np.sqrt(np.diag(covariance)).tolist())
        return LimbDelivery(
            body=self.ray.body,
            nearest=format_time(self.tdb_s),
            west_km=west,
            south_km=south,
            nearest_tdb_s=time,
            limb_distance_km=distance,
            **Ellipse.of(covariance)._asdict(),
            covariance=covariance[:3, :3],
            hidden_probability=float(ndtr(-distance.value / max(distance.sigma, 1e-12))),
        )

    def aim_result(self, aim: float) -> LimbAim:
        return LimbAim(aim)
