"""Residuals, states and many runs as xarray datasets. Their `time` is UTC, with `tdb_s` beside it."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray
from numpy.typing import ArrayLike

from odp.core.arrays import Floats
from odp.core.epochs import calendar_ns_from_tai_ns, tai_ns_from_tdb_s
from odp.core.errors import InputError
from odp.core.interop.units import split_unit
from odp.core.spelling.names import nearest
from odp.core.spelling.units import unit_size
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.estimation.estimate import Estimate, Residuals
from odp.geometry.bplane import QUANTITIES
from odp.results.types import FitSummary

_NOON = np.datetime64("2000-01-01T12:00", "ns")
_ELLIPSE = ("smaa_km", "smia_km", "theta_deg", "time_of_flight_sigma_s")


def utc_times(tdb_s: Floats) -> np.ndarray:
    """As datetime64, to the microsecond; it has no leap second. NaN is NaT."""
    known = np.isfinite(tdb_s)
    times = np.full(tdb_s.shape, np.datetime64("NaT", "ns"))
    if known.any():
        calendar_us = (calendar_ns_from_tai_ns(tai_ns_from_tdb_s(tdb_s[known])) + 500) // 1000
        times[known] = _NOON + calendar_us.astype("timedelta64[us]")
    return times


def _timed(tdb_s: Floats) -> xarray.Dataset:
    utc, tdb = {"long_name": "time (UTC)"}, {"long_name": "TDB from J2000", "units": "s"}
    return xarray.Dataset(coords={"time": ("time", utc_times(tdb_s), utc), "tdb_s": ("time", tdb_s, tdb)})


def residual_dataset(residuals: Sequence[Residuals], epoch_tdb_s: float, kind: str | None = None) -> xarray.Dataset:
    """A row for each number, in order of time. With one kind of data, the variables have its unit."""
    if kind is not None:
        if kind not in (kinds := [each.kind for each in residuals]):
            raise InputError(f"there are no {kind!r} residuals. {nearest(kind, kinds)}")
        residuals = [each for each in residuals if each.kind == kind]
    units = {each.unit for each in residuals}
    unit = {"units": units.pop() if len(units) == 1 else "as in `unit`"}
    times_s = np.concatenate([np.empty(0), *(each.times_s for each in residuals)])
    order = np.argsort(times_s, kind="stable")

    def column(parts: Sequence[ArrayLike]) -> tuple[str, np.ndarray]:
        whole = [np.resize(part, len(each.times_s)) for part, each in zip(parts, residuals, strict=True)]
        return "time", np.concatenate(whole or [np.empty(0)])[order]

    dataset = _timed(epoch_tdb_s + times_s[order]).assign_coords(
        kind=column([each.kind for each in residuals]),
        source=column([np.array(each.source_names)[each.sources] for each in residuals]),
        component=column([list(each.components) for each in residuals]),
        unit=column([each.unit for each in residuals]),
        pass_number=column([each.passes for each in residuals]),
    )
    return dataset.assign(
        residual=(*column([each.postfit for each in residuals]), unit | {"long_name": "observed less computed"}),
        prefit=(*column([each.prefit for each in residuals]), unit | {"long_name": "residual before the fit"}),
        sigma=(*column([each.sigmas for each in residuals]), unit),
        used=column([each.used for each in residuals]),
    )


def state_dataset(estimate: Estimate, body: str, center: str, tdb_s: Floats, sigmas: bool) -> xarray.Dataset:
    """J2000 positions and velocities, and perhaps their sigmas."""
    times_s, system = tdb_s - estimate.arc.epoch, estimate.trajectory.system
    parts = {"": estimate.trajectory.states(body, times_s, center)}
    if sigmas:
        places = {SPACECRAFT: CRAFT, "barycenter": NOBODY}
        own, other = (places.get(name) or system.index(name, "bodies") for name in (body, center))
        weights = np.tile(np.eye(6), (len(times_s), 1))
        gradient = Gradient.relative(own, other, np.repeat(times_s, 6), weights, estimate.parameters.width)
        parts["_sigma"] = estimate.map(gradient).sigmas(estimate.sqrt_covariance).reshape(-1, 6)
    dataset = _timed(tdb_s).assign_coords(axis=list("xyz")).assign_attrs(body=body, center=center, frame="J2000")
    for ending, states in parts.items():
        dataset[f"position{ending}"] = ("time", "axis"), states[:, :3], {"units": "km"}
        dataset[f"velocity{ending}"] = ("time", "axis"), states[:, 3:], {"units": "km/s"}
    return dataset


def run_dataset(runs: Mapping[str, FitSummary | None]) -> xarray.Dataset:
    """By run, target and parameter. What a run lacks is NaN, and None is a run that failed."""
    fitted = [each for each in runs.values() if each is not None]
    targets = list(dict.fromkeys(name for each in fitted for name in each.targets))
    dataset = xarray.Dataset(coords={"run": list(runs), "target": targets})
    for key in ("converged", "trusted"):
        dataset[key] = "run", [getattr(each, key, False) for each in runs.values()]
    flybys = [each.targets.get(name) if each else None for each in runs.values() for name in targets]

    def add(name: str, values: Sequence[float | None], unit: str) -> None:
        table = np.array(values, dtype=float).reshape(len(runs), len(targets))
        is_time = unit == "TDB s"
        labels = {"long_name": f"{name} (UTC)"} if is_time else {"units": unit}
        dataset[name] = ("run", "target"), utc_times(table) if is_time else table, labels

    for key in QUANTITIES:
        (name, unit), figures = split_unit(key), [each.figures[key] if each else None for each in flybys]
        add(name, [each.value if each else None for each in figures], unit)
        add(f"{name}_sigma", [each.sigma if each else None for each in figures], unit.removeprefix("TDB "))
        if any(each and each.truth is not None for each in figures):
            add(f"{name}_truth", [each.truth if each else None for each in figures], unit)
    for key in _ELLIPSE:
        add(split_unit(key)[0], [getattr(each, key, None) for each in flybys], split_unit(key)[1])
    return dataset.merge(_parameters(runs))


def _parameters(runs: Mapping[str, FitSummary | None]) -> xarray.Dataset:
    numbers: dict[str, Floats] = {}
    units: dict[str, str] = {}
    for row, summary in enumerate(runs.values()):
        for path, entry in summary.parameters.items() if summary else ():
            pairs = np.column_stack([entry.value, entry.sigma])
            for index, pair in enumerate(pairs):
                name = path + f"[{index}]" * (len(pairs) > 1)
                unit = units.setdefault(name, entry.unit)
                size = 1.0 if unit == entry.unit else unit_size(entry.unit, unit)
                numbers.setdefault(name, np.full((len(runs), 2), np.nan))[row] = size * pair
    values, sigmas = np.array([*numbers.values()]).reshape(len(numbers), len(runs), 2).T
    return xarray.Dataset(
        {"value": (("run", "parameter"), values), "sigma": (("run", "parameter"), sigmas)},
        {"run": list(runs), "parameter": list(numbers), "unit": ("parameter", list(units.values()))},
    )
