"""The density about a moon: exponential layers, three species, or a plume."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.tables.drag import Atmosphere, layer_fault
from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.errors import InputError
from odp.core.text import at_line
from odp.core.vectors import Vector, norm
from odp.dynamics.environment.plume import (
    PLUME_TOP_KM,
    ConeLaw,
    cone_law,
    cones_density_kg_m3,
    jets_density_kg_m3,
    source_rows,
)
from odp.formats.table import read_table

LAYERS, SPECIES, CONES, JETS = 0, 1, 2, 3
_NEGLIGIBLE_KG_M3 = 1e-22
_THINNEST_KM = 1e-3
_HIGHEST_RADII = 10
"""The three-species law levels off instead of vanishing, so a hot one is cut off this many radii up."""
_LOG_DENSEST = math.log(1e3)
"""A law carried far below its data is held at the density of water."""


class AtmosphereModel(NamedTuple):
    kind: int
    radius_km: float
    top_km: float
    """The distance from the moon's centre beyond which the density is 0."""
    scale: float
    tilt: float
    flattening: float
    """The density is multiplied by exp(tilt sin φ + flattening sin² φ) at latitude φ."""
    rows: Floats
    """Layers: altitude, ln ρ and 1 / scale height. Species: A, B / T and C. Plumes: their sources."""
    cones: ConeLaw


def build_atmosphere(spec: Atmosphere, radius_km: float, find: Callable[[str], Path]) -> AtmosphereModel:
    """`radius_km` is the sphere that altitude is measured from, and `find` gives the path of a file."""
    if spec.model in ("cones", "jets"):
        kind, rows, top_km = CONES if spec.model == "cones" else JETS, source_rows(spec), PLUME_TOP_KM
    elif spec.model == "three-species":
        kind, rows = SPECIES, _species_rows(spec)
        top_km = _species_top_km(rows, radius_km)
    else:
        kind, rows = LAYERS, _layer_rows(*_layers(spec, find))
        top_km = rows[-1, 0] + max(rows[-1, 1] - math.log(_NEGLIGIBLE_KG_M3), 0.0) / rows[-1, 2]
    north, south = math.log(spec.north_pole), math.log(spec.south_pole)
    return AtmosphereModel(
        kind,
        float(radius_km),
        float(radius_km + (spec.top or top_km)),
        spec.scale,
        (north - south) / 2,
        (north + south) / 2,
        np.ascontiguousarray(rows),
        cone_law(spec),
    )


def exponential_with(model: AtmosphereModel, density_kg_m3: float, scale_height_km: float) -> AtmosphereModel:
    """An exponential law with other numbers. It stays linear in the density, which a fit may take below zero."""
    altitude_km, log_density, _ = model.rows[0]
    rows = np.array([[altitude_km, log_density, 1 / max(scale_height_km, _THINNEST_KM)]])
    return model._replace(scale=model.scale * density_kg_m3 / math.exp(log_density), rows=rows)


def _layers(spec: Atmosphere, find: Callable[[str], Path]) -> tuple[Floats, Floats, Floats | None]:
    """Altitudes, densities and any scale heights, as they were written."""
    if spec.model == "exponential":
        altitude_km, density, height_km = spec.exponential()
        return np.array([altitude_km]), np.array([density]), np.array([height_km])
    if spec.file is None:
        given = np.array(spec.scale_heights) if spec.scale_heights else None
        return np.array(spec.altitudes), np.array(spec.densities), given
    table = read_table(find(spec.file))
    altitudes_km, densities = table.numbers("altitude", "km"), table.numbers("density", "kg/m3")
    heights_km = table.numbers("scale_height", "km") if table.has("scale_height") else None
    if not len(table):
        raise InputError(f"{table.path}: the density table has no rows. Add them.")
    if fault := layer_fault(altitudes_km.tolist(), densities.tolist(), heights_km is not None):
        raise at_line(table.path, table.line(fault[0]), f"{fault[1]}.")
    if heights_km is not None and heights_km.min() <= 0:
        raise at_line(table.path, table.line(int(heights_km.argmin())), "the scale height must be above zero.")
    return altitudes_km, densities, heights_km


def _layer_rows(altitudes_km: Floats, densities: Floats, heights_km: Floats | None) -> Floats:
    order = np.argsort(altitudes_km)
    altitudes_km, logs = altitudes_km[order], np.log(densities[order])
    if heights_km is not None:
        return np.column_stack([altitudes_km, logs, 1 / heights_km[order]])
    slopes = -np.diff(logs) / np.diff(altitudes_km)
    return np.column_stack([altitudes_km, logs, np.append(slopes, slopes[-1])])


def _species_rows(spec: Atmosphere) -> Floats:
    exponents = np.array(spec.species_temperatures) / (spec.temperature + spec.n * spec.temperature_step)
    return np.column_stack([spec.species_densities, exponents, spec.species_altitudes])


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
def density_kg_m3(model: AtmosphereModel, position_km: Vector, saturn_distance_km: float) -> float:
    """The density at a position on the moon's rotating IAU axes. Under the surface it is that of the surface."""
    distance_km = norm(position_km)
    if distance_km >= model.top_km:
        return 0.0
    altitude_km = max(distance_km - model.radius_km, 0.0)
    if model.kind == LAYERS:
        density = _layers_density_kg_m3(model.rows, altitude_km)
    elif model.kind == SPECIES:
        density = _species_density_kg_m3(model.rows, altitude_km, model.radius_km)
    elif model.kind == CONES:
        density = cones_density_kg_m3(model.cones, model.rows, position_km, saturn_distance_km)
    else:
        density = jets_density_kg_m3(model.rows, position_km)
    sine = position_km[2] / max(distance_km, model.radius_km)
    return model.scale * density * math.exp(sine * (model.tilt + model.flattening * sine))


@compiled
def densities_kg_m3(model: AtmosphereModel, positions_km: Floats, saturn_distances_km: Floats) -> Floats:
    """The density at each of (points, 3) positions."""
    densities = np.empty(len(positions_km))
    for row in range(len(densities)):
        position_km = positions_km[row, 0], positions_km[row, 1], positions_km[row, 2]
        densities[row] = density_kg_m3(model, position_km, saturn_distances_km[row])
    return densities
