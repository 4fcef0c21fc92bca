"""An earlier solution at a later arc's epoch: all that the later arc can take from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.estimation.apriori_summary import AprioriSummary, DataSpan, Lineage
from odp.estimation.estimate import Estimate, residual_warnings, strain_warnings
from odp.fitting.apriori.summary import apriori_summary, contradictions_passed_on

_EARLIER = "Earlier in the chain"


@dataclass(frozen=True)
class Snapshot:
    """The square roots of the covariance have a row for each number, and share their columns: independent errors."""

    arc: Arc
    parameters: ParameterSet
    values: Values
    sqrt_covariances: dict[str, Floats]
    """By path."""
    states: dict[str, Floats]
    """Barycentric J2000, of the spacecraft, the planet and the moons; and zeros for "barycenter"."""
    state_sqrt_covariances: dict[str, Floats]
    gravity_radii_km: dict[str, float]
    lineage: Lineage
    """What a later arc's summary says of this solution and of those before it."""
    warnings: list[str]

    @classmethod
    def of(cls, estimate: Estimate, epoch_tdb_s: float) -> "Snapshot":
        time_s, parameters = epoch_tdb_s - estimate.arc.epoch, estimate.parameters
        bodies = [SPACECRAFT, *estimate.dynamics.system.names]
        indices = np.repeat([CRAFT, *range(len(bodies) - 1)], 6)
        weights = np.tile(np.eye(6), (len(bodies), 1))
        mapped = estimate.map(Gradient.relative(indices, NOBODY, time_s, weights, parameters.width))
        sqrt_covariance = np.hstack([mapped.partials @ estimate.sqrt_covariance, mapped.noise])
        # The added row is for a fixed component, whose column is -1.
        padded = np.pad(estimate.sqrt_covariance, ((0, 1), (0, mapped.noise.shape[1])))
        values = {each.path: estimate.values[each.path] for each in parameters}
        sqrt_covariances = {each.path: padded[parameters.columns(each.path)] for each in parameters}
        offset = f"bodies.{estimate.arc.planet}.offset"
        if (rate := f"{offset}_rate") in values and offset in values:
            values[offset] = values[offset] + time_s * values[rate]
            sqrt_covariances[offset] = sqrt_covariances[offset] + time_s * sqrt_covariances[rate]
        own = apriori_summary(estimate) or AprioriSummary()
        return cls(
            estimate.arc,
            parameters,
            values,
            sqrt_covariances,
            {"barycenter": np.zeros(6), **{body: estimate.trajectory.states(body, time_s)[0] for body in bodies}},
            {
                "barycenter": 0 * sqrt_covariance[:6],
                **dict(zip(bodies, np.split(sqrt_covariance, len(bodies)), strict=True)),
            },
            estimate.dynamics.system.gravity_radii_km,
            _lineage(estimate, own),
            _warnings(estimate, own),
        )


def _lineage(estimate: Estimate, own: AprioriSummary) -> Lineage:
    earlier, title = own.lineage or Lineage(), estimate.arc.title
    return Lineage(
        chain=[*earlier.chain, title],
        simulated=bool(estimate.arc.simulation or earlier.simulated),
        data=[*earlier.data, *data_spans(estimate)],
        contradictions=contradictions_passed_on(own, title),
    )


def _warnings(estimate: Estimate, own: AprioriSummary) -> list[str]:
    warnings = [*own.warnings, *residual_warnings(estimate.residuals)]
    warnings += strain_warnings(estimate.parameters, estimate.values)
    # A contradicted a priori is passed on by its lineage, since a later scale can answer it.
    warnings += [each.message for each in estimate.doubts if each.kind != "apriori" and each.message not in warnings]
    return [each if each.startswith(_EARLIER) else f"{_EARLIER}, in {estimate.arc.title}: {each}" for each in warnings]


def data_spans(estimate: Estimate) -> Iterator[DataSpan]:
    for data in estimate.residuals:
        for source in np.unique(data.sources[data.used]):
            times = estimate.arc.epoch + data.times_s[data.used & (data.sources == source)]
            yield DataSpan(
                arc=estimate.arc.title,
                kind=data.kind,
                source=data.source_names[source],
                first_tdb_s=float(times.min()),
                last_tdb_s=float(times.max()),
            )


def generator_factor(earlier: Arc, later: Arc) -> float:
    """From the generator's acceleration as one arc refers it to a mass and a time, to the same force in another."""

    def force(arc: Arc) -> float:
        table = arc.generator
        assert table is not None
        age_s = later.epoch - (arc.epoch if table.reference_time is None else table.reference_time)
        return (table.reference_mass or arc.spacecraft.mass) * 0.5 ** (age_s / table.half_life)

    return force(earlier) / force(later)
