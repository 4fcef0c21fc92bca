"""A least-squares problem: its dynamics, data, parameters and a priori."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.errors import Provenance
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.model import Dynamics
from odp.estimation.apriori_summary import AprioriSummary
from odp.estimation.faults import Fault
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.settings import FilterSettings
from odp.geometry.bplane import Target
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
    edit_log: EditLog
    truth: Truth | None
    settings: FilterSettings = field(default_factory=FilterSettings)
    provenance: Provenance = field(default_factory=Provenance)
    origin: AprioriSummary | None = None
    """Where the a priori came from, if any of it is from outside."""
    start: Values = field(default_factory=dict)
    """Values to start from in place of the a priori ones, if those cannot be propagated."""
    targets: Mapping[str, Target] = field(default_factory=dict)
    """The flybys on which a fault's effect is measured."""
    faults: tuple[Fault, ...] = ()
    """Those that the parameters, the sigmas and `left_out` allow for."""
    left_out: Mask | np.bool_ = np.False_
    """Rows that are never fitted."""
    local_paths: frozenset[str] = frozenset()
    """The parameters that the filter may eliminate as it passes. They come last."""
    local_parameters: ParameterSet | None = None
    """Those, once `split` has taken them out of `parameters` and `prior`."""

    @cached_property
    def all_parameters(self) -> ParameterSet:
        return ParameterSet([*self.parameters, *self.local_parameters]) if self.local_parameters else self.parameters

    def split(self) -> "Problem":
        """The same problem, with its local parameters apart."""
        if not (local := [each for each in self.parameters if each.path in self.local_paths]):
            return self
        others = ParameterSet(each for each in self.parameters if each.path not in self.local_paths)
        return replace(self._with_columns(others), local_parameters=ParameterSet(local))

    def merged(self) -> "Problem":
        """The same problem, with a column for every parameter."""
        return (
            replace(self._with_columns(self.all_parameters), local_parameters=None) if self.local_parameters else self
        )

    def _with_columns(self, parameters: ParameterSet) -> "Problem":
        return replace(self, parameters=parameters, prior=self.prior.rearranged(self.parameters, parameters))

    def with_faults(self, faults: Sequence[Fault]) -> "Problem":
        """The problem that allows for these too. They may come from another problem with the same data."""
        if not (faults := [each for each in faults if each not in self.faults]):
            return self
        every = [*self.parameters, *(each.parameter for each in faults if each.parameter)]
        parameters = ParameterSet(sorted(every, key=lambda each: each.path in self.local_paths))
        factors, left_out = np.ones(self.slices[-1].stop), np.zeros(self.slices[-1].stop, dtype=bool)
        for each in faults:
            factors[each.rows] *= each.noise_factor or 1.0
            left_out[each.rows] |= each.is_left_out
        data = [
            each if (factors[rows] == 1).all() else each.with_sigmas(each.sigmas * factors[rows])
            for each, rows in zip(self.data, self.slices, strict=True)
        ]
        return replace(
            self._with_columns(parameters),
            data=data,
            faults=(*self.faults, *faults),
            left_out=self.left_out | left_out,
        )

    def prior_values(self) -> dict[str, Floats]:
        return self.dynamics.prior_values() | self.all_parameters.prior_values()

    @cached_property
    def slices(self) -> list[slice]:
        """Where each kind of data lies among all the rows."""
        ends = np.cumsum([0, *map(len, self.data)]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    def moved(self, values: Values, step: Floats, batch_step_km_s2: Floats) -> dict[str, Floats]:
        """The values after a step in all the parameters and one in the stochastic numbers."""
        moved, first = self.all_parameters.moved(values, step), 0
        for each in self.dynamics.stochastics:
            size = values[each.path].size
            moved[each.path] = values[each.path] + batch_step_km_s2[first : first + size].reshape(each.shape)
            first += size
        return moved
