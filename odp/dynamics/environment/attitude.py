"""The spacecraft's attitude, and the other axes that thrust is given on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import find_piece
from odp.core.vectors import Axes, Vector, cross, from_axes, norm, subtract, to_axes, unit, vector
from odp.dynamics.scene import Scene, air_velocity, relative_state
from odp.ephemeris.attitude import NO_SAMPLES, AttitudeSamples

J2000, RTN, SPACECRAFT, FLOW = 0, 1, 2, 3
"""Frames. FLOW has X along the velocity through a body's air."""
TOWARD_INERTIAL, TOWARD_FAR, TOWARD_BODY, TOWARD_FLOW = 0, 1, 2, 3


class Alignment(NamedTuple):
    """One spacecraft axis, and what it points at."""

    axis: Sequence[float]
    toward: int
    body: int = 0
    """Its place in the system; for TOWARD_FAR, its column in `Scene.far_km`."""
    direction: Sequence[float] = (0.0, 0.0, 0.0)
    """For TOWARD_INERTIAL, on J2000 axes."""


class PointingRule(NamedTuple):
    """The primary axis points exactly, and the secondary as nearly as it can."""

    primary: Alignment
    secondary: Alignment
    span_s: tuple[float, float] = (-math.inf, math.inf)


class AttitudeModel(NamedTuple):
    samples: AttitudeSamples
    spans_s: Floats
    """(rules, 2)"""
    aims: Ints
    """(rules, 2, 2): for the primary and the secondary axis, the kind of aim and its body."""
    vectors: Floats
    """(rules, 2, 6): for each, the spacecraft's axis and the inertial direction."""

    @classmethod
    def of(cls, rules: Sequence[PointingRule] = (), samples: AttitudeSamples = NO_SAMPLES) -> "AttitudeModel":
        alignments = [each for rule in rules for each in (rule.primary, rule.secondary)]
        return cls(
            samples,
            np.array([rule.span_s for rule in rules], dtype=float).reshape(-1, 2),
            np.array([(each.toward, each.body) for each in alignments], dtype=np.int64).reshape(-1, 2, 2),
            np.array([(*each.axis, *each.direction) for each in alignments], dtype=float).reshape(-1, 2, 6),
        )

    @property
    def bodies(self) -> list[int]:
        """The bodies on whose states the attitude depends."""
        return sorted({int(body) for kind, body in self.aims.reshape(-1, 2) if kind in (TOWARD_BODY, TOWARD_FLOW)})

    @property
    def breaks_s(self) -> Floats:
        gaps = np.flatnonzero(np.isnan(self.samples.quaternions[:, 0]))
        edges = np.concatenate([gaps - 1, np.append(0, gaps + 1)[:-1]])
        return np.concatenate([self.spans_s.ravel(), self.samples.times_s[edges]])


@compiled
def triad(primary: Vector, secondary: Vector) -> Axes:
    """Axes with X along `primary`, and Y as near to `secondary` as it can be.

        x̂ = p / |p|        ẑ = p × s / |p × s|        ŷ = ẑ × x̂

    Reference: the TRIAD method of Black (1964), "A passive system for determining the attitude of a satellite".
    """
    x_axis, normal = unit(primary), cross(primary, secondary)
    if norm(normal) == 0.0:
        normal = cross(primary, (primary[1] + 1.0, primary[2] - 2.0, primary[0] + 3.0))
    z_axis = unit(normal)
    return x_axis, cross(z_axis, x_axis), z_axis


@compiled
def _toward(model: AttitudeModel, rule: int, which: int, scene: Scene, states: Floats, row: int) -> Vector:
    kind, body = model.aims[rule, which, 0], model.aims[rule, which, 1]
    if kind == TOWARD_FAR:
        return subtract(vector(scene.far_km[row], body), vector(states[row], 0))
    if kind == TOWARD_BODY:
        return subtract(vector(scene.positions_km[row], 3 * body), vector(states[row], 0))
    if kind == TOWARD_FLOW:
        return air_velocity(scene, states, row, body)
    return vector(model.vectors[rule, which], 3)


@compiled
def _sampled(samples: AttitudeSamples, time_s: float) -> Axes:
    """The rows of the rotation matrix, from quaternions interpolated linearly; NaN outside them."""
    w, x, y, z = math.nan, math.nan, math.nan, math.nan
    if len(samples.times_s) > 0 and time_s >= samples.times_s[0]:
        at = find_piece(samples.times_s, time_s)
        a, b = samples.quaternions[at], samples.quaternions[at + 1]
        late = (time_s - samples.times_s[at]) / (samples.times_s[at + 1] - samples.times_s[at])
        early = math.copysign(1.0 - late, a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])
        w, x = early * a[0] + late * b[0], early * a[1] + late * b[1]
        y, z = early * a[2] + late * b[2], early * a[3] + late * b[3]
    s = 2.0 / (w * w + x * x + y * y + z * z)
    return (
        (1.0 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
        (s * (x * y + w * z), 1.0 - s * (x * x + z * z), s * (y * z - w * x)),
        (s * (x * z - w * y), s * (y * z + w * x), 1.0 - s * (x * x + y * y)),
    )


@compiled
def orient(model: AttitudeModel, scene: Scene, states: Floats, attitudes: Floats) -> None:
    """Fill (times, 9) with the spacecraft's axes: from the CK, or else the last rule that holds, or else NaN."""
    for row in range(len(attitudes)):
        time_s = scene.times_s[row]
        axes = _sampled(model.samples, time_s)
        rule = len(model.spans_s) - 1
        while rule >= 0 and not model.spans_s[rule, 0] <= time_s < model.spans_s[rule, 1]:
            rule -= 1
        if rule >= 0 and math.isnan(axes[0][0]):
            primary = _toward(model, rule, 0, scene, states, row)
            sky = triad(primary, _toward(model, rule, 1, scene, states, row))
            own = triad(vector(model.vectors[rule, 0], 0), vector(model.vectors[rule, 1], 0))
            axes = (
                from_axes(sky, to_axes(own, (1.0, 0.0, 0.0))),
                from_axes(sky, to_axes(own, (0.0, 1.0, 0.0))),
                from_axes(sky, to_axes(own, (0.0, 0.0, 1.0))),
            )
        for axis in range(3):
            for i in range(3):
                attitudes[row, 3 * axis + i] = axes[axis][i]


@compiled
def frame_axes(frame: int, center: int, scene: Scene, states: Floats, attitudes: Floats, row: int) -> Axes:
    if frame == SPACECRAFT:
        return vector(attitudes[row], 0), vector(attitudes[row], 3), vector(attitudes[row], 6)
    if frame == J2000:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    position, velocity = relative_state(scene, states, row, center)
    if frame == RTN:
        return triad(position, velocity)
    return triad(air_velocity(scene, states, row, center), position)


@compiled
def to_j2000(frame: int, center: int, scene: Scene, states: Floats, attitudes: Floats) -> Floats:
    """The (times, 3, 3) matrices from a frame to J2000."""
    matrices = np.empty((len(states), 3, 3))
    for row in range(len(states)):
        axes = frame_axes(frame, center, scene, states, attitudes, row)
        for axis in range(3):
            for i in range(3):
                matrices[row, i, axis] = axes[axis][i]
    return matrices
