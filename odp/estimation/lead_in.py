"""Other first guesses, for a fit that the a priori values may have led to a false minimum."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.errors import InputError
from odp.core.parameters import Values
from odp.estimation.iteration import iterate
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.geometry.bplane import find_flyby

_FIRST_SHARE = 1 / 16
_LINEAR_SIGMAS = 3e4
"""A span grows up to where the residuals of the fit so far pass this."""
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0
_MOST_ITERATIONS, _TOLERANCE = 10, 1.0
_HOPELESS_SIGMAS = 300.0
"""The median residual of a span that has gone astray."""
_FARTHEST_SIGMAS = 5.0
_TURNS = np.array([[[-1, 0], [0, -1]], [[0, -1], [1, 0]], [[0, 1], [-1, 0]]])


def round_the_target(here: Linearization, problem: Problem) -> list[Values]:
    """The a priori values, moved as little as will turn the first tracked flyby about its body, where they allow that.

    Doppler from one side of a body looks much like that from another, and no small step leads between them.
    `here` is where a fit of the problem ended.
    """
    end_tdb_s = here.trajectory.epoch_tdb_s + (problem.data_end_s or 0.0)
    tracked = sorted((each.near, name) for name, each in problem.targets.items() if each.near < end_tdb_s)
    with suppress(InputError):
        # The fit's own partials say first whether the a priori is that wide, which it seldom is.
        if tracked and _turned(here, tracked[0][1]):
            return _turned(Linearization(problem, {**problem.prior_values(), **problem.start}), tracked[0][1])
    return []


def _turned(here: Linearization, name: str) -> list[Values]:
    problem, sigmas = here.problem, here.problem.prior.sigmas * ~here.problem.prior.considered
    flyby = find_flyby(problem.dynamics, here.values, here.trajectory, name, problem.targets[name])
    partials = here.sensitivity.design(flyby.gradient(here.trajectory, problem.parameters).rows(slice(3)))[0]
    moves = [np.append(turn @ flyby.values[:2] - flyby.values[:2], 0.0) for turn in _TURNS]
    steps = np.linalg.lstsq(partials * sigmas, np.transpose(moves))[0].T
    allowed = [step for step in steps if 0 < np.linalg.norm(step) < _FARTHEST_SIGMAS]
    return [problem.parameters.moved(here.values, step * sigmas) for step in allowed]


def by_growing_spans(problem: Problem) -> Values | None:
    """The earliest data first, and then more and more. A first guess's error grows with time, and at a flyby."""
    times_s = np.concatenate([np.empty(0), *(each.times_s for each in problem.data)])
    order, values = np.argsort(times_s, kind="stable"), None
    settings = replace(problem.settings, max_iterations=_MOST_ITERATIONS, tolerance=_TOLERANCE)
    count = max(int(_FIRST_SHARE * len(order)), 10)
    while count < len(order):
        early = replace(problem, settings=settings, left_out=times_s > times_s[order[count]])
        fitted = iterate(early, start=values, stop_at_impact=True)
        if np.median(_sizes(fitted.linearization)[order[:count]]) > _HOPELESS_SIGMAS:
            return None
        values, count = fitted.estimate.values, _next_count(fitted.linearization, order, count)
    return values


def _sizes(here: Linearization) -> Floats:
    return np.abs(here.residuals) / np.concatenate([each.sigmas for each in here.data])


def _next_count(here: Linearization, order: Ints, count: int) -> int:
    linear = int(np.count_nonzero(_sizes(here)[order[count:]] < _LINEAR_SIGMAS))
    return int(np.clip(count + linear, _LEAST_GROWTH * count + 1, _MOST_GROWTH * count))
