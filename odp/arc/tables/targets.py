"""Tables for the flybys that a solution is mapped to."""

from typing import Annotated, Self

from pydantic import model_validator

from odp.arc.fields import BadKey, BodyName, Duration, In, Table, Time, default
from odp.arc.tables.bodies import Pole


class AimTable(Table):
    """Where a designed burn should take the spacecraft. What is left out is free, and is chosen for the least Δv."""

    b_dot_t: Annotated[float, In("km")] | None = None
    """B·T. Give `b_dot_r` too."""
    b_dot_r: Annotated[float, In("km")] | None = None
    """B·R."""
    altitude: Annotated[float, In("km")] | None = None
    """The altitude at closest approach. With B·T and B·R, those give only B's direction."""
    time: Time | None = None
    """The time of closest approach."""

    @model_validator(mode="after")
    def _has_place(self) -> Self:
        if (self.b_dot_t is None) != (self.b_dot_r is None) or (self.b_dot_t is None and self.altitude is None):
            raise ValueError("give b_dot_t with b_dot_r, or an altitude")
        if self.altitude is not None and self.altitude <= 0:
            raise BadKey("altitude", "the aim point is inside the body. Give an altitude above zero")
        if self.altitude is not None and self.b_dot_t == self.b_dot_r == 0:
            raise ValueError("a B of zero has no direction. Give the altitude alone")
        return self


class TargetTable(Table):
    """A flyby, to be mapped to its B-plane."""

    body: BodyName
    """The body that is passed."""
    near: Time
    """About when."""
    window: Duration = default("6 h")
    """How far from `near` the closest approach may lie."""
    pole: Pole = "ecliptic"
    """The pole that defines T: the J2000 ecliptic's, or the body's own."""
    aim: AimTable | None = None
    """The aim point, for `odp maneuver`."""
    min_altitude: Annotated[float, In("km", non_negative=True)] | None = None
    """The lowest safe altitude. `odp maneuver` gives the probability of passing under it."""

    @model_validator(mode="after")
    def _aim_in_window(self) -> Self:
        if self.aim is not None and self.aim.time is not None and abs(self.aim.time - self.near) >= self.window:
            raise BadKey("aim.time", "lies outside the target's window. Move `near` to it, or widen `window`")
        return self
