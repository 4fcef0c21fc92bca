"""An arc as a least-squares problem: its dynamics, data, parameters and prior."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.errors import InputError, NoDataError
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.model import Dynamics
from odp.estimation.outside_prior import OutsidePrior
from odp.estimation.prior import Gaussian
from odp.measurements.base import Measurements, Tally
from odp.measurements.sources import read_sources
from odp.measurements.truth import Truth, truth_of


@dataclass(frozen=True)
class Problem:
    arc: Arc
    dynamics: Dynamics
    data: list[Measurements]
    data_end_s: float | None
    parameters: ParameterSet
    prior: Gaussian
    tally: Tally
    truth: Truth | None
    origin: dict[str, Any] = field(default_factory=dict)
    """Where the prior came from, if the arc has a `[prior]`."""
    start: Values = field(default_factory=dict)
    """Values to start from in place of the prior's, if those cannot be flown."""

    def prior_values(self) -> dict[str, Floats]:
        return self.dynamics.prior_values() | self.parameters.prior_values()

    @cached_property
    def slices(self) -> list[slice]:
        """Where each kind of data lies among all the rows."""
        ends = np.cumsum([0, *map(len, self.data)]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    def moved(self, values: Values, step: Floats, batch_step_km_s2: Floats) -> dict[str, Floats]:
        """The values after a step in the constant parameters and one in the stochastic numbers."""
        moved, first = self.parameters.moved(values, step), 0
        for each in self.dynamics.stochastics:
            size = values[each.path].size
            moved[each.path] = values[each.path] + batch_step_km_s2[first : first + size].reshape(each.shape)
            first += size
        return moved


def build_problem(arc: Arc, prior: OutsidePrior | None = None, *, may_cut_all: bool = False) -> Problem:
    """Read or simulate the data, and fly the prior trajectory to choose among them.

    To have no data left is taken for a slip, unless the cut-off is the epoch, or `may_cut_all` lets it precede them.
    """
    from odp.estimation.chain import prior_of  # these two build problems of their own
    from odp.estimation.lead_in import lead_in

    prior, tally = prior or prior_of(arc), Tally()
    truth = truth_of(arc, prior.truth) if arc.simulation else None
    sources = read_sources(arc, truth, tally)
    data_end_s = max((source.end_s for source in sources if source.end_s is not None), default=None)
    dynamics = Dynamics(arc, data_end_s, prior)
    trajectory, start = dynamics.propagate(end_s=data_end_s or 0.0, stop_at_impact=True), {}
    if (impact := trajectory.impact) is not None:
        start = lead_in(dynamics, prior, impact.time_s)
        trajectory = dynamics.propagate(dynamics.prior_values() | start, data_end_s or 0.0)
        tally.notes.append(f"The prior trajectory hits {impact.body}, so the data before that were fitted first.")
    data = [each for source in sources for each in source.measurements(trajectory)]
    is_meant = arc.cutoff == arc.epoch or (may_cut_all and any("after the cut-off" in why for why in +tally.skipped))
    if not data and tally.skipped.total() and not is_meant:
        reasons = ", ".join(f"{count} {reason}" for reason, count in tally.skipped.most_common())
        message = f"no data are left to fit ({reasons}). Check the epoch, the cut-off and the files."
        raise NoDataError(*arc.error("tracking", message).args)
    declared = [*dynamics.parameters, *(prior.applied(parameter) for each in data for parameter in each.parameters)]
    tally.notes += dynamics.notes + prior.notes
    try:
        parameters = ParameterSet({each.path: each for each in declared}.values())
        gaussian = Gaussian.of(parameters, [*dynamics.initial.correlations, *prior.correlations])
    except InputError as error:
        raise InputError(f"{arc.source.path}: {error}") from None
    prior.check(arc, parameters)
    return Problem(
        arc, dynamics, data, data_end_s, parameters, gaussian, tally, truth, prior.origin_with(data, arc.epoch), start
    )
