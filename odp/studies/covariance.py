"""Covariance studies: how well an arc's data would fix things, and which errors are to blame.

Reference: Tapley, Schutz and Born (2004), Statistical Orbit Determination, on consider covariance analysis.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM, MM_PER_KM
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.interop.values import TimeLike, Times, time_text, time_texts
from odp.core.records import RecordDict
from odp.dynamics.partials.gradient import NOBODY, Gradient
from odp.estimation.diagnostics.budget import Budget
from odp.estimation.editing.weights import Weighting
from odp.estimation.estimate import Estimate
from odp.estimation.filter.smoother import smooth_stages
from odp.estimation.iteration import one_thread, residuals_by_kind
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.fitting.apriori.summary import apriori_summary, apriori_warnings
from odp.fitting.building import build_problem
from odp.fitting.inputs import input_checksums
from odp.geometry.bplane import QUANTITIES, Ellipse, find_flyby
from odp.measurements.radio.observables import Radio
from odp.results.rtn import AXES, bodies_of, body_name, is_uncertain, rtn_gradient, rtn_sigmas_km
from odp.solutions.solution import Solution, checksums_of, estimate_of
from odp.studies.covariance_results import (
    TOTAL,
    BodySigmas,
    CovarianceResult,
    ErrorBudget,
    ParameterSigmas,
    TargetErrors,
)

_BUDGETED = ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s", "altitude_km")
_TIMES = 400


def covariance(source: Arc | Solution) -> "Covariance":
    """The errors of a solution; or, for an arc, those that a fit would have, found without fitting it.

    An arc's data count only by when, where and how well they are taken. So [simulation] can plan them.
    """
    if isinstance(source, Solution):
        return Covariance(estimate_of(source), None, source)
    if not isinstance(source, Arc):
        raise InputError(f"odp.covariance takes an Arc or a Solution, not {type(source).__name__}.")
    return Covariance(*planned_estimate(source), None)


def planned_estimate(arc: Arc) -> tuple[Estimate, Linearization]:
    """The a priori values, with the errors that a fit to the arc's data would leave."""
    with one_thread():
        problem = build_problem(arc)
        here = Linearization(problem, problem.prior_values(), stop_at_impact=True)
        sigmas = _planned_sigmas(problem)
        information, zeros = here.information(1 / sigmas), np.zeros(len(sigmas))
        estimate = Estimate(
            arc=arc,
            converged=True,
            history=[],
            parameters=problem.parameters,
            prior=problem.prior,
            values=here.values,
            sqrt_covariance=problem.prior.update(information.constant, here.vector).sqrt_covariance,
            smoothed=smooth_stages(here.staging, information),
            residuals=residuals_by_kind(problem, zeros, zeros, Weighting(sigmas, sigmas > 0)),
            data_end_s=problem.data_end_s,
            edit_log=problem.edit_log,
            origin=problem.origin,
        )
    estimate.dynamics, estimate.trajectory, estimate.sensitivity = problem.dynamics, here.trajectory, here.sensitivity
    return estimate, here


def _planned_sigmas(problem: Problem) -> Floats:
    """A pass that is weighted by its own scatter gets that of the simulation's noise."""
    simulation, parts = problem.arc.simulation, [np.empty(0)]
    for data in problem.data:
        if data.weight_factor is None or not isinstance(data, Radio):
            parts.append(data.sigmas)
            continue
        noise: Floats | float = 0.0
        if simulation and data.kind == "range":
            noise = simulation.range_noise * M_PER_KM
        elif simulation:
            noise = simulation.doppler_noise * MM_PER_KM * np.sqrt(simulation.doppler_count / data.points["count_s"])
        if not np.all(noise):
            raise problem.arc.error(
                f"tracking.{data.kind.rstrip('23')}.sigma",
                "without a fit there is no scatter to weight these data by. Give a sigma, or study the arc's solution.",
            )
        parts.append(np.full(len(data), data.weight_factor) * noise)
    return np.concatenate(parts)


class Covariance:
    """The result of `odp.covariance`. Every error is one sigma, with the consider parameters' effect."""

    def __init__(self, estimate: Estimate, linearization: Linearization | None, solution: Solution | None) -> None:
        self._estimate, self._linearization, self._solution = estimate, linearization, solution

    @property
    def arc(self) -> Arc:
        return self._estimate.arc

    def sigmas(self, body: str, times: Times, center: str = "planet") -> Floats:
        """Radial, transverse and normal sigmas in km, one row for each time, of "spacecraft", the planet or a moon."""
        times_s = np.array([parse_time(time) for time in time_texts(times)])
        return rtn_sigmas_km(self._estimate, *self._pair(body, center), times_s - self.arc.epoch)

    def budget(self, name: str, time: "TimeLike | None" = None, center: str = "planet") -> ErrorBudget:
        """By quantity, each source's sigma: of a target or a parameter, or of a body in RTN at a time.

        The squares add up to that of "total".
        """
        estimate, parameters = self._estimate, self._estimate.parameters
        if time is not None:
            gradient = rtn_gradient(
                estimate, *self._pair(name, center), np.array([parse_time(time_text(time)) - self.arc.epoch])
            )
            return self._split([f"{axis}_km" for axis in AXES], gradient)
        if name in self.arc.targets:
            rows = np.array([QUANTITIES.index(key) for key in _BUDGETED])
            return self._split(_BUDGETED, self._target(name)[1].rows(rows))
        if not (columns := [column for _, column in parameters.free(name)]):
            raise InputError(
                f"{self.arc.source.path}: {name!r} is no target and no estimated parameter. For a body, give a time."
            )
        direct = np.eye(parameters.width)[columns] / parameters[name].unit_size
        gradient = Gradient.relative(NOBODY, NOBODY, 0.0, np.zeros((len(columns), 6)), direct)
        return self._split([parameters.names[column] for column in columns], gradient)

    def summarize(
        self,
        bodies: Sequence[str] = (),
        center: str = "planet",
        time: "TimeLike | None" = None,
        parameters: Sequence[str] = (),
    ) -> RecordDict[CovarianceResult]:
        """What covariance.json holds. The bodies' budgets are at `time`, or else at the end of the arc."""
        estimate, arc = self._estimate, self.arc
        center = self._pair("barycenter", center)[1]
        # A fixed moon's sigmas are only what the others' gravity gives it, and would pass for knowledge of it.
        fixed = [moon for moon in estimate.dynamics.system.names[1:] if not is_uncertain(estimate, moon)]
        names = [self._pair(body, center)[0] for body in bodies]
        names = names or [body for body in bodies_of(estimate) if body not in (center, *fixed)]
        end_s = estimate.trajectory.end_s
        time = time or format_time(arc.epoch + np.floor(end_s))
        flybys = {name: self._target(name) for name in arc.targets}
        times_s = np.union1d(np.linspace(0.0, end_s, _TIMES), [time_s for time_s, _ in flybys.values()])
        tracks = {body: rtn_sigmas_km(estimate, body, center, times_s) for body in names}
        result = CovarianceResult(
            arc=arc.title,
            case=arc.source.case,
            simulated=arc.simulation is not None,
            converged=estimate.converged,
            trusted=self._solution is None or self._solution.trusted,
            covariance_only=self._solution is None,
            epoch=format_time(arc.epoch),
            warnings=self._solution.result.warnings if self._solution else apriori_warnings(apriori_summary(estimate)),
            notes=estimate.edit_log.notes
            + [
                f"The state of {moon} is held fixed, so its own error is not in these sigmas."
                for moon in fixed
                if moon in (center, *names)
            ],
            data={each.kind: each.count(each.used) for each in estimate.residuals},
            targets={
                name: TargetErrors(
                    ellipse=Ellipse.of(estimate.map(gradient).covariance(estimate.sqrt_covariance)),
                    tdb_s=arc.epoch + time_s,
                    budget=self.budget(name),
                )
                for name, (time_s, gradient) in flybys.items()
            },
            parameters={
                each.path: ParameterSigmas(
                    prior_sigma=(each.sigma / each.unit_size).squeeze().tolist(),
                    sigma=(estimate.sigmas(each.path) / each.unit_size).squeeze().tolist(),
                    unit=each.unit,
                    consider=each.consider,
                )
                for each in estimate.parameters
                if each.sigma.any()
            },
            parameter_budgets={path: self.budget(path) for path in parameters},
            center=center,
            time=format_time(parse_time(time_text(time))),
            tdb_s=arc.epoch + times_s,
            bodies={
                body: BodySigmas(
                    radial_km=track[:, 0],
                    transverse_km=track[:, 1],
                    normal_km=track[:, 2],
                    budget=self.budget(body, time, center),
                )
                for body, track in tracks.items()
                if bodies or track.any()
            },
        )
        return RecordDict(result)

    def __repr__(self) -> str:
        return f"<Covariance of {self.arc.title!r}{', simulated' * (self.arc.simulation is not None)}>"

    def _pair(self, body: str, center: str) -> tuple[str, str]:
        known, where = [*bodies_of(self._estimate), self.arc.planet, "barycenter"], str(self.arc.source.path)
        return body_name(body, known, where, self.arc.catalog), body_name(center, known, where, self.arc.catalog)

    def _target(self, name: str) -> tuple[float, Gradient]:
        estimate = self._estimate
        flyby = find_flyby(estimate.dynamics, estimate.values, estimate.trajectory, name, self.arc.targets[name])
        return flyby.time_s, flyby.gradient(estimate.trajectory, estimate.parameters)

    def _split(self, labels: Sequence[str], gradient: Gradient) -> ErrorBudget:
        with one_thread():
            variances = self._budget.variances(gradient)
        variances[TOTAL] = self._estimate.map(gradient).sigmas(self._estimate.sqrt_covariance) ** 2
        return {
            label: {source: float(np.sqrt(shares[row])) for source, shares in variances.items()}
            for row, label in enumerate(labels)
        }

    @cached_property
    def _budget(self) -> Budget:
        """A solution's data are read again, if they are still at hand and unchanged."""
        estimate, here = self._estimate, self._linearization
        with suppress(InputError):
            if self._solution is not None and input_checksums(self.arc) == checksums_of(self._solution):
                problem = build_problem(self.arc)
                sizes = [len(each.times_s) for each in estimate.residuals]
                if problem.parameters.names == estimate.parameters.names and list(map(len, problem.data)) == sizes:
                    here = Linearization(replace(problem, prior=estimate.prior), estimate.values, stop_at_impact=True)
        return Budget(estimate, here)
