"""The results of a covariance analysis. `CovarianceResult.to_json()` is the content of covariance.json."""

from dataclasses import dataclass

from odp.core.arrays import Floats
from odp.core.records import Record, inline
from odp.geometry.bplane import Ellipse

COVARIANCE_FORMAT = 1
TOTAL = "total"

ErrorBudget = dict[str, dict[str, float]]
"""By quantity, the sigma due to each source. Their squares add up to that of TOTAL."""


@dataclass(frozen=True, kw_only=True)
class TargetErrors(Record):
    """A flyby's one-sigma ellipse, and its causes."""

    ellipse: Ellipse = inline()
    tdb_s: float
    budget: ErrorBudget


@dataclass(frozen=True, kw_only=True)
class ParameterSigmas(Record):
    """Before and after the data, in `unit`. A vector's are lists."""

    prior_sigma: float | list[float]
    sigma: float | list[float]
    unit: str
    consider: bool


@dataclass(frozen=True, kw_only=True)
class BodySigmas(Record):
    """A body's position sigmas at each time, on the axes of its orbit, and their causes at one time."""

    radial_km: Floats
    transverse_km: Floats
    normal_km: Floats
    budget: ErrorBudget

    @property
    def rtn_km(self) -> list[Floats]:
        return [self.radial_km, self.transverse_km, self.normal_km]


@dataclass(frozen=True, kw_only=True)
class CovarianceResult(Record):
    """The errors of an arc or a solution. Each is one sigma, with the consider parameters' effect."""

    format: int = COVARIANCE_FORMAT
    arc: str
    """The arc's title."""
    case: str | None
    simulated: bool
    converged: bool
    trusted: bool = True
    """False for a solution that is doubted."""
    covariance_only: bool
    """Whether the data were not fitted, and count only by their times and weights."""
    epoch: str
    warnings: list[str]
    notes: list[str]
    data: dict[str, int]
    """The points of each kind."""
    targets: dict[str, TargetErrors]
    parameters: dict[str, ParameterSigmas]
    parameter_budgets: dict[str, ErrorBudget]
    center: str
    time: str
    """That of the bodies' budgets."""
    tdb_s: Floats
    """Those of the bodies' sigmas."""
    bodies: dict[str, BodySigmas]
