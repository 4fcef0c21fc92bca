"""How a fit's targets answer to its data: to a change in any rows, and to a whole pass going out or coming in.

With A and r a pass's weighted partials and residuals, P the fit's covariance and G the partials of a target, to
leave the pass out moves the target, and adds to its covariance,

    -G P Aᵀ (I - A P Aᵀ)⁻¹ r        and        G P Aᵀ (I - A P Aᵀ)⁻¹ A P Gᵀ

To bring in rows that were left out, both signs change. Nothing is fitted again.
Reference: Cook and Weisberg (1982), Residuals and Influence in Regression.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.filter.projection import Functions, Projection
from odp.estimation.filter.srif import STATE, triangle
from odp.estimation.filter.staging import craft_span_s
from odp.estimation.linearization import LinearFit, Linearization
from odp.estimation.verdict import PassInfluence
from odp.geometry.bplane import find_flyby

_LINEAR_SIGMAS = 10_000
_ROUNDING = 1e-10
"""Of a leverage. It bounds the widening from a pass that alone determines something."""


class Effect(NamedTuple):
    """A move of the target that is moved most; or, in an arc with no targets, of the trajectory's last position."""

    target: str | None
    sigmas: float
    km: float

    def __str__(self) -> str:
        what = f"the B-plane of {self.target}" if self.target else "the last position"
        if self.sigmas > _LINEAR_SIGMAS:
            return f"{what} by over {_LINEAR_SIGMAS:,} sigmas"
        return f"{what} by {self.km:.3g} km ({self.sigmas:.1f} sigmas)"


class Targets:
    """Three numbers for each target: B·T, B·R and the time of flight. Then three for the last position."""

    def __init__(self, here: Linearization, fit: LinearFit) -> None:
        problem, trajectory = here.problem, here.trajectory
        self.here, self.names, parts, values = here, list[str](), [], []
        for name, target in problem.targets.items():
            with suppress(InputError):  # mapping says why there is no such flyby
                flyby = find_flyby(problem.dynamics, here.values, trajectory, name, target)
                parts.append(flyby.gradient(trajectory, problem.parameters).rows(slice(3)))
                self.names.append(name)
                values.append(flyby.values[:3])
        self.values = np.concatenate([*values, trajectory.states(SPACECRAFT, trajectory.end_s)[0, :3]])
        parts.append(Gradient.relative(CRAFT, NOBODY, trajectory.end_s, np.eye(3, 6), problem.parameters.width))
        self.gradient = Gradient.stack(parts, problem.parameters.width)
        self.functions = _functions(here, self.gradient)
        whole = Projection(fit.information, fit.posterior.sqrt_covariance).sqrt_covariance(self.functions)
        self._sqrt_covariances = [triangle(each.T).T for each in np.split(whole, len(parts))]

    def in_sigmas(self, moves: Floats) -> list[Floats]:
        """Columns of moves, cut by target and whitened. What is held fixed counts as not moved."""
        pairs = zip(self._sqrt_covariances, np.split(moves, len(self._sqrt_covariances)), strict=True)
        return [
            solve_triangular(sqrt_covariance, own, lower=True) if np.diag(sqrt_covariance).all() else 0 * own
            for sqrt_covariance, own in pairs
        ]

    def effect(self, moves: Floats) -> Effect:
        """Several columns are independent moves, which add as squares."""
        moves = moves.reshape(len(self.gradient), -1)
        sigmas = [float(np.linalg.norm(each)) for each in self.in_sigmas(moves)]
        if not self.names:
            return Effect(None, sigmas[0], float(np.linalg.norm(moves)))
        worst = int(np.argmax(sigmas[:-1]))
        return Effect(self.names[worst], sigmas[worst], float(np.linalg.norm(moves[3 * worst :][:2])))


def _functions(here: Linearization, gradient: Gradient) -> Functions:
    staging, times_s = here.staging, craft_span_s(gradient, here.trajectory.end_s)[0]
    numbers = np.searchsorted(staging.starts_s, times_s, "right") - 1
    constant, varying = np.zeros((len(gradient), here.problem.parameters.width)), {}
    for number in np.unique(numbers).tolist():
        stage, rows = staging.stages[number], np.flatnonzero(numbers == number)
        live = staging.batches(number)
        window = here.sensitivity.window(
            staging.starts_s[number], times_s[rows].max(), live, np.eye(STATE, STATE + len(live))
        )
        constant[rows], physical = here.sensitivity.design(gradient.rows(rows), window)
        varying[number] = np.zeros((len(gradient), stage.size))
        varying[number][rows] = physical @ staging.physical[number]
    return Functions(constant, varying)


class Response:
    """The targets' answer to the data, in a fit with one set of weights."""

    def __init__(self, targets: Targets, projection: Projection) -> None:
        self.targets, self._projection = targets, projection
        self.covariances = projection.covariances(targets.functions)

    @cached_property
    def by_row(self) -> Floats:
        """G P Aᵀ, for A not yet weighted. Times weight² × change, it gives the targets' move."""
        here = self.targets.here
        gains = np.zeros((len(self.targets.gradient), len(here.residuals)))
        for number, stage in enumerate(here.staging.stages):
            for block in stage.packed_blocks():
                own = block.constant @ self.covariances.constant.T + block.varying @ self.covariances.varying[number].T
                gains[:, block.rows] = block.by_point(own).T
        return gains

    def by_pass(
        self, passes: PassTable, weights: Floats, residuals: Floats, are_fitted: bool
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """For each pass with weights: its number; the move, and the covariance's change, if it went or came."""
        sign = -1.0 if are_fitted else 1.0
        for number, functions, misses in _compressed(passes, weights, residuals):
            sqrt_covariance = self._projection.sqrt_covariance(functions)
            gains = self.covariances.constant @ functions.constant.T
            gains += sum(self.covariances.varying[stage] @ own.T for stage, own in functions.varying.items())
            solved = _solve_with_leverage(sqrt_covariance, sign, np.column_stack([misses, gains.T]))
            yield number, sign * gains @ solved[:, 0], -sign * gains @ solved[:, 1:]


def _solve_with_leverage(sqrt_covariance: Floats, sign: float, wanted: Floats) -> Floats:
    """(I ± U Uᵀ)⁻¹ wanted."""
    leverage = sign * sqrt_covariance @ sqrt_covariance.T
    with suppress(np.linalg.LinAlgError):
        return np.asarray(cho_solve(cho_factor((1 + _ROUNDING) * np.eye(len(sqrt_covariance)) + leverage), wanted))
    strengths, axes = np.linalg.eigh(leverage)
    return axes @ (axes.T @ wanted / np.maximum(1 + strengths, _ROUNDING)[:, None])


def _compressed(passes: PassTable, weights: Floats, residuals: Floats) -> Iterator[tuple[int, Functions, Floats]]:
    """Each pass's weighted partials and residuals, rotated into few rows where it has many."""
    held: dict[int, dict[int, Floats]] = defaultdict(dict)
    left = np.bincount(passes.numbers[(weights > 0) & (passes.numbers >= 0)])
    for number, stage, block in passes.blocks(weights > 0):
        rows = block.weighted(np.hstack([block.varying, block.constant]), residuals[block.rows, None], weights)
        rows = np.vstack([held[number][stage], rows]) if stage in held[number] else rows
        held[number][stage] = triangle(rows) if len(rows) > rows.shape[1] else rows
        left[number] -= np.count_nonzero(weights[block.rows])
        if not left[number]:
            width, own = block.constant.shape[1], held.pop(number)
            ends = np.cumsum([len(each) for each in own.values()])
            varying = {
                stage: np.pad(each[:, : -width - 1], ((end - len(each), ends[-1] - end), (0, 0)))
                for (stage, each), end in zip(own.items(), ends, strict=True)
            }
            rest = np.vstack([each[:, -width - 1 :] for each in own.values()])
            yield number, Functions(rest[:, :-1], varying), rest[:, -1]


def pass_influences(response: Response, passes: PassTable, weights: Floats, residuals: Floats) -> list[PassInfluence]:
    """Target by target, in order of time. The widening leaves out any change in the consider parameters' share."""
    targets, found = response.targets, []
    if not targets.names:
        return []
    for number, moves, added in response.by_pass(passes, weights, residuals, are_fitted=True):
        rows = passes.rows[number][weights[passes.rows[number]] > 0]
        where, shifts = passes.where(rows), targets.in_sigmas(moves)
        for index, name in enumerate(targets.names):
            growth = targets.in_sigmas(np.vstack(targets.in_sigmas(added)).T)[index][:, 3 * index : 3 * index + 3]
            b_dot_t_km, b_dot_r_km, time_s = moves[3 * index : 3 * index + 3].tolist()
            influence = PassInfluence(
                target=name,
                station=str(where.station),
                start=where.start,
                end=where.end,
                points=len(rows),
                b_dot_t_km=b_dot_t_km,
                b_dot_r_km=b_dot_r_km,
                time_s=time_s,
                shift_sigmas=float(np.linalg.norm(shifts[index])),
                widening=float(np.sqrt(1 + max(np.linalg.eigvalsh(growth)[-1], 0.0))),
            )
            found.append((index, number, influence))
    return [influence for *_, influence in sorted(found, key=lambda each: each[:2])]
