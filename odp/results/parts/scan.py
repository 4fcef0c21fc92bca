"""What the scan for unmodelled events finds."""

from dataclasses import dataclass

from odp.core.records import Record
from odp.results.parts.estimated import Estimated, EstimatedVector


@dataclass(frozen=True)
class EventTime(Record):
    """The best time, and the limits that the data allow."""

    time: str
    """The best, at the spacecraft."""
    earliest: str
    """The earliest that the data allow."""
    latest: str
    """The latest that the data allow."""


@dataclass(frozen=True, kw_only=True)
class UnmodelledEvent(Record):
    """An impulse or a thrust that the residuals show and the arc lacks."""

    kind: str
    """Either "impulse" or "thrust"."""
    start: EventTime
    """When it begins."""
    end: EventTime
    """When it ends."""
    dv_mm_s: EstimatedVector
    """Its Δv."""
    earthward_mm_s: Estimated
    """The part of that toward the Earth."""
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
    """The times, from the epoch."""
    chi2: list[float]
    """The fall in χ² at each."""


@dataclass(frozen=True, kw_only=True)
class ScanResult(Record):
    """The scan of the residuals for an unmodelled event."""

    event: UnmodelledEvent | None
    """None if none stands out."""
    chance: float
    """That noise alone would give as good a candidate."""
    sigmas: float
    """That chance, in sigmas of a normal distribution."""
    false_alarm: float
    """The chance below which an event is named."""
    candidates: int
    """How many were tried."""
    chi2_needed: float
    """The fall in χ² that names an event."""
    more: bool
    """Whether structure remains that no one event explains."""
    noise_factors: dict[str, float]
    """By kind of data, the most that its sigmas were scaled."""
    restored: int
    """Rejected points that the scan took back."""
    moved: dict[str, float]
    """The parameters that moved far, in a priori sigmas."""
    curves: dict[str, ScanCurve]
    """For an impulse, and for a thrust's start and end."""
