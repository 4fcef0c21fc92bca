"""A Solution: a fit, mapped to its targets. This is what users hold."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odp.arc.fields import In
from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc, require_arc
from odp.core.arrays import Floats
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.interop.display import Displayed
from odp.core.interop.values import QuantityLike, TimeLike, Times, plain_value, time_text, time_texts
from odp.core.records import Json
from odp.estimation.estimate import Estimate, Iteration
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import FitResult, one_thread
from odp.estimation.problem import Problem
from odp.fitting.building import build_problem
from odp.fitting.inputs import ModelFiles, input_checksums
from odp.fitting.storage import Stored, read_solution, solution_contents, write_solution
from odp.results.summary import read_summary, summarize, summarize_fit, with_checks
from odp.results.types import FitSummary
from odp.simulation.truth import Truth

if TYPE_CHECKING:
    import xarray

_MOST_STEPS = 2_000_000


class Solution(Displayed):
    """The result of `odp.fit` or `odp.open_solution`."""

    def __init__(self, estimate: Estimate, summary: FitSummary, checksums: dict[str, str]) -> None:
        self._estimate, self._arc, self._checksums = estimate, estimate.arc, checksums
        self._model_files: ModelFiles | None = ModelFiles.of(estimate.arc)
        self.result = summary
        """All that the fit found, as typed values."""

    @classmethod
    def _from_stored(cls, stored: Stored, result: FitSummary) -> "Solution":
        solution = cls.__new__(cls)
        solution._estimate, solution._arc, solution._checksums = stored.estimate, stored.arc, stored.checksums
        solution._model_files, solution.result = stored.model_files, result
        return solution

    @cached_property
    def summary(self) -> Json:
        """What summary.json holds: `result` as plain data."""
        return self.result.to_json()

    def with_result(self, result: FitSummary) -> "Solution":
        """The same estimate, with other results."""
        return self._from_stored(Stored(self._estimate, self._arc, {}, self._checksums, self._model_files), result)

    @property
    def arc(self) -> Arc:
        return self._arc

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def trusted(self) -> bool:
        """Whether the fit converged and no check raised a doubt. `result.doubts` says why not."""
        return self.result.trusted

    def states(self, body: str, times: Times, center: str = "barycenter") -> Floats:
        """J2000 states in km and km/s, one row for each time, of "spacecraft", the planet or a moon."""
        tdb_s = np.array([parse_time(time) for time in time_texts(times)])
        return self._estimate.trajectory.states(body.lower(), tdb_s - self.arc.epoch, center.lower())

    def ephemeris(
        self,
        body: str = "spacecraft",
        times: "Times | None" = None,
        center: str = "barycenter",
        *,
        step: QuantityLike = "10 min",
        sigmas: bool = False,
    ) -> "xarray.Dataset":
        """J2000 `position` and `velocity` against UTC `time`: at these times, or else at each `step` of the arc.

        With `sigmas`, their one-sigma errors are mapped too.
        """
        from odp.results.datasets import state_dataset

        if times is not None:
            tdb_s = np.array([parse_time(time) for time in time_texts(times)])
        else:
            tdb_s = self.arc.epoch + _steps_s(self._estimate.trajectory.end_s, step)
        return state_dataset(self._estimate, body.lower(), center.lower(), tdb_s, sigmas)

    def residuals(self, kind: str | None = None) -> "xarray.Dataset":
        """`residual`, `prefit`, `sigma` and `used` against UTC `time`: of one kind, such as "doppler2", or of all."""
        from odp.results.datasets import residual_dataset

        return residual_dataset(self._estimate.residuals, self.arc.epoch, kind)

    def to_dataset(self) -> "xarray.Dataset":
        """Parameters, covariance, residuals, the resolved arc and the inputs' checksums: what solution.nc holds."""
        import xarray

        variables, attributes = solution_contents(self._estimate, self.summary, self._checksums, self._model_files)
        return xarray.Dataset(variables, attrs=attributes)

    def save(self, path: str | Path) -> None:
        """Write solution.nc. A file already there is replaced only once the new one is whole."""
        write_solution(solution_contents(self._estimate, self.summary, self._checksums, self._model_files), Path(path))

    def export(
        self,
        folder: str | Path,
        *formats: str,
        body: str = "spacecraft",
        center: str = "barycenter",
        at: "TimeLike | None" = None,
    ) -> list[Path]:
        """Write products, and give their paths. The formats are spk, oem, opm, tdm and csv; by default, all.

        The OEM and OPM are of `body` about `center`. `at` is the time of the OPM, and by default the epoch.
        """
        from odp.products.export import Export, write_products

        with results_folder(Path(folder), self.arc) as scratch:
            at_tdb_s = None if at is None else parse_time(time_text(at))
            export = Export(self._estimate, self.result, scratch, body.lower(), center.lower(), at_tdb_s)
            names = write_products(export, formats or ["all"])
        return [Path(folder, name) for name in names]

    def __repr__(self) -> str:
        kind = "simulated " * self.result.simulated + ("converged" if self.converged else "NOT CONVERGED")
        kind += ", NOT TRUSTED" * (self.converged and not self.trusted)
        return f"<Solution of {self.arc.title!r}, {kind}, targets {list(self.result.targets)}>"


def _steps_s(end_s: float, step: QuantityLike) -> Floats:
    try:
        step_s = In("s", positive=True).read(plain_value(step))
    except ValueError as error:
        raise InputError(f"step: {error}.") from None
    if end_s / step_s > _MOST_STEPS:
        raise InputError(f"step: makes over {_MOST_STEPS:,} times. Lengthen it, or give the times.")
    return np.append(np.arange(0.0, end_s, step_s), end_s)


def estimate_of(solution: Solution) -> Estimate:
    """A solution's inner workings, for the rest of odp. They are no part of the public API."""
    return solution._estimate


def checksums_of(solution: Solution) -> dict[str, str]:
    return solution._checksums


def solution_of(estimate: Estimate, truth: Truth | None) -> Solution:
    return Solution(estimate, summarize(estimate, truth), input_checksums(estimate.arc))


def solution_carried(fitted: FitResult, carried: FitResult) -> Solution:
    """A fit on another trajectory after its data, such as that of a designed burn, along which it is audited."""
    estimate = carried.estimate
    summary = with_checks(summarize(estimate, fitted.linearization.problem.truth), fitted, carried)
    return Solution(estimate, summary, input_checksums(estimate.arc))


def fit(arc: Arc, progress: Callable[[Iteration], None] | None = None) -> Solution:
    """Fit an arc's data, and map the result to its targets. Check `trusted` before using it."""
    require_arc(arc, "fit")
    with one_thread():
        return solve(build_problem(arc), progress)


def solve(problem: Problem, progress: Callable[[Iteration], None] | None = None) -> Solution:
    fitted = fit_problem(problem, progress)
    return Solution(fitted.estimate, summarize_fit(fitted), input_checksums(problem.arc))


def open_solution(path: str | Path) -> Solution:
    """Open a solution.nc, or the folder that holds one. It gives the states that it was saved with, or refuses."""
    stored = read_solution(Path(path))
    try:
        return Solution._from_stored(stored, read_summary(stored.summary))
    except TypeError as error:
        raise InputError(f"{path}: this is not a whole odp solution ({error}). Make it again with `odp run`.") from None
