"""What an arc's prior takes from outside its own tables, as one value that can be sent to another machine."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.limits import MAX_PARAMETERS
from odp.core.parameters import Parameter, ParameterSet, component_names
from odp.core.spelling.names import nearest
from odp.core.spelling.units import unit_size
from odp.dynamics.initial_state import SPACECRAFT, Prior
from odp.estimation.apriori_summary import AprioriSummary
from odp.measurements.base import Measurements

_SAME_TIME_S = 1e-3


class AprioriValue(NamedTuple):
    """A prior for one number. None leaves the arc's own."""

    value: float | None
    sigma: float | None
    always: bool
    """Whether it holds even where the arc gives no sigma."""
    consider: bool | None = None


@dataclass(frozen=True)
class ExternalApriori(Prior):
    apriori_values: Mapping[str, AprioriValue] = field(default_factory=dict)
    """By the name of the number."""
    scales: Mapping[str, float] = field(default_factory=dict)
    required: Mapping[str, str] = field(default_factory=dict)
    """The numbers that a user has named, each with the key that names it."""
    units: Mapping[str, str] = field(default_factory=dict)
    """For each number of a covariance file, the internal unit of the kind that the file gives it."""
    origin: AprioriSummary | None = None
    """For the summary: the solutions used, the data behind them, and warnings."""
    notes: list[str] = field(default_factory=list)
    truth: Prior | None = None
    """The prior from which a simulation's truth is drawn."""

    def applied(self, parameter: Parameter) -> Parameter:
        if not self.apriori_values and not self.scales:
            return parameter
        value, sigma, consider = parameter.value.copy(), parameter.sigma.copy(), parameter.consider
        for component, name in enumerate(component_names(parameter)):
            apriori = self.apriori_values.get(name)
            if apriori is not None and (apriori.always or sigma[component] > 0):
                value[component] = value[component] if apriori.value is None else apriori.value
                sigma[component] = sigma[component] if apriori.sigma is None else apriori.sigma
                consider = consider if apriori.consider is None or parameter.sigma.any() else apriori.consider
        return replace(parameter, value=value, sigma=sigma * scale_of(self.scales, parameter.path), consider=consider)

    def check(self, arc: Arc, parameters: ParameterSet) -> None:
        """Everything that the user has named must be estimated or considered."""
        for name, key in self.required.items():
            if name not in parameters.names:
                suggestion = nearest(name, parameters.names)
                raise arc.error(
                    key, f"the arc neither estimates nor considers {name}. {suggestion} Or give it a sigma."
                )
            own = parameters.owners[parameters.names.index(name)].unit
            try:
                unit_size(own, self.units.get(name, own))
            except ValueError:
                raise arc.error(key, f"{name} has the wrong kind of unit there. Give it one like {own!r}.") from None
        check_groups(arc, parameters)

    def origin_with(self, data: Iterable[Measurements], epoch_tdb_s: float) -> AprioriSummary | None:
        """The origin, with a warning for each kind of these data that an earlier arc has used."""
        if self.origin is None or self.origin.lineage is None:
            return self.origin
        warnings = []
        for each in data:
            times, twice = epoch_tdb_s + each.times_s, np.zeros(len(each), dtype=bool)
            arcs: dict[str, None] = {}
            for span in self.origin.lineage.data:
                if span.kind == each.kind and span.source in each.source_names:
                    inside = (times > span.first_tdb_s - _SAME_TIME_S) & (times < span.last_tdb_s + _SAME_TIME_S)
                    inside &= each.sources == each.source_names.index(span.source)
                    twice |= inside
                    arcs |= {span.arc: None} if inside.any() else {}
            if twice.any():
                warnings.append(
                    f"{twice.sum() // len(each.components)} {each.kind} points count twice: the prior already holds "
                    f"the data of those times, from {', '.join(arcs)}. So the sigmas are too small. Cut the earlier "
                    "arc off at this epoch, or take only its values, with prior.values."
                )
        return replace(self.origin, warnings=[*self.origin.warnings, *warnings])


@lru_cache(maxsize=MAX_PARAMETERS)
def groups_of(path: str) -> tuple[str, ...]:
    """The scale groups that a parameter is in, the narrowest first.

    The moons' states are bound closely to the gravity that was fitted with them. Only if both are scaled do the
    moons' sigmas grow by the same factor at all times.
    """
    table, _, rest = path.partition(".")
    if table == SPACECRAFT:
        return (SPACECRAFT,)
    body, _, key = rest.partition(".")
    return (body, "moons") if table == "bodies" and not key.startswith("offset") else ()


def scale_of(scales: Mapping[str, float], path: str) -> float:
    for group in groups_of(path):
        if group in scales:
            return scales[group]
    return 1.0


def kept_correlation(scales: Floats) -> Floats:
    """The factor on the correlation of each two numbers that have these scales.

    Their covariance grows by the smaller scale squared, so the rest of the larger is a new, independent error. To keep
    the correlation would tie the spacecraft firmly to five times a moon's error: a new constraint, and a false one.
    The factor is exp(-|ln a - ln b|), a correlation matrix, so by Schur's theorem a prior stays positive definite.
    """
    return np.minimum.outer(scales, scales) / np.maximum.outer(scales, scales)


def column_scales(scales: Mapping[str, float], names: Iterable[str]) -> Floats:
    return np.array([scale_of(scales, name) for name in names])


def check_groups(arc: Arc, parameters: ParameterSet) -> None:
    present = {group for owner in parameters.owners for group in groups_of(owner.path)}
    for key in ("sigma_scale", "likelihood") if arc.prior else ():
        for group in getattr(arc.prior, key) or ():
            if group not in present:
                raise arc.error(
                    f"prior.{key}", f"nothing of {group} has a prior sigma to scale. Give it one, or remove it here."
                )
