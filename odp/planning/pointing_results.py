"""The results of `odp.pointing_errors`. `PointingErrors.to_json()` is the content of pointing.json."""

from dataclasses import dataclass
from enum import StrEnum

from odp.core.arrays import Floats, Mask
from odp.core.records import Record
from odp.solutions.derived import Origin


class Update(StrEnum):
    """What the pointing needs, to keep within its limit."""

    NONE = "none"
    TIME_SHIFT = "time_shift"
    TRAJECTORY = "trajectory"


@dataclass(frozen=True, kw_only=True)
class PointingCurve(Record):
    """A pointing error at each of an observation's times. The worst values are over the times in view."""

    error_mrad: Floats
    shifted_mrad: Floats
    """What is left once the delivered trajectory is shifted in time, to be right along track at closest approach."""
    worst_mrad: float
    worst_tdb_s: float
    worst_shifted_mrad: float
    update: Update | None
    """None if there is no limit."""


@dataclass(frozen=True, kw_only=True)
class Observation(Record):
    """Pointing at one body, or at one place on it, over a span."""

    body: str
    place_deg: tuple[float, float] | None
    """Planetocentric latitude and east longitude; None for the centre."""
    closest_tdb_s: float
    tdb_s: Floats
    range_km: Floats
    in_view: Mask
    sigma_mrad: Floats
    """The RMS of the predicted error, over both axes."""
    time_shift_sigma_s: float
    chance_beyond_limit: float | None
    """At the worst time."""
    predicted: PointingCurve
    """The radius that holds the error with the result's `confidence`, from the delivery's covariance."""
    actual: PointingCurve | None
    """Against the reconstruction."""
    time_shift_s: float | None
    """How much later than delivered the reconstruction passes."""


@dataclass(frozen=True, kw_only=True)
class PointingErrors(Origin):
    """The errors of pointing with a delivered trajectory."""

    reconstruction: str | None
    limit_mrad: float | None
    limit_source: str | None
    confidence: float
    update_needed: bool | None
    """By the actual errors if there is a reconstruction, and else by the predicted ones. None if there is no limit."""
    observations: dict[str, Observation]
    warnings: list[str]
    notes: list[str]
