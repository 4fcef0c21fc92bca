"""The thrust of heat from the radioisotope generators: a force that decays with the fuel."""

import math
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.parameters import ParameterKind, Values
from odp.core.vectors import accumulate, from_axes, times, vector
from odp.dynamics.environment.attitude import SPACECRAFT, frame_axes
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.forces.maneuvers import on_axes
from odp.dynamics.scene import Scene


class RtgRadiation(NamedTuple):
    force_kg_km_s2: Floats
    """At the epoch; empty if there is none."""
    decay_per_s: float
    frame: int
    center: int


@compiled
def accelerate(heat: RtgRadiation, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for row in range(len(out) if len(heat.force_kg_km_s2) else 0):
        axes = frame_axes(heat.frame, heat.center, scene, states, attitudes, row)
        per_kg = math.exp(-heat.decay_per_s * scene.times_s[row]) / scene.masses_kg[row]
        accumulate(out[row], 0, times(per_kg, from_axes(axes, vector(heat.force_kg_km_s2, 0))))


class Generator(Force):
    name = "generator"
    even = True
    kernel = accelerate

    def __init__(self, arc: Arc, system: System) -> None:
        self._force = None
        if (table := arc.generator) is not None:
            parameter = table.acceleration.parameter("generator.acceleration", ParameterKind.RTG, np.zeros(3))
            self._decay_per_s = math.log(2) / table.half_life
            age_s = 0.0 if table.reference_time is None else arc.epoch - table.reference_time
            mass_kg = (table.reference_mass or arc.spacecraft.mass) * math.exp(-self._decay_per_s * age_s)
            self._force = on_axes(table, system, "generator", [parameter], lambda v: mass_kg * v[parameter.path])
            self.parameters, self.bodies = [parameter], [self._force.center]
            self.uses_attitude = self._force.frame == SPACECRAFT

    def model(self, values: Values) -> RtgRadiation:
        if self._force is None:
            return RtgRadiation(np.empty(0), 0.0, 0, 0)
        return RtgRadiation(self._force.of(values), self._decay_per_s, self._force.frame, self._force.center)
