"""A problem about one set of values: its residuals, and the linear fit from there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Ints, Mask
from odp.core.errors import TrajectoryError
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity, list_batches
from odp.dynamics.trajectory import Trajectory
from odp.estimation.faults import corrected, fault_partials
from odp.estimation.filter import normal_points
from odp.estimation.filter.gaussian import Gaussian, Posterior
from odp.estimation.filter.local import WidenedSensitivity, joint_sqrt_covariance
from odp.estimation.filter.smoother import Smoothed, smooth_stages
from odp.estimation.filter.srif import STATE, Information, Process, run_filter
from odp.estimation.filter.staging import Staging, craft_span_s, cut_stages
from odp.estimation.problem import Problem


@dataclass(frozen=True)
class LinearFit:
    weights: Floats
    information: Information
    posterior: Posterior
    step: Floats
    """In all the parameters, the local ones last."""
    batch_step_km_s2: Floats
    residuals: Floats
    """What the step would leave, for every row, used or not."""


class Uncertainty(NamedTuple):
    """What an estimate keeps of a linear fit."""

    sqrt_covariance: Floats
    smoothed: list[Smoothed]
    information: Floats
    sensitivity: Sensitivity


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
        evaluations = [each.evaluate(self.trajectory, values, problem.all_parameters) for each in self.data]
        self.residuals = np.concatenate([np.empty(0), *(each.residuals for each in evaluations)])
        if not np.isfinite(self.residuals).all():
            raise TrajectoryError(
                f"{problem.provenance.file}: the trajectory has strayed too far to compute the data. Check the prior."
            )
        self.gradient = Gradient.stack([each.gradient for each in evaluations], problem.all_parameters.width)
        local, width = problem.local_parameters or ParameterSet(()), problem.parameters.width
        self._local_sigmas, self._local_partials = local.sigmas, None
        if local.width:
            self._local_partials = self.gradient.direct[:, width:] @ sparse.diags_array(local.sigmas)
            self.gradient = replace(self.gradient, direct=self.gradient.direct[:, :width])
        if problem.faults:
            added = fault_partials(problem.faults, problem.parameters, len(self.residuals))
            self.gradient = replace(self.gradient, direct=self.gradient.direct + added)
        self._batches = list_batches(problem.dynamics)
        accelerations = np.concatenate(
            [np.empty(0), *(values[each.path].ravel() for each in problem.dynamics.stochastics)]
        )
        offsets = (local.vector(values) - local.vector(local.prior_values())) / local.sigmas
        self.process = Process(
            np.append(self._batches.previous, np.full(local.width, -1)),
            np.append(self._batches.correlations, np.zeros(local.width)),
            np.append(accelerations / self._batches.sigmas_km_s2, offsets),
        )
        self.vector = problem.parameters.vector(values)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.problem.dynamics, self.values, self.problem.parameters, self.trajectory)

    @cached_property
    def staging(self) -> Staging:
        if self._short or self._reached.all():
            return self.data_staging
        return cut_stages(self.sensitivity, self.gradient, np.inf, self._local_partials, self._series)

    @cached_property
    def data_staging(self) -> Staging:
        """Without the batches after the data. They matter to a prediction's errors, but not to a fit."""
        until_s = self._batches.starts_s[self._reached].max(initial=-np.inf)
        return cut_stages(self.sensitivity, self.gradient, until_s, self._local_partials, self._series)

    @property
    def _series(self) -> Ints | None:
        """For each row, a number that it shares with those whose partials follow smoothly from its own; or -1."""
        if len(self.residuals) < normal_points.FEWEST_ROWS:
            return None
        each = [data.smooth_series() for data in self.data]
        return np.concatenate([np.where(own < 0, -1, own * len(each) + number) for number, own in enumerate(each)])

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
            for block in stage.packed_blocks():
                moved = block.constant @ posterior.step + block.varying @ means[:, 0]
                residuals[block.rows] -= block.by_point(moved[:, None])[:, 0]
        batch_step, local_step = np.split(batch_step, [len(self._reached)])
        step = np.append(posterior.step, local_step * self._local_sigmas)
        if self._short:
            self._let_fade(batch_step)
        return LinearFit(weights, information, posterior, step, batch_step * self._batches.sigmas_km_s2, residuals)

    def uncertainty(self, fit: LinearFit) -> Uncertainty:
        """With a column for every parameter, the local ones too.

        The smoother's noise then holds all that the local parameters add to the trajectory's errors, and it has no
        gains for them.
        """
        smoothed, sqrt_covariance = smooth_stages(self.staging, fit.information), fit.posterior.sqrt_covariance
        if not (count := len(self._local_sigmas)):
            return Uncertainty(sqrt_covariance, smoothed, fit.information.constant, self.sensitivity)
        width = len(sqrt_covariance)
        information, places = np.zeros((width + count + 1,) * 2), np.append(np.arange(width), -1)
        information[np.ix_(places, places)] = fit.information.constant
        return Uncertainty(
            joint_sqrt_covariance(fit.information, sqrt_covariance, len(self._reached), self._local_sigmas),
            [each._replace(gains=np.pad(each.gains, ((0, 0), (0, count)))) for each in smoothed],
            information,
            WidenedSensitivity(self.sensitivity, width + count),
        )

    def merged(self) -> "Linearization":
        """With a column for every parameter."""
        problem = self.problem.merged()
        return self if problem is self.problem else Linearization(problem, self.values, trajectory=self.trajectory)

    def _let_fade(self, batch_step: Floats) -> None:
        """Fill in the steps of the batches after the data. Each keeps only what it recalls of the one before."""
        previous, correlations, values = (each[: len(batch_step)] for each in self.process)
        batch_step[~self._reached] = -values[~self._reached]
        for late in np.flatnonzero(~self._reached & (previous >= 0)):
            batch_step[late] += correlations[late] * (values[previous[late]] + batch_step[previous[late]])
