"""A problem about one set of values: its residuals, and the linear fit from there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.errors import TrajectoryError
from odp.core.parameters import Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity, list_batches
from odp.dynamics.trajectory import Trajectory
from odp.estimation.faults import corrected, fault_partials
from odp.estimation.filter.gaussian import Gaussian, Posterior
from odp.estimation.filter.srif import STATE, Information, Process, run_filter
from odp.estimation.filter.staging import Staging, craft_span_s, cut_stages
from odp.estimation.problem import Problem


@dataclass(frozen=True)
class LinearFit:
    weights: Floats
    information: Information
    posterior: Posterior
    batch_step_km_s2: Floats
    residuals: Floats
    """What the step would leave, for every row, used or not."""


class Linearization:
    def __init__(
        self,
        problem: Problem,
        values: Values,
        end_s: float | None = None,
        stop_at_impact: bool = False,
        trajectory: Trajectory | None = None,
    ) -> None:
        """A `trajectory` that is already propagated from these values is used as it is."""
        self.problem, self.values, self._short = problem, values, end_s is not None
        self.trajectory = trajectory or problem.dynamics.propagate(values, end_s, stop_at_impact=stop_at_impact)
        self.data = corrected(problem.data, problem.slices, problem.faults, values)
        evaluations = [each.evaluate(self.trajectory, values, problem.parameters) for each in self.data]
        self.residuals = np.concatenate([np.empty(0), *(each.residuals for each in evaluations)])
        if not np.isfinite(self.residuals).all():
            raise TrajectoryError(
                f"{problem.provenance.file}: the trajectory has strayed too far to compute the data. Check the prior."
            )
        self.gradient = Gradient.stack([each.gradient for each in evaluations], problem.parameters.width)
        if problem.faults:
            added = fault_partials(problem.faults, problem.parameters, len(self.residuals))
            self.gradient = replace(self.gradient, direct=self.gradient.direct + added)
        self._batches = list_batches(problem.dynamics)
        accelerations = np.concatenate(
            [np.empty(0), *(values[each.path].ravel() for each in problem.dynamics.stochastics)]
        )
        self.process = Process(
            self._batches.previous, self._batches.correlations, accelerations / self._batches.sigmas_km_s2
        )
        self.vector = problem.parameters.vector(values)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.problem.dynamics, self.values, self.problem.parameters, self.trajectory)

    @cached_property
    def staging(self) -> Staging:
        return self.data_staging if self._short or self._reached.all() else cut_stages(self.sensitivity, self.gradient)

    @cached_property
    def data_staging(self) -> Staging:
        """Without the batches after the data. They matter to a prediction's errors, but not to a fit."""
        return cut_stages(self.sensitivity, self.gradient, self._batches.starts_s[self._reached].max(initial=-np.inf))

    @cached_property
    def _reached(self) -> Mask:
        return self._batches.starts_s <= craft_span_s(self.gradient, self.trajectory.end_s)[1].max(initial=0.0)

    def cost(self, weights: Floats) -> float:
        """The weighted sum of squares here, priors included."""
        priors = self.problem.prior.cost(self.vector) + np.sum(self.process.innovations() ** 2)
        return float(np.sum((weights * self.residuals) ** 2) + priors)

    def information(self, weights: Floats) -> Information:
        return run_filter(self.staging.stages, self.process, self.problem.parameters.width, self.residuals, weights)

    def solve(self, weights: Floats, prior: Gaussian | None = None) -> LinearFit:
        """`weights` is 1 / sigma for each row, and 0 for one that is not used."""
        information = self.information(weights)
        posterior = (prior or self.problem.prior).update(information.constant, self.vector)
        residuals, batch_step = self.residuals.copy(), np.zeros(len(self.process.values))
        smoothed = information.smooth(np.append(posterior.step, 1.0)[:, None])
        for stage, (means, _) in zip(information.stages, smoothed, strict=True):
            batch_step[stage.live] = means[STATE:, 0]
            for block in stage.blocks():
                residuals[block.rows] -= block.constant @ posterior.step + block.varying @ means[:, 0]
        if self._short:
            self._let_fade(batch_step)
        return LinearFit(weights, information, posterior, batch_step * self._batches.sigmas_km_s2, residuals)

    def _let_fade(self, batch_step: Floats) -> None:
        """Fill in the steps of the batches after the data. Each keeps only what it recalls of the one before."""
        previous, correlations, values = self.process
        batch_step[~self._reached] = -values[~self._reached]
        for late in np.flatnonzero(~self._reached & (previous >= 0)):
            batch_step[late] += correlations[late] * (values[previous[late]] + batch_step[previous[late]])
