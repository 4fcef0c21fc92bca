"""Image residuals as distances: in each moon's radial, transverse and normal frame, and in a Sun frame."""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.epochs import format_times
from odp.core.parameters import ParameterKind, Values
from odp.estimation.estimate import Estimate, Residuals
from odp.formats.images import target_names
from odp.measurements.base import EditLog
from odp.measurements.optical.from_arc import OpticalSource
from odp.measurements.optical.observables import MoonPixels
from odp.measurements.optical.views import Views
from odp.results.parts.estimated import Estimated
from odp.results.parts.optical import AxisStatistics, OpticalResult, Sightings
from odp.simulation.from_arc import simulate_images
from odp.simulation.truth import Truth

AXES = ("radial", "transverse", "normal", "sunward", "across_sun")
_UNSEEN_KM = 1e6
"""A shift with a larger sigma is not seen at all."""


@dataclass(frozen=True)
class ShiftProjection:
    """Between the two numbers of each sighting and a shift of its moon along AXES."""

    views: Views
    per_km: Floats
    """(rows, 2, axes): what a true shift of 1 km adds to the residuals."""
    km_per: Floats
    """(rows, axes, 2): the components of the shift across the line of sight that a residual stands for."""

    @classmethod
    def of(cls, data: MoonPixels, views: Views, values: Values) -> "ShiftProjection":
        by_offset, axes = data.predict(views, values)[1][0], np.concatenate([views.rtn_axes, views.sun_axes], axis=1)
        return cls(views, by_offset @ axes.swapaxes(1, 2), axes @ np.linalg.pinv(by_offset))

    def to_km(self, residuals: Floats) -> Floats:
        return np.einsum("rak,rk->ra", self.km_per, residuals.reshape(-1, 2))

    def sigmas_km(self, sigmas: Floats) -> Floats:
        return np.linalg.norm(self.km_per * sigmas.reshape(-1, 1, 2), axis=2)

    def information(self, sigmas: Floats) -> Floats:
        """(rows, axes): 1 / variance of a shift along that axis alone, in 1/km²."""
        return np.maximum(np.sum((self.per_km / sigmas.reshape(-1, 2, 1)) ** 2, axis=1), 1e-30)


def optical_results(estimate: Estimate, truth: Truth | None) -> dict[str, OpticalResult]:
    """By moon: its residuals' statistics along AXES, and a row for each sighting. Empty without images."""
    fitted = {each.kind: each for each in estimate.residuals}
    if not {"opnav", "radec"} & set(fitted):
        return {}
    simulated = simulate_images(truth) if truth else None
    data = OpticalSource(estimate.arc, simulated, EditLog()).measurements(estimate.trajectory)
    parts = [_columns(estimate, each, fitted[each.kind]) for each in data if isinstance(each, MoonPixels)]
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return {moon: _moon(columns, columns["moon"] == moon) for moon in sorted(set(columns["moon"].tolist()))}


def _columns(estimate: Estimate, data: MoonPixels, residuals: Residuals) -> dict[str, np.ndarray]:
    views, values = data.views(estimate.trajectory), estimate.values
    projection = ShiftProjection.of(data, views, values)
    # Before the fit, the error in pointing hides all else. So the prior's residuals take the fitted pointing.
    unpointed = {**values, **{each.path: each.value for each in data.parameters if each.kind is ParameterKind.POINTING}}
    prefit = residuals.prefit - (data.predict(views, values)[0] - data.predict(views, unpointed)[0]).ravel()
    weighted = (residuals.postfit / residuals.sigmas**2).reshape(-1, 2)
    return {
        "moon": np.array(target_names(data.rows)),
        "image": data.rows["image"],
        "tdb_s": data.rows["tdb_s"],
        "used": residuals.used[::2],
        "range_km": views.ranges_km,
        "phase_deg": np.degrees(views.phases_rad),
        "prefit_km": projection.to_km(prefit),
        "residual_km": projection.to_km(residuals.postfit),
        "sigma_km": projection.sigmas_km(residuals.sigmas),
        "information": projection.information(residuals.sigmas),
        "weighted": np.einsum("rka,rk->ra", projection.per_km, weighted),
    }


def _moon(columns: dict[str, np.ndarray], rows: Mask) -> OpticalResult:
    used, order = rows & columns["used"], np.flatnonzero(rows)[np.argsort(columns["tdb_s"][rows], kind="stable")]
    listed = ("image", "tdb_s", "used", "range_km", "phase_deg", "prefit_km", "residual_km", "sigma_km")
    times = [f"{time} UTC" for time in format_times(columns["tdb_s"][order], "UTC", 3)]
    return OpticalResult(
        used=int(used.sum()),
        rejected=int(rows.sum() - used.sum()),
        **{name: _axis(columns, used, axis) for axis, name in enumerate(AXES)},
        sightings=Sightings(time=times, **{key: columns[key][order].tolist() for key in listed}),
    )


def _axis(columns: dict[str, np.ndarray], used: Mask, axis: int) -> AxisStatistics:
    before, after = (columns[key][used, axis] for key in ("prefit_km", "residual_km"))
    information, weighted = (float(columns[key][used, axis].sum()) for key in ("information", "weighted"))
    return AxisStatistics(
        prefit_mean_km=float(before.mean()) if used.any() else None,
        mean_km=float(after.mean()) if used.any() else None,
        rms_km=float(np.sqrt(np.mean(after**2))) if used.any() else None,
        shift_km=Estimated(weighted / information, information**-0.5) if information > _UNSEEN_KM**-2 else None,
    )
