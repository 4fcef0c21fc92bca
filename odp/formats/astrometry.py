"""Tables of Earth-based astrometry: a row for each sighting of a moon."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.text import at_line, read_text
from odp.formats.images import is_spacecraft_astrometry
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, DataTable, read_table

COLUMNS = keyword_table("time body reference ra dec east north sigma ra_sigma dec_sigma east_sigma north_sigma", NOTES)


@dataclass(frozen=True)
class GroundSightings:
    path: Path
    lines: list[int]
    tdb_s: Floats
    """When the light reached the observer."""
    bodies: list[str]
    references: list[str]
    """Empty for an absolute place."""
    angles_rad: Floats
    """(rows, 2): α and δ, or the offsets east and north of the reference."""
    sigmas_rad: Floats
    """(rows, 2), both as angles on the sky. NaN where the row gives none."""
    warnings: tuple[str, ...]


def read_astrometry(path: Path) -> GroundSightings:
    """The columns are `time`, `body`, and `ra` and `dec` or `reference`, `east` and `north`; and perhaps sigmas."""
    if is_spacecraft_astrometry(read_text(path)):
        raise InputError(
            f"{path}: holds places seen from a spacecraft, not from the Earth. "
            "List it in the `opnav.files` of an arc, and use that arc's solution."
        )
    table = read_table(path, COLUMNS)
    if not len(table):
        raise InputError(f"{path}: the astrometry has no rows. Add them below the header.")
    references = [each.lower() for each in table.texts("reference")] if table.has("reference") else [""] * len(table)
    is_relative = np.array([bool(each) for each in references])[:, None]
    angles_rad = np.where(is_relative, _pair(table, "east", "north"), _pair(table, "ra", "dec"))
    sigmas_rad = np.where(is_relative, _pair(table, "east_sigma", "north_sigma"), _pair(table, "ra_sigma", "dec_sigma"))
    sigmas_rad = np.where(np.isnan(sigmas_rad), _pair(table, "sigma", "sigma"), sigmas_rad)
    faults = {
        "a row needs `ra` and `dec`, or a `reference` with `east` and `north`. Fill them in.": np.isnan(angles_rad),
        "an angle north or south is over 90 degrees. Check its unit.": np.abs(angles_rad[:, 1:]) > np.pi / 2,
        "a sigma must be above zero.": sigmas_rad <= 0,
    }
    for fault, cells in faults.items():
        if cells.any():
            raise at_line(path, table.line(int(cells.any(axis=1).argmax())), fault)
    bodies, lines = [each.lower() for each in table.texts("body")], [table.line(row) for row in range(len(table))]
    return GroundSightings(
        path, lines, table.times("time"), bodies, references, angles_rad, sigmas_rad, table.warnings(COLUMNS)
    )


def _pair(table: DataTable, *names: str) -> Floats:
    blank = np.full(len(table), np.nan)
    return np.column_stack(
        [table.numbers(name, "rad", allow_blank=True) if table.has(name) else blank for name in names]
    )
