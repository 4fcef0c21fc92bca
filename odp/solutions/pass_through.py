"""An arc's data against a trajectory, with no fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odp.arc.schema import Arc, require_arc
from odp.core.arrays import Mask
from odp.core.errors import InputError
from odp.core.interop.display import Displayed
from odp.core.parameters import ParameterSet
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.spk import describe_spans
from odp.estimation.estimate import Residuals
from odp.fitting.building import build_problem
from odp.measurements.base import SkipReason
from odp.measurements.radio.observables import Radio
from odp.solutions.external import ExternalTrajectory, read_given

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, kw_only=True)
class PassThrough(Displayed):
    """An arc's residuals through a trajectory."""

    arc: str
    case: str | None
    through: str
    """Whose trajectory it is."""
    simulated: bool
    converged: bool
    """False if the trajectory is of a fit that did not converge."""
    notes: list[str]
    warnings: list[str]
    skipped: dict[str, int]
    """The points that were left out, by the reason."""
    epoch_tdb_s: float
    residuals: list[Residuals]
    """Every point counts as used, and has one residual as both its prefit and its postfit."""

    def to_dataset(self, kind: str | None = None) -> "xarray.Dataset":
        """`residual` against UTC `time`: of one kind, such as "doppler2", or of all."""
        from odp.results.datasets import residual_dataset

        return residual_dataset(self.residuals, self.epoch_tdb_s, kind).drop_vars(["prefit", "used"])


def pass_through(arc: Arc, path: str | Path | None = None) -> PassThrough:
    """An arc's residuals, with no fit: through the solution, SPK or OEM at `path`, or else its a priori trajectory."""
    require_arc(arc, "pass_through")
    problem = build_problem(arc)
    if not problem.data:
        raise arc.error("tracking", "the arc has no data. Name a file in tracking.files, or add a [simulation].")
    values, skipped = problem.prior_values(), problem.edit_log.skipped
    trajectory, given = problem.dynamics.propagate(values, problem.data_end_s), ExternalTrajectory({})
    if path is not None:
        given = read_given(Path(path), trajectory, problem.dynamics.kernels)
        trajectory = given.in_place_of(trajectory, moons=not all(isinstance(data, Radio) for data in problem.data))
        values |= {each.path: given.values[each.path] for each in problem.parameters if each.path in given.values}
    residuals = []
    for data in problem.data:
        misses, gradient = data.evaluate(trajectory, values, ParameterSet([]))
        rows = _covered(given, trajectory, gradient)
        if outside := int(np.count_nonzero(~rows)) // len(data.components):
            skipped[SkipReason.OUTSIDE_TRAJECTORY.value] += outside
        if not np.isfinite(misses[rows]).all():
            raise InputError(f"{path or arc.source.path}: is too far from the data to compute them. Check its centre.")
        columns: tuple[np.ndarray, ...] = (data.times_s, data.sources, data.passes, misses, misses, data.sigmas, rows)
        described = data.kind, data.unit, data.components, data.vector_rms, data.source_names
        residuals += [Residuals(*described, *(column[rows] for column in columns))] if rows.any() else []
    if not residuals:
        spans = describe_spans([(start, end) for start, end in arc.epoch + given.bodies[SPACECRAFT].spans_s])
        raise InputError(f"{path}: covers none of the arc's data, but {spans}. Give a trajectory of their time.")
    return PassThrough(
        arc=arc.title,
        case=arc.source.case,
        through="the arc's prior" if path is None else str(path),
        simulated=arc.simulation is not None or given.simulated,
        converged=given.converged,
        notes=[*given.notes, *problem.edit_log.notes],
        warnings=[*given.warnings, *problem.edit_log.warnings],
        skipped=dict(skipped),
        epoch_tdb_s=arc.epoch,
        residuals=residuals,
    )


def _covered(given: ExternalTrajectory, trajectory: Trajectory, gradient: Gradient) -> Mask:
    """The rows that need no given body at a time when it is not known."""
    covered = np.ones(len(gradient), dtype=bool)
    for index, name in [(CRAFT, SPACECRAFT), *enumerate(trajectory.system.names)]:
        if name in given.bodies:
            covered &= ((gradient.bodies != index) | given.bodies[name].holds(gradient.times_s)).all(axis=1)
    return covered
