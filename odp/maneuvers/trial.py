"""An orbit flown on in the full model, with any Δv in the burns that are being designed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import Parameter, ParameterSet, Values
from odp.dynamics.initial_state import Prior
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.dynamics.trajectory import Impact, Trajectory
from odp.estimation.estimate import Estimate
from odp.estimation.filter.smoother import smooth_stages
from odp.estimation.iteration import FitResult
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.maneuvers.plan import DesignBurn

Burns = Mapping[DesignBurn, Floats]
"""A Δv in km/s for each of some burns."""
_ENTRY_RADII = 1.35


@dataclass(frozen=True)
class TrialPropagation:
    burns: Burns
    dynamics: Dynamics
    values: Values
    trajectory: Trajectory

    def by_burns(self, gradient: Callable[[ParameterSet], Gradient]) -> dict[DesignBurn, Floats]:
        """Some quantities' (rows, 3) partials for each burn's Δv, from the variational equations."""
        partials, _ = self._sensitivity.design(gradient(self._columns))
        return dict(zip(self.burns, np.split(partials, len(self.burns), axis=1), strict=True))

    @cached_property
    def _columns(self) -> ParameterSet:
        return ParameterSet(Parameter(f"{slot.path}.dv", dv, np.full(3, 1e-3)) for slot, dv in self.burns.items())

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.dynamics, self.values, self._columns, self.trajectory)


class TrialPropagator:
    def __init__(
        self, dynamics: Dynamics, values: Values, data_end_s: float | None = None, end_s: float | None = None
    ) -> None:
        self.arc, self._dynamics, self._values = dynamics.arc, dynamics, values
        self._data_end_s, self._end_s = data_end_s, end_s
        self._parameters = dynamics.parameters

    def fly(self, burns: Burns) -> TrialPropagation:
        """The burns go into the arc, since a Δv sets its burn's length and the mass after it."""
        arc = self.arc.override({slot.path: slot.rewritten(self.arc, dv) for slot, dv in burns.items()}, "design")
        # The priors are handed on, so that a state flown back from an encounter does not follow the burn.
        designed = tuple(f"{slot.path}." for slot in burns)
        kept = Prior({each.path: each for each in self._parameters if not each.path.startswith(designed)})
        dynamics = Dynamics(arc, self._data_end_s, kept)
        dynamics.share_moons(self._dynamics)
        values = {**self._values, **{f"{slot.path}.dv": dv for slot, dv in burns.items()}}
        trajectory = dynamics.propagate(values, self._end_s, stop_at_impact=True)
        self._dynamics = dynamics
        if trajectory.impact is not None and trajectory.impact.body in arc.drag:
            trajectory = _until_entry(dynamics, values, trajectory, trajectory.impact.body)
        return TrialPropagation(burns, dynamics, values, trajectory)


def _until_entry(dynamics: Dynamics, values: Values, trajectory: Trajectory, body: str) -> Trajectory:
    """Air slows a falling spacecraft until it has no hyperbola. So the flight ends above it, where it still has one."""
    times_s = trajectory.spacecraft.knots_s
    distances_km = np.linalg.norm(trajectory.states("spacecraft", times_s, body)[:, :3], axis=1)
    above_s = times_s[distances_km > _ENTRY_RADII * trajectory.system.radii_km[body]]
    if not len(above_s):
        return trajectory
    entering = dynamics.propagate(values, above_s[-1])
    return replace(entering, impact=Impact(body, entering.end_s))


class FittedTrialPropagator(TrialPropagator):
    """The course of a fit. `problem` has the fit's data, and may run further."""

    def __init__(self, problem: Problem, fit: FitResult) -> None:
        values = problem.prior_values()
        for path in values.keys() & fit.estimate.values.keys():
            fitted = fit.estimate.values[path][: len(values[path])]
            values[path] = np.concatenate([fitted, values[path][len(fitted) :]])  # a longer arc has more batches
        super().__init__(problem.dynamics, values, problem.data_end_s)
        self._problem, self._estimate = problem, fit.estimate
        self._weights = fit.weighting.weights(fit.linearization.residuals)

    def estimate(self, flown: TrialPropagation) -> Estimate:
        """The fit, with its errors carried along this flight."""
        designed = {f"{slot.path}.dv": dv for slot, dv in flown.burns.items()}
        parameters = ParameterSet(replace(p, value=designed.get(p.path, p.value)) for p in self._problem.parameters)
        problem = replace(self._problem, arc=flown.dynamics.arc, dynamics=flown.dynamics, parameters=parameters)
        here = Linearization(problem, flown.values, trajectory=flown.trajectory)
        solved = here.solve(self._weights)
        estimate = replace(
            self._estimate,
            arc=problem.arc,
            parameters=parameters,
            prior=problem.prior,
            values=flown.values,
            sqrt_covariance=solved.posterior.sqrt_covariance,
            smoothed=smooth_stages(here.staging, solved.information),
            information=solved.information.constant,
        )
        estimate.dynamics, estimate.trajectory, estimate.sensitivity = flown.dynamics, here.trajectory, here.sensitivity
        return estimate
