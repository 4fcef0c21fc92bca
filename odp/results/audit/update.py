"""One linear update of a fit, with trial parameters that it did not have. Each is 0 ± 1 a priori.

The filter is run once, with all of them as further columns. Once the fit's own parameters are eliminated, that leaves
R e = z for the trial parameters e. Any set of them is then solved alone, from its own columns of R. A target moves by
T ê, and its covariance grows by T Pₑ Tᵀ, where T is its total derivative: directly, and through the estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from odp.core.arrays import Floats, Ints, Mask
from odp.core.parameters import ParameterKind
from odp.dynamics.partials.gradient import Gradient
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.smoother import map_rows, smooth_stages
from odp.estimation.filter.srif import Block, Stage, run_filter
from odp.estimation.iteration import FitResult

_AS_GOOD, _SIGNIFICANT = 9.0, 16.0
"""In χ²."""

Columns = Callable[[Ints], Floats]
"""From some rows of data to their partials for the trial parameters."""


class TrialUpdate:
    def __init__(self, fitted: FitResult, columns: Columns, count: int) -> None:
        here, prior = fitted.linearization, fitted.linearization.problem.prior
        self._sensitivity, self._width = here.sensitivity, len(prior.means)
        staging = replace(here.staging, stages=[_widened(stage, columns) for stage in here.staging.stages])
        weights = fitted.weighting.weights(here.residuals)
        information = run_filter(staging.stages, here.process, self._width + count, here.residuals, weights)
        wider = Gaussian(
            np.append(prior.means, np.zeros(count)),
            np.append(prior.sigmas, np.ones(count)),
            block_diag(prior.correlation, np.eye(count)),
            np.append(prior.considered, np.zeros(count, dtype=bool)),
        )
        posterior = wider.update(information.constant, np.append(here.vector, np.zeros(count)))
        repairs = np.flatnonzero([each.kind is ParameterKind.REPAIR for each in here.problem.parameters.owners])
        tested = np.append(repairs, self._width + np.arange(count))
        self._repairs = len(repairs)
        self._tested_values = (np.append(here.vector, np.zeros(count)) + posterior.step)[tested]
        self._tested_sqrt_covariance = posterior.sqrt_covariance[tested][:, ~wider.considered]
        own, trial = np.split(posterior.sqrt_covariance[:, self._width :], [self._width])
        self._sqrt_information = solve_triangular(trial, np.eye(count))
        self._right = self._sqrt_information @ posterior.step[self._width :]
        self._by_trial = own @ self._sqrt_information
        # The smoother's gains for the trial parameters are mapped in the place of its noise.
        self._smoothed = [
            each._replace(gains=each.gains[:, : self._width], noise=each.gains[:, self._width :])
            for each in smooth_stages(staging, information)
        ]

    def rivals_repairs(self, trials: slice) -> bool:
        """Whether these trial parameters would explain the residuals as well as the fit's repairs of its data do."""
        if not self._repairs:
            return False
        is_repair = np.arange(len(self._tested_values)) < self._repairs
        is_other = np.ones_like(is_repair)
        is_other[self._repairs :][trials] = False
        instead, neither = self._cost_at_zero(is_other), self._cost_at_zero(np.ones_like(is_repair))
        return instead < min(self._cost_at_zero(~is_repair) + _AS_GOOD, neither - _SIGNIFICANT)

    def _cost_at_zero(self, held: Mask) -> float:
        """The rise in χ² if these repairs and trial parameters are held at zero."""
        rows = self._tested_sqrt_covariance[held]
        sigmas = np.linalg.norm(rows, axis=1)
        return float(np.sum(np.linalg.lstsq(rows / sigmas[:, None], self._tested_values[held] / sigmas)[0] ** 2))

    def through_estimate(self, gradient: Gradient) -> Floats:
        """(rows, trials): how some quantities change as the fit's own parameters make up for each trial parameter."""
        mapped = map_rows(
            self._sensitivity, self._smoothed, replace(gradient, direct=gradient.direct[:, : self._width])
        )
        return mapped.partials @ self._by_trial + mapped.noise

    def alone(self, trials: slice) -> tuple[Floats, Floats]:
        """The estimate of some trial parameters and a square root of its covariance, with the others held at zero."""
        turn, upper = np.linalg.qr(self._sqrt_information[:, trials])
        inverse = solve_triangular(upper, np.eye(len(upper)))
        return inverse @ (turn.T @ self._right), inverse


def _widened(stage: Stage, columns: Columns) -> Stage:
    def blocks() -> Iterator[Block]:
        for block in stage.packed_blocks():
            runs = block.runs
            added = columns(block.rows) if runs is None else runs.coefficients(columns(block.rows[runs.nodes]))
            yield block._replace(constant=np.hstack([block.constant, added]))

    return replace(stage, packed_blocks=blocks)
