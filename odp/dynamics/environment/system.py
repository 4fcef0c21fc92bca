"""A planet and its moons, as the forces see them: plain values, with their constants as parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from odp.catalog.system import ALWAYS_TABULATED
from odp.core.arrays import Floats
from odp.core.errors import Provenance
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.harmonics import Coefficient, Complexes
from odp.core.parameters import Parameter, Values
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.planets import planet_table
from odp.ephemeris.rotation import RotationModel


def uniform_harmonics(radii_km: Sequence[float], sigmas_km: Sequence[float], reference_km: float) -> Floats:
    """J2, its sigma and C22 of a uniform ellipsoid, whose radii a, b and c have independent errors.

        J2 = (a² + b² - 2c²) / 10R²        C22 = (a² - b²) / 20R²

    Frame: the ellipsoid's principal axes. The coefficients are unnormalized, at the reference radius R.
    Reference: MacCullagh's formula, as in Murray and Dermott (1999), Solar System Dynamics.
    """
    squares = np.square(radii_km) / reference_km**2
    weights = np.array([0.1, 0.1, -0.2])
    j2_sigma = np.linalg.norm(2 * weights * squares * np.divide(sigmas_km, radii_km))
    return np.array([weights @ squares, j2_sigma, (squares[0] - squares[1]) / 20])


@dataclass(frozen=True, eq=False)
class CelestialBody:
    name: str
    gm: Parameter
    radius_km: float
    """Of the sphere from which altitude is measured."""
    gravity_radius_km: float
    ellipsoid_km: Floats
    harmonics: Mapping[str, Parameter] = field(default_factory=dict)
    """By key, such as "j2", "c22" or "cbar12_3". They replace those of `fixed_field`."""
    fixed_field: Floats = field(default_factory=lambda: np.zeros((1, 1, 2)))
    """Normalized C and S, by degree and order."""
    k2: Parameter | None = None

    @property
    def has_harmonics(self) -> bool:
        return bool(self.harmonics) or len(self.fixed_field) > 1

    def coefficients(self, values: Values) -> Complexes:
        """Normalized C - i S, by degree and order, with no point mass."""
        terms = {Coefficient.named(key): values[term.path][0] for key, term in self.harmonics.items()}
        fixed = len(self.fixed_field)
        size = max([fixed, *(term.degree + 1 for term in terms)])
        found = np.zeros((size, size, 2))
        found[:fixed, :fixed] = self.fixed_field
        for term, value in terms.items():
            found[term.degree, term.order, int(term.sine)] = value / term.size
        return np.asarray(found[..., 0] - 1j * found[..., 1])


@dataclass(frozen=True, eq=False)
class System:
    """The bodies whose motion is integrated. The planet is body 0, and the moons follow."""

    bodies: Sequence[CelestialBody]
    pole: tuple[Parameter, Parameter]
    """The right ascension and declination of the planet's pole at J2000."""
    epoch_tdb_s: float
    kernels: Kernels = field(default_factory=Kernels)
    third_bodies: Mapping[str, float] = field(default_factory=dict)
    """GMs in km³/s², in the order of `Scene.far_km`. One that does not act has 0."""
    relativity: bool = True
    left_out: Sequence[str] = ()
    """The moons that have no state, and whose mass is in the planet's."""
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def planet(self) -> str:
        return self.bodies[0].name

    @property
    def heliocentric(self) -> bool:
        """In cruise the origin is the Sun, and any other bodies are planets that follow the planetary ephemeris."""
        return self.planet == "sun"

    @cached_property
    def names(self) -> list[str]:
        return [body.name for body in self.bodies]

    @cached_property
    def radii_km(self) -> dict[str, float]:
        return {body.name: body.radius_km for body in self.bodies}

    @cached_property
    def gravity_radii_km(self) -> dict[str, float]:
        return {body.name: body.gravity_radius_km for body in self.bodies}

    @cached_property
    def ellipsoids_km(self) -> dict[str, Floats]:
        return {body.name: body.ellipsoid_km for body in self.bodies}

    @cached_property
    def harmonics(self) -> dict[str, Mapping[str, Parameter]]:
        return {body.name: body.harmonics for body in self.bodies}

    @cached_property
    def third_body_gms_km3_s2(self) -> Floats:
        return np.array(list(self.third_bodies.values()), dtype=float)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Those that the moons feel. The GMs come first, in the bodies' order."""
        return [*(body.gm for body in self.bodies), *self.bodies[0].harmonics.values(), *self.pole]

    def index(self, name: str, key: str) -> int:
        """A body's place. `key` is the arc key that asks for it."""
        if name not in self.names:
            raise self.provenance.error(key, f"the arc has no state for {name}. Give one in [bodies.{name}].")
        return self.names.index(name)

    def gms_km3_s2(self, values: Values) -> Floats:
        return np.concatenate([values[body.gm.path] for body in self.bodies])

    @cached_property
    def rotations(self) -> list[RotationModel]:
        return [self.kernels.rotation(name) for name in self.names]

    def pole_offset_rad(self, values: Values) -> Floats:
        """Of the planet's pole from its rotation model's, in right ascension and declination."""
        modelled_deg = [polynomial[0] for polynomial in self.rotations[0].polynomials_deg[:2]]
        return np.concatenate([values[angle.path] for angle in self.pole]) - np.radians(modelled_deg)

    @cached_property
    def surfaces_km(self) -> Floats:
        """(bodies, 3): the ellipsoids that can be hit. A body that has no rotation model may turn any axis up."""
        return np.array(
            [
                body.ellipsoid_km if rotation.spin_rad_s else np.full(3, body.ellipsoid_km.max())
                for body, rotation in zip(self.bodies, self.rotations, strict=True)
            ]
        )

    def planet_table(self, start_s: float, end_s: float) -> Piecewise:
        """The barycentre and the third bodies, over a span from the epoch."""
        others = tuple(name for name in self.third_bodies if name not in ALWAYS_TABULATED)
        return planet_table(self.kernels, self.epoch_tdb_s, start_s, end_s, others)

    def constant(self, name: str, item: str) -> float:
        return self.kernels.constant(name, item)
