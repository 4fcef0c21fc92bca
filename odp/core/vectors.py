"""3-vectors as tuples, for compiled code: they live in registers and need no allocation."""

import math

from odp.core.arrays import Floats
from odp.core.compiled import compiled

Vector = tuple[float, float, float]
Axes = tuple[Vector, Vector, Vector]
"""A frame's X, Y and Z axes, in J2000."""


@compiled
def vector(array: Floats, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@compiled
def accumulate(array: Floats, first: int, a: Vector) -> None:
    array[first] += a[0]
    array[first + 1] += a[1]
    array[first + 2] += a[2]


@compiled
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def unit(a: Vector) -> Vector:
    return times(1.0 / norm(a), a)


@compiled
def to_axes(axes: Axes, a: Vector) -> Vector:
    """The components of a J2000 vector on these axes."""
    return dot(axes[0], a), dot(axes[1], a), dot(axes[2], a)


@compiled
def from_axes(axes: Axes, a: Vector) -> Vector:
    """The J2000 vector that has these components on these axes."""
    return add(add(times(a[0], axes[0]), times(a[1], axes[1])), times(a[2], axes[2]))
