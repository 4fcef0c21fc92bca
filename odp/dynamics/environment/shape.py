"""The area that the spacecraft shows to a flow, and its centre of pressure.

    A = Σ Aᵢ fᵢ, with f = 1 for a sphere, |û·n̂| for a plate and |û × n̂| for a cylinder

Frame: the spacecraft's, in which û is the direction of the flow and n̂ a part's axis. Parts do not shade each other.
Units: m and m².
Reference: Pelletier et al., "Atmospheric drag model for Cassini orbit determination during low altitude Titan flybys".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import find_piece
from odp.core.vectors import Vector, add, cross, dot, norm, times, vector

SPHERE, PLATE, CYLINDER, DISH = 0, 1, 2, 3


class ShapeModel(NamedTuple):
    """Parts, or else a grid. A constant area is one sphere."""

    needs_attitude: bool
    parts: Floats
    """(parts, 9): the kind, the area seen square on in m², a dish's depth over its radius, the axis and the centre."""
    azimuths_rad: Floats
    """Ascending, and a full turn from first to last."""
    elevations_rad: Floats
    grid: Floats
    """(azimuths, elevations, 4): the area in m², and the centre of pressure in m."""


class Part(NamedTuple):
    kind: int
    area_m2: float
    """As seen square on."""
    axis: Sequence[float] = (0.0, 0.0, 1.0)
    center_m: Sequence[float] = (0.0, 0.0, 0.0)
    depth_ratio: float = 0.0
    """A dish's depth over its radius."""


def of_parts(parts: Sequence[Part]) -> ShapeModel:
    rows = np.array([(p.kind, p.area_m2, p.depth_ratio, *p.axis, *p.center_m) for p in parts], dtype=float)
    return ShapeModel(any(part.kind != SPHERE for part in parts), rows, np.empty(0), np.empty(0), np.empty((0, 0, 4)))


def constant_area(area_m2: float, center_m: Sequence[float] = (0.0, 0.0, 0.0)) -> ShapeModel:
    return of_parts([Part(SPHERE, area_m2, center_m=center_m)])


def tabulated(azimuths_rad: Floats, elevations_rad: Floats, grid: Floats) -> ShapeModel:
    return ShapeModel(True, np.empty((0, 9)), azimuths_rad, elevations_rad, grid)


@compiled
def _dish_share(depth_ratio: float, cosine: float, sine: float) -> float:
    """A paraboloid's outline, as a share of its aperture: the rim's ellipse, plus any bulge beyond it."""
    slope = 2.0 * depth_ratio * sine
    if cosine >= slope:
        return cosine
    x = cosine / slope  # where the line of sight grazes the surface, in radii from the axis
    half_chord = math.sqrt(1.0 - x * x)
    return cosine + (2.0 / 3.0 * slope * half_chord**3 - cosine * (math.acos(x) - x * half_chord)) / math.pi


@compiled
def _parts_outline(parts: Floats, flow: Vector) -> tuple[float, Vector]:
    total_m2, moment_m3 = 0.0, (0.0, 0.0, 0.0)
    for row in range(len(parts)):
        kind, area_m2, axis = parts[row, 0], parts[row, 1], vector(parts[row], 3)
        if kind == PLATE:
            area_m2 *= abs(dot(flow, axis))
        elif kind == CYLINDER:
            area_m2 *= norm(cross(flow, axis))
        elif kind == DISH:
            area_m2 *= _dish_share(parts[row, 2], abs(dot(flow, axis)), norm(cross(flow, axis)))
        total_m2, moment_m3 = total_m2 + area_m2, add(moment_m3, times(area_m2, vector(parts[row], 6)))
    return total_m2, times(1.0 / total_m2 if total_m2 > 0.0 else 0.0, moment_m3)


@compiled
def _grid_outline(model: ShapeModel, flow: Vector) -> tuple[float, Vector]:
    """Bilinear in azimuth, from +X toward +Y, and in elevation, toward +Z."""
    azimuths, elevations = model.azimuths_rad, model.elevations_rad
    azimuth = azimuths[0] + (math.atan2(flow[1], flow[0]) - azimuths[0]) % (2.0 * math.pi)
    elevation = math.atan2(flow[2], math.hypot(flow[0], flow[1]))
    i, j = find_piece(azimuths, azimuth), find_piece(elevations, elevation)
    across = (azimuth - azimuths[i]) / (azimuths[i + 1] - azimuths[i])
    up = (elevation - elevations[j]) / (elevations[j + 1] - elevations[j])
    area_m2, center_m = 0.0, (0.0, 0.0, 0.0)
    for di in range(2):
        for dj in range(2):
            weight = (across if di else 1.0 - across) * (up if dj else 1.0 - up)
            area_m2 += weight * model.grid[i + di, j + dj, 0]
            center_m = add(center_m, times(weight, vector(model.grid[i + di, j + dj], 1)))
    return area_m2, center_m


@compiled
def outline(model: ShapeModel, flow: Vector) -> tuple[float, Vector]:
    """The area in m² and the centre of pressure in m, for a unit velocity through the air on spacecraft axes."""
    return _parts_outline(model.parts, flow) if len(model.parts) else _grid_outline(model, flow)


@compiled
def projected_area_m2(model: ShapeModel, flow: Vector) -> float:
    """The area seen along the flow. A shape that needs no attitude does not read `flow`, which may then be NaN."""
    return outline(model, flow)[0]


@compiled
def outlines(model: ShapeModel, flows: Floats) -> tuple[Floats, Floats]:
    """The areas and centres of pressure for (points, 3) flows."""
    areas_m2, centers_m = np.empty(len(flows)), np.empty((len(flows), 3))
    for row in range(len(flows)):
        areas_m2[row], center_m = outline(model, (flows[row, 0], flows[row, 1], flows[row, 2]))
        for axis in range(3):
            centers_m[row, axis] = center_m[axis]
    return areas_m2, centers_m
