"""Tables that say where the spacecraft and the bodies are, and what their gravity is."""

import re
from typing import Annotated, Self

from pydantic import model_validator

from odp.arc.fields import (
    Angle,
    BadKey,
    Estimable,
    File,
    In,
    Keys,
    Length,
    Moon,
    OneOf,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.core.constants import MOONS

INERTIAL_NAMES = {"eclipj2000": "ecliptic", "eme2000": "J2000", "icrf": "J2000"}
_HARMONIC = re.compile(r"j([2-9]|1[0-2])|[cs](?P<degree>[2-9])(?P<order>[1-9])")

Pole = Annotated[str, OneOf("ecliptic", "body")]


class State(Table):
    """A position and velocity at the epoch."""

    position: Annotated[Estimable, Uncertain("km", 3)] = default({})
    """The position at the epoch. Leave out the value to take it from another source."""
    velocity: Annotated[Estimable, Uncertain("km/s", 3)] = default({})
    """The velocity at the epoch."""
    center: Annotated[str, OneOf("barycenter", "saturn", *MOONS, barycentre="barycenter")] = "barycenter"
    """What the state is measured from. The barycentre is that of the Saturn system."""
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


class Encounter(Table):
    """Conditions at a flyby. The state at the epoch is found by propagating back from them."""

    body: Moon
    """The moon that is passed."""
    time: Time
    """The closest approach."""
    v_inf: Annotated[float, In("km/s", positive=True)]
    """The speed on the incoming asymptote."""
    ra: Angle
    """The asymptote's J2000 right ascension."""
    dec: Angle
    """The asymptote's J2000 declination."""
    b_dot_t: Annotated[float, In("km")]
    """B·T."""
    b_dot_r: Annotated[float, In("km")]
    """B·R."""
    altitude: Length | None = None
    """Rescale B so that the closest approach has this altitude."""
    pole: Pole = "ecliptic"
    """The pole that defines T."""


class Spacecraft(State):
    """Cassini."""

    mass: Annotated[float, In("kg", positive=True)]
    """The mass at the epoch."""
    encounter: Encounter | None = None
    """Take the state from the conditions at a flyby."""


class Body(State):
    """Saturn or a moon. A moon with no state is left out, and its mass is added to Saturn's."""

    gm: Annotated[Estimable, Uncertain("km3/s2")] = default({})
    """The body's own GM."""
    harmonics: dict[str, Annotated[Estimable, Uncertain("")]] = default({})
    """Written as keys of their own: `j2` to `j12`, and for moons `c21`, `s21` to `s99`. Unnormalized."""
    radius: Length | None = None
    """The sphere from which altitude is measured."""
    gravity_radius: Length | None = None
    """The reference radius of the harmonics."""
    pole_ra: Annotated[Estimable, Uncertain("rad")] = default({})
    """Saturn only: its pole's right ascension at J2000."""
    pole_dec: Annotated[Estimable, Uncertain("rad")] = default({})
    """Saturn only: its pole's declination at J2000."""
    offset: Annotated[Estimable, Uncertain("km", 3)] | None = None
    """Saturn only: a correction to the position of the whole system about the Sun, at the epoch."""
    offset_rate: Annotated[Estimable, Uncertain("km/s", 3)] | None = None
    """Saturn only: the rate of that correction."""
    ellipsoid: Annotated[Triple, In("km", 3, positive=True)] | None = None
    """The body's three radii. With `uniform`, they give J2 and C22."""
    ellipsoid_sigma: Annotated[Triple, In("km", 3, non_negative=True, one_for_all=True)] | None = None
    """The sigmas of those radii."""
    uniform: bool = False
    """Take J2 and C22, and J2's sigma, from the ellipsoid at uniform density, unless they are given."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        harmonics = {key: value for key, value in data.items() if _HARMONIC.fullmatch(key)}
        for key in harmonics:
            if key[0] != "j" and key[2] > key[1]:
                raise BadKey(key, "a harmonic's order cannot exceed its degree")
        rest = {key: value for key, value in data.items() if key not in harmonics}
        return {**rest, "harmonics": harmonics} if harmonics else rest

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.gm.value is not None and self.gm.value[0] <= 0:
            raise BadKey("gm", "must be above zero")
        if self.uniform and self.ellipsoid is None:
            raise BadKey("uniform", "needs the three radii in `ellipsoid`")
        return self


class Forces(Table):
    """Gravity from beyond the point masses and harmonics of the Saturn system."""

    sun: bool = True
    """The Sun as a third body."""
    jupiter: bool = True
    """Jupiter's system as a third body."""
    relativity: bool = True
    """Saturn's Schwarzschild term, and the relativistic scaling of station positions."""


class Integrator(Table):
    """Step control."""

    tolerance: Annotated[float, In("km/s", positive=True)] = default("1e-5 mm/s")
    """The velocity error allowed inside one step."""
