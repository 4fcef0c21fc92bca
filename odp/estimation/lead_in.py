"""A place to start from, when the first guess hits a moon before the data end."""

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.dynamics.model import Dynamics
from odp.estimation.iteration import iterate
from odp.estimation.outside_prior import OutsidePrior
from odp.estimation.problem import build_problem

_MARGIN_S = 3600.0


def lead_in(dynamics: Dynamics, prior: OutsidePrior, impact_s: float) -> dict[str, Floats]:
    """The constants that the data before the impact give; none if those cannot be fitted."""
    arc, cutoff = dynamics.arc, dynamics.arc.epoch + impact_s - _MARGIN_S
    if arc.cutoff is not None and arc.cutoff < cutoff + 1.0:
        return {}
    try:
        early = build_problem(arc.override({"cutoff": format_time(cutoff)}), prior)
        values = iterate(early, stop_at_impact=True).estimate.values
    except InputError:
        return {}
    return {each.path: values[each.path] for each in dynamics.parameters if each.path in values}
