"""Runs of bad points. They drag a least-squares fit, and so widen the scatter that each would be judged by."""

from dataclasses import replace

import numpy as np

from odp.core.arrays import Mask
from odp.estimation.editing.weights import Weighting, edit_and_reweight
from odp.estimation.linearization import LinearFit, Linearization

_ROUNDS = 12
_CAUCHY_SIGMAS = 2.385
"""The usual width, which loses 5 % on Gaussian noise."""
_LARGEST_SHARE = 0.25
"""Of a kind's points. More than this is no burst."""


def without_bursts(here: Linearization, weighting: Weighting, fit: LinearFit) -> tuple[Weighting, LinearFit] | None:
    """Reject what stands out from a robust fit. None unless those are few, and the rest then fit as noise would."""
    problem, weights = here.problem, weighting.weights(here.residuals)
    limit, judged = problem.settings.outlier_sigmas, np.zeros(len(weights), dtype=bool)
    for data, rows in zip(problem.data, problem.slices, strict=True):
        judged[rows] = data.editable and data.weight_factor is None and problem.settings.edit_outliers
    sizes = judged * weights * np.abs(fit.residuals)
    if weighting.strict or not np.any(sizes > limit):
        return None
    for _ in range(_ROUNDS):
        sizes = judged * weights * np.abs(here.solve(weights / np.hypot(1.0, sizes / _CAUCHY_SIGMAS)).residuals)
    if not _is_burst(here, sizes > limit):
        return None
    better, fit = edit_and_reweight(here, replace(weighting, used=weighting.used & (sizes <= limit), strict=True))
    count = np.count_nonzero(better.weights())
    is_noise = fit.posterior.cost <= count + 5 * np.sqrt(2 * count)
    return (better, fit) if is_noise and _is_burst(here, weighting.used & ~better.used) else None


def _is_burst(here: Linearization, dropped: Mask) -> bool:
    """When several kinds of data all go wrong up to their ends, it is the spacecraft that has moved."""
    by_kind = [(data, dropped[rows]) for data, rows in zip(here.problem.data, here.problem.slices, strict=True)]
    endings = sum(bool(own[data.times_s.argmax()]) for data, own in by_kind)
    return bool(dropped.any()) and endings < 2 and all(own.mean() <= _LARGEST_SHARE for _, own in by_kind)
