"""A Solution: a fit, mapped to its targets. This is what users hold."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.records import Json
from odp.estimation.estimate import Estimate, Iteration
from odp.estimation.iteration import FitResult, iterate, one_thread
from odp.fitting.building import build_problem
from odp.fitting.storage import input_checksums, read_solution, read_unchanged, solution_contents, write_solution
from odp.results.summary import summarize, summarize_fit, with_scan
from odp.results.types import FitSummary
from odp.simulation.truth import Truth

if TYPE_CHECKING:
    import xarray


class Solution:
    """The result of `odp.fit` or `odp.open_solution`."""

    def __init__(self, estimate: Estimate, summary: FitSummary, checksums: dict[str, str]) -> None:
        self._estimate, self._checksums = estimate, checksums
        self.result = summary if isinstance(summary, FitSummary) else FitSummary.from_json(summary)
        """All that the fit found, as typed values."""

    @cached_property
    def summary(self) -> Json:
        """What summary.json holds: `result` as plain data."""
        return self.result.to_json()

    def with_result(self, result: FitSummary) -> "Solution":
        """The same estimate, with other results."""
        return Solution(self._estimate, result, self._checksums)

    @property
    def arc(self) -> Arc:
        return self._estimate.arc

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    def states(self, body: str, times: str | list[str], center: str = "barycenter") -> Floats:
        """J2000 states in km and km/s, one row for each time, of "spacecraft", "saturn" or a moon."""
        tdb_s = np.array([parse_time(time) for time in ([times] if isinstance(times, str) else times)])
        return self._estimate.trajectory.states(body.lower(), tdb_s - self.arc.epoch, center.lower())

    def to_dataset(self) -> "xarray.Dataset":
        """Parameters, covariance, residuals, the resolved arc and the inputs' checksums: what solution.nc holds."""
        import xarray

        variables, attributes = solution_contents(self._estimate, self.summary, self._checksums)
        return xarray.Dataset(variables, attrs=attributes)

    def save(self, path: str | Path) -> None:
        """Write solution.nc. A file already there is replaced only once the new one is whole."""
        write_solution(solution_contents(self._estimate, self.summary, self._checksums), Path(path))

    def export(self, folder: str | Path, *formats: str) -> list[Path]:
        """Write products, and give their paths. The formats are spk, oem, opm, tdm and csv; by default, all."""
        from odp.products.export import Export, write_products

        with results_folder(Path(folder), self.arc) as scratch:
            names = write_products(Export(self._estimate, self.result, scratch), formats or ["all"])
        return [Path(folder, name) for name in names]

    def __repr__(self) -> str:
        kind = "simulated " * self.result.simulated + ("converged" if self.converged else "NOT CONVERGED")
        return f"<Solution of {self.arc.title!r}, {kind}, targets {list(self.result.targets)}>"


def estimate_of(solution: Solution) -> Estimate:
    """A solution's inner workings, for the rest of odp. They are no part of the public API."""
    return solution._estimate


def checksums_of(solution: Solution) -> dict[str, str]:
    return solution._checksums


def solution_of(estimate: Estimate, truth: Truth | None, fitted: FitResult | None = None) -> Solution:
    """With `fitted`, the fit that the estimate rests on, its residuals are scanned too."""
    summary = summarize(estimate, truth)
    return Solution(estimate, summary if fitted is None else with_scan(summary, fitted), input_checksums(estimate.arc))


def fit(arc: Arc, progress: Callable[[Iteration], None] | None = None) -> Solution:
    """Fit an arc's data, and map the result to its targets. Check `converged` before using it."""
    if not isinstance(arc, Arc):
        raise InputError(f"odp.fit takes an Arc, not {type(arc).__name__}. Read one with odp.load_arc.")
    with one_thread():
        fitted = iterate(build_problem(arc), progress)
        return Solution(fitted.estimate, summarize_fit(fitted), input_checksums(arc))


def open_solution(path: str | Path) -> Solution:
    """Open a solution.nc, or the folder that holds one."""
    return _opened(*read_solution(Path(path)), Path(path))


def open_unchanged(path: Path) -> Solution:
    return _opened(*read_unchanged(path), path)


def _opened(estimate: Estimate, summary: Json, checksums: dict[str, str], path: Path) -> Solution:
    try:
        return Solution(estimate, FitSummary.from_json(summary), checksums)
    except TypeError as error:
        raise InputError(f"{path}: this is not a whole odp solution ({error}). Make it again with `odp run`.") from None


def whole_summary(fitted: FitResult) -> Json:
    return summarize_fit(fitted).to_json()
