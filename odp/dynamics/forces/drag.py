"""Drag in a moon's air: a = -(ρ V² / 2m) C_D A V̂, with V the velocity through the rotating air."""

import math
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.drag import Area, Atmosphere, DragImpulse
from odp.core.arrays import Floats
from odp.core.compiled import any_int, compiled
from odp.core.constants import M_PER_KM, NOMINAL_CD
from odp.core.parameters import Parameter, ParameterKind, Values
from odp.core.vectors import accumulate, norm, subtract, times, to_axes, unit, vector
from odp.dynamics.environment.atmosphere import AtmosphereModel, build_atmosphere, density_kg_m3, exponential_with
from odp.dynamics.environment.attitude import FLOW, SPACECRAFT, frame_axes
from odp.dynamics.environment.shape import ShapeModel, build_shape, projected_area_m2
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.forces.maneuvers import FramedVector, VelocityImpulse, fixed_time
from odp.dynamics.scene import Scene, air_velocity, body_axes, relative_state

_SLOTS = 2
"""The kernel always takes this many atmospheres, so that it compiles once. Titan and Enceladus have one each."""
_LAW_KEYS = ("density", "scale_height")


class DragModel(NamedTuple):
    body: int
    """0 for an empty slot."""
    cd: float
    atmosphere: AtmosphereModel
    shape: ShapeModel


@compiled
def accelerate(airs: tuple[DragModel, ...], scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for air in airs:
        for row in range(len(out) if air.body else 0):
            position = relative_state(scene, states, row, air.body)[0]
            if norm(position) < air.atmosphere.top_km:
                bodies_km = scene.positions_km[row]
                saturn_km = norm(subtract(vector(bodies_km, 3 * air.body), vector(bodies_km, 0)))
                density = density_kg_m3(air.atmosphere, to_axes(body_axes(scene, row, air.body), position), saturn_km)
                if density > 0.0:
                    velocity = air_velocity(scene, states, row, air.body)
                    flow = unit(velocity)
                    if air.shape.needs_attitude:
                        flow = to_axes(frame_axes(any_int(SPACECRAFT), air.body, scene, states, attitudes, row), flow)
                    area_m2 = math.nan if math.isnan(flow[0]) else projected_area_m2(air.shape, flow)
                    per_km = 0.5 * density * air.cd * area_m2 / scene.masses_kg[row] * M_PER_KM
                    accumulate(out[row], 0, times(-per_km * norm(velocity), velocity))


class Drag(Force):
    name = "drag"
    kernel = accelerate

    def __init__(self, arc: Arc, system: System) -> None:
        self.airs: dict[str, DragModel] = {}
        self.jumps: dict[str, VelocityImpulse] = {}
        """The drag that is modelled as an impulse, by moon."""
        self.parameters: list[Parameter] = []
        for name, table in arc.drag.items():
            path = f"drag.{name}"
            body = system.index(name, path)
            if table.impulse is not None:
                self.jumps[name] = _impulse(f"{path}.impulse", table.impulse, body)
            elif table.atmosphere is not None and table.area is not None:
                atmosphere = build_atmosphere(table.atmosphere, system.radii_km[name], arc.find)
                self.airs[name] = DragModel(body, 0.0, atmosphere, build_shape(table.area, arc.find))
                self.parameters.append(table.cd.parameter(f"{path}.cd", ParameterKind.DRAG, NOMINAL_CD))
                law = {key: getattr(table.atmosphere, key) for key in _LAW_KEYS}
                self.parameters += [
                    each.parameter(f"{path}.atmosphere.{k}", ParameterKind.DRAG) for k, each in law.items() if each
                ]
        if len(self.airs) > _SLOTS:
            raise arc.error("drag", f"at most {_SLOTS} moons can have an atmosphere. Drop the others.")
        self.bodies = [air.body for air in self.airs.values()]
        self.uses_attitude = any(air.shape.needs_attitude for air in self.airs.values())
        nothing = Atmosphere.model_validate({"density": "1 kg/m3", "altitude": "0 km", "scale_height": "1 km"})
        self._empty = DragModel(
            0, 0.0, build_atmosphere(nothing, 1.0, arc.find), build_shape(Area.model_validate("1 m2"), arc.find)
        )

    def model(self, values: Values) -> tuple[DragModel, ...]:
        return self._padded([self.air(name, values) for name in self.airs])

    def per_cd(self, name: str, values: Values) -> tuple[DragModel, ...]:
        """The model of one moon's drag alone, with a C_D of 1."""
        return self._padded([self.air(name, values)._replace(cd=1.0)])

    def air(self, name: str, values: Values) -> DragModel:
        air = self.airs[name]._replace(cd=float(values[f"drag.{name}.cd"][0]))
        paths = [f"drag.{name}.atmosphere.{key}" for key in _LAW_KEYS]
        if not any(each.path in paths for each in self.parameters):
            return air
        return air._replace(atmosphere=exponential_with(air.atmosphere, *(float(values[path][0]) for path in paths)))

    def _padded(self, airs: list[DragModel]) -> tuple[DragModel, ...]:
        return (*airs, *[self._empty] * (_SLOTS - len(airs)))


def _impulse(path: str, table: DragImpulse, body: int) -> VelocityImpulse:
    dv = table.dv.parameter(f"{path}.dv", ParameterKind.DRAG, 0.0)
    against = FramedVector([dv], lambda values: values[dv.path] * np.array([-1.0, 0.0, 0.0]), FLOW, body)
    return VelocityImpulse(path, fixed_time(f"{path}.time", table.time), against)
