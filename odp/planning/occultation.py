"""An arc's stellar occultations: their times and depths, with sigmas, and how those settle as data come in."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, LIGHT_KM_S
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.frames import ra_dec_rad
from odp.dynamics.trajectory import Trajectory
from odp.estimation.estimate import Estimate, Iteration
from odp.estimation.iteration import FitResult, iterate, one_thread
from odp.fitting.building import build_problem
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from odp.maneuvers.plan import cut_arc
from odp.results.summary import SUMMARY_FORMAT, Summary
from odp.simulation.truth import Truth
from odp.solutions.solution import whole_summary

_MOST_CUTOFFS = 200
_TRACK_POINTS = 41


def occult(arc: Arc, cutoffs: int = 0, progress: Callable[[Iteration], None] | None = None) -> dict[str, Any]:
    """Fit an arc and find its stellar occultations. The result is what occultation.json holds.

    With `cutoffs`, fit again at that many earlier cut-offs, to show how each distance from the limb settles.
    """
    if not isinstance(arc, Arc):
        raise InputError(f"odp.occult takes an Arc, not {type(arc).__name__}. Read one with odp.load_arc.")
    if not arc.occultations:
        raise arc.error("occultations", "the arc has none. Add an [occultations.NAME] table with body, near and star.")
    if not 0 <= cutoffs <= _MOST_CUTOFFS:
        raise InputError(f"cutoffs: must be from 0 to {_MOST_CUTOFFS}, and is {cutoffs}.")
    last = "occultations." + max(arc.occultations, key=lambda name: arc.occultations[name].near)

    def fitted(cutoff_tdb_s: float | None) -> FitResult:
        return iterate(build_problem(cut_arc(arc, cutoff_tdb_s, last, [])), progress, stop_at_impact=True)

    with one_thread():
        whole = fitted(arc.cutoff)
        estimate, truth, fit = whole.estimate, whole.linearization.problem.truth, whole_summary(whole)
        entries = {name: _entry(estimate, truth, name) for name in arc.occultations}
        for cutoff_tdb_s in _earlier_cutoffs(estimate, cutoffs):
            _add_cutoff(entries, fitted(cutoff_tdb_s).estimate, cutoff_tdb_s)
        if cutoffs:
            _add_cutoff(entries, estimate, arc.epoch + (estimate.data_end_s or 0.0))
    return {
        "format": SUMMARY_FORMAT,
        **{key: fit[key] for key in ("arc", "case", "description", "simulated", "converged", "cutoff", "residuals")},
        "occultations": entries,
        "warnings": fit["warnings"] + [text for name in entries for text in _warnings(name, entries[name])],
        "notes": fit["notes"],
    }


def _entry(estimate: Estimate, truth: Truth | None, name: str) -> Summary:
    trajectory, table = estimate.trajectory, estimate.arc.occultations[name]
    ray = Ray.of(trajectory, stellar_occultation(estimate.arc, name))
    time_s = ray.nearest_s()
    sight, velocity_km_s = ray.at(time_s), ray.velocity_km_s(time_s)
    distance_km, parts = float(sight.distances_km[0]), _sigmas_km(estimate, ray, time_s)
    sigma_km, speed_km_s = float(np.linalg.norm(list(parts.values()))), float(np.linalg.norm(velocity_km_s))
    along_km = _sigmas_km(estimate, ray, time_s, velocity_km_s / speed_km_s)
    entry: Summary = {
        "body": table.body,
        "star": table.star.name or name,
        "hidden": distance_km < 0,
        "hidden_probability": float(ndtr(-distance_km / max(sigma_km, 1e-12))),
        "limb_distance_km": {"value": distance_km, "sigma": sigma_km},
        "sigmas_km": parts,
        "aim_km": table.aim,
        "nearest": _time(trajectory, time_s, float(np.hypot(along_km["solution"], along_km["star"])) / speed_km_s),
        "ingress": None,
        "egress": None,
        "range_km": float(sight.ranges_km[0]),
        "light_time_s": float(sight.ranges_km[0]) / LIGHT_KM_S,
        "speed_km_s": speed_km_s,
        "apparent_star_deg": _apparent_deg(ray, time_s),
        "behind": _others_in_front(ray, time_s),
        "against_cutoff": [],
    }
    contacts_s = ray.contacts_s(time_s) if distance_km < 0 else ()
    for key, contact_s in zip(("ingress", "egress"), contacts_s, strict=False):
        rate_km_s = abs(ray.distance_km(contact_s + 1e-3) - ray.distance_km(contact_s - 1e-3)) / 2e-3
        contact_km = float(np.linalg.norm(list(_sigmas_km(estimate, ray, contact_s).values())))
        entry[key] = _time(trajectory, contact_s, contact_km / max(rate_km_s, 1e-12))
    entry["view"] = _view(estimate, ray, time_s, contacts_s)
    if truth is not None and name in truth.arc.occultations:
        _add_truth(entry, Ray.of(truth.trajectory, stellar_occultation(truth.arc, name)))
    return entry


def _sigmas_km(estimate: Estimate, ray: Ray, time_s: float, axis: Floats | None = None) -> dict[str, float]:
    """By source, along an axis of the sky: by default, out of the limb."""
    axis = ray.at(time_s).normals[0] if axis is None else axis
    mapped = estimate.map(ray.gradient(time_s, axis[None], estimate.parameters.width))
    return {
        "solution": float(mapped.sigmas(estimate.sqrt_covariance)[0]),
        "shape": ray.shape_sigma_km(time_s),
        "star": float(np.linalg.norm(axis @ ray.star_sqrt_covariance_km(time_s))),
    }


def _time(trajectory: Trajectory, time_s: float, sigma_s: float) -> Summary:
    tdb_s = trajectory.epoch_tdb_s + time_s
    return {"time": format_time(tdb_s), "utc": format_time(tdb_s, "UTC"), "tdb_s": {"value": tdb_s, "sigma": sigma_s}}


def _apparent_deg(ray: Ray, time_s: float) -> dict[str, float]:
    """Where the spacecraft must look: the star's direction, aberrated by its own velocity."""
    trajectory = ray.trajectory
    velocity_km_s = (
        trajectory.states("spacecraft", time_s)[0, 3:] + trajectory.environment.planets.at(time_s, BARYCENTER, 3)[1][0]
    )
    ra_deg, dec_deg = np.degrees(ra_dec_rad(ray.axes[0] + velocity_km_s / LIGHT_KM_S)).tolist()
    return {"ra": ra_deg, "dec": dec_deg}


def _others_in_front(ray: Ray, time_s: float) -> list[str]:
    others = (
        Ray(ray.trajectory, ray.occultation, body, ray.axes) for body in ray.trajectory.system.names if body != ray.body
    )
    sights = {other.body: other.at(time_s) for other in others}
    return [body for body, sight in sights.items() if sight.distances_km[0] < 0 < sight.ranges_km[0]]


def _view(estimate: Estimate, ray: Ray, time_s: float, contacts_s: tuple[float, ...]) -> Summary:
    """East and north of the body's centre, in km at its range."""
    sight, trajectory = ray.at(time_s), ray.trajectory
    crossing_s = 1.5 * np.sqrt(np.trace(sight.outlines_km2[0])) / np.linalg.norm(ray.velocity_km_s(time_s))
    span_s = min(crossing_s, ray.occultation.window_s)
    times_s = np.linspace(max(time_s - span_s, 0.0), min(time_s + span_s, trajectory.end_s), _TRACK_POINTS)
    star_km = ray.star_sqrt_covariance_km(time_s)
    covariance = estimate.map(ray.gradient(time_s, np.eye(2), estimate.parameters.width)).covariance(
        estimate.sqrt_covariance
    )
    return {
        "outline_km2": sight.outlines_km2[0].tolist(),
        "pole": (trajectory.body_axes(ray.body, time_s)[0, 2] @ ray.axes[1:].T).tolist(),
        "nearest_km": sight.places_km[0].tolist(),
        "normal": sight.normals[0].tolist(),
        "covariance_km2": (covariance + star_km @ star_km.T).tolist(),
        "contacts_km": [ray.at(each).places_km[0].tolist() for each in contacts_s],
        "track_s": (times_s - time_s).tolist(),
        "track_km": ray.at(times_s).places_km.tolist(),
        "track_without_light_time_km": ray.at(times_s, instant=True).places_km.tolist(),
    }


def _add_truth(entry: Summary, ray: Ray) -> None:
    try:
        time_s = ray.nearest_s()
        distance_km = ray.distance_km(time_s)
        contacts_s = ray.contacts_s(time_s) if distance_km < 0 else (None, None)
    except InputError:  # a truth that goes elsewhere has no such pass
        return
    entry["limb_distance_km"]["truth"] = distance_km
    for key, true_s in zip(("nearest", "ingress", "egress"), (time_s, *contacts_s), strict=True):
        if entry[key] is not None:
            entry[key]["tdb_s"]["truth"] = None if true_s is None else ray.trajectory.epoch_tdb_s + true_s


def _earlier_cutoffs(estimate: Estimate, count: int) -> list[float]:
    """The epoch, for the prior alone, and then the ends of passes, spread evenly in time."""
    if not count or not estimate.residuals:
        return []
    times_s = np.unique(np.concatenate([data.times_s for data in estimate.residuals]))
    before_gap = np.flatnonzero(np.diff(times_s) > estimate.arc.tracking.pass_gap)
    before_gap = before_gap if len(before_gap) else np.arange(len(times_s) - 1)
    ends_s = times_s[before_gap] + np.minimum(np.diff(times_s)[before_gap] / 2, 600.0)
    wanted_s = np.linspace(0.0, times_s[-1], count + 1)[1:-1] if len(ends_s) else np.empty(0)
    chosen_s = {float(ends_s[np.argmin(np.abs(ends_s - each))]) for each in wanted_s}
    return [estimate.arc.epoch + each for each in sorted({0.0, *chosen_s})]


def _add_cutoff(entries: Summary, estimate: Estimate, cutoff_tdb_s: float) -> None:
    for name, entry in entries.items():
        ray = Ray.of(estimate.trajectory, stellar_occultation(estimate.arc, name))
        time_s = ray.nearest_s()
        parts = _sigmas_km(estimate, ray, time_s)
        entry["against_cutoff"].append(
            {
                "cutoff": format_time(cutoff_tdb_s),
                "cutoff_tdb_s": cutoff_tdb_s,
                "converged": estimate.converged,
                "limb_distance_km": {
                    "value": ray.distance_km(time_s),
                    "sigma": float(np.linalg.norm([*parts.values()])),
                },
                "sigmas_km": parts,
            }
        )


def _warnings(name: str, entry: Summary) -> list[str]:
    warnings = [f"{name}: {body} hides the star at that time." for body in entry["behind"]]
    distance = entry["limb_distance_km"]
    if entry["hidden"] and -distance["value"] < 3 * distance["sigma"]:
        warnings.append(
            f"{name}: the star is hidden by less than three sigmas, so it may not be at all. "
            "The sigmas of ingress and egress are linear, and only a guide."
        )
    unsettled = [each["cutoff"] for each in entry["against_cutoff"] if not each["converged"]]
    return warnings + [f"{name}: the fit at the cut-off {cutoff} did not converge." for cutoff in unsettled]
