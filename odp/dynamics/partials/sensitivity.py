"""The partials of a trajectory: from a Gradient to rows with one column for each unknown."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import Piecewise, locate
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.discontinuities import Discontinuities
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.partials.merging import BatchSteps, merged_knots_s
from odp.dynamics.partials.variational import step_transitions
from odp.dynamics.trajectory import Trajectory


class Batches(NamedTuple):
    """Every stochastic number of an arc, set by set, batch by batch, axis by axis."""

    starts_s: Floats
    ends_s: Floats
    sigmas_km_s2: Floats
    axes: Ints
    """Its axis, counted across all sets."""
    previous: Ints
    """The number of the batch before on the same axis, if they are correlated; or -1."""
    correlations: Floats


def list_batches(dynamics: Dynamics) -> Batches:
    parts = [Batches(*(np.empty(0, dtype) for dtype in (float, float, float, np.int64, np.int64, float)))]
    first, first_axis = 0, 0
    for each in dynamics.stochastics:
        batch, axis = np.indices(each.shape).reshape(2, -1)
        linked = (batch > 0) & (each.correlation > 0)
        previous = np.where(linked, first + np.arange(len(batch)) - each.shape[1], -1)
        edges_s, sigmas = each.edges_s, each.sigmas_km_s2[axis]
        correlations = np.where(linked, each.correlation, 0.0)
        parts.append(Batches(edges_s[batch], edges_s[batch + 1], sigmas, first_axis + axis, previous, correlations))
        first, first_axis = first + len(batch), first_axis + each.shape[1]
    return Batches(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Window:
    """The spacecraft's response, over a run of steps, to a state at its start and to some batches."""

    first_step: int
    inputs: Floats
    """(steps + 1, 6 + axes, 6 + batches): each step's first state and stochastic accelerations."""


class Sensitivity:
    def __init__(self, dynamics: Dynamics, values: Values, parameters: ParameterSet, trajectory: Trajectory) -> None:
        self.width, self.batches = parameters.width, list_batches(dynamics)
        self.knots_s = merged_knots_s(dynamics, values, trajectory)
        """Those of the transitions."""
        initial = dynamics.initial.partials(values, parameters)
        self._moons = dynamics.moons(values, trajectory.end_s).partials(parameters, initial[:-1])
        self.transitions = step_transitions(dynamics, values, parameters, trajectory, self._moons, self.knots_s)
        self.discontinuities = Discontinuities(
            dynamics, values, parameters, trajectory, self._moons, self.knots_s
        ).by_step
        self._batch_steps = BatchSteps.of(trajectory.spacecraft.knots_s, self.transitions)
        self._batch_jumps = {
            self.step_at(self.knots_s[step]): each.matrix for step, each in self.discontinuities.items()
        }
        ends, columns = self.transitions.ends, self.transitions.columns
        self._first_forced = ends.shape[2] - len(columns)
        self._starts = np.empty((len(ends), 6, self.width))
        state = initial[-1]
        for step, end in enumerate(ends):
            if step in self.discontinuities:
                state = self.discontinuities[step].matrix @ state + self.discontinuities[step].added
            self._starts[step] = state
            state = end[:, :6] @ state
            state[:, columns] += end[:, self._first_forced :]

    def step_at(self, time_s: float) -> int:
        """The trajectory's step that starts at or last before a time; past the end, one more than the last."""
        return int(np.searchsorted(self._batch_steps.knots_s, time_s, "right")) - 1

    def step_starts_s(self, times_s: Floats) -> Floats:
        """The trajectory's knot at or last before each time. There is one at each batch's edge."""
        knots_s = self._batch_steps.knots_s
        return knots_s[np.searchsorted(knots_s, times_s, "right") - 1]

    def window(self, start_s: float, end_s: float, batches: Ints, carried: Floats) -> Window:
        """Carry a (6, 6 + batches) response from a knot on to a later time, adding the batches' own effects."""
        first, last = self.step_at(start_s), self.step_at(end_s)
        knots_s, ends, _ = self._batch_steps
        middles_s = (knots_s[first:-1][: last - first + 1] + knots_s[first + 1 : last + 2])[:, None] / 2
        active = (self.batches.starts_s[batches] < middles_s) & (middles_s < self.batches.ends_s[batches])
        inputs = np.zeros((last - first + 1, self._first_forced, carried.shape[1]))
        inputs[: len(active), 6 + self.batches.axes[batches], 6 + np.arange(len(batches))] = active
        inputs[0, :6] = carried
        for step in range(first, last):
            state = np.dot(ends[step], inputs[step - first], out=inputs[step - first + 1, :6])
            if step + 1 in self._batch_jumps:
                state[:] = self._batch_jumps[step + 1] @ state
        return Window(first, inputs)

    def design(self, gradient: Gradient, window: Window | None = None) -> tuple[Floats, Floats]:
        """The rows' partials for the parameters, and for the columns of a window that spans their times."""
        constant = gradient.direct.toarray()
        varying = np.zeros((len(gradient), 0 if window is None else window.inputs.shape[2]))
        for term in range(2):
            bodies, times_s, weights = gradient.bodies[:, term], gradient.times_s[:, term], gradient.weights[:, term]
            if (rows := np.flatnonzero(bodies == CRAFT)).size:
                local, steps = _project(
                    self.transitions.table, times_s[rows], 0 * rows, weights[rows], self.transitions.ends.shape[2]
                )
                add_products(local, steps, self._starts, rows, constant)
                constant[np.ix_(rows, self.transitions.columns)] += local[:, self._first_forced :]
                if window is not None:
                    knots_s, _, to_merged = self._batch_steps
                    if to_merged is not None:
                        steps = np.searchsorted(knots_s[1:-1], times_s[rows], "right")
                        local = np.einsum("ri,rij->rj", local[:, : self._first_forced], to_merged[steps], order="C")
                    add_products(local, np.maximum(steps - window.first_step, 0), window.inputs, rows, varying)
            if (rows := np.flatnonzero(bodies >= 0)).size:
                moved, _ = _project(
                    self._moons.table, times_s[rows], bodies[rows], weights[rows], len(self._moons.columns)
                )
                constant[np.ix_(rows, self._moons.columns)] += moved
        return constant, varying


def _project(table: Piecewise, times_s: Floats, bodies: Ints, weights: Floats, width: int) -> tuple[Floats, Ints]:
    """weights · (position, velocity) of a table laid out as (3 bodies, width), and the piece of each time."""
    out, pieces = np.zeros((len(times_s), width)), np.empty(len(times_s), dtype=np.int64)
    add_projections(table, times_s, bodies, weights, out, pieces)
    return out, pieces


@compiled
def add_projections(
    table: Piecewise, times_s: Floats, bodies: Ints, weights: Floats, out: Floats, pieces: Ints
) -> None:
    width = out.shape[1]
    for row in range(len(times_s)):
        piece, x, scale = locate(table.knots_s, times_s[row], 0.0)
        pieces[row], total = piece, out[row]
        for axis in range(3):
            first = (3 * bodies[row] + axis) * width
            origin = table.origins[piece, first:]
            for column in range(width):
                total[column] += weights[row, axis] * origin[column]
            before, term, slope_before, slope = x, 1.0, scale, 0.0
            for degree in range(table.series.shape[1]):
                weight = weights[row, axis] * term + weights[row, 3 + axis] * slope
                series = table.series[piece, degree, first:]
                for column in range(width):
                    total[column] += weight * series[column]
                slope_before, slope = slope, 2.0 * (scale * term + x * slope) - slope_before
                before, term = term, 2.0 * x * term - before


@compiled
def add_products(local: Floats, steps: Ints, matrices: Floats, rows: Ints, out: Floats) -> None:
    """out[rows[i]] += local[i] @ matrices[steps[i]], over as many of `local`'s columns as the matrices have rows."""
    for i in range(len(rows)):
        total = out[rows[i]]
        for inner in range(matrices.shape[1]):
            weight, line = local[i, inner], matrices[steps[i], inner]
            for column in range(len(total)):
                total[column] += weight * line[column]
