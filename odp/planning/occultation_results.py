"""The results of `odp.occult`. `Occultations.to_json()` is the content of occultation.json."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.records import Record
from odp.results.parts.estimated import Estimated
from odp.results.types import SUMMARY_FORMAT, ResidualStatistics


class LimbSigmas(NamedTuple):
    """The sigmas of a ray's distance from the limb, in km, by their source."""

    solution: float
    shape: float
    star: float

    @property
    def total(self) -> float:
        return math.hypot(*self)


class SkyPlace(NamedTuple):
    """J2000, in degrees."""

    ra: float
    dec: float


@dataclass(frozen=True)
class RayTime(Record):
    """A time at the spacecraft."""

    time: str
    utc: str
    tdb_s: Estimated

    @classmethod
    def at(cls, tdb_s: float, sigma_s: float) -> Self:
        return cls(format_time(tdb_s), format_time(tdb_s, "UTC"), Estimated(tdb_s, sigma_s))

    def with_truth(self, tdb_s: float) -> Self:
        return replace(self, tdb_s=replace(self.tdb_s, truth=tdb_s))


@dataclass(frozen=True, kw_only=True)
class SkyView(Record):
    """The view from the spacecraft: east and north of the body's centre, in km at its range."""

    outline_km2: Floats
    """M, for which the limb is xᵀ M⁻¹ x = 1."""
    pole: Floats
    nearest_km: Floats
    normal: Floats
    """Out of the limb, toward the nearest point."""
    covariance_km2: Floats
    """Of the nearest point, from the solution and the star."""
    contacts_km: Floats
    track_s: Floats
    """From the nearest point."""
    track_km: Floats
    track_without_light_time_km: Floats


@dataclass(frozen=True, kw_only=True)
class DistanceAtCutoff(Record):
    """The least distance from the limb, by a fit to the data up to a cut-off."""

    cutoff: str
    cutoff_tdb_s: float
    converged: bool
    limb_distance_km: Estimated
    sigmas_km: LimbSigmas


@dataclass(frozen=True, kw_only=True)
class OccultationResult(Record):
    """One star's pass behind a body, or by its limb."""

    body: str
    star: str
    hidden: bool
    hidden_probability: float
    limb_distance_km: Estimated
    """The least. It is negative for a hidden star."""
    sigmas_km: LimbSigmas
    aim_km: float | None
    nearest: RayTime
    ingress: RayTime | None
    egress: RayTime | None
    range_km: float
    light_time_s: float
    speed_km_s: float
    """Of the ray across the body."""
    apparent_star_deg: SkyPlace
    behind: list[str]
    """Other bodies that hide the star then."""
    against_cutoff: list[DistanceAtCutoff]
    view: SkyView


@dataclass(frozen=True, kw_only=True)
class Occultations(Record):
    """An arc's stellar occultations, and the fit that they rest on."""

    format: int = SUMMARY_FORMAT
    arc: str
    case: str | None
    description: str
    simulated: bool
    converged: bool
    cutoff: str | None
    residuals: dict[str, ResidualStatistics]
    occultations: dict[str, OccultationResult]
    warnings: list[str]
    notes: list[str]
