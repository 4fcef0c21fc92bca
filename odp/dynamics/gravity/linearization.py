"""Gravity's partials in closed form, for the spacecraft or a moon.

    ∂a/∂μ = a / μ        ∂a/∂C_nm = (μ / R²) Aᵀ ∇ Re Y_nm        ∂a/∂θ = k × a - G (k × r)

The last is for a turn θ of the planet about an axis k, where a is its acceleration at r and G the gradient of that.
Frame: J2000 axes. Units: km, s and radians.
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.maths.frames import direction, rotating_axes
from odp.core.maths.harmonics import Coefficient, SolidHarmonics
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.environment.system import System
from odp.dynamics.gravity.central import ZONAL_DEGREE, Places, add_gradients, gravity_of
from odp.dynamics.gravity.harmonics import MOON_REACH_RADII, expansion_of


class GravityPartials(NamedTuple):
    """Of the acceleration, at each time."""

    by_position: Floats
    """(times, 3, 3)"""
    by_bodies: Floats
    """(times, 3, 3 bodies), for their positions."""
    by_parameters: Floats
    """(times, 3, columns)"""


class LinearGravity:
    """With `on_moons`, the moons' own harmonics are left out: they act on the spacecraft alone."""

    def __init__(self, system: System, values: Values, parameters: ParameterSet, *, on_moons: bool = False) -> None:
        self._system, self._gravity = system, gravity_of(system, values)
        bodies = list(enumerate(system.bodies))
        self._gms = [(index, column) for index, body in bodies for _, column in parameters.free(body.gm.path)]
        self._pole = [(i, column) for i, angle in enumerate(system.pole) for _, column in parameters.free(angle.path)]
        self._terms = {
            index: [
                (Coefficient.named(key), column)
                for key, term in body.harmonics.items()
                for _, column in parameters.free(term.path)
            ]
            for index, body in (bodies[:1] if on_moons else bodies)
            if body.has_harmonics
        }
        zonals = [each for each in self._terms.get(0, ()) if not each[0].order and each[0].degree <= ZONAL_DEGREE]
        if zonals:
            self._terms[0] = [each for each in self._terms[0] if each not in zonals]
        self._zonal_units = np.zeros((len(zonals), 1 + max((term.degree for term, _ in zonals), default=0)))
        for unit, (term, _) in zip(self._zonal_units, zonals, strict=True):
            unit[term.degree] = -np.sqrt(2 * term.degree + 1) / term.size
        self._expansions = {body: expansion_of(system, body, values) for body in self._terms}
        free = [*self._gms, *zonals, *self._pole, *(term for terms in self._terms.values() for term in terms)]
        self.columns: Ints = np.array([column for _, column in free], dtype=np.int64)
        """Of the GMs, the pole and the coefficients that are estimated or considered."""
        self._slots = {column: slot for slot, (_, column) in enumerate(free)}

    def at(self, places: Places, positions_km: Floats, itself: int = -1) -> GravityPartials:
        """`itself` is the moon that is at these positions, if any."""
        count, bodies = len(positions_km), len(self._system.bodies)
        gradients, by_gms = np.zeros((count, bodies + 1, 3, 3)), np.zeros((count, bodies + len(self._zonal_units), 3))
        flat = gradients.reshape(count, -1), by_gms.reshape(count, -1)
        add_gradients(self._gravity, places, np.ascontiguousarray(positions_km), itself, self._zonal_units, *flat)
        by_parameters = np.zeros((count, 3, len(self.columns)))
        for body, terms in self._terms.items():
            if terms or self._expansions[body]:
                self._add_field(body, places, positions_km, gradients[:, body], by_gms[:, body], by_parameters)
        summed = [*(body for body, _ in self._gms), *range(bodies, by_gms.shape[1])]
        by_parameters[:, :, : len(summed)] = by_gms[:, summed].swapaxes(1, 2)
        for angle, column in self._pole:
            ra_rad = places.angles_rad[:, 0] + self._gravity.pole_offset_rad[0]
            axis = direction(ra_rad - np.pi / 2, 0 * ra_rad) if angle else np.array([0.0, 0.0, 1.0])
            moved_km = np.cross(axis, positions_km - places.bodies_km[:, :3])
            turned = np.cross(axis, self._gravity.gms_km3_s2[0] * by_gms[:, 0])
            by_parameters[:, :, self._slots[column]] = turned - np.einsum("nij,nj->ni", gradients[:, 0], moved_km)
        by_bodies = -gradients[:, :-1].reshape(count, -1, 3).swapaxes(1, 2)  # each is symmetric
        return GravityPartials(np.einsum("nbij->nij", gradients), by_bodies, by_parameters)

    def _add_field(
        self, body: int, places: Places, positions_km: Floats, gradient: Floats, by_gm: Floats, by_parameters: Floats
    ) -> None:
        own, radius_km = slice(3 * body, 3 * body + 3), self._system.bodies[body].gravity_radius_km
        apart = (positions_km - places.bodies_km[:, own]) / radius_km
        rows = np.flatnonzero(np.einsum("ni,ni->n", apart, apart) < (MOON_REACH_RADII**2 if body else np.inf))
        if not rows.size:
            return
        angles_rad = places.angles_rad[rows, own] + (0.0 if body else np.append(self._gravity.pole_offset_rad, 0.0))
        axes = rotating_axes(*angles_rad.T)
        positions, gm = np.einsum("nij,nj->ni", axes, apart[rows]), self._gravity.gms_km3_s2[body]
        if expansion := self._expansions[body]:
            gradient[rows] += gm / radius_km**3 * axes.swapaxes(1, 2) @ expansion.gradients(positions) @ axes
            by_gm[rows] += np.einsum("nji,nj->ni", axes, expansion.acceleration.at(positions)) / radius_km**2
        if terms := self._terms[body]:
            harmonics = SolidHarmonics(positions, max(term.degree for term, _ in terms))
            each = np.stack([harmonics.gradient(*term.place) / term.size for term, _ in terms], axis=2)
            first = self._slots[terms[0][1]]
            by_parameters[rows, :, first : first + len(terms)] = gm / radius_km**2 * axes.swapaxes(1, 2) @ each
