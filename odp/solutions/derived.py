"""What the results that are derived from one solution have in common."""

from dataclasses import dataclass
from pathlib import Path

from odp.arc.schema import Arc, load_arc
from odp.core.errors import InputError
from odp.core.records import Record
from odp.results.types import SUMMARY_FORMAT, FitSummary
from odp.solutions.propagation import is_solution, propagate_prior
from odp.solutions.solution import Solution, fit, open_solution

SolutionSource = Solution | Arc | str | Path
"""A solution or an arc, or the path of either."""


@dataclass(frozen=True, kw_only=True)
class Origin(Record):
    """The fit that a result rests on."""

    format: int = SUMMARY_FORMAT
    arc: str
    case: str | None
    simulated: bool
    converged: bool
    trusted: bool

    @staticmethod
    def of(summary: FitSummary) -> "Origin":
        return Origin(
            arc=summary.arc,
            case=summary.case,
            simulated=summary.simulated,
            converged=summary.converged,
            trusted=summary.trusted,
        )


def arc_or_solution(source: SolutionSource) -> Arc | Solution:
    if isinstance(source, str | Path):
        path = Path(source)
        is_arc = not is_solution(path) if path.exists() else path.suffix.lower() == ".toml"
        return load_arc(path) if is_arc else open_solution(path)
    if not isinstance(source, Arc | Solution):
        raise InputError(f"give a Solution, an Arc or a path, not {type(source).__name__}.")
    return source


def as_solution(source: SolutionSource) -> Solution:
    """An arc is fitted. One that has no data is propagated, and may then end on a body."""
    if isinstance(source := arc_or_solution(source), Solution):
        return source
    return fit(source) if source.has_data else propagate_prior(source)
