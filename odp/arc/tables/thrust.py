"""Tables for manoeuvres, the other non-gravitational accelerations, and the attitude."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from odp.arc.fields import (
    Axis,
    BadKey,
    BodyName,
    BodyOf,
    Duration,
    Estimable,
    File,
    In,
    OneOf,
    Span,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.arc.tables.bodies import INERTIAL_NAMES
from odp.arc.tables.maneuver import Design
from odp.catalog.scope import current_catalog

Frame = Annotated[str, OneOf("J2000", "ecliptic", "RTN", "spacecraft", **INERTIAL_NAMES)]
Aim = Annotated[str, BodyOf("earth", "sun", "flow", "inertial")]
Speed = Annotated[Estimable, Uncertain("km/s")]


class Pointing(Table):
    """One spacecraft axis, and what it points at."""

    axis: Axis
    """The spacecraft's axis."""
    toward: Aim
    """A body; `flow`, the velocity through a body's rotating atmosphere; or an `inertial` direction."""
    body: BodyName = Field(default_factory=lambda: current_catalog().center.flow_body or "planet")
    """Whose atmosphere makes the flow: by default Titan's at Saturn, and elsewhere the planet's."""
    direction: Axis | None = None
    """The J2000 direction, for `inertial`."""

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if (self.toward == "inertial") != (self.direction is not None):
            raise BadKey("direction", 'goes with toward = "inertial". Give both, or neither')
        return self


class Rule(Span):
    """The attitude over a span. Where rules overlap, the later one in the file holds."""

    primary: Pointing
    """The axis that points exactly."""
    secondary: Pointing | None = None
    """The axis that points as nearly as it can. By default one across the primary, toward the ecliptic pole."""

    @model_validator(mode="after")
    def _two_axes(self) -> Self:
        axes = zip(self.primary.axis, self.secondary.axis, strict=True) if self.secondary else ()
        if abs(sum(a * b for a, b in axes)) > 0.9999:
            raise BadKey("secondary", "its axis lies along the primary's. Choose one across it")
        return self


class Attitude(Table):
    """The spacecraft's attitude. A CK holds where it has data, and the rules elsewhere."""

    ck: list[File] = default([])
    """Attitude kernels. List their clock kernel in `kernels`."""
    ck_step: Duration = default("10 s")
    """How often the CK is sampled."""
    rules: dict[str, Rule] = default({})
    """Pointing rules."""


class Framed(Table):
    """A table whose vectors may be on other axes."""

    frame: Frame = "J2000"
    """The axes of the table's vectors."""
    center: BodyName = "planet"
    """The body that the RTN axes are about."""


class DeltaV(Framed):
    """A Δv, as a vector or as a magnitude and a direction."""

    dv: Annotated[Estimable, Uncertain("km/s", 3)] | None = None
    """The Δv as a vector."""
    magnitude: Speed | None = None
    """The Δv's size. Give `direction` too, or `ra` and `dec`."""
    direction: Axis | None = None
    """A fixed direction for the magnitude."""
    ra: Annotated[Estimable, Uncertain("rad")] | None = None
    """The direction's right ascension, on the table's axes."""
    dec: Annotated[Estimable, Uncertain("rad")] | None = None
    """The direction's declination."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in ("dv", "magnitude", "direction", "ra", "dec") if getattr(self, key) is not None}
        if given not in ({"dv"}, {"magnitude", "direction"}, {"magnitude", "ra", "dec"}):
            hint = "" if given else '. For a burn that is still to be designed, write dv = "[0, 0, 0] m/s"'
            raise ValueError(f"give dv alone, or magnitude with direction, or magnitude with ra and dec{hint}")
        return self


class Impulse(DeltaV):
    """An instant change of velocity."""

    time: Annotated[Estimable, Uncertain("time")]
    """When it happens."""
    design: Design | None = None
    """Settings for `odp maneuver`."""


class Burn(DeltaV):
    """A finite burn at constant thrust, which uses up mass."""

    start: Annotated[Estimable, Uncertain("time")]
    """Ignition."""
    duration: Duration | None = None
    """How long it lasts. Give this or `thrust`."""
    thrust: Annotated[Estimable, Uncertain("N")] | None = None
    """The engine's thrust. The burn lasts until it has its Δv. Give it a sigma if there is tracking during the burn."""
    isp: Duration | None = None
    """Specific impulse. Without it the mass stays as it is."""
    design: Design | None = None
    """Settings for `odp maneuver`."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        self.exactly_one("duration", "thrust")
        if self.thrust is not None and not (self.thrust.value and self.thrust.value[0] > 0):
            raise BadKey("thrust", 'must have a value above zero, like "445 N"')
        return self


class ThrustTable(DeltaV, Span):
    """Constant thrust over a span, given by its total Δv. It needs `start` and `end`."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.start is None or self.end is None:
            raise ValueError("give both start and end")
        return self


class ProfileTable(Framed):
    """Thrusting from telemetry: a CSV of `time` and cumulative `dv`, or `dv_x`, `dv_y` and `dv_z`."""

    file: File
    """The telemetry."""
    frame: Frame = "spacecraft"
    """The axes of the telemetry."""
    direction: Axis = default("-Z")
    """The direction of a single `dv` column."""
    model: Annotated[str, OneOf("acceleration", "impulses")] = "acceleration"
    """Follow the curve, or put an impulse at each of its jumps."""
    scale: Annotated[Estimable, Uncertain("")] = default(1.0)
    """A factor on the whole curve."""
    min_jump: Annotated[float, In("km/s", positive=True)] = default("2 mm/s")
    """For impulses: the least rise that counts as a jump. Smaller ones join the nearest jump."""
    jump: Speed = default({})
    """For impulses: the sigma of each one's magnitude, like `{ sigma = "10 %" }`."""


class SmallForces(Table):
    """The events of a JPL small-forces (`.DV`) file."""

    file: File
    """The file."""
    dv: Annotated[Estimable, Uncertain("km/s", 3)] = default({})
    """The sigma of each event, like `{ sigma = "1.2 mm/s" }`. Without it they are fixed."""
    magnitude: Speed | None = None
    """In place of `dv`: the sigma of each event's size alone, along the direction that the file gives."""
    spread: bool = False
    """Spread each event from its start to its stop, instead of an impulse at the middle."""

    @model_validator(mode="after")
    def _sigmas_only(self) -> Self:
        if self.magnitude is not None and "dv" in self.model_fields_set:
            raise BadKey("dv", "cannot go with magnitude. Keep one, or put replace = true in the table that changes it")
        for key, estimable in (("dv", self.dv), ("magnitude", self.magnitude)):
            if estimable is not None and estimable.value is not None:
                raise BadKey(key, 'the file gives the values. Write only a sigma, like { sigma = "1.2 mm/s" }')
        return self


class Generator(Framed):
    """The acceleration by thermal radiation from the radioisotope generators (RTGs), which decays."""

    acceleration: Annotated[Estimable, Uncertain("km/s2", 3)]
    """The acceleration at the reference mass and time."""
    frame: Frame = "spacecraft"
    """Its axes."""
    reference_mass: Annotated[float, In("kg", positive=True)] | None = None
    """The mass that it is scaled to; the mass at the epoch by default."""
    reference_time: Time | None = None
    """The time that it is scaled to; the epoch by default."""
    half_life: Duration = default("87.7 yr")
    """The half-life of their thermal power."""


class Sunlight(Table):
    """Solar radiation pressure, directed away from the Sun."""

    area: Annotated[float, In("m2", positive=True)]
    """The area that absorbs it."""
    scale: Annotated[Estimable, Uncertain("")] = default(1.0)
    """A factor on the force."""
    shadows: list[BodyName] = Field(default_factory=lambda: list(current_catalog().default_shadows))
    """The bodies that cast shadows: by default all, but at Saturn only the planet and Titan."""


class Stochastics(Framed, Span):
    """Unknown accelerations, constant within each batch."""

    batch: Duration
    """The length of a batch."""
    sigma: Annotated[Triple, In("km/s2", 3, non_negative=True, one_for_all=True)]
    """The a priori sigma on each axis. An axis with 0 is left out."""
    direction: Axis | None = None
    """Use this one axis of the frame. The thrust axis is `"-Z"` in the spacecraft frame."""
    correlation_time: Duration | None = None
    """Make the batches Gauss-Markov. Without it they are white."""

    @model_validator(mode="after")
    def _has_sigma(self) -> Self:
        if not any(self.sigma) or (self.direction and len(set(self.sigma)) > 1):
            raise BadKey("sigma", "must be above zero on some axis, and is one number when there is a direction")
        return self
