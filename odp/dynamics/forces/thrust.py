"""Accelerations that hold over spans: burns, steady thrust, profiles and stochastic batches."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import find_piece
from odp.core.parameters import ParameterSet, Values
from odp.core.vectors import accumulate, from_axes, times, vector
from odp.dynamics.environment.attitude import RTN, SPACECRAFT, frame_axes, to_j2000
from odp.dynamics.force import Force, Forcing, Nodes
from odp.dynamics.forces.maneuvers import ThrustSegment
from odp.dynamics.scene import Scene


class ThrustModel(NamedTuple):
    layout: Ints
    """(pushes, 4): the first and last of each one's edges, its frame, and that frame's centre."""
    growths_per_s: Floats
    edges_s: Floats
    accelerations_km_s2: Floats
    """(edges, 3): what holds from each edge to the next."""


@compiled
def accelerate(pushes: ThrustModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    layout = pushes.layout
    for push in range(len(layout)):
        edges_s = pushes.edges_s[layout[push, 0] : layout[push, 1] + 1]
        for row in range(len(out)):
            time_s = scene.times_s[row]
            if edges_s[0] <= time_s < edges_s[-1]:
                piece = find_piece(edges_s, time_s)
                lightening = 1.0 / (1.0 - pushes.growths_per_s[push] * (time_s - edges_s[piece]))
                axes = frame_axes(layout[push, 2], layout[push, 3], scene, states, attitudes, row)
                along = vector(pushes.accelerations_km_s2[layout[push, 0] + piece], 0)
                accumulate(out[row], 0, times(lightening, from_axes(axes, along)))


class Thrust(Force):
    name = "thrust"
    even = True
    kernel = accelerate

    def __init__(self, pushes: Sequence[ThrustSegment], epoch_tdb_s: float) -> None:
        self.pushes, self._epoch_tdb_s = pushes, epoch_tdb_s
        amounts = [push.accelerations_km_s2 for push in pushes]
        self.parameters = [*(push.start for push in pushes), *(p for amount in amounts for p in amount.parameters)]
        self.bodies = sorted({amount.center for amount in amounts if amount.frame == RTN})
        self.uses_attitude = any(amount.frame == SPACECRAFT for amount in amounts)

    def model(self, values: Values) -> ThrustModel:
        layout, accelerations, first = [], [np.empty((0, 3))], 0
        for push in self.pushes:
            amount = push.accelerations_km_s2
            layout.append((first, first + len(push.edges_s) - 1, amount.frame, amount.center))
            accelerations += [amount.of(values).reshape(-1, 3), np.zeros((1, 3))]
            first += len(push.edges_s)
        return ThrustModel(
            np.array(layout, dtype=np.int64).reshape(-1, 4),
            np.array([push.growth_per_s for push in self.pushes], dtype=float),
            np.concatenate([np.empty(0), *(push.times_s(values, self._epoch_tdb_s) for push in self.pushes)]),
            np.concatenate(accelerations),
        )

    def forcing(self, values: Values, parameters: ParameterSet, nodes: Nodes) -> Iterator[Forcing]:
        for push in self.pushes:
            amount = push.accelerations_km_s2
            partials, starts = list(amount.partials(values, parameters)), parameters.free(push.start.path)
            if not partials and not starts:
                continue
            edges_s = push.times_s(values, self._epoch_tdb_s)
            rows = slice(*np.searchsorted(nodes.scene.times_s, edges_s[[0, -1]]))
            inside = nodes.rows(rows)
            pieces = np.searchsorted(edges_s, inside.scene.times_s, side="right") - 1
            lightening = 1 / (1 - push.growth_per_s * (inside.scene.times_s - edges_s[pieces]))
            turns = to_j2000(amount.frame, amount.center, *inside) * lightening[:, None, None]
            for column, partial in partials:
                yield Forcing(column, rows, np.einsum("nij,nj->ni", turns, partial.reshape(-1, 3)[pieces]))
            for _, column in starts:  # a later start leaves the spacecraft heavier at each instant
                yield Forcing(column, rows, -(push.growth_per_s * lightening)[:, None] * (turns @ amount.of(values)))
