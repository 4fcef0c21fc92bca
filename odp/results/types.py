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

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class Estimated(Record):
    """A number and its one-sigma error, in the unit that its field's name gives."""

    value: float
    sigma: float
    truth: float | None = optional()
    """None for real data. NaN where a simulation's truth has no such number."""

    @property
    def known_truth(self) -> float | None:
        return None if self.truth is None or math.isnan(self.truth) else self.truth

    def plus(self, constant: float) -> "Estimated":
        return Estimated(self.value + constant, self.sigma, None if self.truth is None else self.truth + constant)


@dataclass(frozen=True)
class EstimatedVector(Record):
    """A J2000 vector and the sigmas of its components."""

    value: list[float]
    sigma: list[float]


@dataclass(frozen=True, kw_only=True)
class AimPoint(Record):
    """Where the flyby is meant to be."""

    b_dot_t_km: float
    b_dot_r_km: float
    tca_tdb_s: float | None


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
    tca: str
    """The time of closest approach."""
    b_dot_t_km: Estimated
    b_dot_r_km: Estimated
    linearized_tca_tdb_s: Estimated
    tca_tdb_s: Estimated
    altitude_km: Estimated
    distance_km: Estimated | None = optional()
    """The least distance from the body's centre. Only a solution from an earlier release lacks it."""
    v_inf_km_s: Estimated
    smaa_km: float
    smia_km: float
    theta_deg: float
    """Of the major axis, from T toward R."""
    time_of_flight_sigma_s: float
    covariance: Floats
    """Of B·T, B·R and the linearized time."""
    axes: Floats
    """S, T and R in J2000, as rows."""
    radius_km: float
    """The body's."""
    impact_radius_km: float
    geometry: FlybyGeometry | None = inline(default=None)
    aim: AimPoint | None = optional()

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
    scale: Estimated | None = optional()
    """C_D over its nominal value. None if the drag is modelled as an impulse."""


@dataclass(frozen=True, kw_only=True)
class ParameterResult(Record):
    """An estimated or considered parameter, in `unit`. A vector's numbers are lists."""

    prior: float | list[float]
    prior_sigma: float | list[float]
    value: float | list[float]
    sigma: float | list[float]
    unit: str
    consider: bool
    group: str
    truth: float | list[float] | None = optional()
    """None for real data. NaN where a simulation's truth has no such parameter."""


@dataclass(frozen=True, kw_only=True)
class Outlier(Record):
    """A point that the fit rejected."""

    time: str
    source: str
    residual: float


@dataclass(frozen=True, kw_only=True)
class ResidualStatistics(Record):
    """One kind of data after the fit."""

    used: int
    rejected: int
    rms: float
    unit: str
    normalized_rms: float
    """In sigmas of the data."""
    outliers: list[Outlier] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class SmallForceEvent(Record):
    """One event's Δv, along its predicted direction."""

    predicted_mm_s: float
    dv_mm_s: Estimated


@dataclass(frozen=True)
class Interval(Record):
    """A likeliest value and its one-sigma limits."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class SmallForceResult(Record):
    """A set of small forces, and the a priori sigma that their scatter suggests."""

    prior_sigma_mm_s: float
    rms_change_mm_s: float
    suggested_sigma_mm_s: Interval | None
    events: dict[str, SmallForceEvent]


@dataclass(frozen=True, kw_only=True)
class AxisStatistics(Record):
    """A moon's image residuals along one axis."""

    prefit_mean_km: float | None
    mean_km: float | None
    rms_km: float | None
    shift_km: Estimated | None
    """The shift of the moon, along this axis alone, that would fit best. None if the images do not see it."""


@dataclass(frozen=True, kw_only=True)
class Sightings(Record):
    """A row for each image of a moon. Residuals and sigmas have a column for each axis of `OpticalResult`."""

    time: list[str]
    image: list[str]
    tdb_s: list[float]
    used: list[bool]
    range_km: list[float]
    phase_deg: list[float]
    prefit_km: list[list[float]]
    residual_km: list[list[float]]
    sigma_km: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class OpticalResult(Record):
    """A moon's image residuals, in its orbit's frame and in a Sun frame."""

    used: int
    rejected: int
    radial: AxisStatistics
    transverse: AxisStatistics
    normal: AxisStatistics
    sunward: AxisStatistics
    across_sun: AxisStatistics
    sightings: Sightings

    @property
    def axes(self) -> tuple[AxisStatistics, ...]:
        return self.radial, self.transverse, self.normal, self.sunward, self.across_sun


@dataclass(frozen=True)
class EventTime(Record):
    """The best time, and the limits that the data allow."""

    time: str
    earliest: str
    latest: str


@dataclass(frozen=True, kw_only=True)
class UnmodelledEvent(Record):
    """An impulse or a thrust that the residuals show and the arc lacks."""

    kind: str
    """Either "impulse" or "thrust"."""
    start: EventTime
    end: EventTime
    dv_mm_s: EstimatedVector
    earthward_mm_s: Estimated
    chi2: float
    """The fall in χ² if it were modelled."""
    near: list[str]
    """The arc's own thrusting and flybys at those times. An error in their models would look the same."""
    arc_lines: str
    """The TOML that would model it."""

    @property
    def description(self) -> str:
        if self.kind == "impulse":
            return f"an unmodelled impulse between {self.start.earliest} and {self.start.latest}"
        return f"unmodelled thrust from about {self.start.time} to {self.end.time}"


@dataclass(frozen=True)
class ScanCurve(Record):
    """The greatest fall in χ² at each time that was tried, in seconds from the epoch."""

    seconds: list[float]
    chi2: list[float]


@dataclass(frozen=True, kw_only=True)
class ScanResult(Record):
    """The scan of the residuals for an unmodelled event."""

    event: UnmodelledEvent | None
    chance: float
    """That noise alone would give as good a candidate."""
    sigmas: float
    false_alarm: float
    candidates: int
    chi2_needed: float
    more: bool
    """Whether structure remains that no one event explains."""
    noise_factors: dict[str, float]
    restored: int
    """Rejected points that the scan took back."""
    moved: dict[str, float]
    """The parameters that moved far, in a priori sigmas."""
    curves: dict[str, ScanCurve]


@dataclass(frozen=True, kw_only=True)
class OmissionEffect(Record):
    """What estimating an omitted model would do to one target's B·T, B·R and time."""

    shift_km: float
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
    dropped: bool
    """Whether the arc has a table for it, with `enabled = false`."""
    guessed: bool = False
    """Whether its sigma is only that of a rule of thumb."""
    arc_lines: str
    """The TOML that would model it."""
    targets: dict[str, OmissionEffect]


@dataclass(frozen=True, kw_only=True)
class LinearizedAbout(Record):
    """Marks a study's run that was linearized about another, and not fitted in full."""

    about: str
    check: dict[str, str | float | bool | None]
    """The test of linearity that it passed."""


@dataclass(frozen=True, kw_only=True)
class FitSummary(Record):
    """All that a fit found."""

    format: int = SUMMARY_FORMAT
    arc: str
    """The arc's title."""
    case: str | None
    description: str
    simulated: bool
    converged: bool
    trusted: bool = True
    """Whether the fit converged and there is no doubt. It follows from those, whatever is given."""
    doubts: list[Doubt] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    iterations: int
    epoch: str
    cutoff: str | None
    warnings: list[str]
    """The messages of the doubts and repairs are among them."""
    notes: list[str]
    residuals: dict[str, ResidualStatistics]
    """By kind of data."""
    skipped: dict[str, int]
    """The points that were left out, by the reason."""
    parameters: dict[str, ParameterResult]
    undetermined: list[str]
    """The parameters of which the data tell nothing."""
    prior: AprioriSummary | None = None
    drag: dict[str, DragResult]
    """By body."""
    targets: dict[str, BPlaneResult]
    history: list[Iteration]
    small_forces: dict[str, SmallForceResult] | None = optional()
    optical: dict[str, OpticalResult] | None = optional()
    """By moon."""
    scan: ScanResult | None = optional()
    influence: list[PassInfluence] = field(default_factory=list)
    audit: list[Omission] | None = optional()
    """None if the arc was not audited."""
    linearized: LinearizedAbout | None = optional()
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
