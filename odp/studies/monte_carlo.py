"""Truths drawn from the filter's own model and prior, and whether its covariances cover the errors that follow.

The test is that of the normalized estimation error squared, NEES = eᵀ P⁻¹ e. For a consistent filter, its sum over N
draws of n quantities is χ² with N n degrees of freedom.
Reference: Bar-Shalom, Li and Kirubarajan (2001), Estimation with Applications to Tracking and Navigation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import ParameterSet
from odp.estimation.iteration import iterate
from odp.estimation.problem import Problem
from odp.geometry.bplane import find_flyby
from odp.results.drag import drag_dv_gradient, drag_dv_km_s
from odp.studies.results import (
    ConsistencyTest,
    DrawResult,
    FailedDraw,
    FailedRun,
    FlybyError,
    FlybyErrors,
    MonteCarloResult,
    RmsErrors,
)

CONFIDENCE = 0.99
"""Of the interval in which an honest filter's mean NEES lies."""
_DECIMALS = 4


def with_settled_weights(problem: Problem) -> Problem:
    """Weights that follow the residuals are taken from the arc's own fit, and then held."""
    if all(data.weight_factor is None for data in problem.data):
        return problem
    sigmas = iterate(problem).weighting.sigmas
    return replace(
        problem, data=[data.with_sigmas(sigmas[rows]) for data, rows in zip(problem.data, problem.slices, strict=True)]
    )


def fit_draw(problem: Problem, seed: int, number: int) -> DrawResult | FailedRun:
    """Draw a truth and its noise, and fit. Errors are the estimate less the truth."""
    random, dynamics, arc = np.random.default_rng([seed, number]), problem.dynamics, problem.arc
    true = problem.parameters.moved(problem.prior_values(), problem.prior.draw(random))
    true |= {each.path: each.draw(random) for each in dynamics.stochastics}
    truth = dynamics, true, dynamics.propagate(true)
    data = []
    for each in problem.data:
        misses = each.evaluate(truth[2], true, ParameterSet([])).residuals
        data.append(each.shifted(each.sigmas * random.standard_normal(len(each)) - misses))
    estimate = iterate(replace(problem, data=data)).estimate
    if not estimate.converged:
        return FailedRun(error=f"The fit did not converge in {len(estimate.history)} iteration(s).")
    found, parameters = (dynamics, estimate.values, estimate.trajectory), problem.parameters
    targets, sqrt_covariance = {}, estimate.sqrt_covariance
    for name, target in arc.targets.items():
        flyby = find_flyby(*found, name, target)
        errors = (flyby.values - find_flyby(*truth, name, target).values)[:3]
        covariance = estimate.map(flyby.gradient(estimate.trajectory, parameters)).covariance(sqrt_covariance)[:3, :3]
        targets[name] = FlybyError(errors=errors, covariance=covariance, nees=_nees(errors, covariance))
    drags = {}
    for body in arc.drag:
        if sigma := estimate.map(drag_dv_gradient(*found, parameters, body)).sigmas(sqrt_covariance)[0]:
            drags[body] = float((drag_dv_km_s(*found, body) - drag_dv_km_s(*truth, body)) / sigma)
    misses = (parameters.vector(estimate.values) - parameters.vector(true)) / np.linalg.norm(sqrt_covariance, axis=1)
    return DrawResult(
        iterations=len(estimate.history),
        targets=targets,
        drag=drags,
        parameters=dict(zip(parameters.names, misses.round(_DECIMALS).tolist(), strict=True)),
    )


def _nees(errors: Floats, covariance: Floats) -> float:
    sigmas = np.sqrt(np.diag(covariance))
    scales = np.divide(1.0, sigmas, out=np.zeros(3), where=sigmas > 0)
    correlation = np.linalg.pinv(covariance * np.outer(scales, scales), rcond=1e-13, hermitian=True)
    return float((errors * scales) @ correlation @ (errors * scales))


class Statistics:
    """Sums over draws, which must come in order so that the digits are the same whoever ran them."""

    def __init__(self, seed: int) -> None:
        self._seed, self.runs = seed, 0
        self._failures: list[FailedDraw] = []
        self._rows: dict[str, list[tuple[float, ...]]] = {}
        self._covariances: dict[str, Floats] = {}
        self._drag_squares: dict[str, float] = {}
        self._parameter_squares: dict[str, float] = {}

    def add(self, draw: DrawResult | FailedRun) -> None:
        self.runs += 1
        if isinstance(draw, FailedRun):
            self._failures.append(FailedDraw(draw=self.runs, error=draw.error))
            return
        for name, target in draw.targets.items():
            self._rows.setdefault(name, []).append((self.runs, *target.errors.tolist(), target.nees))
            self._covariances[name] = self._covariances.get(name, 0.0) + target.covariance
        for squares, errors in ((self._drag_squares, draw.drag), (self._parameter_squares, draw.parameters)):
            for name, sigmas in errors.items():
                squares[name] = squares.get(name, 0.0) + sigmas**2

    def result(self, targets: Sequence[str], about: str) -> MonteCarloResult:
        count = self.runs - len(self._failures)
        drag, parameters = (
            {name: float(np.sqrt(total / count)) for name, total in squares.items()}
            for squares in (self._drag_squares, self._parameter_squares)
        )
        return MonteCarloResult(
            runs=self.runs,
            failed=len(self._failures),
            seed=self._seed,
            targets={name: self._test(name, count) if count else ConsistencyTest(mean_nees=None) for name in targets},
            rms_error_sigmas=RmsErrors(drag=drag, parameters=parameters),
            rms_interval=np.sqrt(expected_interval(count, 1)).tolist() if count else None,
            failures=self._failures,
            about=about,
        )

    def _test(self, name: str, count: int) -> ConsistencyTest:
        draw, b_dot_t, b_dot_r, time, nees = map(list, zip(*self._rows[name], strict=True))
        mean, (low, high) = float(np.mean(nees)), expected_interval(count, 3)
        return ConsistencyTest(
            mean_nees=mean,
            interval=[low, high],
            consistent=low <= mean <= high,
            covariance=self._covariances[name] / count,
            draws=FlybyErrors(draw=draw, b_dot_t_km=b_dot_t, b_dot_r_km=b_dot_r, time_s=time, nees=nees),
        )


def expected_interval(count: int, freedom: int) -> list[float]:
    """For the mean of `count` χ² variables."""
    from scipy.special import chdtri

    return (chdtri(count * freedom, [(1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2]) / count).tolist()
