"""What a fit found: values, errors and residuals, all of one iterate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.initial_state import Prior
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.dynamics.trajectory import Trajectory
from odp.estimation.apriori_summary import AprioriSummary
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.smoother import Mapped, Smoothed, map_rows
from odp.estimation.verdict import Doubt
from odp.measurements.base import EditLog

if TYPE_CHECKING:
    from odp.arc.schema import Arc

_POOR_FIT = 1.5
"""The RMS, in sigmas, above which the covariance is not to be trusted."""
_STRAINED_SIGMAS = 5


class Iteration(NamedTuple):
    number: int
    rms: dict[str, float]
    """By kind of data, before the step, over the points used."""
    rejected: int
    cost: float
    """The weighted sum of squares, priors included."""
    step_sigmas: float
    """The length of the step that it found, in sigmas of the estimate."""
    damping: float
    """The fraction of the step before that led here."""


@dataclass(frozen=True)
class Residuals:
    """One kind of data after the fit. The components of one point follow each other."""

    kind: str
    unit: str
    components: Sequence[str]
    vector_rms: bool
    source_names: Sequence[str]
    times_s: Floats
    sources: Ints
    passes: Ints
    prefit: Floats
    postfit: Floats
    sigmas: Floats
    used: Mask

    @property
    def is_radio(self) -> bool:
        return self.kind == "range" or self.kind.startswith("doppler")

    @property
    def rms(self) -> float:
        return root_mean_square(self.postfit[self.used], len(self.components) if self.vector_rms else 1)

    @property
    def normalized_rms(self) -> float:
        return root_mean_square((self.postfit / self.sigmas)[self.used])

    def count(self, rows: Mask) -> int:
        """How many points these rows are."""
        return int(np.count_nonzero(rows)) // len(self.components)


def residual_warnings(residuals: Sequence[Residuals]) -> list[str]:
    return [
        f"The {data.kind} residuals are {data.normalized_rms:.3g} times their sigmas. The model or the weights "
        "are wrong, so the sigmas here are too small."
        for data in residuals
        if data.normalized_rms > _POOR_FIT + 3 / np.sqrt(2 * max(data.count(data.used), 1))
    ]


def strain_warnings(parameters: ParameterSet, values: Values) -> list[str]:
    """A parameter can swallow a fault, and leave the residuals clean."""
    moves = np.abs(parameters.vector(values) - parameters.vector(parameters.prior_values())) / parameters.sigmas
    if not (count := int(np.count_nonzero(moves > _STRAINED_SIGMAS))):
        return []
    return [
        f"{parameters.names[int(moves.argmax())]} moved {moves.max():.3g} prior sigmas"
        + f", and {count - 1} more moved over {_STRAINED_SIGMAS}" * (count > 1)
        + ". The prior is too tight, or the data or the model are at fault."
    ]


def root_mean_square(values: Floats, components: int = 1) -> float:
    return float(np.sqrt(components * np.sum(values**2) / max(len(values), 1)))


@dataclass
class Estimate:
    """All of this is stored with a solution. The trajectory and its partials are made again on demand."""

    arc: "Arc"
    converged: bool
    history: list[Iteration]
    parameters: ParameterSet
    prior: Gaussian
    values: Values
    sqrt_covariance: Floats
    """A square root of the parameters' covariance, with the consider parameters' effect."""
    smoothed: list[Smoothed]
    residuals: list[Residuals]
    data_end_s: float | None
    edit_log: EditLog = field(default_factory=EditLog)
    origin: AprioriSummary | None = None
    """Where the a priori came from, if any of it is from outside."""
    information: Floats | None = None
    """The data's [R z] for the parameters, at `values`. It alone is not stored."""
    doubts: list[Doubt] = field(default_factory=list)
    """Those that the diagnosis of its residuals raised. A later arc that starts from it inherits them."""

    @cached_property
    def dynamics(self) -> Dynamics:
        dynamics = Dynamics(self.arc, self.data_end_s, Prior({each.path: each for each in self.parameters}))
        # A solution saved by an earlier odp lacks the parameters that have been added since.
        self.values = dynamics.prior_values() | dict(self.values)
        return dynamics

    @cached_property
    def trajectory(self) -> Trajectory:
        return self.dynamics.propagate(self.values, stop_at_impact=True)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.dynamics, self.values, self.parameters, self.trajectory)

    @property
    def covariance(self) -> Floats:
        return self.sqrt_covariance @ self.sqrt_covariance.T

    def sigmas(self, path: str) -> Floats:
        """A parameter's sigmas; 0 for a fixed component."""
        return self._sigmas[self.parameters.columns(path)]

    @cached_property
    def _sigmas(self) -> Floats:
        """By column, and then a 0 for the fixed components, whose column is -1."""
        return np.append(np.linalg.norm(self.sqrt_covariance, axis=1), 0.0)

    def map(self, gradient: Gradient) -> Mapped:
        return map_rows(self.sensitivity, self.smoothed, gradient)
