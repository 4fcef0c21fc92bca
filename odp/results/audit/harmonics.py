"""The terms of a body's gravity field that an arc lacks, and how large they are likely to be."""

import math
from collections.abc import Iterator

from odp.arc.fields import Keys
from odp.arc.schema import Arc
from odp.core.parameters import Values
from odp.results.audit.omitted import Omitted

_REACH_RADII = 20.0
"""Further out than this, the terms are under a 400th of what they are at the surface, and are not audited."""
_G_KM3_KG_S2, _EARTH_GRAVITY_KM_S2 = 6.6743e-20, 9.8e-3
_ROCK_KG_KM3, _ICE_SHARE, _ROUGHEST = 3.2e12, 0.02, 0.03


def kaula_constant(gm_km3_s2: float, radius_km: float) -> float:
    """K in Kaula's rule, by which a normalized coefficient of degree n is about K / n².

    It is 1e-5 for the Earth, and goes as 1 / g² for bodies of like strength: 7e-5 for Mars and 4e-4 for the Moon.
    Icy moons and giant planets are some 50 times smoother than that. It is good to a factor of a few.
    """
    density_kg_km3 = gm_km3_s2 / _G_KM3_KG_S2 / (4 / 3 * math.pi * radius_km**3)
    rocky = 1e-5 * (_EARTH_GRAVITY_KM_S2 * radius_km**2 / gm_km3_s2) ** 2
    return min(rocky * (1.0 if density_kg_km3 > _ROCK_KG_KM3 else _ICE_SHARE), _ROUGHEST)


def _terms(degree: int) -> Iterator[tuple[str, float]]:
    """Each key of a degree, with the factor from a normalized coefficient to its unnormalized one."""
    yield f"j{degree}", math.sqrt(2 * degree + 1)
    for order in range(1, degree + 1):
        factor = math.sqrt(2 * (2 * degree + 1) * math.factorial(degree - order) / math.factorial(degree + order))
        yield from ((f"{letter}{degree}{order}", factor) for letter in "cs")


def omitted_harmonics(
    arc: Arc, values: Values, body: str, radius_km: float, spin_rad_s: float, least_distance_km: float
) -> Iterator[Omitted]:
    """The J2 and C22 that its spin and tide give a fluid body; then, by Kaula's rule, the rest up to degree 3."""
    table, gm_km3_s2 = arc.bodies.get(body), float(values[f"bodies.{body}.gm"][0])
    if least_distance_km > _REACH_RADII * radius_km or body == arc.planet:
        return

    def lacks(key: str) -> bool:
        given = values.get(f"bodies.{body}.{key}")
        return not (table and key in table.harmonics) and (given is None or not given.any())

    # With a fluid Love number near 1: J2 = q / 3 from the spin alone; and 5 q / 6, with C22 = q / 4, if tidally locked.
    q = spin_rad_s**2 * radius_km**3 / gm_km3_s2
    figure = {"j2": q / 3} if body == arc.planet else {"j2": 5 * q / 6, "c22": q / 4}
    kaula = kaula_constant(gm_km3_s2, radius_km)
    rough = {key: kaula / degree**2 * factor for degree in (2, 3) for key, factor in _terms(degree) if lacks(key)}
    known = {key: size for key, size in figure.items() if size > rough.get(key, math.inf)}
    title = arc.catalog.title(body)
    if known:
        yield _omitted(body, f"{title}'s {' and '.join(map(str.upper, known))}", known, guessed=False)
    if rest := {key: size for key, size in rough.items() if key not in known}:
        yield _omitted(body, f"{title}'s other harmonics to degree 3", rest, guessed=True)


def _omitted(body: str, what: str, sigmas: dict[str, float], guessed: bool) -> Omitted:
    keys: Keys = {key: {"value": 0.0, "sigma": float(f"{sigma:.1e}")} for key, sigma in sigmas.items()}
    return Omitted(f"bodies.{body}", what, keys, keys, tuple(f"bodies.{body}.{key}" for key in keys), guessed=guessed)
