"""The density about a body: exponential layers, three species, or a plume.

Frame: the body's rotating IAU axes, with altitude z measured from a sphere. Units: km, and kg/m³.
Reference: Pelletier et al., "Atmospheric drag model for Cassini orbit determination during low altitude Titan
flybys", for the exponential layers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.vectors import Vector, norm
from odp.dynamics.environment.plume import (
    PLUME_TOP_KM,
    ConeLaw,
    cones_density_kg_m3,
    jets_density_kg_m3,
)

LAYERS, SPECIES, CONES, JETS = 0, 1, 2, 3
_NEGLIGIBLE_KG_M3 = 1e-22
_THINNEST_KM = 1e-3
_HIGHEST_RADII = 10
"""The three-species law levels off instead of vanishing, so a hot one is cut off this many radii up."""
_LOG_DENSEST = math.log(1e3)
"""A law carried far below its data is held at the density of water."""
_NO_CONES = ConeLaw(0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)


class AtmosphereModel(NamedTuple):
    kind: int
    radius_km: float
    top_km: float
    """The distance from the body's centre beyond which the density is 0."""
    rows: Floats
    """Layers: altitude, ln ρ and 1 / scale height. Species: A, B / T and C. Plumes: their sources."""
    cones: ConeLaw = _NO_CONES
    scale: float = 1.0
    tilt: float = 0.0
    flattening: float = 0.0
    """The density is multiplied by exp(tilt sin φ + flattening sin² φ) at latitude φ."""


def exponential(radius_km: float, altitude_km: float, density_kg_m3: float, scale_height_km: float) -> AtmosphereModel:
    return layered(radius_km, np.array([altitude_km]), np.array([density_kg_m3]), np.array([scale_height_km]))


def layered(
    radius_km: float, altitudes_km: Floats, densities_kg_m3: Floats, scale_heights_km: Floats | None = None
) -> AtmosphereModel:
    """Without scale heights, each layer joins its density to the next one's."""
    order = np.argsort(altitudes_km)
    altitudes_km, logs = altitudes_km[order], np.log(densities_kg_m3[order])
    if scale_heights_km is None:
        slopes = -np.diff(logs) / np.diff(altitudes_km)
        slopes = np.append(slopes, slopes[-1])
    else:
        slopes = 1 / scale_heights_km[order]
    top_km = altitudes_km[-1] + max(logs[-1] - math.log(_NEGLIGIBLE_KG_M3), 0.0) / slopes[-1]
    rows = np.column_stack([altitudes_km, logs, slopes])
    return AtmosphereModel(LAYERS, float(radius_km), float(radius_km + top_km), rows)


def three_species(
    radius_km: float, densities_kg_m3: ArrayLike, exponents: ArrayLike, altitudes_km: ArrayLike
) -> AtmosphereModel:
    """From each species' A, B / T and C."""
    rows = np.column_stack([densities_kg_m3, exponents, altitudes_km])
    return AtmosphereModel(SPECIES, float(radius_km), radius_km + _species_top_km(rows, radius_km), rows)


def plume(radius_km: float, sources: Sequence[Floats], cones: ConeLaw | None = None) -> AtmosphereModel:
    """Jets, unless a law for cones is given. Each source is a `plume.source_row`."""
    kind = JETS if cones is None else CONES
    return AtmosphereModel(kind, float(radius_km), radius_km + PLUME_TOP_KM, np.array(sources), cones or _NO_CONES)


def exponential_with(model: AtmosphereModel, density_kg_m3: float, scale_height_km: float) -> AtmosphereModel:
    """An exponential law with other numbers. It stays linear in the density, which a fit may take below zero."""
    altitude_km, log_density, _ = model.rows[0]
    rows = np.array([[altitude_km, log_density, 1 / max(scale_height_km, _THINNEST_KM)]])
    return model._replace(scale=model.scale * density_kg_m3 / math.exp(log_density), rows=rows)


def _species_top_km(rows: Floats, radius_km: float) -> float:
    altitudes_km = np.linspace(0, _HIGHEST_RADII * radius_km, 201)[1:, None]
    densities = np.exp(-rows[:, 1] * (altitudes_km - rows[:, 2]) / (altitudes_km + radius_km)) @ rows[:, 0]
    return float(altitudes_km[densities < _NEGLIGIBLE_KG_M3].min(initial=altitudes_km.max()))


@compiled
def _layers_density_kg_m3(layers: Floats, altitude_km: float) -> float:
    """ρ = ρᵢ exp(-(z - zᵢ) / Hᵢ), in the highest layer that starts below z."""
    row = len(layers) - 1
    while row > 0 and layers[row, 0] > altitude_km:
        row -= 1
    return math.exp(min(layers[row, 1] - (altitude_km - layers[row, 0]) * layers[row, 2], _LOG_DENSEST))


@compiled
def _species_density_kg_m3(species: Floats, altitude_km: float, radius_km: float) -> float:
    """ρ = Σ A exp(-B (z - C) / (T (z + R))): Adler's form of Yelle's model of Titan."""
    density = 0.0
    for row in range(len(species)):
        exponent = -species[row, 1] * (altitude_km - species[row, 2]) / (altitude_km + radius_km)
        density += species[row, 0] * math.exp(exponent)
    return density


@compiled
def density_kg_m3(model: AtmosphereModel, position_km: Vector, planet_distance_km: float) -> float:
    """The density at a position on the body's rotating IAU axes. Under the surface it is that of the surface."""
    distance_km = norm(position_km)
    if distance_km >= model.top_km:
        return 0.0
    altitude_km = max(distance_km - model.radius_km, 0.0)
    if model.kind == LAYERS:
        density = _layers_density_kg_m3(model.rows, altitude_km)
    elif model.kind == SPECIES:
        density = _species_density_kg_m3(model.rows, altitude_km, model.radius_km)
    elif model.kind == CONES:
        density = cones_density_kg_m3(model.cones, model.rows, position_km, planet_distance_km)
    else:
        density = jets_density_kg_m3(model.rows, position_km)
    sine = position_km[2] / max(distance_km, model.radius_km)
    return model.scale * density * math.exp(sine * (model.tilt + model.flattening * sine))


@compiled
def densities_kg_m3(model: AtmosphereModel, positions_km: Floats, planet_distances_km: Floats) -> Floats:
    """The density at each of (points, 3) positions."""
    densities = np.empty(len(positions_km))
    for row in range(len(densities)):
        position_km = positions_km[row, 0], positions_km[row, 1], positions_km[row, 2]
        densities[row] = density_kg_m3(model, position_km, planet_distances_km[row])
    return densities
