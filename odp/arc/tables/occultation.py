"""The table for a star that passes behind a body, or near its limb."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from odp.arc.fields import Angle, BadKey, BodyName, Duration, In, Table, Time, default


class StarTable(Table):
    """A star's catalogue entry: ICRF, as seen from the solar system's barycentre."""

    name: str = ""
    """Its name in reports."""
    ra: Angle
    """Its right ascension at `epoch`."""
    dec: Angle
    """Its declination at `epoch`."""
    sigma: Annotated[tuple[float, float], In("rad", 2, non_negative=True, one_for_all=True)] = default("0 mas")
    """The sigma of its place at the occultation, east and north."""
    proper_motion: Annotated[tuple[float, float], In("rad/s", 2)] = default("[0, 0] mas/yr")
    """Its motion east (the rate of right ascension times cos dec) and north."""
    parallax: Annotated[float, In("rad", non_negative=True)] = default("0 mas")
    """Its annual parallax."""
    epoch: Time = default("2000-01-01 12:00 TDB")
    """When `ra` and `dec` hold."""

    @model_validator(mode="after")
    def _on_the_sky(self) -> Self:
        if abs(self.dec) > math.pi / 2:
            raise BadKey("dec", "must lie between -90 and 90 deg")
        return self


class Occultation(Table):
    """A star seen past a body. The shape is the body's `ellipsoid`, with its `ellipsoid_sigma`."""

    body: BodyName
    """The body in front."""
    near: Time
    """About when the star is nearest to it, at the spacecraft."""
    window: Duration = default("1 h")
    """How far from `near` to search."""
    star: StarTable
    """The star."""
    limb_sigma: Annotated[float, In("km", non_negative=True)] = default("0 km")
    """The sigma of the true limb's height above the ellipsoid."""
    aim: Annotated[float, In("km")] | None = None
    """The least distance from the limb that a designed burn should give. It is negative for a hidden star."""
    ingress: Time | None = None
    """When the star was seen to vanish, at the spacecraft. It is fitted as data."""
    egress: Time | None = None
    """When it was seen to return."""
    time_sigma: Duration = default("0.01 s")
    """The sigma of each of those times. `limb_sigma` is added to it."""
    estimate_limb: bool = False
    """With those times, the body's radii and the star's place are considered. True estimates them."""

    @model_validator(mode="after")
    def _seen_in_order(self) -> Self:
        if self.ingress is not None and self.egress is not None and self.egress <= self.ingress:
            raise BadKey("egress", "must come after ingress")
        for key in ("ingress", "egress"):
            if (time := getattr(self, key)) is not None and abs(time - self.near) > self.window:
                raise BadKey(key, "is further from `near` than `window`. Check its date and its time scale")
        return self
