"""A solution's results as plain data: the content of summary.json."""

from typing import Any

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM, NOMINAL_CD
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.conics import impact_radius_km
from odp.core.parameters import Parameter, ParameterKind
from odp.dynamics.initial_state import SPACECRAFT, state_path
from odp.estimation.estimate import Estimate, Residuals, residual_warnings, strain_warnings
from odp.fitting.apriori.summary import prior_summary, prior_warnings
from odp.geometry.bplane import QUANTITIES, Ellipse, Flyby, find_flyby
from odp.results.drag import drag_dv_gradient, drag_dv_km_s, dv_per_cd_km_s
from odp.results.optical import optical_summary
from odp.results.small_forces import small_force_entries
from odp.simulation.truth import Truth

Summary = dict[str, Any]
SUMMARY_FORMAT = 1

_UNDETERMINED = 0.99
"""A parameter that keeps this much of its prior sigma has learnt nothing from the data."""
_MOST_LISTED = 1000


def summarize(estimate: Estimate, truth: Truth | None) -> Summary:
    arc = estimate.arc
    drags = {body: _drag(estimate, truth, body) for body in arc.drag}
    targets = {name: _target(estimate, truth, name) for name in arc.targets}
    truths = _true_values(estimate, truth, drags)
    summary = assemble(estimate, drags, targets, truths)
    summary["small_forces"] = small_force_entries(estimate, truths)
    summary["optical"] = optical_summary(estimate, truth)
    return summary


def assemble(estimate: Estimate, drags: Summary, targets: Summary, truths: dict[str, Floats] | None) -> Summary:
    """What needs no trajectory. A linearized run has only this, and a sweep pays for it many times."""
    arc = estimate.arc
    parameters = {p.path: _parameter(estimate, p, truths) for p in dict.fromkeys(estimate.parameters.owners)}
    prior = prior_summary(estimate)
    return {
        "format": SUMMARY_FORMAT,
        "arc": arc.title,
        "case": arc.source.case,
        "description": arc.description,
        "simulated": arc.simulation is not None,
        "converged": estimate.converged,
        "iterations": len(estimate.history),
        "epoch": format_time(arc.epoch),
        "cutoff": None if arc.cutoff is None else format_time(arc.cutoff),
        "warnings": prior_warnings(prior) + _warnings(estimate),
        "notes": list(estimate.tally.notes),
        "residuals": {each.kind: _residuals(each, arc.epoch) for each in estimate.residuals},
        "skipped": dict(estimate.tally.skipped),
        "parameters": parameters,
        "undetermined": [path for path, entry in parameters.items() if _is_undetermined(entry)],
        "prior": prior,
        "drag": drags,
        "targets": targets,
        "history": [each._asdict() for each in estimate.history],
    }


def _residuals(data: Residuals, epoch_tdb_s: float) -> Summary:
    outliers = [
        {
            "time": format_time(epoch_tdb_s + data.times_s[row], "UTC"),
            "source": data.source_names[data.sources[row]],
            "residual": float(data.postfit[row]),
        }
        for row in np.flatnonzero(~data.used)[:_MOST_LISTED]
    ]
    counts = {"used": data.count(data.used), "rejected": data.count(~data.used)}
    return {**counts, "rms": data.rms, "unit": data.unit, "normalized_rms": data.normalized_rms, "outliers": outliers}


def _parameter(estimate: Estimate, parameter: Parameter, truths: dict[str, Floats] | None) -> Summary:
    def shown(values: Floats) -> float | list[float]:
        if len(values) == 1:
            return values.item() / parameter.unit_size
        return (values / parameter.unit_size).tolist()

    entry = {
        "prior": shown(parameter.value),
        "prior_sigma": shown(parameter.sigma),
        "value": shown(estimate.values[parameter.path]),
        "sigma": shown(estimate.sigmas(parameter.path)),
        "unit": parameter.unit,
        "consider": parameter.consider,
        "group": parameter.group,
    }
    if truths is None:
        return entry
    return {**entry, "truth": shown(truths[parameter.path]) if parameter.path in truths else None}


def _is_undetermined(entry: Summary) -> bool:
    sigmas, priors = (each if isinstance(each, list) else [each] for each in (entry["sigma"], entry["prior_sigma"]))
    return not entry["consider"] and all(s >= _UNDETERMINED * prior for s, prior in zip(sigmas, priors, strict=True))


def _true_values(estimate: Estimate, truth: Truth | None, drags: Summary) -> dict[str, Floats] | None:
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
        values[f"drag.{body}.impulse.dv"] = np.array([drag["dv_mm_s"]["truth"] / MM_PER_KM])
        if drag.get("scale", {}).get("truth") is not None:
            values[f"drag.{body}.cd"] = np.array([drag["scale"]["truth"] * NOMINAL_CD])
    return values


def _drag(estimate: Estimate, truth: Truth | None, body: str) -> Summary:
    flown = estimate.dynamics, estimate.values, estimate.trajectory
    sigma_km_s = estimate.map(drag_dv_gradient(*flown, estimate.parameters, body)).sigmas(estimate.root)[0]
    entry: Summary = {
        "dv_mm_s": {"value": drag_dv_km_s(*flown, body) * MM_PER_KM, "sigma": float(sigma_km_s) * MM_PER_KM}
    }
    if body in estimate.dynamics.drag.airs:
        path = f"drag.{body}.cd"
        entry["scale"] = {
            "value": float(estimate.values[path][0]) / NOMINAL_CD,
            "sigma": float(estimate.sigmas(path)[0]) / NOMINAL_CD,
        }
    if truth is not None:
        start_s = estimate.arc.epoch - truth.arc.epoch
        true_km_s = drag_dv_km_s(
            truth.dynamics, truth.values, truth.trajectory, body, (start_s, start_s + estimate.trajectory.end_s)
        )
        entry["dv_mm_s"]["truth"] = true_km_s * MM_PER_KM
        if "scale" in entry:
            # The true scale is the one at which this arc's air and area would take the true Δv.
            free = {each.path for each in estimate.dynamics.drag.parameters if each.sigma.any()} & truth.values.keys()
            values = {**estimate.values, **{path: truth.values[path] for path in free}}
            nominal_km_s = NOMINAL_CD * dv_per_cd_km_s(estimate.dynamics, values, estimate.trajectory, body)
            entry["scale"]["truth"] = true_km_s / nominal_km_s if nominal_km_s else None
    return entry


def flyby_entry(flyby: Flyby, values: Floats, covariance: Floats) -> Summary:
    """A target's entry, from QUANTITIES and their covariance."""
    sigmas = np.sqrt(np.diag(covariance))
    return {
        "body": flyby.body,
        "tca": format_time(values[QUANTITIES.index("tca_tdb_s")]),
        **{key: {"value": float(v), "sigma": float(s)} for key, v, s in zip(QUANTITIES, values, sigmas, strict=True)},
        **Ellipse.of(covariance)._asdict(),
        "covariance": covariance[:3, :3].tolist(),
        "axes": flyby.axes.tolist(),
        "radius_km": flyby.radius_km,
        "impact_radius_km": flyby.impact_radius_km,
    }


def _target(estimate: Estimate, truth: Truth | None, name: str) -> Summary:
    target = estimate.arc.targets[name]
    flyby = find_flyby(estimate.dynamics, estimate.values, estimate.trajectory, name, target)
    covariance = estimate.map(flyby.gradient(estimate.trajectory, estimate.parameters)).covariance(estimate.root)
    entry = flyby_entry(flyby, flyby.values, covariance)
    if target.aim is not None and target.aim.b_dot_t is not None:
        aim_km, gm = np.array([target.aim.b_dot_t, target.aim.b_dot_r]), estimate.values[f"bodies.{target.body}.gm"][0]
        if target.aim.altitude is not None:
            length_km = impact_radius_km(flyby.radius_km + target.aim.altitude, gm, entry["v_inf_km_s"]["value"])
            aim_km *= length_km / np.linalg.norm(aim_km)
        entry["aim"] = {"b_dot_t_km": float(aim_km[0]), "b_dot_r_km": float(aim_km[1]), "tca_tdb_s": target.aim.time}
    if truth is not None:
        try:
            true = find_flyby(truth.dynamics, truth.values, truth.trajectory, name, target).values.tolist()
        except InputError:  # a truth that goes elsewhere has no such flyby
            true = [None] * len(QUANTITIES)
        for key, value in zip(QUANTITIES, true, strict=True):
            entry[key]["truth"] = value
    return entry


def _warnings(estimate: Estimate) -> list[str]:
    warnings = []
    if not estimate.converged:
        last = estimate.history[-1]
        warnings.append(
            f"The fit did not converge in {last.number} iteration(s): "
            f"its next step would be {last.step_sigmas:.3g} sigmas. "
            "Do not use these results. Raise filter.max_iterations, or check the prior and the model."
        )
    if not estimate.residuals:
        warnings.append("There are no data. The results are the prior's.")
    return warnings + residual_warnings(estimate.residuals) + strain_warnings(estimate.parameters, estimate.values)
