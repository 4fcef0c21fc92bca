"""How computed values would change with an impulse, or a thrust, that the model does not have.

Both are a change of nine numbers: the state, and a steady J2000 acceleration. Within one step of the integrator the
transition matrix is symplectic, so its position rows carry a change at any time back to the step's start.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from odp.core.arrays import Floats, Ints
from odp.core.maths.chebyshev import Piecewise
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.partials.sensitivity import Sensitivity

Columns = Callable[[Ints], tuple[sparse.csr_array, Floats]]
"""From some rows of a Gradient to two factors of their partials. Rows that are close in time give narrow ones."""

_SIZE = 9
_CHUNK_ROWS = 4096
_KEPT_ROWS = 250_000
"""With more, each row's partials are made again when they are wanted."""


def _chunks(rows: int) -> list[slice]:
    return [slice(first, first + _CHUNK_ROWS) for first in range(0, rows, _CHUNK_ROWS)]


class ImpulseResponse:
    def __init__(self, sensitivity: Sensitivity, gradient: Gradient) -> None:
        responses, self._knots_s = sensitivity.transitions, sensitivity.knots_s
        steps, terms, _ = responses.table.series.shape
        positions = responses.table.series.reshape(steps, terms, 3, -1)[..., :6].copy()
        positions[:, 0] += np.eye(3, 6)
        impulses = np.concatenate([-positions[..., 3:], positions[..., :3]], axis=3).swapaxes(2, 3)
        thrusts = chebyshev.chebint(impulses, lbnd=-1, axis=1) * np.diff(self._knots_s)[:, None, None, None] / 2
        self._impulses, self._thrusts = self._table(impulses), self._table(thrusts)

        self._transitions = np.tile(np.eye(_SIZE), (steps, 1, 1))
        self._transitions[:, :6, 6:] = thrusts.sum(axis=1)
        self._transitions[:, :6] = responses.ends[:, :, :6] @ self._transitions[:, :6]
        for step, change in sensitivity.discontinuities.items():
            if step:
                self._transitions[step - 1, :6] = change.matrix @ self._transitions[step - 1, :6]

        self._gradient, self._positions = gradient, self._table(positions)
        self._kept: Floats | None = None
        if len(gradient) <= _KEPT_ROWS:
            parts = [self._local(rows) for rows in _chunks(len(gradient))]
            self._kept = np.concatenate([np.empty((0, 2, _SIZE)), *parts])

    def _local(self, rows: Ints | slice) -> Floats:
        """(rows, 2, 9): each term's partials for the nine numbers at the start of its step."""
        if self._kept is not None:
            return self._kept[rows]
        own = self._gradient.bodies[rows] == CRAFT
        times_s, weights = self._gradient.times_s[rows][own], self._gradient.weights[rows][own][:, None]
        by_state = weights @ np.hstack(self._positions.at(times_s)).reshape(-1, 6, 6)
        by_thrust = by_state @ self._thrusts.at(times_s)[0].reshape(-1, 6, 3)
        local = np.zeros((*own.shape, _SIZE))
        local[own] = np.concatenate([by_state, by_thrust], axis=2)[:, 0]
        return local

    def effect(self, start_s: float, end_s: float, dv_km_s: Floats) -> Floats:
        """The change in every row from a Δv that is spread over a span, or is an impulse if that has no length."""
        if start_s == end_s:
            columns, amounts = self.columns(np.array([start_s]), np.empty(0)), dv_km_s
        else:
            columns = self.columns(np.empty(0), np.array([start_s, end_s]))
            amounts = np.append(dv_km_s, -dv_km_s) / (end_s - start_s)
        rows = np.arange(len(self._gradient))
        factors = (columns(rows[chunk]) for chunk in _chunks(len(rows)))
        return np.concatenate([picking @ (states @ amounts) for picking, states in factors])

    def columns(self, impulses_s: Floats, thrusts_s: Floats) -> Columns:
        """Three for each impulse, per km/s; then three for each thrust that starts and never ends, per km/s²."""
        times_s = np.append(impulses_s, thrusts_s)
        changes = np.zeros((len(times_s), _SIZE, 3))
        changes[: len(impulses_s), :6] = self._impulses.at(impulses_s)[0].reshape(-1, 6, 3)
        changes[len(impulses_s) :, :6] = -self._thrusts.at(thrusts_s)[0].reshape(-1, 6, 3)
        changes[len(impulses_s) :, 6:] = np.eye(3)
        order = np.argsort(times_s, kind="stable")
        times_s, steps = times_s[order], self._steps(times_s[order])
        onward = self._onward(steps)
        # states[k] holds the first k + 1 changes, at the start of the last one's step.
        states = np.zeros((len(order), _SIZE, 3 * len(order)))
        for k, index in enumerate(order):
            if k:
                states[k] = states[k - 1] if steps[k] == steps[k - 1] else onward[steps[k]] @ states[k - 1]
            states[k, :, 3 * index : 3 * index + 3] = changes[index]

        def of_rows(rows: Ints) -> tuple[sparse.csr_array, Floats]:
            own_s = np.where(self._gradient.bodies[rows] == CRAFT, self._gradient.times_s[rows], 0.0)
            last, own_steps = np.searchsorted(times_s, own_s) - 1, self._steps(own_s)
            partials = self._local(rows) * (last >= 0)[..., None]
            later = own_steps > steps[last]
            partials[later] = (partials[later, None] @ onward[own_steps[later]])[:, 0]
            needed, places = np.unique(np.maximum(last, 0), return_inverse=True)
            places = _SIZE * places.reshape(-1, 1) + np.arange(_SIZE)
            picking = partials.ravel(), places.ravel(), 2 * _SIZE * np.arange(len(rows) + 1)
            shape = len(rows), _SIZE * len(needed)
            return sparse.csr_array(picking, shape=shape), states[needed].reshape(shape[1], -1)

        return of_rows

    def _onward(self, anchors: Ints) -> Floats:
        """The transition to each step's start, from the last of these steps that comes before it."""
        onward, restarts = np.zeros_like(self._transitions), set(anchors.tolist())
        for step in range(anchors[0], len(onward) - 1):
            onward[step + 1] = self._transitions[step] if step in restarts else self._transitions[step] @ onward[step]
        return onward

    def _steps(self, times_s: Floats) -> Ints:
        return np.searchsorted(self._knots_s[1:-1], times_s, "right")

    def _table(self, series: Floats) -> Piecewise:
        flat = np.ascontiguousarray(series.reshape(*series.shape[:2], -1))
        return Piecewise(self._knots_s, np.zeros_like(flat[:, 0]), flat)
