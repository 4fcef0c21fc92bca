"""The summary's account of the prior: where it came from, and whether the data bear out its scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from odp.estimation.estimate import Estimate
from odp.fitting.apriori.external import column_scales, groups_of
from odp.fitting.apriori.likelihood import Evidence


def prior_summary(estimate: Estimate) -> dict[str, Any] | None:
    table = estimate.arc.prior
    if table is None:
        return None
    groups = ["spacecraft", "moons", *table.sigma_scale] if table.likelihood is None else table.likelihood
    entries = {group: _likelihood(estimate, group) for group in dict.fromkeys(groups)}
    likelihood = {group: entry for group, entry in entries.items() if entry}
    # An opened solution has no information to find the likelihood from, and keeps the one that it was saved with.
    likelihood = likelihood or estimate.origin.get("likelihood", {})
    return {**estimate.origin, "sigma_scale": dict(table.sigma_scale), "likelihood": likelihood}


def _scale_in_use(scales: Mapping[str, float], group: str) -> float:
    return scales.get(group, 1.0 if group == "spacecraft" else scales.get("moons", 1.0))


def _likelihood(estimate: Estimate, group: str) -> dict[str, Any] | None:
    """Scales are values of `prior.sigma_scale.GROUP`."""
    assert estimate.arc.prior is not None
    if estimate.information is None or not estimate.converged or not estimate.residuals:
        return None
    scales = estimate.arc.prior.sigma_scale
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
    return {
        "scale": used,
        **{key: None if (value := getattr(found, key)) is None else used * value for key in ("best", "low", "high")},
        "log_likelihood_gain": found.gain,
        "contradicted": found.low is not None and found.low > 1,
        "curve": {"scale": (used * found.factors).tolist(), "log_likelihood": found.curve.tolist()},
    }


def interval_text(entry: dict[str, Any]) -> str:
    low, high = entry["low"], entry["high"]
    if low is None:
        return "any" if high is None else f"under {high:.3g}"
    return f"over {low:.3g}" if high is None else f"{low:.3g} to {high:.3g}"


def open_contradictions(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The earlier arcs whose data contradict a prior by more than the scales since then, this arc's included.

    `least_scale` is the further factor that would reach the low end of that arc's interval.
    """
    left = [
        {**each, "least_scale": each["least_scale"] / _scale_in_use(summary["sigma_scale"], each["group"])}
        for each in summary.get("contradictions", [])
    ]
    return [each for each in left if each["least_scale"] > 1]


def contradictions_passed_on(summary: Mapping[str, Any], title: str) -> list[dict[str, Any]]:
    """What a later arc must be told: those that are still open, and this arc's own."""
    return open_contradictions(summary) + [
        {"arc": title, "group": group, "least_scale": entry["low"] / entry["scale"]}
        for group, entry in summary.get("likelihood", {}).items()
        if entry["contradicted"]
    ]


def prior_warnings(summary: dict[str, Any] | None) -> list[str]:
    if summary is None:
        return []
    own = {group: entry for group, entry in summary["likelihood"].items() if entry["contradicted"]}
    warnings = summary.get("warnings", []) + [
        f"The data contradict the prior of {group}: they put its scale at {entry['best']:.3g} "
        f"(95 %: {interval_text(entry)}), and it is {entry['scale']:g}. The estimate is held too near that prior, and "
        f"its sigmas are too small. Raise prior.sigma_scale.{group}, or look for a fault in the model."
        for group, entry in own.items()
    ]
    earlier = open_contradictions(summary)
    for group in dict.fromkeys(each["group"] for each in earlier if each["group"] not in own):
        found, used = [each for each in earlier if each["group"] == group], _scale_in_use(summary["sigma_scale"], group)
        warnings.append(
            f"Earlier in the chain, the data of {', '.join(each['arc'] for each in found)} found the prior of {group} "
            f"too tight, so the sigmas here may be too small. Scale it there, or raise prior.sigma_scale.{group} "
            f"here from {used:g} to over {used * max(each['least_scale'] for each in found):.3g}."
        )
    return warnings
