"""Drag in an atmosphere that turns with its body.

    a = -(ρ C_D A / 2m) |V| V        V = v - ω × r

Frame: J2000, with r and v about the body. Units: ρ in kg/m³, A in m², m in kg, V in km/s and a in km/s².
Reference: Pelletier et al., "Atmospheric drag model for Cassini orbit determination during low altitude Titan flybys".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.constants import M_PER_KM
from odp.core.parameters import Parameter, Values
from odp.core.vectors import accumulate, norm, subtract, times, to_axes, unit, vector
from odp.dynamics.environment.atmosphere import AtmosphereModel, density_kg_m3, exponential, exponential_with
from odp.dynamics.environment.attitude import FLOW, SPACECRAFT, frame_axes
from odp.dynamics.environment.shape import ShapeModel, constant_area, projected_area_m2
from odp.dynamics.force import Force
from odp.dynamics.forces.maneuvers import FramedVector, VelocityImpulse, fixed_time
from odp.dynamics.scene import Scene, air_velocity, body_axes, relative_state

SLOTS = 2
"""The kernel's tuple is padded to this many atmospheres, so that it compiles once for nearly every arc."""


class DragModel(NamedTuple):
    body: int
    """-1 for an empty slot."""
    cd: float
    atmosphere: AtmosphereModel
    shape: ShapeModel


_EMPTY = DragModel(-1, 0.0, exponential(1.0, 0.0, 1.0, 1.0), constant_area(1.0))


@compiled
def accelerate(airs: tuple[DragModel, ...], scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for air in airs:
        for row in range(len(out) if air.body >= 0 else 0):
            position = relative_state(scene, states, row, air.body)[0]
            if norm(position) < air.atmosphere.top_km:
                bodies_km = scene.positions_km[row]
                planet_km = norm(subtract(vector(bodies_km, 3 * air.body), vector(bodies_km, 0)))
                density = density_kg_m3(air.atmosphere, to_axes(body_axes(scene, row, air.body), position), planet_km)
                if density > 0.0:
                    velocity = air_velocity(scene, states, row, air.body)
                    flow = unit(velocity)
                    if air.shape.needs_attitude:
                        flow = to_axes(frame_axes(SPACECRAFT, air.body, scene, states, attitudes, row), flow)
                    area_m2 = math.nan if math.isnan(flow[0]) else projected_area_m2(air.shape, flow)
                    per_km = 0.5 * density * air.cd * area_m2 / scene.masses_kg[row] * M_PER_KM
                    accumulate(out[row], 0, times(-per_km * norm(velocity), velocity))


@dataclass(frozen=True)
class BodyDrag:
    """The drag in one body's atmosphere."""

    body: int
    cd: Parameter
    atmosphere: AtmosphereModel
    shape: ShapeModel
    exponential_law: tuple[Parameter, Parameter] | None = None
    """The density and scale height of an exponential atmosphere, as parameters."""

    @property
    def parameters(self) -> list[Parameter]:
        return [self.cd, *(self.exponential_law or ())]

    def model(self, values: Values) -> DragModel:
        cd, *law = (float(values[each.path][0]) for each in self.parameters)
        return DragModel(self.body, cd, exponential_with(self.atmosphere, *law) if law else self.atmosphere, self.shape)


class Drag(Force):
    name = "drag"
    kernel = accelerate

    def __init__(self, airs: Mapping[str, BodyDrag], impulses: Mapping[str, VelocityImpulse] | None = None) -> None:
        """Both are by the body's name. `impulses` is the drag that is modelled as an impulse instead."""
        self.airs, self.impulses = airs, impulses or {}
        self.parameters = [parameter for air in airs.values() for parameter in air.parameters]
        self.acts = bool(airs)
        self.bodies = [air.body for air in airs.values()]
        self.uses_attitude = any(air.shape.needs_attitude for air in airs.values())

    def model(self, values: Values) -> tuple[DragModel, ...]:
        return _padded([air.model(values) for air in self.airs.values()])

    def per_cd(self, name: str, values: Values) -> tuple[DragModel, ...]:
        """The model of one body's drag alone, with a C_D of 1."""
        return _padded([self.air(name, values)._replace(cd=1.0)])

    def air(self, name: str, values: Values) -> DragModel:
        return self.airs[name].model(values)


def _padded(models: list[DragModel]) -> tuple[DragModel, ...]:
    return (*models, *[_EMPTY] * (SLOTS - len(models)))


def drag_impulse(path: str, tdb_s: float, dv_km_s: Parameter, body: int) -> VelocityImpulse:
    """An impulse of that size, against the velocity through the body's atmosphere."""
    against = FramedVector([dv_km_s], lambda values: values[dv_km_s.path] * np.array([-1.0, 0.0, 0.0]), FLOW, body)
    return VelocityImpulse(path, fixed_time(f"{path}.time", tdb_s), against)
