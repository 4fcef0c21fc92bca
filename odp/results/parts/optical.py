"""The residuals of a moon's images, as distances."""

from dataclasses import dataclass

from odp.core.records import Record
from odp.results.parts.estimated import Estimated


@dataclass(frozen=True, kw_only=True)
class AxisStatistics(Record):
    """A moon's image residuals along one axis."""

    prefit_mean_km: float | None
    """The mean before the fit."""
    mean_km: float | None
    """The mean after the fit."""
    rms_km: float | None
    """The RMS after the fit."""
    shift_km: Estimated | None
    """The shift of the moon, along this axis alone, that would fit best. None if the images do not see it."""


@dataclass(frozen=True, kw_only=True)
class Sightings(Record):
    """A row for each image of a moon. Residuals and sigmas have a column for each axis of `OpticalResult`."""

    time: list[str]
    """In UTC."""
    image: list[str]
    """The image's name."""
    tdb_s: list[float]
    """TDB seconds from J2000."""
    used: list[bool]
    """Whether it was fitted."""
    range_km: list[float]
    """From the spacecraft to the moon."""
    phase_deg: list[float]
    """The Sun-moon-spacecraft angle."""
    prefit_km: list[list[float]]
    """The residual before the fit, with the fitted pointing."""
    residual_km: list[list[float]]
    """The residual after the fit."""
    sigma_km: list[list[float]]
    """Its sigma."""


@dataclass(frozen=True, kw_only=True)
class OpticalResult(Record):
    """A moon's image residuals, in its orbit's frame and in a Sun frame."""

    used: int
    """The points that were fitted."""
    rejected: int
    """The points that the fit rejected."""
    radial: AxisStatistics
    """Away from the planet."""
    transverse: AxisStatistics
    """Along the orbit."""
    normal: AxisStatistics
    """Normal to the orbit."""
    sunward: AxisStatistics
    """On the sky, toward the Sun."""
    across_sun: AxisStatistics
    """On the sky, across that."""
    sightings: Sightings
    """Each image's own."""

    @property
    def axes(self) -> tuple[AxisStatistics, ...]:
        return self.radial, self.transverse, self.normal, self.sunward, self.across_sun
