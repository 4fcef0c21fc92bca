"""The audit of a fit: what estimating each omitted force or correction would do to each target."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from odp.core.arrays import Floats, Ints
from odp.core.errors import InputError
from odp.dynamics.force import Nodes
from odp.dynamics.partials.forced_response import displacements, effect_of
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.propagation.collocation import node_times_s
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import FitResult
from odp.estimation.verdict import Doubt
from odp.geometry.bplane import find_flyby
from odp.results.audit.harmonics import BodyView, omitted_harmonics
from odp.results.audit.media import omitted_media
from odp.results.audit.omitted import DataEffect, Omitted, omitted_drag, omitted_generator, omitted_sunlight
from odp.results.audit.update import TrialUpdate
from odp.results.types import Omission, OmissionEffect

MOST_SIGMAS = MOST_WIDENING = 3.0


class Audit(NamedTuple):
    omissions: list[Omission]
    doubts: list[Doubt]
    notes: list[str]


def audit(fitted: FitResult) -> Audit | None:
    """None if there is nothing to judge: no convergence, or no target with an error."""
    estimate = fitted.estimate
    if not estimate.converged or not (targets := dict(_targets(estimate))):
        return None
    nodes = estimate.trajectory.nodes(node_times_s(estimate.sensitivity.knots_s).ravel())
    try:
        forces = list(_omitted_forces(estimate, nodes))
    except (InputError, ValueError) as error:
        return Audit([], [], [f"What the arc leaves out could not be audited: {error}"])
    media = list(omitted_media(estimate.arc, fitted.linearization.problem.data))
    if not forces and not media:
        return Audit([], [], [])
    accelerations_km_s2 = [each.effect for each in forces if isinstance(each.effect, np.ndarray)]
    delays = [each.effect for each in media if isinstance(each.effect, DataEffect)]
    counts = [each.shape[2] for each in accelerations_km_s2] + [each.count for each in delays]
    none = np.empty((len(nodes.states), 3, 0))
    moved_km = displacements(estimate.sensitivity, np.concatenate([none, *accelerations_km_s2], axis=2))

    def columns(rows: Ints) -> Floats:
        by_forces = effect_of(moved_km, fitted.linearization.gradient.rows(rows))
        return np.hstack([by_forces, *(each.columns(rows) for each in delays)])

    update = TrialUpdate(fitted, columns, sum(counts))
    totals = {name: update.through_estimate(gradient) for name, (gradient, _) in targets.items()}
    for name, (gradient, _) in targets.items():
        direct = effect_of(moved_km, gradient)
        totals[name][:, : direct.shape[1]] += direct
    found = Audit([], [], [])
    for each, ends in zip(forces + media, pairwise(np.cumsum([0, *counts])), strict=True):
        value, sqrt_covariance = update.alone(trials := slice(*ends))
        effects = {name: _effect(totals[name][:, trials], value, sqrt_covariance, targets[name][1]) for name in targets}
        lines = each.arc_lines(estimate.arc)
        omission = Omission(
            key=each.key, what=each.what, dropped=each.dropped, guessed=each.guessed, arc_lines=lines, targets=effects
        )
        _judge(omission, each, found)
        if update.rivals_repairs(trials):
            message = (
                f"The arc {'drops' if each.dropped else 'leaves out'} {each.what}. The data cannot tell that from the "
                "fault that was repaired. Add it, and run again."
            )
            found.doubts.append(Doubt(kind="ambiguous", message=message, arc_lines=lines))
    return found


def _targets(estimate: Estimate) -> Iterator[tuple[str, tuple[Gradient, Floats]]]:
    """The partials of B·T, B·R and the time, and their covariance."""
    for name, target in estimate.arc.targets.items():
        with suppress(InputError):  # a burn that is yet to be designed will bring the flyby about
            flyby = find_flyby(estimate.dynamics, estimate.values, estimate.trajectory, name, target)
            gradient = flyby.gradient(estimate.trajectory, estimate.parameters).rows(slice(3))
            covariance = estimate.map(gradient).covariance(estimate.sqrt_covariance)
            least, most = np.linalg.eigvalsh(covariance[:2, :2])
            if least > 1e-12 * most and covariance[2, 2] > 0:
                yield name, (gradient, covariance)


def _omitted_forces(estimate: Estimate, nodes: Nodes) -> Iterator[Omitted]:
    scene = nodes.scene
    for index, body in enumerate(estimate.dynamics.system.bodies):
        own = slice(3 * index, 3 * index + 3)
        spin_rad_s = scene.angle_rates_rad_s[0, own][2]
        view = BodyView(nodes.states[:, :3] - scene.positions_km[:, own], scene.angles_rad[:, own], spin_rad_s)
        yield from omitted_drag(estimate, nodes, body.name, view.least_distance_km)
        yield from omitted_harmonics(estimate.arc, body, estimate.values, view)
    yield from omitted_sunlight(estimate, nodes)
    yield from omitted_generator(estimate, nodes)


def _effect(by_trial: Floats, value: Floats, sqrt_covariance: Floats, covariance: Floats) -> OmissionEffect:
    """The plane and the time are judged apart, and the worse counts."""
    shift, added = by_trial @ value, by_trial @ sqrt_covariance
    plane, time_sigma_s = np.linalg.cholesky(covariance[:2, :2]), np.sqrt(covariance[2, 2])
    sigmas = np.linalg.norm(solve_triangular(plane, shift[:2], lower=True)), abs(shift[2]) / time_sigma_s
    growths = np.linalg.norm(solve_triangular(plane, added[:2], lower=True), 2), np.linalg.norm(added[2]) / time_sigma_s
    return OmissionEffect(
        shift_km=float(np.linalg.norm(shift[:2])),
        shift_sigmas=float(max(sigmas)),
        widening=float(np.hypot(1.0, max(growths))),
    )


def _judge(omission: Omission, omitted: Omitted, found: Audit) -> None:
    found.omissions.append(omission)

    def excess(effect: OmissionEffect) -> tuple[bool, float]:
        return effect.shift_sigmas > MOST_SIGMAS, max(effect.shift_sigmas, effect.widening)

    target, effect = max(omission.targets.items(), key=lambda each: excess(each[1]))
    moves, widens = effect.shift_sigmas > MOST_SIGMAS, effect.widening > MOST_WIDENING
    message = (
        f"The arc {'drops' if omission.dropped else 'leaves out'} {omission.what}. To estimate it would move {target} "
        f"by {effect.shift_sigmas:.1f} sigmas ({effect.shift_km:.3g} km), "
        f"and widen its errors {effect.widening:.1f} times."
    )
    # What is only guessed at must show in the data, or must matter even if the guess is ten times too large.
    is_clear = effect.shift_sigmas > MOST_SIGMAS * effect.widening or effect.widening > 10 * MOST_WIDENING
    if is_clear if omitted.guessed else moves or widens:
        kind = "omitted_correction" if isinstance(omitted.effect, DataEffect) else "omitted_force"
        found.doubts.append(
            Doubt(
                kind=kind,
                message=message,
                target=target,
                effect_sigmas=effect.shift_sigmas,
                arc_lines=omission.arc_lines,
            )
        )
    elif moves or widens:
        found.notes.append(f"{message} That rests on a rule of thumb for its size.")
