"""Trajectories without a new look at the data: an arc's prior, and a saved solution propagated further."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from odp.arc.schema import Arc
from odp.arc.sizes import arc_end_s
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.interop.values import TimeLike, time_text
from odp.core.parameters import Values
from odp.dynamics.initial_state import Prior
from odp.dynamics.model import Dynamics
from odp.dynamics.trajectory import Trajectory
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import iterate, one_thread
from odp.fitting.building import build_problem
from odp.solutions.solution import Solution, estimate_of, fit, solution_of

WITHOUT_DATA = {
    "tracking.files": [],
    "tracking.media": [],
    **{f"{table}.enabled": False for table in ("simulation", "opnav", "positions")},
}


def ending_at(arc: Arc, end_tdb_s: float) -> Arc:
    return arc.override({"end": format_time(end_tdb_s, decimals=6)}, "--end")


def propagate(source: Arc | Solution, end: "TimeLike | None" = None) -> Solution:
    """Propagate an arc's a priori state and covariance, with no data; or a solution, at least as far as `end`.

    A solution that ends sooner is fitted again. Take `states`, `ephemeris` or `export` from the result.
    """
    if not isinstance(source, Arc | Solution):
        raise InputError(f"odp.propagate takes an Arc or a Solution, not {type(source).__name__}. Open one first.")
    return propagate_until(source, None if end is None else parse_time(time_text(end)))


def propagate_until(source: Arc | Solution, end_tdb_s: float | None) -> Solution:
    if isinstance(source, Arc):
        return propagate_prior(source if end_tdb_s is None else ending_at(source, end_tdb_s))
    estimate = estimate_of(source)
    if end_tdb_s is None or end_tdb_s <= estimate.arc.epoch + estimate.trajectory.end_s:
        return source
    check_can_refit(source, "end")
    # The stochastic accelerations of the added days belong in the covariance.
    longer = fit(ending_at(estimate.arc, end_tdb_s))
    note = "The solution ended too soon, so its arc was fitted again with the later end."
    return longer.with_result(longer.result.with_remarks(notes=[note]))


def check_can_refit(solution: Solution, key: str) -> None:
    """A global solution's arc lacks what the other data sets gave it."""
    if solution.result.combination is not None:
        raise InputError(
            f"{solution.arc.title} is a global solution, and cannot be fitted to another {key} by itself. "
            f"Give its last arc that `{key}`, and combine the solutions again."
        )


def propagate_prior(arc: Arc) -> Solution:
    """The arc's prior, with its covariance mapped along the trajectory. It needs no tracking files."""
    if (end_s := arc_end_s(arc, None)) <= 1.0:
        raise arc.error("end", "the arc has no cutoff, end or target to propagate to. Give an end.")
    with one_thread():
        problem = build_problem(ending_at(arc, arc.epoch + end_s).override(WITHOUT_DATA))
        solution = solution_of(iterate(problem, stop_at_impact=True).estimate, None)
    result = replace(solution.result, simulated=arc.simulation is not None)
    if impact := estimate_of(solution).trajectory.impact:
        when = format_time(arc.epoch + impact.time_s)
        hit = f"The trajectory hits {impact.body.capitalize()} at {when}, and ends there."
        result = result.with_remarks(warnings=[hit])
    return solution.with_result(result)


def is_solution(path: Path) -> bool:
    """Whether it is a run's folder or, by its content, a solution.nc."""
    if not path.is_file():
        return path.is_dir() or path.suffix == ".nc"
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def propagated_to(estimate: Estimate, end_tdb_s: float) -> Trajectory:
    """The estimate's trajectory, at least as far as this."""
    return estimate.trajectory if _reaches(estimate, end_tdb_s) else model_through(estimate, end_tdb_s)[2]


def _reaches(estimate: Estimate, end_tdb_s: float) -> bool:
    return end_tdb_s <= estimate.arc.epoch + estimate.trajectory.end_s or estimate.trajectory.impact is not None


def model_through(estimate: Estimate, end_tdb_s: float) -> tuple[Dynamics, Values, Trajectory]:
    """The same with its dynamics and values. Stochastic batches past the estimate's own end are zero."""
    if _reaches(estimate, end_tdb_s):
        return estimate.dynamics, estimate.values, estimate.trajectory
    prior = Prior({parameter.path: parameter for parameter in estimate.parameters})
    dynamics = Dynamics(ending_at(estimate.arc, end_tdb_s), estimate.data_end_s, prior)
    values = dynamics.prior_values() | dict(estimate.values)
    for each in dynamics.stochastics:
        values[each.path] = np.pad(values[each.path], ((0, each.shape[0] - len(values[each.path])), (0, 0)))
    return dynamics, values, dynamics.propagate(values, stop_at_impact=True)
