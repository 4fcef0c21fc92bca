"""The results of a study. `StudyResult.to_json()` is the content of study.json."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from odp.core.arrays import Floats
from odp.core.records import Record, optional
from odp.results.types import FitSummary
from odp.studies.sweeps import TIME, axis_of

if TYPE_CHECKING:
    import xarray

STUDY_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class FailedRun(Record):
    """A run or a Monte Carlo draw that gave no result."""

    converged: bool = False
    error: str
    bad_input: bool = False
    """Whether the cause is one that the user can mend."""


@dataclass(frozen=True, kw_only=True)
class PlannedRun(Record):
    """How a run differs from the arc."""

    folder: str | None
    """Within the study's. None if the run failed."""
    case: str | None
    settings: dict[str, object]
    """The swept values, by their paths in the arc."""


@dataclass(frozen=True, kw_only=True)
class FlybyError(Record):
    """One draw's estimate less its truth, in B·T (km), B·R (km) and the linearized time (s)."""

    errors: Floats
    covariance: Floats
    nees: float
    """The normalized estimation error squared, eᵀ P⁻¹ e."""


@dataclass(frozen=True, kw_only=True)
class DrawResult(Record):
    """The errors of one Monte Carlo draw."""

    iterations: int
    targets: dict[str, FlybyError]
    drag: dict[str, float]
    """Of each body's drag Δv, in its sigmas."""
    parameters: dict[str, float]
    """In their sigmas."""


@dataclass(frozen=True, kw_only=True)
class FlybyErrors(Record):
    """A row for each draw that converged."""

    draw: list[int]
    b_dot_t_km: list[float]
    b_dot_r_km: list[float]
    time_s: list[float]
    nees: list[float]


@dataclass(frozen=True, kw_only=True)
class ConsistencyTest(Record):
    """Whether a flyby's covariance covers its errors. All is None if no draw converged."""

    mean_nees: float | None
    interval: list[float] | None = optional()
    """Where a consistent filter's mean NEES lies, 99 times in 100."""
    consistent: bool | None = optional()
    covariance: Floats | None = optional()
    """The mean of the draws' own."""
    draws: FlybyErrors | None = optional()


@dataclass(frozen=True, kw_only=True)
class RmsErrors(Record):
    """Over the draws, each error in its own sigma. A consistent filter's are near 1."""

    drag: dict[str, float]
    parameters: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class FailedDraw(Record):
    """A draw that the statistics leave out."""

    draw: int
    error: str


@dataclass(frozen=True, kw_only=True)
class MonteCarloResult(Record):
    """Fits of truths drawn from the a priori."""

    runs: int
    failed: int
    simulated: bool = True
    seed: int
    targets: dict[str, ConsistencyTest]
    rms_error_sigmas: RmsErrors
    rms_interval: list[float] | None
    """Where a consistent filter's RMS errors lie, 99 times in 100."""
    failures: list[FailedDraw]
    about: str
    """The run whose arc was drawn from."""


@dataclass(frozen=True, kw_only=True)
class StudyResult(Record):
    """Many runs of one arc."""

    format: int = STUDY_FORMAT
    arc: str
    """The arc's title."""
    description: str
    simulated: bool
    runs: dict[str, FailedRun | FitSummary]
    plan: dict[str, PlannedRun]
    monte_carlo: MonteCarloResult | None = optional()

    def to_dataset(self) -> "xarray.Dataset":
        """The targets and parameters of every run. Each swept path is a coordinate along `run`, and times are UTC."""
        from odp.results.datasets import run_dataset, utc_times

        dataset = run_dataset({name: self.fitted.get(name) for name in self.runs})
        for path in self.swept:
            values = [self.plan[name].settings.get(path) for name in self.runs]
            if (axis := axis_of([each for each in values if each is not None])) is None:
                dataset.coords[path] = "run", ["" if each is None else str(each) for each in values]
                continue
            numbers = np.full(len(values), np.nan)
            numbers[[each is not None for each in values]] = axis.numbers
            is_time = axis.unit == TIME
            dataset.coords[path] = ("run", utc_times(numbers)) if is_time else ("run", numbers, {"units": axis.unit})
        return dataset.assign_attrs(arc=self.arc, simulated=int(self.simulated))

    @cached_property
    def fitted(self) -> dict[str, FitSummary]:
        """The runs that have results, whether they converged or not."""
        return {name: run for name, run in self.runs.items() if isinstance(run, FitSummary)}

    @cached_property
    def failed(self) -> dict[str, FailedRun]:
        return {name: run for name, run in self.runs.items() if isinstance(run, FailedRun)}

    @cached_property
    def swept(self) -> list[str]:
        """The paths that the runs vary."""
        return list(dict.fromkeys(path for each in self.plan.values() for path in each.settings))
