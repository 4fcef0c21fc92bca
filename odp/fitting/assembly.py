"""From an arc and its a priori to a Problem."""

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError, NoDataError
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.model import Dynamics
from odp.dynamics.trajectory import Trajectory
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.local import local_paths
from odp.estimation.from_arc import filter_settings
from odp.estimation.iteration import iterate
from odp.estimation.problem import Problem
from odp.fitting.apriori.external import ExternalApriori
from odp.fitting.review import review_inputs
from odp.fitting.unused import unused_notes
from odp.measurements.base import EditLog, Measurements
from odp.measurements.from_arc import read_sources
from odp.simulation.from_arc import simulated_data
from odp.simulation.truth import truth_of

_IMPACT_MARGIN_S = 3600.0


def assemble_problem(arc: Arc, prior: ExternalApriori, *, may_cut_all: bool = False) -> Problem:
    """Read or simulate the data, build the models, and lay out their parameters.

    To have no data left is taken for a slip, unless the cut-off is the epoch, or `may_cut_all` lets it precede them.
    """
    edit_log = EditLog()
    truth = truth_of(arc, prior.truth) if arc.simulation else None
    sources = read_sources(arc, simulated_data(truth) if truth else None, edit_log)
    data_end_s = max((source.end_s for source in sources if source.end_s is not None), default=None)
    edit_log.warnings += review_inputs(arc, data_end_s)

    dynamics = Dynamics(arc, data_end_s, prior)
    trajectory, start = _first_trajectory(arc, dynamics, prior, data_end_s or 0.0, edit_log)
    data = [each for source in sources for each in source.measurements(trajectory)]
    if not data:
        _check_none_are_meant(arc, edit_log, may_cut_all)

    parameters, gaussian = _parameters_and_apriori(arc, dynamics, data, prior)
    local = local_paths(data, trajectory, dynamics.prior_values() | parameters.prior_values(), parameters, gaussian)
    edit_log.notes += dynamics.notes + prior.notes + unused_notes(arc, dynamics.system, data, edit_log)
    problem = Problem(
        arc=arc,
        dynamics=dynamics,
        data=data,
        data_end_s=data_end_s,
        parameters=parameters,
        prior=gaussian,
        edit_log=edit_log,
        truth=truth,
        settings=filter_settings(arc),
        provenance=arc.source.provenance,
        origin=prior.origin_with(data, arc.epoch),
        start=start,
        targets=arc.targets,
        local_paths=local,
    )
    return problem.split().merged()  # which puts the local parameters last


def _first_trajectory(
    arc: Arc, dynamics: Dynamics, prior: ExternalApriori, end_s: float, edit_log: EditLog
) -> tuple[Trajectory, Values]:
    """The trajectory by which the data are chosen, and its values where they are not the a priori ones."""
    trajectory = dynamics.propagate(end_s=end_s, stop_at_impact=True)
    if (impact := trajectory.impact) is None:
        return trajectory, {}
    start = _lead_in(arc, dynamics, prior, impact.time_s)
    edit_log.notes.append(f"The prior trajectory hits {impact.body}, so the data before that were fitted first.")
    return dynamics.propagate(dynamics.prior_values() | start, end_s), start


def _check_none_are_meant(arc: Arc, edit_log: EditLog, may_cut_all: bool) -> None:
    is_meant = arc.cutoff == arc.epoch or (may_cut_all and edit_log.cut_off_any)
    if edit_log.skipped.total() and not is_meant:
        reasons = ", ".join(f"{count} {reason}" for reason, count in edit_log.skipped.most_common())
        message = f"no data are left to fit ({reasons}). Check the epoch, the cut-off and the files."
        raise NoDataError(*arc.error("tracking", message).args)


def _parameters_and_apriori(
    arc: Arc, dynamics: Dynamics, data: list[Measurements], prior: ExternalApriori
) -> tuple[ParameterSet, Gaussian]:
    declared = [*dynamics.parameters, *(prior.applied(parameter) for each in data for parameter in each.parameters)]
    try:
        parameters = ParameterSet({each.path: each for each in declared}.values())
        gaussian = Gaussian.of(parameters, [*dynamics.initial.correlations, *prior.correlations])
    except InputError as error:
        raise InputError(f"{arc.source.path}: {error}") from None
    prior.check(arc, parameters)
    return parameters, gaussian


def _lead_in(arc: Arc, dynamics: Dynamics, prior: ExternalApriori, impact_s: float) -> dict[str, Floats]:
    """Where to start when the prior hits a moon: what the data before the impact give, if they can be fitted."""
    cutoff = arc.epoch + impact_s - _IMPACT_MARGIN_S
    if arc.cutoff is not None and arc.cutoff < cutoff + 1.0:
        return {}
    try:
        early = assemble_problem(arc.override({"cutoff": format_time(cutoff)}), prior)
        values = iterate(early, stop_at_impact=True).estimate.values
    except InputError:
        return {}
    return {each.path: values[each.path] for each in dynamics.parameters if each.path in values}
