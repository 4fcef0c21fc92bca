"""Predicted against estimated small forces, and the prior sigma that their scatter suggests."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.parameters import Parameter, ParameterKind
from odp.estimation.estimate import Estimate
from odp.results.parts.estimated import Estimated
from odp.results.types import Interval, SmallForceEvent, SmallForceResult

LARGEST_IMPULSE_KM_S = 2e-4
"""An `[impulses]` table larger than this is taken for a manoeuvre."""
_FEWEST_DETERMINED = 2.0
_SCALES = np.append(0.0, np.geomspace(1e-3, 1e3, 2001))


def small_force_results(estimate: Estimate, truths: Mapping[str, Floats] | None) -> dict[str, SmallForceResult]:
    """For each small-forces file and each profile whose events are estimated, and for the small `impulses`."""
    sets: dict[str, list[Parameter]] = defaultdict(list)
    for parameter in estimate.parameters:
        if parameter.path.endswith((".dv", ".magnitude")) and parameter.sigma.any() and not parameter.consider:
            if parameter.kind in (ParameterKind.SMALL_FORCE, ParameterKind.PROFILE):
                sets[parameter.path.rsplit(".", 2)[0]].append(parameter)
            elif parameter.kind is ParameterKind.IMPULSE and np.linalg.norm(parameter.value) < LARGEST_IMPULSE_KM_S:
                sets["impulses"].append(parameter)
    return {name: _entry(estimate, events, truths) for name, events in sets.items()}


def _entry(estimate: Estimate, events: list[Parameter], truths: Mapping[str, Floats] | None) -> SmallForceResult:
    columns = np.concatenate([estimate.parameters.columns(each.path) for each in events])
    free = columns >= 0
    priors_km_s = np.concatenate([each.sigma for each in events])[free]
    changes_km_s = np.concatenate([estimate.values[each.path] - each.value for each in events])[free]
    scales = likeliest_scale(changes_km_s / priors_km_s, estimate.sqrt_covariance[columns[free]] / priors_km_s[:, None])
    prior_mm_s = float(np.sqrt(np.mean(priors_km_s**2))) * MM_PER_KM
    return SmallForceResult(
        prior_sigma_mm_s=prior_mm_s,
        rms_change_mm_s=float(np.sqrt(np.mean(changes_km_s**2))) * MM_PER_KM,
        suggested_sigma_mm_s=Interval(*(prior_mm_s * each for each in scales)) if scales else None,
        events={each.path.rpartition(".")[0]: _event(estimate, each, truths) for each in events},
    )


def _event(estimate: Estimate, event: Parameter, truths: Mapping[str, Floats] | None) -> SmallForceEvent:
    """Along the predicted direction, so that an event that the fit reverses is negative."""
    value, columns = estimate.values[event.path], np.asarray(estimate.parameters.columns(event.path))
    along = next(each for each in (event.value, value, event.sigma) if each.any()) if len(value) > 1 else np.ones(1)
    along = along / np.linalg.norm(along) * MM_PER_KM
    sigma = np.linalg.norm(along[columns >= 0] @ estimate.sqrt_covariance[columns[columns >= 0]])
    truth = None if truths is None else float(along @ truths[event.path]) if event.path in truths else math.nan
    dv_mm_s = Estimated(float(along @ value), float(sigma), truth)
    return SmallForceEvent(predicted_mm_s=float(along @ event.value), dv_mm_s=dv_mm_s)


def likeliest_scale(changes: Floats, sqrt_covariance: Floats) -> tuple[float, float, float] | None:
    """The factor s on the prior sigmas that makes the changes likeliest, and its one-sigma limits.

    `changes` and their `sqrt_covariance` are in prior sigmas. The plain RMS of the changes is too
    small, because the prior holds back what the data see badly. Along an eigenvector of the covariance, with gain
    k = 1 - eigenvalue, a change has the variance k² s² + k (1 - k). None if the data determine too little.
    """
    left, axes = np.linalg.eigh(sqrt_covariance @ sqrt_covariance.T)
    seen = left < 1 - 1e-6
    gains, squares = 1 - np.maximum(left[seen], 1e-12), (changes @ axes[:, seen]) ** 2
    if gains.sum() < _FEWEST_DETERMINED:
        return None
    variances = np.outer(_SCALES**2, gains**2) + gains * (1 - gains)
    costs = np.sum(np.log(variances) + squares / variances, axis=1)
    likely = _SCALES[costs <= costs.min() + 1]
    return float(_SCALES[costs.argmin()]), float(likely[0]), float(likely[-1])
