"""The Monte Carlo through a sequence of burns: design, choose between burning and cancelling, execute, and go on.

Each design sees the true departure from the reference plus its OD error. It takes the least total Δv that meets the
aim, over its own burn and any that is chosen with it. The burn then gets its execution errors (Gates 1963).
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from odp.arc.schema import Arc
from odp.core.arrays import Floats, Mask
from odp.maneuvers.decision import WORTHWHILE
from odp.maneuvers.plan import DesignBurn, Plan
from odp.tour.knowledge import LegErrors
from odp.tour.reference import ALTITUDE, ReferenceLeg

_LOOK_AHEAD_PAIRS = 8
"""The mean cost of the next design is taken over this many opposite pairs of errors."""
_LEAST_SAVING_KM_S = 5e-8
_CHUNK = 2000
_MET = 1e-4


def least_burns(partials: list[Floats], changes: Floats, halvings: int = 36) -> Floats:
    """The (..., burns, 3) Δv of one burn or two, with the least Σ |Δv| that makes (..., rows) changes.

    For two, (|a| + |b|)² is the least of |a|²/s + |b|²/(1 - s) over the share s. On the axes where K₁K₁ᵀ is
    diag(α) and K₂K₂ᵀ is diag(1 - α), that is Σ c² / (sα + (1 - s)(1 - α)), which is convex in s.
    """
    sizes = np.linalg.norm(np.hstack(partials), axis=1)
    if len(partials) == 1:
        return (changes / sizes @ np.linalg.pinv(partials[0] / sizes[:, None], rcond=1e-14).T)[..., None, :]
    axes, gains, rows = np.linalg.svd(np.hstack(partials) / sizes[:, None], full_matrices=False)
    alphas, turn = np.linalg.eigh(rows[:, :3] @ rows[:, :3].T)
    wanted, rows = changes / sizes @ (axes / gains) @ turn, turn.T @ rows
    squares, slopes, rest = wanted**2, 2 * alphas - 1, 1 - alphas
    share = np.full((*changes.shape[:-1], 1), 0.5)
    for halving in range(2, halvings + 2):
        share += np.copysign(0.5**halving, (squares / (rest + share * slopes) ** 2) @ slopes)[..., None]
    both = wanted / (rest + share * slopes) @ rows
    return np.stack([share * both[..., :3], (1 - share) * both[..., 3:]], axis=-2)


@dataclass(frozen=True)
class LinearDesign:
    """One design, on J2000 axes. Arrays of samples may have any leading axes."""

    arc: Arc
    leg: ReferenceLeg
    plan: Plan
    od: Floats
    """A square root of the covariance of its prediction."""

    @property
    def burn(self) -> DesignBurn:
        return self.plan.burns[0]

    @property
    def rows(self) -> Floats:
        """From a departure to the miss of the aim."""
        return self.leg.aim_rows @ self.leg.by_state

    def commands_km_s(self, misses: Floats, about_km_s: Floats | None = None, halvings: int = 36) -> Floats:
        """The (..., burns, 3) Δvs that remove the misses which `about_km_s`, or else the reference's, would leave."""
        partials = [self.rows @ self.leg.by_burn(burn) for burn in self.plan.burns]
        kept_km_s = np.array([self.leg.kept_km_s[burn] for burn in self.plan.burns])
        about_km_s = self.reference_km_s if about_km_s is None else about_km_s
        return kept_km_s + least_burns(
            partials, np.hstack(partials) @ (about_km_s - kept_km_s).ravel() - misses, halvings
        )

    @property
    def reference_km_s(self) -> Floats:
        return np.array([self.leg.dvs_km_s[burn] for burn in self.plan.burns])

    def executed_km_s(self, commands_km_s: Floats, normals: Floats) -> Floats:
        """With the errors of whichever engine each size calls for. A Δv of zero is not executed."""
        sizes = np.linalg.norm(commands_km_s, axis=-1, keepdims=True)
        is_main, model = self.burn.uses_main_engine(sizes), np.zeros((4, *sizes.shape))
        for rows in filter(np.any, (is_main & (sizes > 0), ~is_main & (sizes > 0))):
            model[:, rows] = np.array(astuple(self.burn.gates(self.arc, sizes[rows][:1])))[:, None]
        fixed, proportional, pointing_fixed, pointing = model
        along, across = np.hypot(fixed, proportional * sizes), np.hypot(pointing_fixed, pointing * sizes)
        axis = commands_km_s / np.maximum(sizes, 1e-300)
        errors = across * normals + (along - across) * axis * np.sum(axis * normals, axis=-1, keepdims=True)
        return commands_km_s + errors

    def moved(self, dvs_km_s: Floats) -> Floats:
        """The departure that these make, in place of the reference's Δv."""
        return (dvs_km_s - self.leg.dvs_km_s[self.burn]) @ self.leg.by_burn(self.burn).T


class _Outlook(NamedTuple):
    rms_miss_km: Floats
    risk: Floats
    total_km_s: Floats
    """The mean Δv through the next design."""


def _outlook(
    design: LinearDesign, following: LinearDesign | None, estimates: Floats, commands_km_s: Floats, normals: Floats
) -> _Outlook:
    """What executing the design's own burn as commanded would lead to. The next design is taken to know every error."""
    leg = design.leg
    executed_km_s = design.executed_km_s(commands_km_s[:, None], normals[:, :3])
    own, errors = estimates[:, None] + design.moved(executed_km_s), normals[:, 3:] @ design.od.T
    rows = leg.miss_rows_km @ leg.by_state
    squares_km2 = np.mean(np.sum((own @ rows.T) ** 2, axis=-1), axis=1) + np.sum((rows @ design.od) ** 2)
    heights_km, floor_km = own @ leg.by_state[ALTITUDE], design.arc.targets[leg.name].min_altitude or 0.0
    sigmas_km = np.sqrt(heights_km.var(axis=1) + np.sum((leg.by_state[ALTITUDE] @ design.od) ** 2) + 1e-18)
    risk = ndtr((floor_km - leg.arrival.values[ALTITUDE] - heights_km.mean(axis=1)) / sigmas_km)
    total_km_s = np.linalg.norm(executed_km_s, axis=-1).mean(axis=1)
    if following is not None:
        ahead = own + errors if following.leg is leg else (own + errors) @ following.leg.from_before.T
        next_km_s = following.commands_km_s(ahead @ following.rows.T, halvings=12)
        total_km_s = total_km_s + np.linalg.norm(next_km_s, axis=-1).sum(axis=-1).mean(axis=1)
    return _Outlook(np.sqrt(squares_km2), risk, total_km_s)


def cancels(design: LinearDesign, following: LinearDesign | None, estimates: Floats, commands_km_s: Floats) -> Mask:
    """For each sample, whether `odp maneuver` would advise cancelling: see `decision.advise`."""
    half = np.random.default_rng(0).standard_normal((_LOOK_AHEAD_PAIRS, 9))
    half = np.hstack([np.linalg.qr(part)[0] for part in np.split(half, [3], axis=1)]) * np.sqrt(_LOOK_AHEAD_PAIRS)
    normals, settings = np.vstack([half, -half]), design.burn.design
    burn, cancel = (
        _outlook(design, following, estimates, each, normals) for each in (commands_km_s, 0 * commands_km_s)
    )
    if following is None:
        cancelled = burn.rms_miss_km >= (1 - WORTHWHILE) * cancel.rms_miss_km
    else:
        cancelled = cancel.total_km_s - burn.total_km_s < _LEAST_SAVING_KM_S
    # A later burn for the same flyby can still mend a miss, so only the last is held to the limits.
    if following is None or following.leg is not design.leg:
        cancelled &= cancel.rms_miss_km <= np.maximum(settings.max_miss or np.inf, burn.rms_miss_km)
        cancelled &= cancel.risk <= settings.max_risk
    return cancelled


@dataclass(frozen=True)
class SampledBurn:
    """One burn in every sample."""

    design: LinearDesign
    od_errors: Floats
    normals: Floats
    """Of its execution errors."""
    cancelled: Mask
    executed_km_s: Floats


@dataclass(frozen=True)
class SampledLeg:
    leg: ReferenceLeg
    disturbances: Floats
    burns: list[SampledBurn]
    misses: Floats
    """(samples, QUANTITIES): the true flyby less the reference's."""


def sample(
    arc: Arc, legs: list[ReferenceLeg], errors: list[LegErrors], count: int, seed: int, *, may_cancel: bool
) -> Iterator[SampledLeg]:
    """In the linear model."""
    random, departures = np.random.default_rng(seed), np.zeros((count, 6))
    designs = [
        LinearDesign(arc, leg, plan, od)
        for leg, own in zip(legs, errors, strict=True)
        for plan, od in zip(leg.plans, own.designs, strict=True)
    ]
    sequence = zip(designs, [*designs[1:], None], strict=True)
    for leg, own in zip(legs, errors, strict=True):
        disturbances, od_errors = own.draw(random, count)
        departures, burns = departures @ leg.from_before.T + disturbances, []
        for od, (design, following) in zip(od_errors, sequence, strict=False):
            estimates, normals = departures + od, random.standard_normal((count, 3))
            commands_km_s, cancelled = (
                design.commands_km_s(estimates @ design.rows.T)[:, 0],
                np.zeros(count, dtype=bool),
            )
            for rows in (slice(first, first + _CHUNK) for first in range(0, count * may_cancel, _CHUNK)):
                cancelled[rows] = cancels(design, following, estimates[rows], commands_km_s[rows])
            executed_km_s = design.executed_km_s(commands_km_s * ~cancelled[:, None], normals)
            departures = departures + design.moved(executed_km_s)
            burns.append(SampledBurn(design, od, normals, cancelled, executed_km_s))
        yield SampledLeg(leg, disturbances, burns, departures @ leg.by_state.T)


def propagate_sample(sampled: list[SampledLeg], index: int) -> tuple[Floats, Floats]:
    """One sample again, with the same errors and cancellations, but propagated and targeted in the full model.

    It gives the size of each burn, and each flyby's miss in QUANTITIES.
    """
    offset, sizes_km_s, misses = np.zeros(6), [], []
    for each in sampled:
        leg = each.leg
        offset = leg.propagate(leg.before, leg.nodes[0], offset) if leg.before else offset
        offset = offset + np.linalg.solve(leg.to_flyby[0], each.disturbances[index])
        for number, burn in enumerate(each.burns):
            design, command_km_s = burn.design, np.zeros(3)
            if not burn.cancelled[index]:
                command_km_s = _target(design, number, offset, burn.od_errors[index])
            executed_km_s = design.executed_km_s(command_km_s, burn.normals[index])
            offset = offset + np.pad(executed_km_s - leg.dvs_km_s[design.burn], (3, 0))
            offset = leg.propagate(leg.nodes[number], leg.nodes[number + 1], offset)
            sizes_km_s.append(float(np.linalg.norm(executed_km_s)))
        misses.append(leg.quantities(offset) - leg.quantities(np.zeros(6)))
    return np.array(sizes_km_s), np.array(misses)


def _target(design: LinearDesign, number: int, offset: Floats, od_error: Floats) -> Floats:
    """The design's first Δv, by Newton steps on the reference's partials."""
    leg = design.leg
    commands_km_s = design.commands_km_s(design.rows @ (leg.to_flyby[number] @ offset + od_error))
    for _ in range(12):
        changes, moved = dict(zip(design.plan.burns, commands_km_s - design.reference_km_s, strict=True)), offset
        for later in range(number, len(leg.burns)):
            moved = moved + np.pad(changes.get(leg.burns[later], np.zeros(3)), (3, 0))
            moved = leg.propagate(leg.nodes[later], leg.nodes[later + 1], moved)
        miss = leg.aim_rows @ (leg.quantities(moved) - leg.quantities(np.zeros(6))) + design.rows @ od_error
        commands_km_s = design.commands_km_s(miss, commands_km_s)
        if np.abs(miss).max() < _MET * max(1.0, np.abs(design.rows @ design.od).max()):
            break
    return commands_km_s[0]
