"""An orbit propagated in the full model, with any Δv in the burns that are being designed."""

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
from odp.estimation.iteration import FitResult
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.maneuvers.plan import DesignBurn

DeltaVs = Mapping[DesignBurn, Floats]
"""A Δv in km/s for each of some burns."""
_ENTRY_RADII = 1.35


@dataclass(frozen=True)
class TrialPropagation:
    """The trajectory that some Δvs give."""

    dvs_km_s: DeltaVs
    dynamics: Dynamics
    values: Values
    trajectory: Trajectory

    def by_burns(self, gradient: Callable[[ParameterSet], Gradient]) -> dict[DesignBurn, Floats]:
        """Some quantities' (rows, 3) partials for each burn's Δv, from the variational equations."""
        partials, _ = self._sensitivity.design(gradient(self._columns))
        return dict(zip(self.dvs_km_s, np.split(partials, len(self.dvs_km_s), axis=1), strict=True))

    @cached_property
    def _columns(self) -> ParameterSet:
        return ParameterSet(Parameter(f"{burn.path}.dv", dv, np.full(3, 1e-3)) for burn, dv in self.dvs_km_s.items())

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.dynamics, self.values, self._columns, self.trajectory)


class TrialPropagator:
    """Propagates one set of parameter values again and again, with other burns."""

    def __init__(
        self, dynamics: Dynamics, values: Values, data_end_s: float | None = None, end_s: float | None = None
    ) -> None:
        self.arc, self._dynamics, self._values = dynamics.arc, dynamics, values
        self._data_end_s, self._end_s = data_end_s, end_s
        self._parameters = dynamics.parameters

    def propagate(self, dvs_km_s: DeltaVs) -> TrialPropagation:
        """The burns go into the arc, since a Δv sets its burn's length and the mass after it."""
        arc = self.arc.override({burn.path: burn.rewritten(self.arc, dv) for burn, dv in dvs_km_s.items()}, "design")
        # The a priori values are handed on, so that a state propagated back from an encounter does not follow the burn.
        designed = tuple(f"{burn.path}." for burn in dvs_km_s)
        kept = Prior({each.path: each for each in self._parameters if not each.path.startswith(designed)})
        dynamics = Dynamics(arc, self._data_end_s, kept)
        dynamics.share_moons(self._dynamics)
        values = {**self._values, **{f"{burn.path}.dv": dv for burn, dv in dvs_km_s.items()}}
        trajectory = dynamics.propagate(values, self._end_s, stop_at_impact=True)
        self._dynamics = dynamics
        if trajectory.impact is not None and trajectory.impact.body in arc.drag:
            trajectory = _until_entry(dynamics, values, trajectory, trajectory.impact.body)
        return TrialPropagation(dvs_km_s, dynamics, values, trajectory)


def _until_entry(dynamics: Dynamics, values: Values, trajectory: Trajectory, body: str) -> Trajectory:
    """Air slows a falling spacecraft until it has no hyperbola. So the trajectory ends above the air."""
    times_s = trajectory.spacecraft.knots_s
    distances_km = np.linalg.norm(trajectory.states("spacecraft", times_s, body)[:, :3], axis=1)
    above_s = times_s[distances_km > _ENTRY_RADII * trajectory.system.radii_km[body]]
    if not len(above_s):
        return trajectory
    entering = dynamics.propagate(values, above_s[-1])
    return replace(entering, impact=Impact(body, entering.end_s))


class FittedTrialPropagator(TrialPropagator):
    """Trials about a fit. `problem` has the fit's data, and may run further."""

    def __init__(self, problem: Problem, fit: FitResult) -> None:
        problem = problem.with_faults(fit.linearization.problem.faults).split()
        values = problem.prior_values()
        for path in values.keys() & fit.estimate.values.keys():
            fitted = fit.estimate.values[path][: len(values[path])]
            values[path] = np.concatenate([fitted, values[path][len(fitted) :]])  # a longer arc has more batches
        super().__init__(problem.dynamics, values, problem.data_end_s)
        self._problem, self._fit = problem, fit
        self._weights = fit.weighting.weights(fit.linearization.residuals)

    def estimate(self, propagation: TrialPropagation) -> Estimate:
        return self.carried(propagation).estimate

    def carried(self, propagation: TrialPropagation) -> FitResult:
        """The fit, with its errors carried along this trial."""
        designed = {f"{burn.path}.dv": dv for burn, dv in propagation.dvs_km_s.items()}
        parameters = ParameterSet(replace(p, value=designed.get(p.path, p.value)) for p in self._problem.parameters)
        problem = replace(
            self._problem, arc=propagation.dynamics.arc, dynamics=propagation.dynamics, parameters=parameters
        )
        here = Linearization(problem, propagation.values, trajectory=propagation.trajectory)
        solved = here.solve(self._weights)
        uncertainty, whole = here.uncertainty(solved), problem.merged()
        estimate = replace(
            self._fit.estimate,
            arc=problem.arc,
            parameters=whole.parameters,
            prior=whole.prior,
            values=propagation.values,
            sqrt_covariance=uncertainty.sqrt_covariance,
            smoothed=uncertainty.smoothed,
            information=uncertainty.information,
        )
        estimate.dynamics, estimate.trajectory, estimate.sensitivity = (
            propagation.dynamics,
            here.trajectory,
            uncertainty.sensitivity,
        )
        return replace(self._fit, estimate=estimate, linearization=here, fit=solved)
