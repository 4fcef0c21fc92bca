"""From a `[bodies.NAME]` table to a body. The arc's keys replace its gravity file, which replaces the kernels."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.arc.tables.bodies import Body
from odp.core.arrays import Floats
from odp.core.limits import MAX_GRAVITY_DEGREE
from odp.core.maths.harmonics import Coefficient
from odp.core.parameters import Parameter, ParameterKind
from odp.dynamics.environment.system import CelestialBody, uniform_harmonics
from odp.ephemeris.kernels import Kernels
from odp.formats.gravity_field import GravityFile, read_gravity_field

_HARMONIC_KINDS = (ParameterKind.PLANET_HARMONIC, ParameterKind.PLANET_TESSERAL, ParameterKind.MOON_HARMONIC)
_OTHER_BODY = 0.1
"""A file whose GM is off by this fraction is another body's."""


@dataclass(frozen=True)
class _Field:
    """What holds where the arc names no coefficient."""

    radius_km: float
    fixed: Floats
    sigmas: Floats
    named: dict[str, float]
    """By key."""

    def value(self, term: Coefficient) -> float:
        if term.key in self.named:
            return self.named[term.key]
        if (unnormalized := term._replace(normalized=False)).key in self.named:
            return self.named[unnormalized.key] / unnormalized.size
        return _entry(self.fixed, term) * term.size


def _entry(table: Floats, term: Coefficient) -> float:
    return float(table[term.degree, term.order, int(term.sine)]) if term.degree < len(table) else 0.0


def build_body(
    arc: Arc, kernels: Kernels, name: str, gm_km3_s2: float, inherited: Collection[Parameter]
) -> CelestialBody:
    """It gets the harmonics and the tide among `inherited` too, even if neither the arc nor its kernels have them."""
    table, path = arc.bodies.get(name) or Body(), f"bodies.{name}"
    if file := _gravity_file(arc, name, table, gm_km3_s2):
        gm_km3_s2, radius_km = file.gm_km3_s2, table.gravity_radius or file.radius_km
        size = 1 + (file.degree if table.gravity.degree is None else table.gravity.degree)
        factors = (file.radius_km / radius_km) ** np.arange(size)[:, None, None]
        field = _Field(radius_km, factors * file.coefficients[:size, :size], factors * file.sigmas[:size, :size], {})
    else:
        degree = MAX_GRAVITY_DEGREE if table.gravity.degree is None else table.gravity.degree
        named = {key: each for key, each in kernels.harmonics(name).items() if Coefficient.named(key).degree <= degree}
        radius_km = table.gravity_radius or kernels.constant(name, "GRAVITY_RADIUS")
        field = _Field(radius_km, np.zeros((1, 1, 2)), np.zeros((1, 1, 2)), named)
    earlier = [each for each in inherited if each.path.startswith(f"{path}.")]
    k2 = table.k2 or next((Estimable((0.0,)) for each in earlier if each.kind is ParameterKind.LOVE_NUMBER), None)
    earlier_keys = [each.path.removeprefix(f"{path}.") for each in earlier if each.kind in _HARMONIC_KINDS]
    return CelestialBody(
        name,
        table.gm.parameter(f"{path}.gm", ParameterKind.GM, gm_km3_s2, body=name),
        table.radius or kernels.constant(name, "ALTITUDE_RADIUS"),
        radius_km,
        np.array(table.ellipsoid or kernels.body(name, "RADII")),
        _harmonics(arc, name, table, field, earlier_keys),
        field.fixed,
        k2.parameter(f"{path}.k2", ParameterKind.LOVE_NUMBER, 0.0, body=name) if k2 else None,
    )


def _gravity_file(arc: Arc, name: str, table: Body, known_gm_km3_s2: float) -> GravityFile | None:
    written, degree, key = table.gravity.file, table.gravity.degree, f"bodies.{name}.gravity"
    if written is None:
        return None
    file = read_gravity_field(arc.find(written), arc.epoch)
    if degree is not None and degree > file.degree:
        raise arc.error(f"{key}.degree", f"{written} ends at degree {file.degree}. Write that, or a lower one.")
    if degree is None and file.degree > MAX_GRAVITY_DEGREE:
        raise arc.error(key, f"{written} goes beyond degree {MAX_GRAVITY_DEGREE}, the limit. Give a `degree`.")
    if table.gm.value is None and abs(file.gm_km3_s2 / known_gm_km3_s2 - 1) > _OTHER_BODY:
        raise arc.error(
            f"{key}.file",
            f"{written} has a GM of {file.gm_km3_s2:.6g} km3/s2, and {name}'s is {known_gm_km3_s2:.6g}. "
            "Give this body's own field; or, if this one is meant, give `gm` too.",
        )
    if table.k2 is not None and file.tide_system in ("zero_tide", "mean_tide"):
        raise arc.error(
            f"bodies.{name}.k2",
            f"adds the permanent tide, which {written} holds already ({file.tide_system}). Use a tide_free field.",
        )
    return file


def _harmonics(arc: Arc, name: str, table: Body, field: _Field, inherited: list[str]) -> dict[str, Parameter]:
    """One parameter for each coefficient that has a name or a sigma, under the last name that it was given."""
    is_planet, written = name == arc.planet, dict(table.harmonics)
    if table.uniform and table.ellipsoid:
        j2, j2_sigma, c22 = uniform_harmonics(table.ellipsoid, table.ellipsoid_sigma or (0, 0, 0), field.radius_km)
        field = replace(field, named=field.named | ({"j2": j2} if is_planet else {"j2": j2, "c22": c22}))
        if "cbar2_0" not in written:
            written.setdefault("j2", Estimable(sigma=(j2_sigma,)))
    ruled = dict(_ruled(arc, name, table, field))
    terms = {term.place: term for term in (*map(Coefficient.named, field.named), *ruled)}
    terms |= {term.place: term for term in map(Coefficient.named, (*written, *inherited))}
    for key in written:
        if (earlier := terms[Coefficient.named(key).place].key) != key:
            raise arc.error(f"bodies.{name}.{key}", f"the earlier solution has it as {earlier}. Use that key here too.")
    harmonics = {}
    for term in terms.values():
        rule = ruled.get(term._replace(normalized=True))
        default = Estimable(sigma=(rule[0] * abs(term.size),), consider=rule[1]) if rule else Estimable()
        of_planet = ParameterKind.PLANET_TESSERAL if term.order else ParameterKind.PLANET_HARMONIC
        kind = of_planet if is_planet else ParameterKind.MOON_HARMONIC
        estimable = written.get(term.key, default)
        harmonics[term.key] = estimable.parameter(f"bodies.{name}.{term.key}", kind, field.value(term), body=name)
    return harmonics


def _ruled(arc: Arc, name: str, table: Body, field: _Field) -> Iterator[tuple[Coefficient, tuple[float, bool]]]:
    """Each normalized coefficient that `gravity` frees, with its sigma and whether it is only considered.

    Reference for the rule K / n²: Kaula (1966), Theory of Satellite Geodesy.
    """
    rule = table.gravity
    for degree in range(2, 1 + (rule.consider or rule.estimate or 0)):
        considered = degree > (rule.estimate or 0)
        for order, sine in [(0, False), *((order, sine) for order in range(1, degree + 1) for sine in (False, True))]:
            term = Coefficient(degree, order, sine, normalized=True)
            if not (sigma := rule.kaula / degree**2 if rule.kaula else _entry(field.sigmas, term)):
                raise arc.error(
                    f"bodies.{name}.gravity.{'consider' if considered else 'estimate'}",
                    f"{rule.file}, as far as it is used, has no sigma for {term.key}. Give `kaula`.",
                )
            yield term, (rule.sigma_scale * sigma, considered)
