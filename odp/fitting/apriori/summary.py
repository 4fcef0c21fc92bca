"""The summary's account of the a priori: where it came from, and whether the data bear out its scale."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from odp.estimation.apriori_summary import AprioriSummary, Contradiction, LikelihoodCurve, ScaleLikelihood
from odp.estimation.estimate import Estimate
from odp.fitting.apriori.external import column_scales, groups_of
from odp.fitting.apriori.likelihood import Evidence


def apriori_summary(estimate: Estimate) -> AprioriSummary | None:
    table, origin = estimate.arc.prior, estimate.origin or AprioriSummary()
    if table is None:
        return None
    groups = ["spacecraft", "moons", *table.sigma_scale] if table.likelihood is None else table.likelihood
    entries = {group: _likelihood(estimate, table.sigma_scale, group) for group in dict.fromkeys(groups)}
    likelihood = {group: entry for group, entry in entries.items() if entry}
    # An opened solution has no information to find the likelihood from, and keeps the one that it was saved with.
    return replace(origin, sigma_scale=dict(table.sigma_scale), likelihood=likelihood or origin.likelihood)


def _scale_in_use(scales: Mapping[str, float], group: str) -> float:
    return scales.get(group, 1.0 if group == "spacecraft" else scales.get("moons", 1.0))


def _likelihood(estimate: Estimate, scales: Mapping[str, float], group: str) -> ScaleLikelihood | None:
    if estimate.information is None or not estimate.converged or not estimate.residuals:
        return None
    # A parameter follows the narrowest of its groups that has a scale.
    members = np.array(
        [
            next((each for each in groups_of(owner.path) if each == group or each in scales), None) == group
            for owner in estimate.parameters.owners
        ],
        dtype=bool,
    )
    if not members.any():
        return None
    values = estimate.parameters.vector(estimate.values)
    by_column = column_scales(scales, estimate.parameters.names)
    found = Evidence.of(estimate.information, values, estimate.prior, by_column, members).scale()
    used = _scale_in_use(scales, group)
    best, low, high = (None if factor is None else used * factor for factor in (found.best, found.low, found.high))
    return ScaleLikelihood(
        scale=used,
        best=best,
        low=low,
        high=high,
        log_likelihood_gain=found.gain,
        contradicted=found.low is not None and found.low > 1,
        curve=LikelihoodCurve(scale=(used * found.factors).tolist(), log_likelihood=found.curve.tolist()),
    )


def open_contradictions(summary: AprioriSummary) -> list[Contradiction]:
    """The earlier arcs whose data contradict an a priori by more than the scales since then, this arc's included."""
    left = [
        replace(each, least_scale=each.least_scale / _scale_in_use(summary.sigma_scale, each.group))
        for each in (summary.lineage.contradictions if summary.lineage else ())
    ]
    return [each for each in left if each.least_scale > 1]


def contradictions_passed_on(summary: AprioriSummary, title: str) -> list[Contradiction]:
    """What a later arc must be told: those that are still open, and this arc's own."""
    return open_contradictions(summary) + [
        Contradiction(arc=title, group=group, least_scale=entry.low / entry.scale)
        for group, entry in summary.likelihood.items()
        if entry.low and entry.contradicted
    ]


def apriori_warnings(summary: AprioriSummary | None) -> list[str]:
    if summary is None:
        return []
    own = {group: entry for group, entry in summary.likelihood.items() if entry.contradicted}
    warnings = summary.warnings + [
        f"The data contradict the prior of {group}: they put its scale at {entry.best:.3g} "
        f"(95 %: {entry.interval_text}), and it is {entry.scale:g}. The estimate is held too near that prior, and "
        f"its sigmas are too small. Raise prior.sigma_scale.{group}, or look for a fault in the model."
        for group, entry in own.items()
    ]
    earlier = open_contradictions(summary)
    for group in dict.fromkeys(each.group for each in earlier if each.group not in own):
        found, used = [each for each in earlier if each.group == group], _scale_in_use(summary.sigma_scale, group)
        warnings.append(
            f"Earlier in the chain, the data of {', '.join(each.arc for each in found)} found the prior of {group} "
            f"too tight, so the sigmas here may be too small. Scale it there, or raise prior.sigma_scale.{group} "
            f"here from {used:g} to over {used * max(each.least_scale for each in found):.3g}."
        )
    return warnings
