"""The recoil from the heat of radioisotope generators: a force that decays with the fuel.

    a = F 2^(-t / half-life) / m

Frame: that of F, the force at the epoch; usually the spacecraft's. Units: F in kg km/s², m in kg and a in km/s².
Reference: Antreasian et al., "Cassini orbit determination results: January 2006 - end of prime mission".
"""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.core.vectors import accumulate, from_axes, times, vector
from odp.dynamics.environment.attitude import SPACECRAFT, frame_axes
from odp.dynamics.force import Force
from odp.dynamics.forces.maneuvers import FramedVector
from odp.dynamics.scene import Scene


class RtgModel(NamedTuple):
    force_kg_km_s2: Floats
    """At the epoch; empty if there is none."""
    decay_per_s: float
    frame: int
    center: int


@compiled
def accelerate(rtg: RtgModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for row in range(len(out) if len(rtg.force_kg_km_s2) else 0):
        axes = frame_axes(rtg.frame, rtg.center, scene, states, attitudes, row)
        per_kg = math.exp(-rtg.decay_per_s * scene.times_s[row]) / scene.masses_kg[row]
        accumulate(out[row], 0, times(per_kg, from_axes(axes, vector(rtg.force_kg_km_s2, 0))))


class RtgRadiation(Force):
    name = "generator"
    even = True
    kernel = accelerate

    def __init__(self, force_kg_km_s2: FramedVector | None = None, half_life_s: float = math.inf) -> None:
        self._force, self._decay_per_s = force_kg_km_s2, math.log(2) / half_life_s
        self.acts = force_kg_km_s2 is not None
        if force_kg_km_s2 is not None:
            self.parameters, self.bodies = force_kg_km_s2.parameters, [force_kg_km_s2.center]
            self.uses_attitude = force_kg_km_s2.frame == SPACECRAFT

    def model(self, values: Values) -> RtgModel:
        if self._force is None:
            return RtgModel(np.empty(0), 0.0, 0, 0)
        return RtgModel(self._force.of(values), self._decay_per_s, self._force.frame, self._force.center)
