"""The moons' spherical harmonics, as the spacecraft feels them."""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.core.vectors import Vector, accumulate, dot, from_axes, norm, times, to_axes
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.scene import Scene, body_axes, relative_state

_REACH_RADII = 500.0
"""Beyond this the harmonics give less than 1e-16 km/s²."""


class Fields(NamedTuple):
    bodies: np.ndarray
    gms_km3_s2: Floats
    radii_km: Floats
    coefficients: Floats
    """(fields, degree, order, 2): unnormalized C and S."""


@compiled
def _fill_solid_harmonics(position: Vector, v: Floats, w: Floats) -> None:
    """Cunningham's V and W, P_nm(sin φ) (cos mλ, sin mλ) / rⁿ⁺¹, with r in reference radii."""
    inverse_square = 1.0 / dot(position, position)
    x, y, z = times(inverse_square, position)
    v[0, 0], w[0, 0] = 1.0 / norm(position), 0.0
    for m in range(len(v)):
        if m > 0:
            v[m, m] = (2 * m - 1) * (x * v[m - 1, m - 1] - y * w[m - 1, m - 1])
            w[m, m] = (2 * m - 1) * (x * w[m - 1, m - 1] + y * v[m - 1, m - 1])
        for n in range(m + 1, len(v)):
            back = (n + m - 1) * inverse_square if n > m + 1 else 0.0
            v[n, m] = ((2 * n - 1) * z * v[n - 1, m] - back * v[n - 2, m]) / (n - m)
            w[n, m] = ((2 * n - 1) * z * w[n - 1, m] - back * w[n - 2, m]) / (n - m)


@compiled
def _gradient(coefficients: Floats, v: Floats, w: Floats) -> Vector:
    """The gradient of Σ C V + S W from degree 2 up, on the body's axes."""
    x, y, z = 0.0, 0.0, 0.0
    for n in range(2, len(coefficients)):
        for m in range(n + 1):
            c, s = coefficients[n, m, 0], coefficients[n, m, 1]
            z -= (n - m + 1) * (c * v[n + 1, m] + s * w[n + 1, m])
            share = 0.5 if m > 0 else 1.0
            x -= share * (c * v[n + 1, m + 1] + s * w[n + 1, m + 1])
            y -= share * (c * w[n + 1, m + 1] - s * v[n + 1, m + 1])
            if m > 0:
                lower = 0.5 * (n - m + 2) * (n - m + 1)
                x += lower * (c * v[n + 1, m - 1] + s * w[n + 1, m - 1])
                y -= lower * (c * w[n + 1, m - 1] - s * v[n + 1, m - 1])
    return x, y, z


@compiled
def accelerate(fields: Fields, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    size = fields.coefficients.shape[1] + 1
    v, w = np.zeros((size, size)), np.zeros((size, size))
    for field in range(len(fields.bodies)):
        body, radius_km = fields.bodies[field], fields.radii_km[field]
        for row in range(len(out)):
            position = times(1.0 / radius_km, relative_state(scene, states, row, body)[0])
            if norm(position) < _REACH_RADII:
                axes = body_axes(scene, row, body)
                _fill_solid_harmonics(to_axes(axes, position), v, w)
                total = from_axes(axes, _gradient(fields.coefficients[field], v, w))
                accumulate(out[row], 0, times(fields.gms_km3_s2[field] / (radius_km * radius_km), total))


class Harmonics(Force):
    name = "moons' harmonics"
    kernel = accelerate

    def __init__(self, system: System) -> None:
        self._system = system
        self.bodies = [body for body, name in enumerate(system.names) if body and system.harmonics[name]]
        self._terms = [system.harmonics[system.names[body]] for body in self.bodies]
        gms = [system.parameters[body] for body in self.bodies]
        self.parameters = [*gms, *(term for terms in self._terms for term in terms.values())]

    def model(self, values: Values) -> Fields:
        degree = max((_place(key)[0] for terms in self._terms for key in terms), default=0)
        coefficients = np.zeros((len(self.bodies), degree + 1, degree + 1, 2))
        for field, terms in zip(coefficients, self._terms, strict=True):
            for key, term in terms.items():
                field[_place(key)] = -values[term.path][0] if key[0] == "j" else values[term.path][0]
        bodies = np.array(self.bodies, dtype=np.int64)
        radii_km = np.array(list(self._system.gravity_radii_km.values()))
        return Fields(bodies, self._system.gms_km3_s2(values)[bodies], radii_km[bodies], coefficients)


def _place(key: str) -> tuple[int, int, int]:
    """Degree, order, and 0 for C or 1 for S."""
    return (int(key[1:]), 0, 0) if key[0] == "j" else (int(key[1]), int(key[2]), int(key[0] == "s"))
