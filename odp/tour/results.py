"""The results of `odp.summarize_tour`. `TourSummary.to_json()` is the content of tour.json."""

from dataclasses import dataclass

from odp.core.arrays import Floats
from odp.core.records import Record, unwritten
from odp.maneuvers.scoring import Score
from odp.planning.timeline import Event
from odp.results.parts.estimated import Estimated
from odp.results.types import SUMMARY_FORMAT, BPlaneResult, Interval


@dataclass(frozen=True, kw_only=True)
class TourArc(Record):
    """One of the solutions."""

    name: str
    source: str
    epoch_tdb_s: float
    data_end_tdb_s: float
    trusted: bool
    points: int


@dataclass(frozen=True, kw_only=True)
class TourFlyby(Record):
    """A reconstructed flyby, and the miss of the last delivery before it."""

    arc: str
    flyby: BPlaneResult
    tca_error_s: float | None
    """Less the aim's, if it has one."""
    altitude_error_km: float | None
    lead_days: float | None
    """From the delivery's last data to the flyby."""
    dispersion_km: float | None
    """The delivery's RSS sigma in three dimensions."""
    score: Score | None


@dataclass(frozen=True, kw_only=True)
class PassNoise(Record):
    """One kind of data in one pass, after the fit."""

    kind: str
    unit: str
    station: str
    tdb_s: float
    """Its middle."""
    sun_angle_deg: float
    points: int
    rms: float
    normalized_rms: float


@dataclass(frozen=True, kw_only=True)
class StationNoise(Record):
    """One kind of data at one station, over the tour."""

    kind: str
    unit: str
    station: str
    passes: int
    points: int
    median_rms: float
    normalized_rms: float


@dataclass(frozen=True, kw_only=True)
class Dated(Record):
    """An estimate that belongs to one time."""

    name: str
    tdb_s: float
    estimate: Estimated
    apriori: float
    apriori_sigma: float


@dataclass(frozen=True, kw_only=True)
class ReconstructedBurn(Record):
    """A burn as estimated, less its command."""

    name: str
    arc: str
    tdb_s: float
    engine: str
    commanded_mm_s: float
    magnitude_error_mm_s: Estimated
    pointing_error_mm_s: Estimated
    """Across the commanded Δv; its sigma is the RSS of the two axes'."""


@dataclass(frozen=True, kw_only=True)
class History(Record):
    """One constant, as each arc in turn estimated it. An estimate's name is its arc's."""

    unit: str
    estimates: list[Dated]


@dataclass(frozen=True, kw_only=True)
class RtnSigmas(Record):
    """A body's position sigmas about the planet, in km: (times, 3)."""

    tdb_s: Floats
    sigmas_km: Floats


@dataclass(frozen=True, kw_only=True)
class BatchStatistics(Record):
    """The stochastic accelerations of one set and axis."""

    tdb_s: Floats
    values_km_s2: Floats
    apriori_sigmas_km_s2: Floats


@dataclass(frozen=True, kw_only=True)
class ResidualSample:
    """For the plots: the residuals of one kind, thinned evenly if an arc has thousands."""

    unit: str
    tdb_s: Floats
    residuals: Floats
    normalized: Floats


@dataclass(frozen=True, kw_only=True)
class GatesFit(Record):
    """An engine's execution errors. A sigma that the burns do not bound is None."""

    burns: int
    fixed_mm_s: Interval | None
    proportional_percent: Interval | None
    pointing_fixed_mm_s: Interval | None
    pointing_mrad: Interval | None


@dataclass(frozen=True, kw_only=True)
class Pooled(Record):
    """What the next arc should assume. Each interval is of one sigma."""

    small_forces: int
    small_force_sigma_mm_s: Interval | None
    weight_factors: dict[str, Interval]
    """On a pass's own RMS, by table of the arc: doppler, range."""
    engines: dict[str, GatesFit]
    arc_lines: str
    """The same as TOML."""


@dataclass(frozen=True, kw_only=True)
class TourSummary(Record):
    """Many solutions of one spacecraft in one system. Where arcs overlap, the later one holds."""

    format: int = SUMMARY_FORMAT
    spacecraft: str
    planet: str
    simulated: bool
    converged: bool
    trusted: bool
    arcs: list[TourArc]
    encounters: dict[str, TourFlyby]
    mean_squared_sigmas: float | None
    """Of the misses. 3 is expected."""
    conjunctions: list[Event]
    stations: list[StationNoise]
    passes: list[PassNoise]
    range_biases_m: list[Dated]
    """By pass, under the station's name."""
    image_pointing_urad: list[Dated]
    """Under the name of the axis."""
    small_forces_mm_s: list[Dated]
    burns: list[ReconstructedBurn]
    rtn_sigmas: dict[str, RtnSigmas]
    history: dict[str, History]
    """By parameter."""
    stochastics: dict[str, BatchStatistics]
    pooled: Pooled
    warnings: list[str]
    notes: list[str]
    residuals: dict[str, ResidualSample] | None = unwritten(default=None)
