"""A least-squares problem: its dynamics, data, parameters and a priori."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import Provenance
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.model import Dynamics
from odp.estimation.apriori_summary import AprioriSummary
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.settings import FilterSettings
from odp.measurements.base import EditLog, Measurements
from odp.simulation.truth import Truth

if TYPE_CHECKING:
    from odp.arc.schema import Arc


@dataclass(frozen=True)
class Problem:
    arc: "Arc"
    """What it was made from. That is handed on to the estimate, and the filter never looks inside."""
    dynamics: Dynamics
    data: list[Measurements]
    data_end_s: float | None
    parameters: ParameterSet
    prior: Gaussian
    tally: EditLog
    truth: Truth | None
    settings: FilterSettings = field(default_factory=FilterSettings)
    provenance: Provenance = field(default_factory=Provenance)
    origin: AprioriSummary | None = None
    """Where the a priori came from, if any of it is from outside."""
    start: Values = field(default_factory=dict)
    """Values to start from in place of the a priori ones, if those cannot be propagated."""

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
