"""The results of a fit. `FitSummary.to_json()` is the content of summary.json."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.records import Record, inline, optional
from odp.estimation.apriori_summary import AprioriSummary
from odp.estimation.estimate import Iteration
from odp.estimation.verdict import GROSS_MISFIT, Doubt, PassInfluence, Repair
from odp.geometry.bplane import QUANTITIES, Ellipse, Flyby
from odp.results.combination import Combination
from odp.results.parts.estimated import Estimated
from odp.results.parts.optical import OpticalResult
from odp.results.parts.scan import ScanResult

SUMMARY_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class AimPoint(Record):
    """Where the flyby is meant to be."""

    b_dot_t_km: float
    """B·T."""
    b_dot_r_km: float
    """B·R."""
    tca_tdb_s: float | None
    """The time of closest approach, in TDB seconds from J2000."""


class Leg(StrEnum):
    """Whether a flyby comes before the periapsis about the planet, or after it."""

    INBOUND = "inbound"
    OUTBOUND = "outbound"


@dataclass(frozen=True, kw_only=True)
class FlybyGeometry(Record):
    """The point under the closest approach, and the orbit about the planet that follows it."""

    latitude_deg: Estimated
    """Planetocentric."""
    longitude_deg: Estimated
    """East, in [0, 360)."""
    leg: Leg | None
    """None for a flyby of the planet itself."""
    period_days: Estimated | None
    """None for a hyperbola, and after an impact."""
    inclination_deg: Estimated | None
    """To the planet's equator."""
    orbit_tdb_s: float | None
    """When those two osculate: at the next apoapsis or, with none in reach, at the trajectory's end."""


@dataclass(frozen=True, kw_only=True)
class BPlaneResult(Record):
    """A flyby in its B-plane. The ellipse is of one sigma."""

    body: str
    """The body that is passed."""
    tca: str
    """The time of closest approach."""
    b_dot_t_km: Estimated
    """B·T."""
    b_dot_r_km: Estimated
    """B·R."""
    linearized_tca_tdb_s: Estimated
    """The time at which it would pass a body with no mass."""
    tca_tdb_s: Estimated
    """The time of closest approach, in TDB seconds from J2000."""
    altitude_km: Estimated
    """At closest approach, above the sphere of the body's radius."""
    distance_km: Estimated | None = optional()
    """The least distance from the body's centre. Only a solution from an earlier release lacks it."""
    v_inf_km_s: Estimated
    """The speed on the asymptote."""
    smaa_km: float
    """The ellipse's semi-major axis."""
    smia_km: float
    """Its semi-minor axis."""
    theta_deg: float
    """Of the major axis, from T toward R."""
    time_of_flight_sigma_s: float
    """The sigma of the linearized time."""
    covariance: Floats
    """Of B·T, B·R and the linearized time."""
    axes: Floats
    """S, T and R in J2000, as rows."""
    radius_km: float
    """The body's."""
    impact_radius_km: float
    """The length of B that would graze the body's sphere."""
    geometry: FlybyGeometry | None = inline(default=None)
    """Where it passes, and the orbit that follows."""
    aim: AimPoint | None = optional()
    """The target's aim point, if it has one."""

    @staticmethod
    def of(flyby: Flyby, values: Floats, covariance: Floats) -> "BPlaneResult":
        """From QUANTITIES and their covariance."""
        b_dot_t, b_dot_r, linearized_tca, tca, altitude, v_inf = (
            Estimated(float(value), float(sigma))
            for value, sigma in zip(values, np.sqrt(np.diag(covariance)), strict=True)
        )
        return BPlaneResult(
            body=flyby.body,
            tca=format_time(tca.value),
            b_dot_t_km=b_dot_t,
            b_dot_r_km=b_dot_r,
            linearized_tca_tdb_s=linearized_tca,
            tca_tdb_s=tca,
            altitude_km=altitude,
            distance_km=altitude.plus(flyby.radius_km),
            v_inf_km_s=v_inf,
            **Ellipse.of(covariance)._asdict(),
            covariance=covariance[:3, :3],
            axes=flyby.axes,
            radius_km=flyby.radius_km,
            impact_radius_km=flyby.impact_radius_km,
        )

    @property
    def figures(self) -> dict[str, Estimated]:
        """By the names in QUANTITIES."""
        return {key: getattr(self, key) for key in QUANTITIES}

    @property
    def truths(self) -> list[float | None]:
        return [each.truth for each in self.figures.values()]

    def with_truths(self, truths: list[float | None] | None) -> Self:
        """In the order of QUANTITIES; or None, for a truth that has no such flyby."""
        pairs = zip(self.figures.items(), truths or [math.nan] * len(QUANTITIES), strict=True)
        figures = {key: replace(figure, truth=truth) for (key, figure), truth in pairs}
        return replace(self, **figures, distance_km=figures["altitude_km"].plus(self.radius_km))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class DragResult(Record):
    """The drag of one flyby."""

    dv_mm_s: Estimated
    """The Δv that drag takes."""
    scale: Estimated | None = optional()
    """C_D over its nominal value. None if the drag is modelled as an impulse."""


@dataclass(frozen=True, kw_only=True)
class ParameterResult(Record):
    """An estimated or considered parameter, in `unit`. A vector's numbers are lists."""

    prior: float | list[float]
    """The a priori value."""
    prior_sigma: float | list[float]
    """The a priori sigma."""
    value: float | list[float]
    """The estimate."""
    sigma: float | list[float]
    """One sigma."""
    unit: str
    """The unit of these numbers."""
    consider: bool
    """Whether it is considered, and not estimated."""
    group: str
    """Its caption in reports."""
    truth: float | list[float] | None = optional()
    """None for real data. NaN where a simulation's truth has no such parameter."""


@dataclass(frozen=True, kw_only=True)
class Outlier(Record):
    """A point that the fit rejected."""

    time: str
    """Its tag, in UTC."""
    source: str
    """A station or a body."""
    residual: float
    """Observed less computed."""


@dataclass(frozen=True, kw_only=True)
class ResidualStatistics(Record):
    """One kind of data after the fit."""

    used: int
    """The points that were fitted."""
    rejected: int
    """The points that the fit rejected."""
    rms: float
    """Of the points that were fitted."""
    unit: str
    """The unit of these numbers."""
    normalized_rms: float
    """In sigmas of the data."""
    outliers: list[Outlier] = field(default_factory=list)
    """The first thousand of the rejected points."""


@dataclass(frozen=True, kw_only=True)
class SmallForceEvent(Record):
    """One event's Δv, along its predicted direction."""

    predicted_mm_s: float
    """The a priori Δv."""
    dv_mm_s: Estimated
    """The estimate."""


@dataclass(frozen=True)
class Interval(Record):
    """A likeliest value and its one-sigma limits."""

    value: float
    """The likeliest."""
    low: float
    """The lower limit."""
    high: float
    """The upper limit."""


@dataclass(frozen=True, kw_only=True)
class SmallForceResult(Record):
    """A set of small forces, and the a priori sigma that their scatter suggests."""

    prior_sigma_mm_s: float
    """The RMS of the a priori sigmas."""
    rms_change_mm_s: float
    """The RMS of the estimates less the predictions."""
    suggested_sigma_mm_s: Interval | None
    """None if the data determine too little."""
    events: dict[str, SmallForceEvent]
    """By path."""


@dataclass(frozen=True, kw_only=True)
class OmissionEffect(Record):
    """What estimating an omitted model would do to one target's B·T, B·R and time."""

    shift_km: float
    """How far it would move in the B-plane."""
    shift_sigmas: float
    """The length of the move, in the sigmas that the target has now."""
    widening: float
    """The greatest factor by which the sigma of B, in any direction, or that of the time would grow."""


@dataclass(frozen=True, kw_only=True)
class Omission(Record):
    """A force or a correction that odp knows of, and that the arc neither has nor switches off."""

    key: str
    """Its place in an arc file, such as "sunlight"."""
    what: str
    """In words."""
    dropped: bool
    """Whether the arc has a table for it, with `enabled = false`."""
    guessed: bool = False
    """Whether its sigma is only that of a rule of thumb."""
    arc_lines: str
    """The TOML that would model it."""
    targets: dict[str, OmissionEffect]
    """By the target's name."""


@dataclass(frozen=True, kw_only=True)
class LinearizedAbout(Record):
    """Marks a study's run that was linearized about another, and not fitted in full."""

    about: str
    """The run that was fitted."""
    check: dict[str, str | float | bool | None]
    """The test of linearity that it passed."""


@dataclass(frozen=True, kw_only=True)
class FitSummary(Record):
    """All that a fit found."""

    format: int = SUMMARY_FORMAT
    """The version of the file's layout."""
    arc: str
    """The arc's title."""
    case: str | None
    """The arc's case, if it is one."""
    description: str
    """The arc's own."""
    simulated: bool
    """Whether the data are simulated."""
    converged: bool
    """Whether the iterations converged."""
    trusted: bool = True
    """Whether the fit converged and there is no doubt. It follows from those, whatever is given."""
    doubts: list[Doubt] = field(default_factory=list)
    """The reasons not to believe the result."""
    repairs: list[Repair] = field(default_factory=list)
    """The faults in the data that the fit has dealt with."""
    iterations: int
    """How many there were."""
    epoch: str
    """When the estimated states hold."""
    cutoff: str | None
    """No data received after this were used."""
    warnings: list[str]
    """The messages of the doubts and repairs are among them."""
    notes: list[str]
    """What else a user should know."""
    residuals: dict[str, ResidualStatistics]
    """By kind of data."""
    skipped: dict[str, int]
    """The points that were left out, by the reason."""
    parameters: dict[str, ParameterResult]
    """Those that are estimated or considered, by path."""
    undetermined: list[str]
    """The parameters of which the data tell nothing."""
    prior: AprioriSummary | None = None
    """Where the a priori came from, if the arc has a `[prior]`."""
    drag: dict[str, DragResult]
    """By body."""
    targets: dict[str, BPlaneResult]
    """By the target's name."""
    history: list[Iteration]
    """A row for each iteration."""
    small_forces: dict[str, SmallForceResult] | None = optional()
    """By the path of each set whose events are estimated."""
    optical: dict[str, OpticalResult] | None = optional()
    """By moon."""
    scan: ScanResult | None = optional()
    """The scan for unmodelled events, if it was made."""
    influence: list[PassInfluence] = field(default_factory=list)
    """What leaving out each pass would do to each target."""
    audit: list[Omission] | None = optional()
    """None if the arc was not audited."""
    linearized: LinearizedAbout | None = optional()
    """Set for a study's run that was not fitted in full."""
    combination: Combination | None = optional()
    """The data sets of a global solution."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "trusted", self.converged and not self.doubts)

    @property
    def failed(self) -> bool:
        """Whether the fit did not converge, or its residuals are grossly beyond their noise."""
        return not self.converged or any(each.kind == GROSS_MISFIT for each in self.doubts)

    def with_findings(self, doubts: Sequence[Doubt] = (), repairs: Sequence[Repair] = ()) -> Self:
        """A copy that has these too, and their messages among its warnings."""
        messages = [each.message for each in doubts] + [each.message for each in repairs]
        more = replace(self, doubts=[*self.doubts, *doubts], repairs=[*self.repairs, *repairs])
        return more.with_remarks(warnings=messages)

    def with_remarks(self, *, warnings: list[str] | None = None, notes: list[str] | None = None) -> Self:
        """A copy that has these too."""
        return replace(self, warnings=[*self.warnings, *(warnings or [])], notes=[*self.notes, *(notes or [])])
