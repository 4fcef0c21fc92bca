"""Tables that say where the spacecraft and the bodies are, and what their gravity is."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from odp.arc.fields import (
    Angle,
    BadKey,
    BodyName,
    BodyOf,
    Estimable,
    File,
    In,
    Keys,
    Length,
    OneOf,
    Positive,
    Reader,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.arc.tables.elements import ElementsTable
from odp.catalog.scope import current_catalog
from odp.core.limits import MAX_GRAVITY_DEGREE, MAX_PARAMETERS
from odp.core.maths.harmonics import Coefficient
from odp.core.spelling.names import nearest

INERTIAL_NAMES = {"eclipj2000": "ecliptic"} | dict.fromkeys(("eme2000", "icrf", "icrf2", "icrf3", "icrs"), "J2000")
_LEAST_FACTOR = 1e-60
"""An unnormalized coefficient that is smaller than the normalized one by more would underflow as a variance."""
_Degree = Annotated[int, Field(ge=0, le=MAX_GRAVITY_DEGREE)]
_FreeDegree = Annotated[int, Field(ge=2, le=math.isqrt(MAX_PARAMETERS) - 1)]

Pole = Annotated[str, OneOf("ecliptic", "body")]


class State(Table):
    """A position and velocity at the epoch."""

    position: Annotated[Estimable, Uncertain("km", 3)] = default({})
    """The position at the epoch. Leave out the value to take it from another source."""
    velocity: Annotated[Estimable, Uncertain("km/s", 3)] = default({})
    """The velocity at the epoch."""
    center: Annotated[str, BodyOf("barycenter", barycentre="barycenter")] = "barycenter"
    """What the state is measured from. The barycentre is that of the arc's system, and is the Sun itself in cruise."""
    frame: Annotated[str, OneOf("J2000", "ecliptic", **INERTIAL_NAMES)] = "J2000"
    """The axes of the state."""
    sigma_frame: Annotated[str, OneOf("RTN")] | None = None
    """Put the sigmas on the state's radial, transverse and normal axes instead."""
    spk: File | None = None
    """Take the state from this SPK."""
    orbit: File | None = None
    """Take the state from this CCSDS OEM or OPM, and its covariance too where no sigma is given."""
    solution: File | None = None
    """Take the state from this solution.nc, or from the fit of this arc file. `[prior]` takes a covariance too."""
    elements: ElementsTable | None = None
    """Take the state from orbital elements."""
    built_in: bool = False
    """For a moon: take odp's own state. The run says how good that is."""

    @model_validator(mode="before")
    @classmethod
    def _elements_are_about_the_planet(cls, data: Any) -> Any:
        return {"center": "planet", **data} if isinstance(data, dict) and "elements" in data else data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        others = [self.position.value or self.velocity.value, self.spk, self.orbit, self.solution]
        for key in ("elements", "built_in"):
            if getattr(self, key) and (
                any(others) or getattr(self, "encounter", None) or (self.elements and self.built_in)
            ):
                raise BadKey(key, "the state is given in another way too. Keep one, or put replace = true in the table")
        return self

    @property
    def is_given(self) -> bool:
        """Whether the table says where the state comes from."""
        return bool(self.position.value or self.spk or self.orbit or self.solution or self.elements or self.built_in)


class EncounterTable(Table):
    """Conditions at a flyby. The state at the epoch is found by propagating back from them."""

    body: BodyName
    """The body that is passed."""
    time: Time
    """The closest approach."""
    v_inf: Annotated[float, In("km/s", positive=True)]
    """The speed on the incoming asymptote."""
    ra: Angle
    """The asymptote's J2000 right ascension."""
    dec: Angle
    """The asymptote's J2000 declination."""
    b_dot_t: Annotated[float, In("km")] | None = None
    """B·T."""
    b_dot_r: Annotated[float, In("km")] | None = None
    """B·R."""
    b_angle: Angle | None = None
    """In place of those two, with `altitude`: the angle of B from T toward R."""
    altitude: Length | None = None
    """Rescale B so that the closest approach has this altitude."""
    pole: Pole = "ecliptic"
    """The pole that defines T."""

    @model_validator(mode="after")
    def _has_b(self) -> Self:
        given = {key for key in ("b_dot_t", "b_dot_r", "b_angle") if getattr(self, key) is not None}
        if given != {"b_dot_t", "b_dot_r"} and (given != {"b_angle"} or self.altitude is None):
            raise ValueError("give b_dot_t with b_dot_r, or b_angle with altitude")
        return self


class Spacecraft(State):
    """The spacecraft. One that is not in the catalog has only what the arc gives it."""

    name: str = ""
    """Its name, or a catalog file that holds it. With neither a name nor an id, it is Cassini."""
    id: Annotated[int, Field(gt=-(2**31), lt=2**31)] | None = None
    """The DSN's number for it, whose negative is SPICE's. Either sign will do."""
    mass: Annotated[float, In("kg", positive=True)]
    """The mass at the epoch."""
    encounter: EncounterTable | None = None
    """Take the state from the conditions at a flyby."""

    @property
    def is_given(self) -> bool:
        return super().is_given or self.encounter is not None


class GravityField(Table):
    """A body's spherical harmonics. Its own `gm`, and keys such as `j2`, replace what is given here."""

    file: File | None = None
    """A PDS SHADR table or an ICGEM file. It replaces the kernels' GM, reference radius and harmonics."""
    degree: _Degree | None = None
    """The highest degree that is used of the file, or of the kernels. By default, all."""
    estimate: _FreeDegree | None = None
    """Estimate every coefficient from degree 2 to this one."""
    consider: _FreeDegree | None = None
    """Consider every coefficient that is not estimated, up to this degree."""
    kaula: Positive | None = None
    """K of Kaula's rule: those normalized coefficients have the sigma K / degree². By default they have the file's."""
    sigma_scale: Positive = 1.0
    """A factor on those sigmas."""

    @model_validator(mode="after")
    def _has_sigmas(self) -> Self:
        free = "estimate" if self.estimate else "consider" if self.consider else None
        if free and self.kaula is None and self.file is None:
            raise BadKey(free, "needs sigmas. Give `kaula`, or a `file` that has them")
        for key in ("kaula", "sigma_scale"):
            if not free and key in self.model_fields_set:
                raise BadKey(key, "applies to no coefficient. Give the highest degree to `estimate` or to `consider`")
        if self.estimate and self.consider and self.consider <= self.estimate:
            raise BadKey("consider", f"degrees up to {self.estimate} are estimated. Give a higher one")
        return self


def _check_harmonics(keys: list[str]) -> None:
    seen: dict[tuple[int, int, bool], str] = {}
    for key in keys:
        term = Coefficient.named(key)
        if not 2 <= term.degree <= MAX_GRAVITY_DEGREE:
            raise BadKey(key, f"a harmonic's degree must be from 2 to {MAX_GRAVITY_DEGREE}")
        if term.order > term.degree:
            raise BadKey(key, "a harmonic's order cannot exceed its degree. From degree 10 on, write them like c12_3")
        if term.sine and not term.order:
            raise BadKey(key, "there is no S of order 0. Remove it")
        if abs(term.size) < _LEAST_FACTOR:
            raise BadKey(key, f"is too small unnormalized. Give it normalized, as {term._replace(normalized=True).key}")
        if key != term.key:
            raise BadKey(key, f"write it as {term.key}" + (", with the other sign" if term.key[0] == "j" else ""))
        if seen.setdefault(term.place, key) != key:
            raise BadKey(key, f"is the same coefficient as {seen[term.place]}. Keep one")


class Body(State):
    """The planet or a moon. A moon with no state is left out, and its mass is added to the planet's."""

    gm: Annotated[Estimable, Uncertain("km3/s2")] = default({})
    """The body's own GM."""
    harmonics: dict[str, Annotated[Estimable, Uncertain("")]] = default({})
    """Keys of their own. `j2`, `c22` and `s12_3` are unnormalized; `cbar12_0` and `sbar12_3` are normalized."""
    gravity: GravityField = default({})
    """Its field, from a file or under a rule."""
    k2: Annotated[Estimable, Uncertain("")] | None = None
    """The Love number of its whole degree-2 tide, raised by the planet; on the planet, by the Sun and the moons."""
    radius: Length | None = None
    """The sphere from which altitude is measured."""
    gravity_radius: Length | None = None
    """The reference radius of the harmonics and the tide. A file's field is converted to it."""
    pole_ra: Annotated[Estimable, Uncertain("rad")] = default({})
    """The planet only: its pole's right ascension at J2000."""
    pole_dec: Annotated[Estimable, Uncertain("rad")] = default({})
    """The planet only: its pole's declination at J2000."""
    offset: Annotated[Estimable, Uncertain("km", 3)] | None = None
    """The planet only: a correction to the position of the whole system about the Sun, at the epoch."""
    offset_rate: Annotated[Estimable, Uncertain("km/s", 3)] | None = None
    """The planet only: the rate of that correction."""
    ellipsoid: Annotated[Triple, In("km", 3, positive=True)] | None = None
    """The body's three radii. With `uniform`, they give J2 and C22."""
    ellipsoid_sigma: Annotated[Triple, In("km", 3, non_negative=True, one_for_all=True)] | None = None
    """The sigmas of those radii."""
    uniform: bool = False
    """Take J2 and C22, and J2's sigma, from the ellipsoid at uniform density, unless they are given."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        harmonics = {key: value for key, value in data.items() if Coefficient.is_key(key)}
        _check_harmonics(list(harmonics))
        rest = {key: value for key, value in data.items() if key not in harmonics}
        return {**rest, "harmonics": harmonics} if harmonics else rest

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.gm.value is not None and self.gm.value[0] <= 0:
            raise BadKey("gm", "must be above zero")
        if self.uniform and self.ellipsoid is None:
            raise BadKey("uniform", "needs the three radii in `ellipsoid`")
        return self


class _ThirdBodyReader(Reader):
    def read(self, written: Any) -> str:
        catalog, word = current_catalog(), str(written).strip().lower()
        if word in catalog.third_bodies:
            return word
        if word not in catalog.bodies:
            raise ValueError(f"{written!r} is not known here. {nearest(word, catalog.third_bodies)}")
        body = catalog.bodies[word]
        if word == catalog.planet or (word in catalog.moons and body.state_from_ephemeris):
            return word  # it attracts already
        if word in catalog.moons:
            raise ValueError(f"{word} is a moon of this system. Give its state or an `spk` in [bodies.{word}] instead")
        raise ValueError(f'{word} is a moon of another system. Write "{body.planet}", which holds its mass')

    def describe(self) -> str:
        return "`sun`, `moon` or a planet"


class Forces(Table):
    """Gravity from beyond the point masses and harmonics of the arc's system."""

    third_bodies: list[Annotated[str, _ThirdBodyReader()]] | None = None
    """By default the Sun, the Moon and all other planets. A planet holds the mass of the moons that are not listed."""
    sun: bool = True
    """False leaves out the Sun."""
    jupiter: bool = True
    """False leaves out Jupiter. With `sun` false too, there is by default no third body at all."""
    relativity: bool = True
    """The planet's Schwarzschild term, and the relativistic scaling of station positions."""


class Integrator(Table):
    """Step control."""

    tolerance: Annotated[float, In("km/s", positive=True)] = default("1e-5 mm/s")
    """The velocity error allowed inside one step."""
