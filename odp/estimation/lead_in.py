"""A better first guess, from fitting the earliest data first, and then more and more of them.

The error of a first guess grows with time, and most of all at a flyby. Data beyond its linear range mislead a fit.
"""

from dataclasses import replace

import numpy as np

from odp.core.parameters import Values
from odp.estimation.diagnostics.misfit import is_gross
from odp.estimation.iteration import iterate
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem

_FIRST_SHARE = 1 / 16
_LINEAR_SIGMAS = 3e4
"""A span grows up to where the residuals of the fit so far pass this."""
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0
_MOST_ITERATIONS, _TOLERANCE = 10, 1.0


def by_growing_spans(problem: Problem) -> Values | None:
    """None as soon as a span does not fit, for then the model is at fault, and no first guess will help."""
    times_s = np.concatenate([np.empty(0), *(each.times_s for each in problem.data)])
    order, values = np.argsort(times_s, kind="stable"), None
    settings = replace(problem.settings, max_iterations=_MOST_ITERATIONS, tolerance=_TOLERANCE)
    count = max(int(_FIRST_SHARE * len(order)), 10)
    while count < len(order):
        early = replace(problem, settings=settings, left_out=times_s > times_s[order[count]])
        fitted = iterate(early, start=values, stop_at_impact=True)
        if is_gross(fitted.linearization, fitted.weighting):
            return None
        values, count = fitted.estimate.values, _next_count(fitted.linearization, order, count)
    return values


def _next_count(here: Linearization, order: np.ndarray, count: int) -> int:
    sizes = np.abs(here.residuals) / np.concatenate([each.sigmas for each in here.data])
    linear = int(np.count_nonzero(sizes[order[count:]] < _LINEAR_SIGMAS))
    return int(np.clip(count + linear, _LEAST_GROWTH * count + 1, _MOST_GROWTH * count))
