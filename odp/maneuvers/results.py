"""The result of a maneuver design. `ManeuverDesign.to_json()` is the content of maneuver.json."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

from odp.core.arrays import Floats
from odp.core.records import Record, inline
from odp.estimation.verdict import Doubt
from odp.geometry.bplane import Ellipse
from odp.maneuvers.dispersion import DvStatistics
from odp.results.parts.estimated import Estimated
from odp.results.parts.scan import ScanResult
from odp.results.types import SUMMARY_FORMAT, BPlaneResult, ResidualStatistics


@dataclass(frozen=True, kw_only=True)
class FlybyDelivery(BPlaneResult):
    """A predicted flyby, with the chance that it is too low."""

    impact_probability: float
    min_altitude_km: float | None
    under_min_altitude_probability: float | None

    @property
    def risk(self) -> float:
        return max(self.impact_probability, self.under_min_altitude_probability or 0.0)


@dataclass(frozen=True, kw_only=True)
class LimbDelivery(Record):
    """A star's predicted pass by a limb, in the plane of the sky. The ellipse is of one sigma."""

    body: str
    nearest: str
    west_km: Estimated
    south_km: Estimated
    nearest_tdb_s: Estimated
    limb_distance_km: Estimated
    """Negative if the star is hidden."""
    smaa_km: float
    smia_km: float
    theta_deg: float
    """Of the major axis, from west toward south."""
    time_of_flight_sigma_s: float
    covariance: Floats
    """Of west, south and the time."""
    hidden_probability: float

    @property
    def risk(self) -> float:
        return 0.0

    def with_truths(self, truths: list[float | None]) -> Self:
        figures = self.west_km, self.south_km, self.nearest_tdb_s, self.limb_distance_km
        west, south, time, distance = (replace(each, truth=truth) for each, truth in zip(figures, truths, strict=True))
        return replace(self, west_km=west, south_km=south, nearest_tdb_s=time, limb_distance_km=distance)


Delivery = FlybyDelivery | LimbDelivery


@dataclass(frozen=True, kw_only=True)
class FlybyAim(Record):
    """What is free is None."""

    b_dot_t_km: float | None
    b_dot_r_km: float | None
    altitude_km: float | None
    tca: str | None
    tca_tdb_s: float | None


@dataclass(frozen=True)
class LimbAim(Record):
    """The wanted distance of a star's ray from the limb."""

    limb_distance_km: float


@dataclass(frozen=True, kw_only=True)
class DesignedBurn(Record):
    """One burn as designed, with its one-sigma execution errors."""

    burn: str
    time: str
    duration_s: float
    engine: str
    frame: str
    """Of `dv_mm_s`: the frame of the burn's own table."""
    dv_mm_s: list[float]
    magnitude_mm_s: float
    ra_deg: float
    dec_deg: float
    dv_rtn_mm_s: list[float]
    """About the planet."""
    toward_earth_mm_s: float
    sigma_along_mm_s: float
    sigma_across_mm_s: float


@dataclass(frozen=True, kw_only=True)
class DesignStatistics(Record):
    """The spread of a design's total Δv."""

    flown: DvStatistics
    """The design, with its execution errors."""
    needed: DvStatistics
    """What the true orbit would take."""


@dataclass(frozen=True)
class NextBurnDv(Record):
    """The Δv of the burn that follows an option, in mm/s."""

    designed: float
    """Were there no errors."""
    statistics: DvStatistics = inline()


@dataclass(frozen=True, kw_only=True)
class DownstreamCost(Record):
    """What an option costs through the next burn."""

    next_dv_mm_s: NextBurnDv | None = None
    total_dv_mm_s: DvStatistics | None = None
    no_cost: str | None = None
    """Why it is not known, if it is not."""


@dataclass(frozen=True, kw_only=True)
class Option(Record):
    """The outcome of executing the burn, or of cancelling it."""

    miss_km: float | None
    rms_miss_km: float | None
    """With the OD and execution errors."""
    delivery: Delivery | None
    on_the_way: dict[str, Delivery]
    """The other targets after the burn."""
    lost: str | None
    """Why the target is not reached, if it is not."""
    risk: float
    """The largest chance of an impact, or of passing under a `min_altitude`."""
    cost: DownstreamCost = inline()


@dataclass(frozen=True)
class Options(Record):
    """The two courses that the advice weighs."""

    burn: Option
    cancel: Option


@dataclass(frozen=True)
class NextDesign(Record):
    """The burns that would correct this one's miss, and their target."""

    burns: list[str]
    target: str | None


class Advice(StrEnum):
    BURN = "burn"
    CANCEL = "cancel"
    REDESIGN = "redesign"
    REFIT = "refit"


@dataclass(frozen=True, kw_only=True)
class Decision(Record):
    """The advice, and its grounds."""

    advice: Advice
    reason: str
    cancel_cost_mm_s: float | None
    """The rise in the mean total Δv if the burn is cancelled."""
    max_risk: float


@dataclass(frozen=True, kw_only=True)
class ManeuverDesign(Record):
    """A designed burn, its delivery, and the choice between executing and cancelling it."""

    format: int = SUMMARY_FORMAT
    arc: str
    case: str | None
    simulated: bool
    converged: bool
    trusted: bool = True
    """Of the fit that it rests on. From one that is not, the only advice is to fit again."""
    doubts: list[Doubt] = field(default_factory=list)
    cutoff: str | None
    residuals: dict[str, ResidualStatistics]
    first: DesignedBurn = inline()
    together_with: DesignedBurn | None
    total_mm_s: float
    target: str
    aim: FlybyAim | LimbAim
    miss_km: float
    """Of the design itself, propagated without errors."""
    od: Delivery
    """The delivery without the execution errors."""
    execution: Ellipse
    delivery: Delivery
    targets: dict[str, FlybyDelivery]
    """Every flyby after the burn."""
    dv_statistics_mm_s: DesignStatistics
    next: NextDesign
    options: Options
    decision: Decision
    arc_lines: str
    """The TOML that puts the design into the arc."""
    scan: ScanResult | None
    warnings: list[str]
    notes: list[str]
