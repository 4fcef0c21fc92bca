"""Runs that differ from a fitted one only in priors, weights or cut-off, solved on its trajectory and partials.

The data's square-root information does not depend on the a priori, so one pass of the filter serves every a priori.
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

import copy
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import MM_PER_KM, NOMINAL_CD
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import list_batches
from odp.estimation.apriori_summary import ScaleLikelihood
from odp.estimation.editing.weights import Weighting, edit_and_reweight
from odp.estimation.estimate import Estimate
from odp.estimation.filter.gaussian import Gaussian, Posterior
from odp.estimation.filter.smoother import Mapped, Smoothed, map_rows, smooth_stages
from odp.estimation.filter.srif import Information
from odp.estimation.iteration import FitResult, residuals_by_kind
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.geometry.bplane import QUANTITIES, Flyby, find_flyby
from odp.results.drag import drag_dv_gradient, drag_dv_km_s
from odp.results.flyby_geometry import geometry_gradient, with_errors
from odp.results.parts.estimated import Estimated
from odp.results.summary import assemble
from odp.results.types import BPlaneResult, DragResult, FitSummary, FlybyGeometry

_SCALE = re.compile(r"prior\.sigma_scale(\.\w+)?")
_LINEAR = re.compile(
    rf"{_SCALE.pattern}|cutoff|(?!simulation\.|cases\.).*\.(sigma|(star|pointing)_sigma|sigma_scale|(weight|diameter)_factor)"
)
_SIZE = len(QUANTITIES)


def is_scale(path: str) -> bool:
    return bool(_SCALE.fullmatch(path))


def is_linear(path: str) -> bool:
    """Whether a change to this path leaves the model as it is."""
    return bool(_LINEAR.fullmatch(path))


@dataclass(frozen=True)
class LinearSolution:
    """A linear fit, laid out as its run's own problem is."""

    problem: Problem
    values: Values
    weighting: Weighting
    residuals: Floats
    outputs: Floats
    """Each target's QUANTITIES, and then each drag's Δv."""
    mapped: Mapped
    smoothed: list[Smoothed]
    posterior: Posterior
    data: Floats
    """The data's [R z]. It, `mapped` and `posterior` have the columns of the linearization."""
    columns: Ints | slice
    """Those of them that the run has."""

    @property
    def sqrt_covariance(self) -> Floats:
        return self.posterior.sqrt_covariance[self.columns]

    @property
    def information(self) -> Floats:
        """The data's [R z], about `values`."""
        return np.column_stack([self.data[:, :-1][:, self.columns], self.data @ np.append(-self.posterior.step, 1.0)])

    def target_covariance(self, index: int) -> Floats:
        return self.mapped.rows(slice(_SIZE * index, _SIZE * (index + 1))).covariance(self.posterior.sqrt_covariance)

    @cached_property
    def numbers(self) -> Floats:
        """All that a summary reports with a sigma: the parameters, and then the outputs."""
        return np.append(self.problem.parameters.vector(self.values), self.outputs)

    @cached_property
    def sigmas(self) -> Floats:
        return np.append(
            np.linalg.norm(self.sqrt_covariance, axis=1), self.mapped.sigmas(self.posterior.sqrt_covariance)
        )


class _Outputs:
    """The targets and the drag along one trajectory, with their partials."""

    def __init__(self, here: Linearization) -> None:
        arc, parameters = here.problem.arc, here.problem.parameters
        nominal = here.problem.dynamics, here.values, here.trajectory
        self.flybys = [find_flyby(*nominal, name, target) for name, target in arc.targets.items()]
        self.dvs_km_s = [drag_dv_km_s(*nominal, body) for body in arc.drag]
        self.values = np.concatenate([*(flyby.values for flyby in self.flybys), self.dvs_km_s])
        gradients = [flyby.gradient(here.trajectory, parameters) for flyby in self.flybys]
        gradients += [drag_dv_gradient(*nominal, parameters, body) for body in arc.drag]
        self.gradient = Gradient.stack(gradients, parameters.width)


class _CachedLinearization(Linearization):
    """Keeps its last pass of the filter, which serves every prior for as long as the weights stay."""

    _last: tuple[bytes, Information] | None = None
    _mapped: tuple[Information, Mapped, list[Smoothed]] | None = None

    def information(self, weights: Floats) -> Information:
        if self._last is None or self._last[0] != weights.tobytes():
            self._last = weights.tobytes(), super().information(weights)
        return self._last[1]

    def answer(self, own: Problem, weighting: Weighting, outputs: _Outputs) -> LinearSolution:
        weighting, fit = edit_and_reweight(self, weighting)
        if self._mapped is None or self._mapped[0] is not fit.information:
            smoothed = smooth_stages(self.staging, fit.information)
            self._mapped = fit.information, map_rows(self.sensitivity, smoothed, outputs.gradient), smoothed
        (_, mapped, smoothed), step = self._mapped, fit.posterior.step
        values = self.problem.moved(self.values, step, fit.batch_step_km_s2)
        values |= {each.path: values[each.path][: each.shape[0]] for each in own.dynamics.stochastics}
        moved = outputs.values + mapped.offsets + mapped.partials @ step
        data, columns = fit.information.constant, _columns(own.parameters, self.problem.parameters)
        return LinearSolution(
            own, values, weighting, fit.residuals, moved, mapped, smoothed, fit.posterior, data, columns
        )


def iterate_once(first: LinearSolution) -> LinearSolution:
    """One real iteration from a linear answer, with a trajectory and partials of its own."""
    here = _CachedLinearization(first.problem, first.values)
    return here.answer(first.problem, first.weighting, _Outputs(here))


class ReferenceFit:
    """A converged fit, about which other runs are linearized."""

    def __init__(self, converged: FitResult, summary: FitSummary) -> None:
        self._here, self._weighting, self._summary = converged.linearization.merged(), converged.weighting, summary
        self.problem, self._outputs = self._here.problem, _Outputs(self._here)
        self._same_data = self._reused(self.problem)
        self._truths = {
            path: np.atleast_1d(entry.truth) * self.problem.parameters[path].unit_size
            for path, entry in summary.parameters.items()
            if entry.truth is not None and not np.isnan(entry.truth).any()
        }

    def origin(self, answer: LinearSolution) -> Floats:
        """The reference's own numbers, laid out as an answer's are."""
        own = answer.problem.parameters
        same = own.names == self.problem.parameters.names
        return np.append(self._here.vector if same else own.vector(self._here.values), self._outputs.values)

    def answer(self, own: Problem) -> LinearSolution | None:
        """None if the run's model is not the reference's after all, as when a sigma of 0 fixes a parameter."""
        if own.data is self.problem.data:
            self._same_data.problem = own
            return self._same_data.answer(own, self._weighting, self._outputs)
        if not self._contains(own):
            return None
        return self._reused(self._widened(own)).answer(own, Weighting.first(own), self._outputs)

    def _reused(self, problem: Problem) -> _CachedLinearization:
        here = _CachedLinearization(problem, self._here.values, trajectory=self._here.trajectory)
        here.sensitivity = copy.copy(self._here.sensitivity)
        here.sensitivity.batches = list_batches(problem.dynamics)
        return here

    def _contains(self, own: Problem) -> bool:
        """An earlier cut-off may leave out passes and events. Nothing else may differ but the sizes of sigmas."""
        theirs, nominal = self.problem, (self.problem.dynamics, self._here.values, self._here.trajectory)
        if own.dynamics.end_s > theirs.dynamics.end_s or not all(p.path in theirs.parameters for p in own.parameters):
            return False
        pairs = [(each, theirs.parameters[each.path]) for each in own.parameters]
        sets = {each.path: each.labels for each in theirs.dynamics.stochastics}
        if own.dynamics.end_s == theirs.dynamics.end_s and len(sets) != len(own.dynamics.stochastics):
            return False
        return (
            all(np.array_equal(a.sigma > 0, b.sigma > 0) and a.consider == b.consider for a, b in pairs)
            and all(sets.get(each.path) == each.labels for each in own.dynamics.stochastics)
            and [drag_dv_km_s(*nominal, body, (0.0, own.dynamics.end_s)) for body in own.arc.drag]
            == self._outputs.dvs_km_s
        )

    def _widened(self, own: Problem) -> Problem:
        """The run's data and priors, with the reference's dynamics and columns. No data bear on those that it lacks."""
        parameters = ParameterSet({each.path: each for each in (*self.problem.parameters, *own.parameters)}.values())
        sigmas = {each.path: each.sigmas_km_s2 for each in own.dynamics.stochastics}
        dynamics = copy.copy(self.problem.dynamics)
        dynamics.stochastics = [
            replace(each, sigmas_km_s2=sigmas.get(each.path, each.sigmas_km_s2)) for each in dynamics.stochastics
        ]
        prior = Gaussian.of(parameters, [(own.parameters.names, own.prior.correlation)])
        return replace(own, dynamics=dynamics, parameters=parameters, prior=prior)

    def summary(self, answer: LinearSolution) -> FitSummary:
        own, likelihood = answer.problem, self._same_likelihood(answer)
        estimate = Estimate(
            arc=own.arc,
            converged=True,
            history=[],
            parameters=own.parameters,
            prior=own.prior,
            values=answer.values,
            sqrt_covariance=answer.sqrt_covariance,
            smoothed=[],
            residuals=residuals_by_kind(own, answer.residuals, answer.residuals, answer.weighting),
            data_end_s=own.data_end_s,
            edit_log=own.edit_log,
            origin=replace(own.origin, likelihood=likelihood) if own.origin and likelihood else own.origin,
            information=None if likelihood else answer.information,
        )
        targets = {
            name: BPlaneResult.of(
                flyby, answer.outputs[_SIZE * index :][:_SIZE], answer.target_covariance(index)
            ).with_truths(self._summary.targets[name].truths)
            for index, (name, flyby) in enumerate(zip(own.arc.targets, self._outputs.flybys, strict=True))
        }
        targets = {
            name: replace(target, geometry=self._geometry(answer, name, flyby))
            for (name, target), flyby in zip(targets.items(), self._outputs.flybys, strict=True)
        }
        drags, sigmas = {}, answer.mapped.sigmas(answer.posterior.sqrt_covariance)
        for row, body in enumerate(own.arc.drag, start=_SIZE * len(targets)):
            known, path = self._summary.drag[body], f"drag.{body}.cd"
            dv = Estimated(float(answer.outputs[row] * MM_PER_KM), float(sigmas[row] * MM_PER_KM), known.dv_mm_s.truth)
            drags[body] = DragResult(dv_mm_s=dv)
            if known.scale:
                value, sigma = (float(each[0] / NOMINAL_CD) for each in (answer.values[path], estimate.sigmas(path)))
                drags[body] = DragResult(dv_mm_s=dv, scale=Estimated(value, sigma, known.scale.truth))
        return assemble(estimate, drags, targets, None if own.truth is None else self._truths)

    def _geometry(self, answer: LinearSolution, name: str, flyby: Flyby) -> FlybyGeometry | None:
        here, found = self._here, self._summary.targets[name].geometry
        if found is None:
            return None
        gradient = geometry_gradient(found, here.trajectory, here.values, flyby, self.problem.parameters.width)
        mapped = map_rows(here.sensitivity, answer.smoothed, gradient)
        changes = mapped.offsets + mapped.partials @ answer.posterior.step
        return with_errors(found, changes, mapped.sigmas(answer.posterior.sqrt_covariance))

    def _same_likelihood(self, answer: LinearSolution) -> dict[str, ScaleLikelihood] | None:
        """While one scale alone is swept, its likelihood is the same curve in every run, and is not found again."""
        own, theirs = answer.problem.arc.prior, self.problem.arc.prior
        if own is None or theirs is None or answer.problem.data is not self.problem.data:
            return None
        changed = {group for group, _ in own.sigma_scale.items() ^ theirs.sigma_scale.items()}
        if len(changed) != 1 or own.sigma_scale.keys() != theirs.sigma_scale.keys():
            return None
        scale = own.sigma_scale[group := changed.pop()]
        others = dict(self._summary.prior.likelihood) if self._summary.prior else {}
        entry = others.pop(group, None)
        # A curve with no upper limit may end before its peak. Another group's warning needs that group's own curve.
        if entry is None or entry.high is None or any(each.contradicted for each in others.values()):
            return None
        contradicted = entry.low is not None and entry.low > scale
        return {group: replace(entry, scale=scale, contradicted=contradicted, log_likelihood_gain=None, curve=None)}


def _columns(own: ParameterSet, wider: ParameterSet) -> Ints | slice:
    if own.names == wider.names:
        return slice(None)
    places = {name: column for column, name in enumerate(wider.names)}
    return np.array([places[name] for name in own.names], dtype=np.int64)
