"""What a global solution was made from, and how well its parts agree."""

from dataclasses import dataclass

from odp.core.records import Record, optional


@dataclass(frozen=True, kw_only=True)
class DataSet(Record):
    """One solution, or one file of astrometry."""

    name: str
    start: str
    points: int
    sigma_scale: float
    """The factor on its sigmas."""
    chi2_increase: float | None = optional()
    """How much worse the global solution fits a solution's data than its own did."""
    chi2_limit: float | None = optional()
    """What chance alone passes once in a thousand times."""
    rms_arcsec: float | None = optional()
    normalized_rms: float | None = optional()
    rejected: int | None = optional()


@dataclass(frozen=True, kw_only=True)
class CommonParameter(Record):
    """One number at the last epoch, in km, s and radians."""

    name: str
    value: float
    sigma: float
    last_arc_value: float
    """From the last solution alone, as is `last_arc_sigma`."""
    last_arc_sigma: float


@dataclass(frozen=True, kw_only=True)
class Combination(Record):
    """The data sets of a global solution, and the parameters that they share."""

    data_sets: list[DataSet]
    parameters: list[CommonParameter]
    steps_sigmas: list[float]
    """The length of each step of the global fit."""
