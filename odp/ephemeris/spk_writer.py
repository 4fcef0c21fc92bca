"""Piecewise Chebyshev series as an SPK."""

import shutil
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import spiceypy as spice
from numpy.polynomial import chebyshev

from odp.catalog.files import built_in
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.errors import NoRoomError
from odp.core.maths.chebyshev import Piecewise
from odp.ephemeris.pool import only_loaded, spice_scratch
from odp.formats.ccsds.syntax import plain

_OVERHEAD_BYTES = 1 << 15


def write_spk(
    path: Path,
    epoch_tdb_s: float,
    tables: Mapping[str, Piecewise],
    comments: Iterable[str],
    catalog: Catalog | None = None,
) -> None:
    """A segment of type 14 for each body, about the system's barycentre, with a record for each piece."""
    lines = [line for comment in comments for line in textwrap.wrap(plain(comment), 78)]
    codes = (catalog or built_in()).naif_ids
    tables = {body: table for body, table in tables.items() if codes[body] != codes["barycenter"]}
    with only_loaded([]), spice_scratch() as scratch:
        draft = Path(scratch, "draft.bsp")
        _check_room(draft, tables)
        handle = spice.spkopn(str(draft), "odp", 0)
        try:
            spice.dafac(handle, lines)
            for body, table in tables.items():
                starts_s, records = _records(table, epoch_tdb_s)
                span_s = starts_s[0], epoch_tdb_s + table.knots_s[-1]
                ids = codes[body], codes["barycenter"]
                spice.spk14b(handle, f"odp {body}", *ids, "J2000", *span_s, table.series.shape[1] - 1)
                spice.spk14a(handle, len(starts_s), records.ravel(), starts_s)
                spice.spk14e(handle)
        finally:
            spice.dafcls(handle)
        shutil.copyfile(draft, path)


def _check_room(draft: Path, tables: Mapping[str, Piecewise]) -> None:
    """SPICE does not notice that a disk is full. So a file at least as large is written first."""
    numbers = sum(2 * table.series.size + 4 * len(table.series) for table in tables.values())
    try:
        draft.write_bytes(bytes(8 * numbers + _OVERHEAD_BYTES))
    except OSError as error:
        raise NoRoomError(
            f"{draft.parents[1]}: there is no room to make an SPK ({error.strerror}). "
            "Free some space, or set TMPDIR to another folder."
        ) from error
    draft.unlink()


def _records(table: Piecewise, epoch_tdb_s: float) -> tuple[Floats, Floats]:
    """Each record's start; and its middle, its half-length, and the series of three positions and three velocities."""
    knots_s, halves_s = epoch_tdb_s + table.knots_s, np.diff(table.knots_s) / 2
    middles_s = knots_s[:-1] + halves_s
    rates = np.pad(chebyshev.chebder(table.series, axis=1), ((0, 0), (0, 1), (0, 0))) / halves_s[:, None, None]
    # SPICE's time rounds the middle by up to 60 ns, in which a spacecraft can move 2 mm.
    late_s = (middles_s - epoch_tdb_s) - (table.knots_s[:-1] + halves_s)
    positions = table.series + late_s[:, None, None] * rates
    positions[:, 0] += table.origins
    series = np.concatenate([positions, rates], axis=2).transpose(0, 2, 1).reshape(len(halves_s), -1)
    lasting = np.diff(knots_s) > 0
    return knots_s[:-1][lasting], np.column_stack([middles_s, halves_s, series])[lasting]
