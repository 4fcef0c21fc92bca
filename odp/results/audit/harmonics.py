"""The terms of a body's gravity field that an arc lacks, and how large they are likely to be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.maths.frames import rotating_axes
from odp.core.maths.harmonics import Coefficient, SolidHarmonics
from odp.core.parameters import Values
from odp.dynamics.environment.system import CelestialBody
from odp.results.audit.omitted import Omitted

_REACH_RADII = 20.0
"""Further out than this, the terms are under a 400th of what they are at the surface, and are not audited."""
_G_KM3_KG_S2, _EARTH_GRAVITY_KM_S2 = 6.6743e-20, 9.8e-3
_ROCK_KG_KM3, _ICE_SHARE, _ROUGHEST = 3.2e12, 0.02, 0.03
_TERMS = [Coefficient(n, m, sine) for n in (2, 3) for m in range(n + 1) for sine in (False, True)[: 1 + (m > 0)]]
_J2, _C22 = Coefficient.named("j2"), Coefficient.named("c22")


class BodyView(NamedTuple):
    """The spacecraft about one body, at the integrator's nodes."""

    positions_km: Floats
    """J2000."""
    angles_rad: Floats
    """The body's pole and prime meridian."""
    spin_rad_s: float

    @property
    def least_distance_km(self) -> float:
        return float(np.linalg.norm(self.positions_km, axis=1).min())


def kaula_constant(gm_km3_s2: float, radius_km: float) -> float:
    """K in Kaula's rule, by which a normalized coefficient of degree n is about K / n².

    It is 1e-5 for the Earth, and goes as 1 / g² for bodies of like strength: 7e-5 for Mars and 4e-4 for the Moon.
    Icy moons and giant planets are some 50 times smoother than that. It is good to a factor of a few.
    """
    density_kg_km3 = gm_km3_s2 / _G_KM3_KG_S2 / (4 / 3 * math.pi * radius_km**3)
    rocky = 1e-5 * (_EARTH_GRAVITY_KM_S2 * radius_km**2 / gm_km3_s2) ** 2
    return min(rocky * (1.0 if density_kg_km3 > _ROCK_KG_KM3 else _ICE_SHARE), _ROUGHEST)


def omitted_harmonics(arc: Arc, body: CelestialBody, values: Values, view: BodyView) -> Iterator[Omitted]:
    """The J2 and C22 that its spin and tide give a fluid body; then, by Kaula's rule, the rest up to degree 3."""
    table, radius_km, gm_km3_s2 = arc.bodies.get(body.name), body.gravity_radius_km, values[body.gm.path][0]
    is_chosen = table and table.gravity and (table.gravity.file or table.gravity.degree is not None)
    if is_chosen or view.least_distance_km > _REACH_RADII * radius_km or body.name == "sun":
        return
    field = np.pad(body.coefficients(values), (0, 4))
    stated = {Coefficient.named(key).place for key in body.harmonics}
    kaula = kaula_constant(gm_km3_s2, radius_km)
    rough = {
        term: abs(term.size) * kaula / term.degree**2
        for term in _TERMS
        if term.place not in stated and not field[term.degree, term.order]
    }
    # With a fluid Love number near 1: J2 = q / 3 from the spin alone; and 5 q / 6, with C22 = q / 4, if tidally locked.
    q = view.spin_rad_s**2 * radius_km**3 / gm_km3_s2
    figure = {_J2: q / 3} if body.name == arc.planet else {_J2: 5 * q / 6, _C22: q / 4}
    known = {term: size for term, size in figure.items() if size > rough.get(term, math.inf)}
    rest = {term: size for term, size in rough.items() if term not in known}
    positions = np.einsum("nij,nj->ni", axes := rotating_axes(*view.angles_rad.T), view.positions_km / radius_km)
    harmonics = SolidHarmonics(positions, _TERMS[-1].degree)
    for sigmas, what in (
        (known, " and ".join(term.key.upper() for term in known)),
        (rest, "other harmonics to degree 3"),
    ):
        if rounded := {term: float(f"{sigma:.1e}") for term, sigma in sigmas.items()}:
            own = np.stack(
                [harmonics.gradient(*term.place) * size / term.size for term, size in rounded.items()], axis=2
            )
            yield Omitted(
                f"bodies.{body.name}",
                f"{arc.catalog.title(body.name)}'s {what}",
                {term.key: {"value": 0.0, "sigma": sigma} for term, sigma in rounded.items()},
                gm_km3_s2 / radius_km**2 * axes.swapaxes(1, 2) @ own,
                guessed=sigmas is rest,
            )
