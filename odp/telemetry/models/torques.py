"""The outside torques on the spacecraft, in N m on its own axes."""

from enum import Enum

import numpy as np

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.interop.units import takes_quantities
from odp.core.maths.frames import unit_vectors
from odp.dynamics.environment.atmosphere import AtmosphereModel, densities_kg_m3
from odp.dynamics.environment.shape import outlines
from odp.dynamics.forces.drag import DragModel
from odp.telemetry.models.geometry import FlybySamples, onto

_SATURN_FIELD_T, _SATURN_RADIUS_KM = 8.3e-5, 60330.0


class TorqueSource(Enum):
    """The value is a caption, in which {} stands for the planet."""

    FLOW = "flow"
    MOON_GRAVITY = "moon's gravity"
    PLANET_GRAVITY = "{}'s gravity"
    MAGNETIC = "magnetic"
    STEADY = "steady"

    def caption(self, planet: str) -> str:
        return self.value.format(planet.capitalize())


@takes_quantities
def flow_torque_n_m(
    density_kg_m3: Floats | float, velocity_km_s: Floats, cd: float, area_m2: Floats | float, arm_m: Floats
) -> Floats:
    """T = ½ C_D ρ V² A û × arm, with û along the velocity and the arm from the centre of mass to that of pressure.

    Reference: Lee, Wang, Pilinski, Macala and Feldman, "Estimation and Modeling of Enceladus Plume Jet Density Using
    Reaction Wheel Control Data", equation 21.
    """
    velocity_m_s = np.asarray(velocity_km_s) * M_PER_KM
    pressure = 0.5 * cd * density_kg_m3 * area_m2 * np.linalg.norm(velocity_m_s, axis=-1)
    return np.asarray(pressure)[..., None] * np.cross(velocity_m_s, arm_m)


@takes_quantities
def gravity_torque_n_m(gm_km3_s2: float, position_km: Floats, inertia_kg_m2: Floats) -> Floats:
    """T = (3μ / r³) r̂ × I r̂, for (..., 3) positions on the axes of the inertia.

    Reference: "Estimation of Gravitation Parameters of Saturnian Moons Using Cassini Attitude Control Flight
    Data", equation 1.
    """
    distance_km = np.linalg.norm(position_km, axis=-1, keepdims=True)
    return 3 * gm_km3_s2 / distance_km**5 * np.cross(position_km, np.asarray(position_km) @ inertia_kg_m2)


@takes_quantities
def magnetic_torque_n_m(moment_a_m2: Floats, south: Floats, saturn_distance_km: Floats | float) -> Floats:
    """T = m × B, with B along `south` and as strong as Saturn's field can be: 8.3e-5 T over distance cubed."""
    field_t = _SATURN_FIELD_T * (_SATURN_RADIUS_KM / np.asarray(saturn_distance_km)) ** 3
    return field_t[..., None] * np.cross(moment_a_m2, south)


def inertia_of(settings: Telemetry) -> Floats:
    return np.reshape(settings.inertia, (3, 3))


def densities_along(flyby: FlybySamples, atmosphere: AtmosphereModel) -> Floats:
    positions_km = onto(flyby.moon_axes, flyby.positions_km)
    return densities_kg_m3(atmosphere, positions_km, np.linalg.norm(flyby.moon_km, axis=1))


def levers(flyby: FlybySamples, air: DragModel, settings: Telemetry) -> tuple[Floats, Floats]:
    """The flow's torque in N m and its force in N, each for a density of 1 kg/m³."""
    flows_km_s = onto(flyby.attitudes, flyby.flows_km_s)
    areas_m2, centers_m = outlines(air.shape, unit_vectors(flows_km_s))
    torques = flow_torque_n_m(1.0, flows_km_s, air.cd, areas_m2, centers_m - np.array(settings.center_of_mass))
    return torques, 0.5 * air.cd * areas_m2 * np.sum((flows_km_s * M_PER_KM) ** 2, axis=1)


def drag_n_s(flyby: FlybySamples, air: DragModel, settings: Telemetry) -> float:
    """The drag's impulse."""
    return float(np.trapezoid(densities_along(flyby, air.atmosphere) * levers(flyby, air, settings)[1], flyby.times_s))


def modelled_torques(flyby: FlybySamples, settings: Telemetry) -> dict[TorqueSource, Floats]:
    """Each torque through the flyby, at the commanded attitude."""
    inertia, from_planet_km = inertia_of(settings), onto(flyby.attitudes, flyby.moon_km + flyby.positions_km)
    moment, south = np.array(settings.magnetic_moment), -onto(flyby.attitudes, flyby.planet_poles)
    flow, moon_gm_km3_s2 = np.zeros_like(flyby.positions_km), flyby.gm_km3_s2 * (settings.body != flyby.planet)
    dipole_t = flyby.planet_dipole_t_km3 / np.linalg.norm(from_planet_km, axis=1) ** 3
    field_t = dipole_t if settings.magnetic_field is None else settings.magnetic_field
    if flyby.air is not None:
        flow = densities_along(flyby, flyby.air.atmosphere)[:, None] * levers(flyby, flyby.air, settings)[0]
    return {
        TorqueSource.FLOW: flow,
        TorqueSource.MOON_GRAVITY: gravity_torque_n_m(
            moon_gm_km3_s2, onto(flyby.attitudes, flyby.positions_km), inertia
        ),
        TorqueSource.PLANET_GRAVITY: gravity_torque_n_m(flyby.planet_gm_km3_s2, from_planet_km, inertia),
        TorqueSource.MAGNETIC: np.reshape(field_t, (-1, 1)) * np.cross(moment, south),
        TorqueSource.STEADY: np.tile(settings.steady_torque, (len(flow), 1)),
    }
