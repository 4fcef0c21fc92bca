"""The statistical Δv of a sequence of encounters."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc, require_arc
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.records import Record, unwritten
from odp.estimation.iteration import one_thread
from odp.geometry.bplane import Ellipse
from odp.maneuvers.plan import design_cutoff, maneuvers_of
from odp.results.types import SUMMARY_FORMAT
from odp.tour.knowledge import leg_errors
from odp.tour.reference import ALTITUDE, reference_arc, reference_legs, sequence_of, target_reference
from odp.tour.sampling import SampledBurn, SampledLeg, propagate_sample, sample

_FEWEST_SAMPLES, _MOST_SAMPLES = 100, 1_000_000
_LINEAR_ENOUGH = 0.03
"""The part of a mean Δv, or of a delivery's RMS miss, by which the full model may differ without a warning."""


@dataclass(frozen=True, kw_only=True)
class DvSpread(Record):
    """A Δv's size over the samples, in m/s. A cancelled burn counts as zero."""

    deterministic: float
    """With no errors at all."""
    mean: float
    sigma: float
    p95: float
    p99: float
    samples: Floats | None = unwritten(default=None)

    @classmethod
    def of(cls, deterministic_km_s: float, sizes_km_s: Floats) -> "DvSpread":
        sizes = sizes_km_s * M_PER_KM
        p95, p99 = np.quantile(sizes, [0.95, 0.99]).tolist()
        mean, sigma = float(sizes.mean()), float(sizes.std())
        return cls(deterministic=deterministic_km_s * M_PER_KM, mean=mean, sigma=sigma, p95=p95, p99=p99, samples=sizes)


@dataclass(frozen=True, kw_only=True)
class BurnStatistics(Record):
    """One burn of the sequence."""

    time: str
    cutoff: str
    target: str
    together_with: str | None
    od: Ellipse
    """The design's OD errors, in its target's B-plane."""
    dv_m_s: DvSpread
    cancelled: float
    """The part of the samples."""


@dataclass(frozen=True, kw_only=True)
class DeliveryStatistics(Record):
    """The true flybys about the reference's."""

    body: str
    tca: str
    altitude_km: float
    """The reference's."""
    dispersion: Ellipse
    altitude_sigma_km: float
    rms_miss_km: float
    """In what the aim holds fixed, with a time counted as V∞ Δt."""
    p99_miss_km: float
    too_low: float
    """The part of the samples that hit the body, or pass under its `min_altitude`."""
    dv_m_s: DvSpread
    """Of the burns that aim at it."""
    misses: Floats | None = unwritten(default=None)
    """For each sample, B·T and B·R in km and the linearized time in s."""


@dataclass(frozen=True)
class Compared(Record):
    """One figure over the checked samples, in the linear model and in the full one."""

    linear: float
    propagated: float
    largest_difference: float
    """In any one sample."""


@dataclass(frozen=True, kw_only=True)
class LinearityCheck(Record):
    """Some samples again, with the same errors and cancellations, propagated and targeted in the full model."""

    samples: int
    lost: int
    """How many more hit a body."""
    mean_dv_m_s: dict[str, Compared]
    mean_total_m_s: Compared
    rms_miss_km: dict[str, Compared]


@dataclass(frozen=True, kw_only=True)
class StatisticalDv(Record):
    """The result of `odp.statistical_dv`. `to_json()` is the content of deltav.json."""

    format: int = SUMMARY_FORMAT
    arc: str
    case: str | None
    simulated: bool
    samples: int
    seed: int
    may_cancel: bool
    burns: dict[str, BurnStatistics]
    deliveries: dict[str, DeliveryStatistics]
    total_m_s: DvSpread
    check: LinearityCheck | None
    warnings: list[str]
    notes: list[str]


def statistical_dv(
    arc: Arc, samples: int = 10_000, *, seed: int = 1, propagated: int = 10, may_cancel: bool = True
) -> StatisticalDv:
    """A Monte Carlo through an arc's burns and flybys, with OD errors, execution errors and cancelling.

    The burns are first designed in turn, which gives a reference trajectory. The samples are linear about that, and
    the first `propagated` of them are repeated in the full model.
    """
    require_arc(arc, "statistical_dv")
    if not _FEWEST_SAMPLES <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples: must be from {_FEWEST_SAMPLES} to {_MOST_SAMPLES:,}, and is {samples}.")
    if not 0 <= propagated <= samples:
        raise InputError(f"propagated: must be from 0 to the {samples} samples, and is {propagated}.")
    if seed < 0:
        raise InputError(f"seed: must not be negative, and is {seed}.")
    plans = sequence_of(arc)
    with one_thread():
        reference, aims = target_reference(arc, plans)
        legs = reference_legs(reference, plans, aims)
        errors = leg_errors(reference_arc(arc, reference), legs, reference.dvs_km_s)
        sampled = list(sample(arc, legs, errors, samples, seed, may_cancel=may_cancel))
        check = _check(sampled, propagated) if propagated else None
    burns = [burn for each in sampled for burn in each.burns]
    deliveries = {each.leg.name: _delivery(arc, each) for each in sampled}
    counted = {plan.burns[0].path for plan in plans}
    left = ", ".join(burn.name for burn in maneuvers_of(arc) if burn.path not in counted)
    notes = [f"Not counted, since they lie before the epoch or after the last flyby: {left}."] * bool(left)
    notes += ["The reference starts from the a priori state, not from a fit to the data."] * bool(arc.tracking.files)
    return StatisticalDv(
        arc=arc.title,
        case=arc.source.case,
        simulated=True,
        samples=samples,
        seed=seed,
        may_cancel=may_cancel,
        burns={burn.design.burn.name: _burn(arc, burn) for burn in burns},
        deliveries=deliveries,
        total_m_s=_spread(burns),
        check=check,
        warnings=_warnings(deliveries, check, propagated),
        notes=[*reference.dynamics.notes, *notes],
    )


def _spread(burns: list[SampledBurn]) -> DvSpread:
    deterministic_km_s = sum(float(np.linalg.norm(burn.design.reference_km_s[0])) for burn in burns)
    return DvSpread.of(deterministic_km_s, np.sum([np.linalg.norm(b.executed_km_s, axis=1) for b in burns], axis=0))


def _burn(arc: Arc, sampled: SampledBurn) -> BurnStatistics:
    design = sampled.design
    od = design.leg.by_state @ design.od
    return BurnStatistics(
        time=format_time(design.burn.tdb_s, "UTC"),
        cutoff=format_time(design_cutoff(arc, design.burn), "UTC"),
        target=design.leg.name,
        together_with=design.plan.burns[1].name if len(design.plan.burns) > 1 else None,
        od=Ellipse.of(od @ od.T),
        dv_m_s=_spread([sampled]),
        cancelled=float(sampled.cancelled.mean()),
    )


def _misses_km(sampled: SampledLeg, misses: Floats) -> Floats:
    return misses @ sampled.leg.miss_rows_km.T


def _delivery(arc: Arc, sampled: SampledLeg) -> DeliveryStatistics:
    arrival, misses = sampled.leg.arrival, sampled.misses
    sizes_km, floor_km = np.linalg.norm(_misses_km(sampled, misses), axis=1), arc.targets[sampled.leg.name].min_altitude
    return DeliveryStatistics(
        body=arrival.flyby.body,
        tca=format_time(arrival.tdb_s),
        altitude_km=float(arrival.values[ALTITUDE]),
        dispersion=Ellipse.of(misses.T @ misses / len(misses)),
        altitude_sigma_km=float(misses[:, ALTITUDE].std()),
        rms_miss_km=_rms(sizes_km),
        p99_miss_km=float(np.quantile(sizes_km, 0.99)),
        too_low=float(np.mean(arrival.values[ALTITUDE] + misses[:, ALTITUDE] < (floor_km or 0.0))),
        dv_m_s=_spread(sampled.burns),
        misses=misses[:, :3],
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _check(sampled: list[SampledLeg], count: int) -> LinearityCheck | None:
    """None if every sample is lost."""
    done = {}
    for index in range(count):
        with suppress(InputError):
            done[index] = propagate_sample(sampled, index)
    if not done:
        return None
    rows, burns = list(done), [burn for each in sampled for burn in each.burns]
    full_m_s, full_misses = (
        np.array([sizes for sizes, _ in done.values()]) * M_PER_KM,
        np.array([m for _, m in done.values()]),
    )
    linear_m_s = np.column_stack([np.linalg.norm(burn.executed_km_s[rows], axis=1) for burn in burns]) * M_PER_KM

    def means(linear: Floats, full: Floats) -> Compared:
        return Compared(float(linear.mean()), float(full.mean()), float(np.abs(full - linear).max()))

    def misses(number: int) -> Compared:
        linear, full = (
            _misses_km(sampled[number], each) for each in (sampled[number].misses[rows], full_misses[:, number])
        )
        sizes = (np.linalg.norm(each, axis=1) for each in (linear, full))
        return Compared(_rms(next(sizes)), _rms(next(sizes)), float(np.linalg.norm(full - linear, axis=1).max()))

    return LinearityCheck(
        samples=len(done),
        lost=count - len(done),
        mean_dv_m_s={burn.design.burn.name: means(linear_m_s[:, i], full_m_s[:, i]) for i, burn in enumerate(burns)},
        mean_total_m_s=means(linear_m_s.sum(axis=1), full_m_s.sum(axis=1)),
        rms_miss_km={each.leg.name: misses(number) for number, each in enumerate(sampled)},
    )


def _warnings(deliveries: dict[str, DeliveryStatistics], check: LinearityCheck | None, propagated: int) -> list[str]:
    warnings = [
        f"{name}: {100 * each.too_low:.2g} % of the samples hit {each.body.capitalize()} or pass too low."
        for name, each in deliveries.items()
        if each.too_low
    ]
    if lost := (check.lost if check else propagated):
        warnings.append(f"{lost} of the {propagated} propagated samples hit a body, or lost their flyby.")
    figures = {"mean total Δv": check.mean_total_m_s} if check else {}
    figures |= {f"RMS miss at {name}": each for name, each in check.rms_miss_km.items()} if check else {}
    return warnings + [
        f"The full model's {name} is {each.propagated:.4g}, and the linear model's {each.linear:.4g}. "
        "The errors are too large for these statistics to hold."
        for name, each in figures.items()
        if abs(each.propagated - each.linear) > _LINEAR_ENOUGH * each.linear + 1e-3
    ]
