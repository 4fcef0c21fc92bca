"""From an estimate to its `FitSummary`."""

import math
from dataclasses import replace

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM, NOMINAL_CD
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.conics import impact_radius_km
from odp.core.parameters import Parameter, ParameterKind
from odp.core.records import Json
from odp.dynamics.initial_state import SPACECRAFT, state_path
from odp.estimation.estimate import Estimate, Residuals
from odp.estimation.iteration import FitResult
from odp.estimation.verdict import Doubt
from odp.fitting.apriori.summary import apriori_summary
from odp.geometry.bplane import find_flyby
from odp.results.audit.findings import audit
from odp.results.audit.moons import with_left_out_moons
from odp.results.drag import drag_dv_gradient, drag_dv_km_s, dv_per_cd_km_s
from odp.results.event_scan import scan_doubts, scan_notes, scan_result
from odp.results.flyby_geometry import flyby_geometry, with_true_geometry
from odp.results.optical import optical_results
from odp.results.parts.estimated import Estimated
from odp.results.small_forces import small_force_results
from odp.results.types import (
    AimPoint,
    BPlaneResult,
    DragResult,
    FitSummary,
    Outlier,
    ParameterResult,
    ResidualStatistics,
)
from odp.results.verdict import own_doubts
from odp.simulation.truth import Truth

_UNDETERMINED = 0.99
"""A parameter that keeps this much of its prior sigma has learnt nothing from the data."""
_MOST_LISTED = 1000
_NO_DATA = "There are no data. The results are the a priori values."


def read_summary(written: Json) -> FitSummary:
    """From a summary.json. In one from before verdicts were given, each warning about the fit is a doubt."""
    summary = FitSummary.from_json(written)
    if "trusted" in written or not summary.residuals:
        return summary
    return replace(summary, doubts=[Doubt(kind="warning", message=each) for each in summary.warnings])


def summarize_fit(fitted: FitResult) -> FitSummary:
    return with_checks(summarize(fitted.estimate, fitted.linearization.problem.truth), fitted)


def with_checks(summary: FitSummary, fitted: FitResult, audited: FitResult | None = None) -> FitSummary:
    """Add the checks that need the fit's last linearization, and the doubts that they raise."""
    own = fitted.findings
    summary = replace(summary, influence=own.influences).with_findings(own.doubts, own.repairs)
    if (scan := scan_result(fitted)) is not None:
        summary = replace(summary, scan=scan).with_findings(scan_doubts(scan)).with_remarks(notes=scan_notes(scan))
    if fitted.estimate.arc.filter.audit and (found := audit(audited or fitted)) is not None:
        summary = replace(summary, audit=found.omissions).with_findings(found.doubts).with_remarks(notes=found.notes)
    return summary


def summarize(estimate: Estimate, truth: Truth | None) -> FitSummary:
    arc = estimate.arc
    drags = {body: _drag(estimate, truth, body) for body in arc.drag}
    targets = {name: _target(estimate, truth, name) for name in arc.targets}
    truths = _true_values(estimate, truth, drags)
    return replace(
        with_left_out_moons(assemble(estimate, drags, targets, truths), estimate),
        small_forces=small_force_results(estimate, truths),
        optical=optical_results(estimate, truth),
    )


def assemble(
    estimate: Estimate, drags: dict[str, DragResult], targets: dict[str, BPlaneResult], truths: dict[str, Floats] | None
) -> FitSummary:
    """What needs no trajectory. A linearized run has only this, and a sweep pays for it many times."""
    arc = estimate.arc
    parameters = {p.path: _parameter(estimate, p, truths) for p in dict.fromkeys(estimate.parameters.owners)}
    prior = apriori_summary(estimate)
    return FitSummary(
        arc=arc.title,
        case=arc.source.case,
        description=arc.description,
        simulated=arc.simulation is not None,
        converged=estimate.converged,
        iterations=len(estimate.history),
        epoch=format_time(arc.epoch),
        cutoff=None if arc.cutoff is None else format_time(arc.cutoff),
        warnings=[*estimate.edit_log.warnings, *([] if estimate.residuals else [_NO_DATA])],
        notes=list(estimate.edit_log.notes),
        residuals={each.kind: _residuals(each, arc.epoch) for each in estimate.residuals},
        skipped=dict(estimate.edit_log.skipped),
        parameters=parameters,
        undetermined=[path for path, entry in parameters.items() if _is_undetermined(entry)],
        prior=prior,
        drag=drags,
        targets=targets,
        history=estimate.history,
    ).with_findings(own_doubts(estimate, prior))


def _residuals(data: Residuals, epoch_tdb_s: float) -> ResidualStatistics:
    outliers = [
        Outlier(
            time=format_time(epoch_tdb_s + data.times_s[row], "UTC"),
            source=data.source_names[data.sources[row]],
            residual=float(data.postfit[row]),
        )
        for row in np.flatnonzero(~data.used)[:_MOST_LISTED]
    ]
    return ResidualStatistics(
        used=data.count(data.used),
        rejected=data.count(~data.used),
        rms=data.rms,
        unit=data.unit,
        normalized_rms=data.normalized_rms,
        outliers=outliers,
    )


def _parameter(estimate: Estimate, parameter: Parameter, truths: dict[str, Floats] | None) -> ParameterResult:
    def shown(values: Floats) -> float | list[float]:
        if len(values) == 1:
            return values.item() / parameter.unit_size
        return (values / parameter.unit_size).tolist()

    return ParameterResult(
        prior=shown(parameter.value),
        prior_sigma=shown(parameter.sigma),
        value=shown(estimate.values[parameter.path]),
        sigma=shown(estimate.sigmas(parameter.path)),
        unit=parameter.unit,
        consider=parameter.consider,
        group=parameter.group,
        truth=None if truths is None else shown(truths.get(parameter.path, np.array([math.nan]))),
    )


def _is_undetermined(entry: ParameterResult) -> bool:
    sigmas, priors = (each if isinstance(each, list) else [each] for each in (entry.sigma, entry.prior_sigma))
    return not entry.consider and all(s >= _UNDETERMINED * prior for s, prior in zip(sigmas, priors, strict=True))


def _true_values(estimate: Estimate, truth: Truth | None, drags: dict[str, DragResult]) -> dict[str, Floats] | None:
    """The truth of each parameter that has a counterpart there, as this arc defines the parameter."""
    if truth is None:
        return None
    values = dict(truth.values)
    for parameter in estimate.parameters:
        if parameter.kind is ParameterKind.TRACKING_BIAS:
            values.setdefault(parameter.path, np.zeros(1))
    names, initial = {SPACECRAFT, *truth.dynamics.system.names}, estimate.dynamics.initial
    for body in [SPACECRAFT, *estimate.dynamics.system.names[1:]]:
        center, turn = initial.writing(body)
        if body in names and center in {*names, "barycenter"}:
            state = turn @ truth.trajectory.states(body, estimate.arc.epoch - truth.arc.epoch, center)[0]
            values[f"{state_path(body)}.position"], values[f"{state_path(body)}.velocity"] = np.split(state, 2)
    for body, drag in drags.items():
        values[f"drag.{body}.impulse.dv"] = np.array([(drag.dv_mm_s.truth or 0.0) / MM_PER_KM])
        if drag.scale is not None and drag.scale.known_truth is not None:
            values[f"drag.{body}.cd"] = np.array([drag.scale.known_truth * NOMINAL_CD])
    return values


def _drag(estimate: Estimate, truth: Truth | None, body: str) -> DragResult:
    model = estimate.dynamics, estimate.values, estimate.trajectory
    mapped = estimate.map(drag_dv_gradient(*model, estimate.parameters, body))
    true_km_s, path = None if truth is None else _true_drag_km_s(estimate, truth, body), f"drag.{body}.cd"
    dv_mm_s = Estimated(
        drag_dv_km_s(*model, body) * MM_PER_KM,
        float(mapped.sigmas(estimate.sqrt_covariance)[0]) * MM_PER_KM,
        None if true_km_s is None else true_km_s * MM_PER_KM,
    )
    if body not in estimate.dynamics.drag.airs:
        return DragResult(dv_mm_s=dv_mm_s)
    scale = Estimated(
        float(estimate.values[path][0]) / NOMINAL_CD,
        float(estimate.sigmas(path)[0]) / NOMINAL_CD,
        None if truth is None else _true_drag_scale(estimate, truth, body, true_km_s or 0.0),
    )
    return DragResult(dv_mm_s=dv_mm_s, scale=scale)


def _true_drag_km_s(estimate: Estimate, truth: Truth, body: str) -> float:
    start_s = estimate.arc.epoch - truth.arc.epoch
    span_s = start_s, start_s + estimate.trajectory.end_s
    return drag_dv_km_s(truth.dynamics, truth.values, truth.trajectory, body, span_s)


def _true_drag_scale(estimate: Estimate, truth: Truth, body: str, true_km_s: float) -> float:
    """The scale at which this arc's atmosphere and area would take the true Δv."""
    free = {each.path for each in estimate.dynamics.drag.parameters if each.sigma.any()} & truth.values.keys()
    values = {**estimate.values, **{path: truth.values[path] for path in free}}
    nominal_km_s = NOMINAL_CD * dv_per_cd_km_s(estimate.dynamics, values, estimate.trajectory, body)
    return true_km_s / nominal_km_s if nominal_km_s else math.nan


def _target(estimate: Estimate, truth: Truth | None, name: str) -> BPlaneResult:
    target = estimate.arc.targets[name]
    flyby = find_flyby(estimate.dynamics, estimate.values, estimate.trajectory, name, target)
    mapped = estimate.map(flyby.gradient(estimate.trajectory, estimate.parameters))
    result = BPlaneResult.of(flyby, flyby.values, mapped.covariance(estimate.sqrt_covariance))
    result = replace(result, geometry=(geometry := flyby_geometry(estimate, flyby)))
    if target.aim is not None and target.aim.b_dot_t is not None:
        aim_km, gm = np.array([target.aim.b_dot_t, target.aim.b_dot_r]), estimate.values[f"bodies.{target.body}.gm"][0]
        if target.aim.altitude is not None:
            length_km = impact_radius_km(flyby.radius_km + target.aim.altitude, gm, result.v_inf_km_s.value)
            aim_km *= length_km / np.linalg.norm(aim_km)
        aim = AimPoint(b_dot_t_km=float(aim_km[0]), b_dot_r_km=float(aim_km[1]), tca_tdb_s=target.aim.time)
        result = replace(result, aim=aim)
    if truth is None:
        return result
    try:
        true = find_flyby(truth.dynamics, truth.values, truth.trajectory, name, target)
    except InputError:  # a truth that goes elsewhere has no such flyby
        return result.with_truths(None)
    return replace(result, geometry=with_true_geometry(geometry, truth, true)).with_truths(true.values.tolist())
