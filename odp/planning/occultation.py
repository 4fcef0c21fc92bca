"""An arc's stellar occultations: their times and depths, with sigmas, and how those settle as data come in."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from odp.arc.schema import Arc, require_arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, LIGHT_KM_S
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.frames import ra_dec_rad
from odp.core.records import RecordDict
from odp.estimation.estimate import Estimate, Iteration
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import FitResult, one_thread
from odp.fitting.building import build_problem
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from odp.maneuvers.plan import cut_arc
from odp.planning.occultation_results import (
    DistanceAtCutoff,
    LimbSigmas,
    OccultationResult,
    Occultations,
    RayTime,
    SkyPlace,
    SkyView,
)
from odp.results.parts.estimated import Estimated
from odp.results.summary import summarize_fit
from odp.simulation.truth import Truth

_MOST_CUTOFFS = 200
_TRACK_POINTS = 41


def occult(arc: Arc, cutoffs: int = 0, progress: Callable[[Iteration], None] | None = None) -> RecordDict[Occultations]:
    """Fit an arc and find its stellar occultations: what occultation.json holds, with the attributes of `Occultations`.

    With `cutoffs`, fit again at that many earlier cut-offs, to show how each distance from the limb settles.
    """
    require_arc(arc, "occult")
    if not arc.occultations:
        raise arc.error("occultations", "the arc has none. Add an [occultations.NAME] table with body, near and star.")
    if not 0 <= cutoffs <= _MOST_CUTOFFS:
        raise InputError(f"cutoffs: must be from 0 to {_MOST_CUTOFFS}, and is {cutoffs}.")
    last = "occultations." + max(arc.occultations, key=lambda name: arc.occultations[name].near)

    def fitted(cutoff_tdb_s: float | None) -> FitResult:
        return fit_problem(build_problem(cut_arc(arc, cutoff_tdb_s, last, [])), progress, stop_at_impact=True)

    with one_thread():
        whole = fitted(arc.cutoff)
        estimate, truth, fit = whole.estimate, whole.linearization.problem.truth, summarize_fit(whole)
        found = {name: _occultation(estimate, truth, name) for name in arc.occultations}
        history = [_at_cutoff(fitted(each).estimate, each) for each in _earlier_cutoffs(estimate, cutoffs)]
        if cutoffs:
            history.append(_at_cutoff(estimate, arc.epoch + (estimate.data_end_s or 0.0)))
    found = {name: replace(each, against_cutoff=[fits[name] for fits in history]) for name, each in found.items()}
    result = Occultations(
        arc=fit.arc,
        case=fit.case,
        description=fit.description,
        simulated=fit.simulated,
        converged=fit.converged,
        cutoff=fit.cutoff,
        residuals=fit.residuals,
        occultations=found,
        warnings=fit.warnings + [text for name, each in found.items() for text in _warnings(name, each)],
        notes=fit.notes,
    )
    return RecordDict(result)


def _occultation(estimate: Estimate, truth: Truth | None, name: str) -> OccultationResult:
    trajectory, table = estimate.trajectory, estimate.arc.occultations[name]
    ray = Ray.of(trajectory, stellar_occultation(estimate.arc, name))
    time_s = ray.nearest_s()
    sight, velocity_km_s = ray.at(time_s), ray.velocity_km_s(time_s)
    distance_km, sigmas = float(sight.distances_km[0]), _sigmas_km(estimate, ray, time_s)
    speed_km_s = float(np.linalg.norm(velocity_km_s))
    along = _sigmas_km(estimate, ray, time_s, velocity_km_s / speed_km_s)
    contacts_s = ray.contacts_s(time_s) if distance_km < 0 else ()
    ingress, egress = [_contact(estimate, ray, each) for each in contacts_s] or (None, None)
    found = OccultationResult(
        body=table.body,
        star=table.star.name or name,
        hidden=distance_km < 0,
        hidden_probability=float(ndtr(-distance_km / max(sigmas.total, 1e-12))),
        limb_distance_km=Estimated(distance_km, sigmas.total),
        sigmas_km=sigmas,
        aim_km=table.aim,
        nearest=RayTime.at(trajectory.epoch_tdb_s + time_s, math.hypot(along.solution, along.star) / speed_km_s),
        ingress=ingress,
        egress=egress,
        range_km=float(sight.ranges_km[0]),
        light_time_s=float(sight.ranges_km[0]) / LIGHT_KM_S,
        speed_km_s=speed_km_s,
        apparent_star_deg=_apparent_place(ray, time_s),
        behind=_others_in_front(ray, time_s),
        against_cutoff=[],
        view=_view(estimate, ray, time_s, contacts_s),
    )
    if truth is None or name not in truth.arc.occultations:
        return found
    return _with_truth(found, Ray.of(truth.trajectory, stellar_occultation(truth.arc, name)))


def _contact(estimate: Estimate, ray: Ray, time_s: float) -> RayTime:
    """σ_t = σ_d / |ḋ|, with d the ray's distance from the limb."""
    rate_km_s = abs(ray.distance_km(time_s + 1e-3) - ray.distance_km(time_s - 1e-3)) / 2e-3
    sigma_s = _sigmas_km(estimate, ray, time_s).total / max(rate_km_s, 1e-12)
    return RayTime.at(ray.trajectory.epoch_tdb_s + time_s, sigma_s)


def _sigmas_km(estimate: Estimate, ray: Ray, time_s: float, axis: Floats | None = None) -> LimbSigmas:
    """Along an axis of the sky: by default, out of the limb."""
    axis = ray.at(time_s).normals[0] if axis is None else axis
    mapped = estimate.map(ray.gradient(time_s, axis[None], estimate.parameters.width))
    return LimbSigmas(
        solution=float(mapped.sigmas(estimate.sqrt_covariance)[0]),
        shape=ray.shape_sigma_km(time_s),
        star=float(np.linalg.norm(axis @ ray.star_sqrt_covariance_km(time_s))),
    )


def _apparent_place(ray: Ray, time_s: float) -> SkyPlace:
    """Where the spacecraft must look: ŝ + v/c, the star's direction aberrated by its own barycentric velocity."""
    trajectory = ray.trajectory
    velocity_km_s = (
        trajectory.states("spacecraft", time_s)[0, 3:] + trajectory.environment.planets.at(time_s, BARYCENTER, 3)[1][0]
    )
    return SkyPlace(*np.degrees(ra_dec_rad(ray.axes[0] + velocity_km_s / LIGHT_KM_S)).tolist())


def _others_in_front(ray: Ray, time_s: float) -> list[str]:
    others = (replace(ray, body=body) for body in ray.trajectory.system.names if body != ray.body)
    sights = {other.body: other.at(time_s) for other in others}
    return [body for body, sight in sights.items() if sight.distances_km[0] < 0 < sight.ranges_km[0]]


def _view(estimate: Estimate, ray: Ray, time_s: float, contacts_s: tuple[float, ...]) -> SkyView:
    sight, trajectory = ray.at(time_s), ray.trajectory
    crossing_s = 1.5 * np.sqrt(np.trace(sight.outlines_km2[0])) / np.linalg.norm(ray.velocity_km_s(time_s))
    span_s = min(crossing_s, ray.occultation.window_s)
    times_s = np.linspace(max(time_s - span_s, 0.0), min(time_s + span_s, trajectory.end_s), _TRACK_POINTS)
    star_km = ray.star_sqrt_covariance_km(time_s)
    mapped = estimate.map(ray.gradient(time_s, np.eye(2), estimate.parameters.width))
    return SkyView(
        outline_km2=sight.outlines_km2[0],
        pole=trajectory.body_axes(ray.body, time_s)[0, 2] @ ray.axes[1:].T,
        nearest_km=sight.places_km[0],
        normal=sight.normals[0],
        covariance_km2=mapped.covariance(estimate.sqrt_covariance) + star_km @ star_km.T,
        contacts_km=np.array([ray.at(each).places_km[0] for each in contacts_s]),
        track_s=times_s - time_s,
        track_km=ray.at(times_s).places_km,
        track_without_light_time_km=ray.at(times_s, instant=True).places_km,
    )


def _with_truth(found: OccultationResult, ray: Ray) -> OccultationResult:
    try:
        time_s = ray.nearest_s()
        distance_km = ray.distance_km(time_s)
        ingress_s, egress_s = ray.contacts_s(time_s) if distance_km < 0 else (math.nan, math.nan)
    except InputError:  # a truth that goes elsewhere has no such pass
        return found
    epoch_tdb_s = ray.trajectory.epoch_tdb_s
    return replace(
        found,
        limb_distance_km=replace(found.limb_distance_km, truth=distance_km),
        nearest=found.nearest.with_truth(epoch_tdb_s + time_s),
        ingress=found.ingress and found.ingress.with_truth(epoch_tdb_s + ingress_s),
        egress=found.egress and found.egress.with_truth(epoch_tdb_s + egress_s),
    )


def _earlier_cutoffs(estimate: Estimate, count: int) -> list[float]:
    """The epoch, for the a priori alone, and then the ends of passes, spread evenly in time."""
    if not count or not estimate.residuals:
        return []
    times_s = np.unique(np.concatenate([data.times_s for data in estimate.residuals]))
    before_gap = np.flatnonzero(np.diff(times_s) > estimate.arc.tracking.pass_gap)
    before_gap = before_gap if len(before_gap) else np.arange(len(times_s) - 1)
    ends_s = times_s[before_gap] + np.minimum(np.diff(times_s)[before_gap] / 2, 600.0)
    wanted_s = np.linspace(0.0, times_s[-1], count + 1)[1:-1] if len(ends_s) else np.empty(0)
    chosen_s = {float(ends_s[np.argmin(np.abs(ends_s - each))]) for each in wanted_s}
    return [estimate.arc.epoch + each for each in sorted({0.0, *chosen_s})]


def _at_cutoff(estimate: Estimate, cutoff_tdb_s: float) -> dict[str, DistanceAtCutoff]:
    distances = {}
    for name in estimate.arc.occultations:
        ray = Ray.of(estimate.trajectory, stellar_occultation(estimate.arc, name))
        time_s = ray.nearest_s()
        sigmas = _sigmas_km(estimate, ray, time_s)
        distances[name] = DistanceAtCutoff(
            cutoff=format_time(cutoff_tdb_s),
            cutoff_tdb_s=cutoff_tdb_s,
            converged=estimate.converged,
            limb_distance_km=Estimated(ray.distance_km(time_s), sigmas.total),
            sigmas_km=sigmas,
        )
    return distances


def _warnings(name: str, found: OccultationResult) -> list[str]:
    warnings = [f"{name}: {body} hides the star at that time." for body in found.behind]
    if found.hidden and -found.limb_distance_km.value < 3 * found.limb_distance_km.sigma:
        warnings.append(
            f"{name}: the star is hidden by less than three sigmas, so it may not be at all. "
            "The sigmas of ingress and egress are linear, and only a guide."
        )
    unsettled = [each.cutoff for each in found.against_cutoff if not each.converged]
    return warnings + [f"{name}: the fit at the cut-off {cutoff} did not converge." for cutoff in unsettled]
