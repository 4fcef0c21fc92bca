"""What images can tell, before any fit: how well each sees along-track motion, and what an error would do to it."""

from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc, require_arc
from odp.arc.tables.optical import Opnav
from odp.core.epochs import format_time, format_times
from odp.core.maths.frames import ARCSEC_PER_RAD
from odp.core.parameters import Values
from odp.core.records import Record, RecordDict
from odp.dynamics.trajectory import Trajectory
from odp.estimation.iteration import one_thread
from odp.fitting.building import build_problem
from odp.formats.images import target_names
from odp.measurements.optical.from_arc import arc_image_model
from odp.measurements.optical.observables import MoonDirections, MoonPixels
from odp.results.optical import AXES, ShiftProjection
from odp.results.types import SUMMARY_FORMAT
from odp.simulation.from_arc import image_campaigns, last_chance_tdb_s
from odp.simulation.images import schedule_images

_TRANSVERSE = AXES.index("transverse")


@dataclass(frozen=True, kw_only=True)
class ImagePrediction(Record):
    """What one image sees of its moon."""

    image: str
    moon: str
    time: str
    tdb_s: float
    planned: bool
    range_km: float
    phase_deg: float
    diameter_px: float
    sigma_px: float
    along_track_seen: float
    """The part of an along-track shift that lies in the image's plane."""
    along_track_sigma_km: float
    residual_px: list[float]
    """Pixel and line, from the supposed error."""
    residual_km: list[float]
    """The same, on each of `AXES`."""
    residual_sigmas: float


@dataclass(frozen=True, kw_only=True)
class MoonPrediction(Record):
    """All of one moon's images together."""

    images: int
    along_track_sigma_km: float
    """(Σ σᵢ⁻²)^(-1/2), with the pointing, the spacecraft and the phase bias taken as known."""
    supposed_error_km: list[float] | None
    """Radial, transverse and normal."""
    mean_residual_km: dict[str, float]
    residual_sigmas: float


@dataclass(frozen=True, kw_only=True)
class ImagePredictions(Record):
    """The content of images.json."""

    format: int = SUMMARY_FORMAT
    arc: str
    case: str | None
    simulated: bool
    notes: list[str]
    moons: dict[str, MoonPrediction]
    images: list[ImagePrediction]


def predict_images(arc: Arc) -> RecordDict[ImagePredictions]:
    """For each image that the arc has or plans: how well it sees its moon's along-track motion, and the
    residuals that `opnav.supposed_error` would cause. It is what images.json holds, with typed attributes.
    """
    require_arc(arc, "predict_images")
    if (table := arc.opnav) is None:
        raise arc.error("opnav", "the arc has no images. Add an [opnav] table, with `files` or [opnav.planned.NAME].")
    lasts_tdb_s = [time for each in table.planned.values() if (time := last_chance_tdb_s(each))]
    longer = {"end": format_time(max(*lasts_tdb_s, arc.end or arc.epoch) + 1.0)} if lasts_tdb_s else {}
    with one_thread():
        problem = build_problem(arc.override(longer, "opnav.planned"))
        values = problem.prior_values()
        trajectory = problem.dynamics.propagate(values)
    for moon in table.supposed_error:
        trajectory.system.index(moon, f"opnav.supposed_error.{moon}")
    end_tdb_s = arc.epoch + trajectory.end_s
    model, campaigns = arc_image_model(arc), image_campaigns(arc, "opnav.planned", table.planned, end_tdb_s)
    planned, _ = schedule_images(campaigns, model.camera, trajectory, end_tdb_s)
    missed = sum(len(each.wanted_tdb_s) for each in campaigns) - len(planned)
    images = [
        row for data in problem.data if isinstance(data, MoonPixels) for row in _rows(table, data, trajectory, values)
    ]
    if len(planned):
        future = MoonPixels(model, planned, trajectory)
        values = values | {each.path: each.value for each in future.parameters}
        images += _rows(table, future, trajectory, values, planned=True)
    if not images:
        raise arc.error("opnav", "no image lies in the arc, or can be taken. Check `files`, `planned` and their times.")
    note = f"{missed} planned images lie outside the arc, or find the moon hidden, dark or too large."
    images.sort(key=lambda row: row.tdb_s)
    result = ImagePredictions(
        arc=arc.title,
        case=arc.source.case,
        simulated=arc.simulation is not None,
        notes=[note] if missed else [],
        moons={moon: _moon(table, moon, images) for moon in sorted({row.moon for row in images})},
        images=images,
    )
    return RecordDict(result)


def _rows(
    table: Opnav, data: MoonPixels, trajectory: Trajectory, values: Values, *, planned: bool = False
) -> list[ImagePrediction]:
    views, moons, size_rad = data.views(trajectory), target_names(data.rows), data.model.camera.pixel_rad
    projection = ShiftProjection.of(data, views, values)
    errors_km = np.array([table.supposed_error.get(moon, (0.0, 0.0, 0.0)) for moon in moons])
    residuals = np.einsum("rka,ra->rk", projection.per_km[..., :3], errors_km)
    per_px = size_rad * ARCSEC_PER_RAD if isinstance(data, MoonDirections) else 1.0
    columns = {
        "image": data.rows["image"],
        "moon": np.array(moons),
        "time": np.array([f"{time} UTC" for time in format_times(data.rows["tdb_s"], "UTC", 3)]),
        "tdb_s": data.rows["tdb_s"],
        "planned": np.full(len(moons), planned),
        "range_km": views.ranges_km,
        "phase_deg": np.degrees(views.phases_rad),
        "diameter_px": views.diameters_rad / size_rad,
        "sigma_px": data.sigmas.reshape(-1, 2).mean(axis=1) / per_px,
        "along_track_seen": views.seen_fractions[:, _TRANSVERSE],
        "along_track_sigma_km": projection.information(data.sigmas)[:, _TRANSVERSE] ** -0.5,
        "residual_px": residuals / per_px,
        "residual_km": projection.to_km(residuals),
        "residual_sigmas": np.linalg.norm(residuals / data.sigmas.reshape(-1, 2), axis=1),
    }
    lists = (column.tolist() for column in columns.values())
    return [ImagePrediction(**dict(zip(columns, row, strict=True))) for row in zip(*lists, strict=True)]


def _moon(table: Opnav, moon: str, images: list[ImagePrediction]) -> MoonPrediction:
    own = [row for row in images if row.moon == moon]
    return MoonPrediction(
        images=len(own),
        along_track_sigma_km=sum(row.along_track_sigma_km**-2 for row in own) ** -0.5,
        supposed_error_km=list(table.supposed_error[moon]) if moon in table.supposed_error else None,
        mean_residual_km=dict(zip(AXES, np.mean([row.residual_km for row in own], axis=0).tolist(), strict=True)),
        residual_sigmas=float(np.linalg.norm([row.residual_sigmas for row in own])),
    )
