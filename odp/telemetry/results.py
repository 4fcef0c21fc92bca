"""What users hold: a prediction of a flyby, or an analysis of its telemetry."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.core.constants import MM_PER_KM
from odp.core.errors import InputError
from odp.core.interop.display import Displayed
from odp.estimation.iteration import one_thread
from odp.telemetry.analysis import TelemetryFindings, analyze_channels
from odp.telemetry.encounter import Encounter
from odp.telemetry.feedback import ARC_FILE
from odp.telemetry.figures import Figure, spread
from odp.telemetry.models.geometry import interpolate
from odp.telemetry.models.torques import densities_along
from odp.telemetry.safety import RPM
from odp.telemetry.summary import TelemetrySummary

if TYPE_CHECKING:
    import xarray

_AXES = ["x", "y", "z"]


class Prediction:
    """The result of `predict`."""

    def __init__(self, encounter: Encounter) -> None:
        self._encounter = encounter
        self.figures: dict[str, Figure] = encounter.outlook.figures
        """Wheel speeds, pointing error, thruster Δv, the tumble density and the lowest safe altitude."""
        self.warnings: list[str] = encounter.outlook.warnings
        """Of overspeed, long running near zero speed, and loss of control."""

    def to_dataset(self) -> "xarray.Dataset":
        """The simulation, twice a second, against `time_s` from closest approach. Vectors are on spacecraft axes."""
        import xarray

        flyby, simulation, torques = self._encounter.actual, self._encounter.simulation, self._encounter.torques_n_m
        series = {
            "pointing_error_mrad": ("axis", 1e3 * simulation.errors_rad),
            "wheel_speed_rpm": ("wheel", simulation.wheel_speeds_rad_s / RPM),
            "thruster_dv_mm_s": ("axis", simulation.dv_km_s * MM_PER_KM),
        }
        return xarray.Dataset(
            {
                "altitude_km": ("time_s", flyby.altitudes_km),
                "density_kg_m3": (
                    "time_s",
                    densities_along(flyby, flyby.air.atmosphere) if flyby.air else np.zeros_like(flyby.times_s),
                ),
                "torque_n_m": (("source", "time_s", "axis"), list(torques.values())),
                **{
                    name: (("time_s", across), interpolate(flyby.times_s, simulation.times_s, values))
                    for name, (across, values) in series.items()
                },
            },
            {
                "time_s": flyby.times_s,
                "axis": _AXES,
                "wheel": [1, 2, 3],
                "source": [each.caption(flyby.planet) for each in torques],
            },
        )

    def __repr__(self) -> str:
        return f"<Prediction of {self._encounter.arc.title!r}, {len(self.warnings)} warnings>"


class Analysis(Displayed):
    """The result of `analyze`."""

    def __init__(self, findings: TelemetryFindings) -> None:
        self._findings = findings
        self.methods: dict[str, dict[str, Figure]] = findings.methods
        """The figures of each `METHOD/SMOOTHER`, by name."""
        self.best: str = findings.best
        """Of the methods with the fewest warnings, that with the least noise."""
        self.result: TelemetrySummary = findings.summary
        """All of it, typed."""
        self.summary = self.result.to_json()
        """What telemetry.json holds."""

    def to_dataset(self, method: str | None = None) -> "xarray.Dataset":
        """A method's torque and density at each sample, against `time_s` from closest approach. The best by default."""
        import xarray

        if (result := self._findings.results.get(method or self.best)) is None:
            raise InputError(f"there is no result {method!r}. The results are {list(self.methods)}.")
        torque, density = result.torque, result.density
        series = {
            "altitude_km": ("time_s", torque.altitudes_km),
            "torque_n_m": (("time_s", "axis"), torque.values_n_m),
            "torque_noise_n_m": (("time_s", "axis"), spread(torque.errors_n_m)),
        }
        if density is not None:
            series["density_kg_m3"] = "time_s", density.values_kg_m3
            series["density_sigma_kg_m3"] = "time_s", density.sigmas_kg_m3
        return xarray.Dataset(series, {"time_s": torque.times_s, "axis": _AXES})

    def write_feedback(self, folder: str | Path) -> Path:
        """Write an arc that adds the case `telemetry` to this one, with the tables that it reads. Give its path."""
        arc, feedback = self._findings.encounter.arc, self._findings.feedback
        if feedback is None:
            raise arc.error("telemetry.find", "only a density can be fed back, and none was found. See the warnings.")
        with results_folder(Path(folder), arc) as scratch:
            for name, text in feedback.files(arc, Path(folder)).items():
                (scratch / name).write_text(text, encoding="utf-8")
        return Path(folder) / ARC_FILE

    def __repr__(self) -> str:
        kind = "simulated " * self.result.simulated
        return f"<Analysis of {self.result.arc!r}, {kind}telemetry, methods {list(self.methods)}>"


def findings_of(analysis: Analysis) -> TelemetryFindings:
    """An analysis's inner workings, for the rest of odp. They are no part of the public API."""
    return analysis._findings


def predict(arc: Arc) -> Prediction:
    """Simulate the attitude control through the flyby of an arc that has a `[telemetry]` table."""
    with one_thread():
        return Prediction(Encounter(arc))


def analyze(arc: Arc) -> Analysis:
    """Read or simulate an arc's telemetry, and find what its `[telemetry]` table asks for."""
    with one_thread():
        encounter = Encounter(arc)
        return Analysis(analyze_channels(encounter, encounter.channels()))
