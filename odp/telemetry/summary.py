"""What an analysis of telemetry found, and its form in telemetry.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from odp.core.epochs import format_time
from odp.core.records import Json
from odp.telemetry.figures import Figure

Figures = Mapping[str, Figure]


@dataclass(frozen=True)
class MethodDetails:
    """How one method came by its figures."""

    smoothing: Mapping[str, float]
    """The polynomial's `order`, or the filter's `cutoff_hz`."""
    budget: Mapping[str, float] = field(default_factory=dict)
    """Each error's share of a peak density."""
    misfits: Mapping[str, float] = field(default_factory=dict)
    """For each fitted model, its residuals over the noise."""
    sigmas_from_arc: float | None = None
    """How far a GM or a position lies from the arc's own."""
    time_s: float | None = None
    """When a position holds, from closest approach."""
    exponential_altitude_km: float | None = None
    """Where a fitted exponential's density is stated."""


@dataclass(frozen=True)
class TelemetrySummary:
    """The figures of every method, the simulator's predictions, and what goes back to the arc."""

    arc: str
    simulated: bool
    body: str
    passes_body: bool
    """False for the planet. Times then count from the telemetry's start, which stands for the closest approach."""
    closest_tdb_s: float
    altitude_km: float
    path_fitted: bool
    """The path is a fit to the arc's data, and not its a priori."""
    window_s: tuple[float, float] | None
    samples_read: int
    samples_used: int
    methods: Mapping[str, Figures]
    best: str
    details: Mapping[str, MethodDetails]
    prediction: Figures
    feedback: Figures
    notes: list[str]
    warnings: list[str]

    def to_json(self) -> Json:
        return {
            "format": 1,
            "arc": self.arc,
            "simulated": self.simulated,
            "body": self.body,
            "closest_approach": format_time(self.closest_tdb_s),
            "altitude_km": self.altitude_km,
            "path": "fit" if self.path_fitted else "prior",
            "window_s": self.window_s and list(self.window_s),
            "samples": {"read": self.samples_read, "used": self.samples_used},
            "methods": {name: _figures_json(figures) for name, figures in self.methods.items()},
            "best": self.best,
            "details": {name: _details_json(each) for name, each in self.details.items()},
            "prediction": _figures_json(self.prediction),
            "feedback": _figures_json(self.feedback),
            "notes": self.notes,
            "warnings": self.warnings,
        }


def _figures_json(figures: Figures) -> dict[str, dict[str, float]]:
    return {
        name: {k: v for k, v in asdict(each).items() if v is not None and (v or k != "noise_sigma")}
        for name, each in figures.items()
    }


def _details_json(details: MethodDetails) -> dict[str, object]:
    entries = {
        **details.smoothing,
        "budget": dict(details.budget) or None,
        "time_s": details.time_s,
        "sigmas_from_arc": details.sigmas_from_arc,
        **{f"{model}.misfit": misfit for model, misfit in details.misfits.items()},
        "exponential.altitude_km": details.exponential_altitude_km,
    }
    return {key: value for key, value in entries.items() if value is not None}
