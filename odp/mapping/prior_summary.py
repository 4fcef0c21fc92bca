"""The summary's account of the prior: where it came from, and whether the data bear out its scale."""

from typing import Any

import numpy as np

from odp.estimation.estimate import Estimate
from odp.estimation.likelihood import Evidence
from odp.estimation.outside_prior import column_scales, groups_of


def prior_summary(estimate: Estimate) -> dict[str, Any] | None:
    table = estimate.arc.prior
    if table is None:
        return None
    groups = ["spacecraft", "moons", *table.sigma_scale] if table.likelihood is None else table.likelihood
    entries = {group: _likelihood(estimate, group) for group in dict.fromkeys(groups)}
    likelihood = {group: entry for group, entry in entries.items() if entry}
    return {**estimate.origin, "sigma_scale": dict(table.sigma_scale), "likelihood": likelihood}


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
    used = scales.get(group, 1.0 if group == "spacecraft" else scales.get("moons", 1.0))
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


def prior_warnings(summary: dict[str, Any] | None) -> list[str]:
    if summary is None:
        return []
    return summary.get("warnings", []) + [
        f"The data contradict the prior of {group}: they put its scale at {entry['best']:.3g} "
        f"(95 %: {interval_text(entry)}), and it is {entry['scale']:g}. The estimate is held too near that prior, and "
        f"its sigmas are too small. Raise prior.sigma_scale.{group}, or look for a fault in the model."
        for group, entry in summary["likelihood"].items()
        if entry["contradicted"]
    ]
