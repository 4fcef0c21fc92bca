"""What telemetry gives back to an arc: a density table, a prior on the drag, and a thrusting profile."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM, MM_PER_KM, NOMINAL_CD
from odp.core.epochs import format_time
from odp.core.folders import name_from
from odp.core.text import toml_value
from odp.dynamics.forces.drag import DragModel
from odp.dynamics.forces.maneuvers import ManeuverSequence
from odp.formats.table import table_text
from odp.telemetry.encounter import Encounter
from odp.telemetry.figures import Figure, figure
from odp.telemetry.inversion.density import Density
from odp.telemetry.inversion.laws import Profile, fit_profile
from odp.telemetry.models.geometry import FlybySamples, interpolate
from odp.telemetry.models.torques import drag_n_s
from odp.telemetry.signals.channels import Channels
from odp.telemetry.signals.simulator import thruster_dv_km_s

ATMOSPHERE_FILE, THRUSTING_FILE, ARC_FILE = "atmosphere.csv", "thrusting.csv", "feedback.toml"
_RESOLUTION_KM_S = 2e-8
"""0.02 mm/s, which the best telemetry resolves. Each row of a profile costs the integrator a step."""


@dataclass(frozen=True)
class Feedback:
    figures: dict[str, Figure]
    overrides: dict[str, object]
    """The `telemetry` case, by dotted path."""
    tables: dict[str, str]
    """The CSV files that it names."""
    warnings: list[str]

    def files(self, arc: Arc, folder: Path) -> dict[str, str]:
        """The tables, and an arc that extends the given one with the case, as they are to stand in `folder`."""
        lines = [
            "# What the attitude-control telemetry shows. Fit with it: odp run feedback.toml --case telemetry",
            f"extends = {toml_value(name_from(folder, arc.source.path))}",
            "",
            "[cases.telemetry]",
            *(f"{path} = {toml_value(value)}" for path, value in self.overrides.items()),
        ]
        return {**self.tables, ARC_FILE: "\n".join(lines) + "\n"}


def make_feedback(encounter: Encounter, channels: Channels, density: Density) -> Feedback:
    """The case keeps the arc's C_D and area, since the density was found with them."""
    assert encounter.atmosphere is not None
    profile, path = fit_profile(density, encounter.atmosphere), f"drag.{encounter.settings.body}"
    origin = f"From {'simulated ' * encounter.simulated}attitude-control telemetry, by odp telemetry."
    share, cd = profile.drag.sigma, density.air.cd
    feedback = Feedback(_drag_figures(encounter, profile, density.air), {}, {}, [])
    feedback.overrides[f"{path}.cd"] = {"value": cd, "sigma": float(f"{share * cd:.3g}")}
    if len(profile.altitudes_km):
        feedback.overrides[f"{path}.atmosphere"] = {"file": ATMOSPHERE_FILE, "replace": True}
        feedback.tables[ATMOSPHERE_FILE] = _atmosphere_text(profile, origin)
    else:
        feedback.overrides[f"{path}.atmosphere.scale"] = float(f"{profile.values[0].value:.4g}")
    if encounter.settings.mode == "thrusters" and "on_time" in channels.values:
        _add_thrusting(feedback, encounter, channels, origin)
        _retire_thrusting(feedback, encounter.dynamics.thrusting, *channels.tdb_s[[0, -1]])
    source = encounter.arc.source
    for key in (key for key in ("drag", "attitude") if source.document.get(key) != source.written.get(key)):
        feedback.warnings.append(
            f"The case extends the file, whose [{key}] differs from this run's. Change it there too."
        )
    return feedback


def _drag_figures(encounter: Encounter, profile: Profile, air: DragModel) -> dict[str, Figure]:
    def dv_mm_s(flyby: FlybySamples, air: DragModel) -> float:
        return drag_n_s(flyby, air, encounter.settings) / flyby.mass_kg * MM_PER_KM / M_PER_KM

    def uncertain(value: float, truth: float | None = None) -> Figure:
        return Figure(value, value * profile.drag.sigma, value * profile.drag.noise_sigma, truth)

    truth_mm_s = (
        dv_mm_s(encounter.actual, encounter.actual.air) if encounter.simulated and encounter.actual.air else None
    )
    found_mm_s = dv_mm_s(encounter.flyby, air._replace(atmosphere=profile.atmosphere))
    figures = {"drag_dv_mm_s": uncertain(found_mm_s, truth_mm_s)}
    # As in a fit's summary, the scale is of the drag that the arc's own air gives with the nominal C_D.
    if nominal_mm_s := dv_mm_s(encounter.flyby, air._replace(cd=NOMINAL_CD)):
        figures["drag_scale"] = uncertain(found_mm_s / nominal_mm_s, truth_mm_s and truth_mm_s / nominal_mm_s)
    return figures


def _atmosphere_text(profile: Profile, origin: str) -> str:
    columns: dict[str, Floats] = {
        "altitude [km]": profile.altitudes_km,
        "density [kg/m3]": np.array([float(f"{each.value:.4g}") for each in profile.values]),
        "sigma [kg/m3]": np.array([float(f"{each.sigma:.2g}") for each in profile.values]),
    }
    return table_text(columns, [origin])


def _add_thrusting(feedback: Feedback, encounter: Encounter, channels: Channels, origin: str) -> None:
    tdb_s, on_times_s = channels.tdb_s, channels.values["on_time"]
    settings, mass_kg = encounter.settings, encounter.flyby.mass_kg
    dv_km_s = thruster_dv_km_s(on_times_s - on_times_s[0], settings, mass_kg)
    rows = _corners(tdb_s - tdb_s[0], dv_km_s)
    columns = {f"dv_{axis} [mm/s]": np.round(dv_km_s[rows, i] * MM_PER_KM, 3) + 0.0 for i, axis in enumerate("xyz")}
    times = [format_time(time).removesuffix(" TDB") for time in tdb_s[rows]]
    feedback.tables[THRUSTING_FILE] = table_text({"time [TDB]": times, **columns}, [origin])
    scale = {"value": 1.0, "sigma": settings.budget.thrust}
    feedback.overrides["profiles.telemetry"] = {"file": THRUSTING_FILE, "scale": scale, "replace": True}
    actual_km_s = interpolate(
        tdb_s[[0, -1]] - encounter.actual.closest_tdb_s, encounter.simulation.times_s, encounter.simulation.dv_km_s
    )
    truth_mm_s = float(np.linalg.norm(np.diff(actual_km_s, axis=0))) * MM_PER_KM if encounter.simulated else None
    total_mm_s = float(np.linalg.norm(dv_km_s[-1])) * MM_PER_KM
    feedback.figures["thruster_dv_mm_s"] = figure(
        total_mm_s, 0.0, settings.budget.thrust * total_mm_s, truth=truth_mm_s
    )
    owed_mm_s = np.ptp(encounter.actual.thrusting_km_s) * MM_PER_KM
    if encounter.arc.simulation and truth_mm_s and truth_mm_s > owed_mm_s + _RESOLUTION_KM_S * MM_PER_KM:
        feedback.warnings.append(
            f"To hold the attitude, the simulated thrusters give {truth_mm_s:.2f} mm/s. The simulated tracking has "
            f"only {owed_mm_s:.2f} mm/s then, so the two disagree. Add thrusting in [simulation.truth]."
        )


def _retire_thrusting(feedback: Feedback, thrusting: ManeuverSequence, start_tdb_s: float, end_tdb_s: float) -> None:
    """Switch off the arc's own tables for thrusting that the profile now holds."""
    spans = [(jump.path, jump.time.value[[0, 0]]) for jump in thrusting.impulses]
    spans += [(segment.path, segment.start.value[0] + segment.edges_s[[0, -1]]) for segment in thrusting.segments]
    tables: dict[str, list[Floats]] = {}
    for path, span in spans:
        tables.setdefault(".".join(path.split(".")[:2]), []).append(span)
    tables.pop("profiles.telemetry", None)
    for path, (starts, ends) in ((path, np.transpose(own)) for path, own in tables.items()):
        if not path.startswith("burns.") and starts.min() >= start_tdb_s and ends.max() <= end_tdb_s:
            feedback.overrides[f"{path}.enabled"] = False
        elif ((starts < end_tdb_s) & (ends > start_tdb_s)).any():
            feedback.warnings.append(
                f"{path} is kept, and overlaps the telemetry. Cut it, or what the on-times hold of it counts twice."
            )


def _corners(times_s: Floats, totals_km_s: Floats) -> list[int]:
    """Few rows, between which straight lines follow the curve to the resolution (Douglas and Peucker's method)."""
    kept, pending = [0], [(0, len(times_s) - 1)]
    while pending:
        first, last = pending.pop()
        chord = interpolate(times_s[first:last], times_s[[first, last]], totals_km_s[[first, last]])
        misses = np.linalg.norm(totals_km_s[first:last] - chord, axis=1)
        if misses.max() > _RESOLUTION_KM_S:
            worst = first + int(misses.argmax())
            pending += [(worst, last), (first, worst)]
        else:
            kept.append(last)
    return kept
