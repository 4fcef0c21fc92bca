"""The CSV tables that forces read: thrusting from telemetry, density by altitude, and area by direction."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.arc.tables.drag import layer_fault
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.text import at_line
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, DataTable, read_table

PROFILE_COLUMNS = keyword_table("time dv dv_x dv_y dv_z", NOTES)
DENSITY_COLUMNS = keyword_table(
    "altitude density scale_height",
    {**NOTES, "The uncertainty of the drag is in `cd`. odp telemetry writes it.": "sigma"},
)
AREA_COLUMNS = keyword_table("azimuth elevation area cp_x cp_y cp_z", NOTES)

_WIDEST_GAP_DEG = 90.0
_FASTEST_KM_S = 30.0
_DENSEST_KG_M3 = 1e3
_NOISE = 0.02
"""A cumulative Δv may fall back by this share of its whole, as noisy telemetry does."""


@dataclass(frozen=True)
class ThrustProfile:
    tdb_s: Floats
    cumulative_km_s: Floats
    """(times, 3)"""
    has_axes: bool
    """Whether the file gives the direction."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class DensityTable:
    altitudes_km: Floats
    densities_kg_m3: Floats
    scale_heights_km: Floats | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class AreaGrid:
    azimuths_rad: Floats
    """Ascending, and a full turn from first to last."""
    elevations_rad: Floats
    cells: Floats
    """(azimuths, elevations, 4): the area in m², and the centre of pressure in m."""
    warnings: tuple[str, ...]


def read_profile(path: Path, direction: Sequence[float]) -> ThrustProfile:
    """`direction` is that of a single `dv` column."""
    table = read_table(path, PROFILE_COLUMNS)
    tdb_s, has_axes = table.times("time"), any(table.has(f"dv_{axis}") for axis in "xyz")
    if has_axes:
        cumulative_km_s = np.column_stack([table.numbers(f"dv_{axis}", "km/s") for axis in "xyz"])
    else:
        cumulative_km_s = np.outer(table.numbers("dv", "km/s"), direction)
    if len(tdb_s) < 2:
        raise InputError(f"{path}: a thrusting profile needs at least two rows. Add the time at which it starts.")
    if (backward := np.flatnonzero(np.diff(tdb_s) <= 0)).size:
        raise InputError(f"{path}: line {table.line(backward[0] + 1)}: the time does not increase. Sort the rows.")
    sizes_km_s, warnings = np.linalg.norm(cumulative_km_s, axis=1), list(table.warnings(PROFILE_COLUMNS))
    if sizes_km_s.max() > _FASTEST_KM_S:
        fault = f"no spacecraft has a Δv of {sizes_km_s.max():.3g} km/s. Check the unit in the header."
        raise at_line(path, table.line(int(sizes_km_s.argmax())), fault)
    # A vector may turn back somewhat, as thrusters fire against each other.
    fallen = np.maximum.accumulate(sizes_km_s) - sizes_km_s > (0.5 if has_axes else _NOISE) * sizes_km_s.max()
    if fallen.any():
        warnings.append(
            f"{path}, line {table.line(int(fallen.argmax()))}: the Δv falls, which is taken as thrust the other way. "
            "It should be the running total: if each row has its own interval's Δv, sum them."
        )
    if has_axes and table.has("dv"):
        warnings.append(f"{path}: column 'dv' is not used, since dv_x, dv_y and dv_z are.")
    return ThrustProfile(tdb_s, cumulative_km_s, has_axes, tuple(warnings))


def read_densities(path: Path) -> DensityTable:
    table = read_table(path, DENSITY_COLUMNS)
    altitudes_km, densities = table.numbers("altitude", "km"), table.numbers("density", "kg/m3")
    heights_km = table.numbers("scale_height", "km") if table.has("scale_height") else None
    if not len(table):
        raise InputError(f"{path}: the density table has no rows. Add them.")
    if fault := layer_fault(altitudes_km.tolist(), densities.tolist(), heights_km is not None):
        raise at_line(path, table.line(fault[0]), f"{fault[1]}.")
    if densities.max() > _DENSEST_KG_M3:
        raise at_line(path, table.line(int(densities.argmax())), "this is denser than water. Check the header's unit.")
    if heights_km is not None and heights_km.min() <= 0:
        raise at_line(path, table.line(int(heights_km.argmin())), "the scale height must be above zero.")
    return DensityTable(altitudes_km, densities, heights_km, table.warnings(DENSITY_COLUMNS))


def read_areas(path: Path, center_m: Sequence[float]) -> AreaGrid:
    """`center_m` serves if the table gives no centre of pressure."""
    table = read_table(path, AREA_COLUMNS)
    cells = np.column_stack([table.numbers("area", "m2"), np.tile(center_m, (len(table), 1))])
    if any(table.has(f"cp_{axis}") for axis in "xyz"):
        cells[:, 1:] = np.column_stack([table.numbers(f"cp_{axis}", "m") for axis in "xyz"])
    return AreaGrid(*_grid(table, cells), table.warnings(AREA_COLUMNS))


def _grid(table: DataTable, cells: Floats) -> tuple[Floats, Floats, Floats]:
    azimuths_deg, across = np.unique(table.numbers("azimuth", "deg").round(3) % 360, return_inverse=True)
    elevations_deg, up = np.unique(table.numbers("elevation", "deg").round(3), return_inverse=True)
    turn_deg = np.append(azimuths_deg, azimuths_deg[:1] + 360)
    if not len(table) or np.diff(turn_deg).max() > _WIDEST_GAP_DEG or list(elevations_deg[[0, -1]]) != [-90, 90]:
        raise InputError(
            f"{table.path}: the table must cover every direction. Give elevations from -90° to 90°, "
            f"and azimuths all the way round, at most {_WIDEST_GAP_DEG:g}° apart."
        )
    if len(azimuths_deg) * len(elevations_deg) > 2 * len(table):
        raise InputError(f"{table.path}: the rows are not a grid. Give every elevation at every azimuth.")
    grid = np.full((len(azimuths_deg), len(elevations_deg), 4), np.nan)
    for row, cell in enumerate(cells):
        earlier = grid[across[row], up[row]]
        if cell[0] < 0:
            raise at_line(table.path, table.line(row), "the area is below zero. Correct it.")
        if not np.isnan(earlier[0]) and not np.allclose(earlier, cell, rtol=1e-3, atol=1e-3):
            raise at_line(table.path, table.line(row), "an earlier row gives this direction other values. Keep one.")
        grid[across[row], up[row]] = cell
    for i, j in np.argwhere(np.isnan(grid[..., 0])):
        raise InputError(
            f"{table.path}: no row has azimuth {azimuths_deg[i]:g}° and elevation {elevations_deg[j]:g}°. Add it."
        )
    return np.radians(turn_deg), np.radians(elevations_deg), np.concatenate([grid, grid[:1]])
