"""Accelerations that hold over spans: burns, steady thrust, profiles and stochastic batches.

    a(t) = a₀ / (1 - g (t - t₀)),  for t from one edge t₀ to the next

This is constant thrust on a mass that falls at a steady rate: g = -ṁ / m₀, and is 0 where no mass is used.
Frame: each segment's own. Units: km/s², and g in 1/s.
Reference: Montenbruck and Gill (2000), Satellite Orbits.
"""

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
    """(segments, 4): the first and last of each one's edges, its frame, and that frame's centre."""
    growths_per_s: Floats
    edges_s: Floats
    accelerations_km_s2: Floats
    """(edges, 3): what holds from each edge to the next."""


@compiled
def accelerate(thrust: ThrustModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    layout = thrust.layout
    for segment in range(len(layout)):
        edges_s = thrust.edges_s[layout[segment, 0] : layout[segment, 1] + 1]
        for row in range(len(out)):
            time_s = scene.times_s[row]
            if edges_s[0] <= time_s < edges_s[-1]:
                piece = find_piece(edges_s, time_s)
                lightening = 1.0 / (1.0 - thrust.growths_per_s[segment] * (time_s - edges_s[piece]))
                axes = frame_axes(layout[segment, 2], layout[segment, 3], scene, states, attitudes, row)
                along = vector(thrust.accelerations_km_s2[layout[segment, 0] + piece], 0)
                accumulate(out[row], 0, times(lightening, from_axes(axes, along)))


class Thrust(Force):
    name = "thrust"
    even = True
    kernel = accelerate

    def __init__(self, segments: Sequence[ThrustSegment], epoch_tdb_s: float) -> None:
        self.segments, self._epoch_tdb_s = segments, epoch_tdb_s
        framed = [segment.accelerations_km_s2 for segment in segments]
        self.parameters = [
            *(segment.start for segment in segments),
            *(p for vectors in framed for p in vectors.parameters),
        ]
        self.acts = bool(segments)
        self.bodies = sorted({vectors.center for vectors in framed if vectors.frame == RTN})
        self.uses_attitude = any(vectors.frame == SPACECRAFT for vectors in framed)

    def model(self, values: Values) -> ThrustModel:
        layout, accelerations, first = [], [np.empty((0, 3))], 0
        for segment in self.segments:
            vectors = segment.accelerations_km_s2
            layout.append((first, first + len(segment.edges_s) - 1, vectors.frame, vectors.center))
            accelerations += [vectors.of(values).reshape(-1, 3), np.zeros((1, 3))]
            first += len(segment.edges_s)
        return ThrustModel(
            np.array(layout, dtype=np.int64).reshape(-1, 4),
            np.array([segment.growth_per_s for segment in self.segments], dtype=float),
            np.concatenate([np.empty(0), *(segment.times_s(values, self._epoch_tdb_s) for segment in self.segments)]),
            np.concatenate(accelerations),
        )

    def breaks_s(self, model: ThrustModel) -> Floats:
        return model.edges_s

    def forcing(self, values: Values, parameters: ParameterSet, nodes: Nodes) -> Iterator[Forcing]:
        for segment in self.segments:
            vectors = segment.accelerations_km_s2
            partials, starts = list(vectors.partials(values, parameters)), parameters.free(segment.start.path)
            if not partials and not starts:
                continue
            edges_s = segment.times_s(values, self._epoch_tdb_s)
            rows = slice(*np.searchsorted(nodes.scene.times_s, edges_s[[0, -1]]))
            inside = nodes.rows(rows)
            pieces = np.searchsorted(edges_s, inside.scene.times_s, side="right") - 1
            lightening = 1 / (1 - segment.growth_per_s * (inside.scene.times_s - edges_s[pieces]))
            turns = to_j2000(vectors.frame, vectors.center, *inside) * lightening[:, None, None]
            for column, partial in partials:
                yield Forcing(column, rows, np.einsum("nij,nj->ni", turns, partial.reshape(-1, 3)[pieces]))
            for _, column in starts:  # a later start leaves the spacecraft heavier at each instant
                yield Forcing(
                    column, rows, -(segment.growth_per_s * lightening)[:, None] * (turns @ vectors.of(values))
                )
