"""The degree-2 tide of a body, with no lag and with its permanent part, as the spacecraft feels it.

    U = k₂ μ R⁵ P₂(cos ψ) / (d³ r³)        a = (3 k₂ μ R⁵ / 2 d³ r⁴) ((1 - 5 cos² ψ) r̂ + 2 cos ψ d̂)

A body of GM μ at d raises it, R is the field's reference radius, and ψ is the angle between d and the spacecraft's r.
The planet raises a moon's tide; the Sun and the integrated moons raise the planet's.
Frame: J2000 axes, about the body that is deformed. Units: km and s.
Reference: Montenbruck and Gill (2000), Satellite Orbits.
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.core.vectors import accumulate, add, dot, norm, subtract, times, vector
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.scene import FAR_SUN, Scene

_SUN = -1


class TideModel(NamedTuple):
    pairs: Ints
    """(tides, 2): the body that is deformed, and the one that raises the tide."""
    strengths_km8_s2: Floats
    """k₂ μ R⁵"""


@compiled
def accelerate(tides: TideModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for tide in range(len(tides.pairs)):
        body, raiser = tides.pairs[tide, 0], tides.pairs[tide, 1]
        sources, first = (scene.far_km, FAR_SUN) if raiser == _SUN else (scene.positions_km, 3 * raiser)
        for row in range(len(out)):
            center = vector(scene.positions_km[row], 3 * body)
            position, source = subtract(vector(states[row], 0), center), subtract(vector(sources[row], first), center)
            r, d = norm(position), norm(source)
            cosine = dot(position, source) / (r * d)
            along = add(times((1.0 - 5.0 * cosine * cosine) / r, position), times(2.0 * cosine / d, source))
            accumulate(out[row], 0, times(1.5 * tides.strengths_km8_s2[tide] / (d * d * d * r * r * r * r), along))


class Tides(Force):
    name = "tides"
    kernel = accelerate

    def __init__(self, system: System) -> None:
        self._system = system
        self._love_numbers = {index: body.k2 for index, body in enumerate(system.bodies) if body.k2 is not None}
        of_planet = [*([_SUN] if system.third_body_gms_km3_s2[:1].any() else []), *range(1, len(system.bodies))]
        self._pairs = [(body, raiser) for body in self._love_numbers for raiser in ([0] if body else of_planet)]
        raisers = sorted({raiser for _, raiser in self._pairs} - {_SUN})
        self.acts, self.bodies = bool(self._pairs), sorted({*self._love_numbers, *raisers})
        self.parameters = [*self._love_numbers.values(), *(system.bodies[raiser].gm for raiser in raisers)]

    def model(self, values: Values) -> TideModel:
        bodies, strengths = self._system.bodies, []
        for body, raiser in self._pairs:
            gm = self._system.third_body_gms_km3_s2[0] if raiser == _SUN else values[bodies[raiser].gm.path][0]
            strengths.append(values[self._love_numbers[body].path][0] * gm * bodies[body].gravity_radius_km ** 5)
        return TideModel(np.array(self._pairs, dtype=np.int64).reshape(-1, 2), np.array(strengths, dtype=float))
