"""States from SPK files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import spiceypy as spice
from spiceypy.utils.exceptions import SpiceyError

from odp.core.arrays import Floats
from odp.core.constants import NAIF_IDS
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.ephemeris.pool import loaded_files, only_loaded

Spans = list[tuple[float, float]]


def spk_states(path: Path, body: str, center: str, tdb_s: Floats | float) -> Floats:
    """The (times, 6) J2000 states of a body about a centre, from this file alone."""
    with only_loaded([path]):
        return loaded_states(body, center, np.array(tdb_s, dtype=float, ndmin=1), str(path))


def loaded_states(body: str, center: str, tdb_s: Floats, source: str) -> Floats:
    """The same from the kernels now loaded. `source` names them in an error."""
    states = np.empty((len(tdb_s), 6))
    for row, time in enumerate(tdb_s.tolist()):
        try:
            states[row] = spice.spkgeo(NAIF_IDS[body], time, "J2000", NAIF_IDS.get(center, 0))[0]
        except SpiceyError as error:
            if "INSUFFDATA" not in str(error) and "NOLOADEDFILES" not in str(error):
                raise
            covered = any(start <= time <= end for start, end in coverage(NAIF_IDS[body], loaded_files("SPK")))
            lacking = center if covered and center in NAIF_IDS else body
            raise gap_error(source, lacking, time, coverage(NAIF_IDS[lacking], loaded_files("SPK"))) from None
    return states


def coverage(code: int, files: Sequence[str]) -> Spans:
    """When these SPK files hold a body."""
    window = spice.cell_double(20000)
    for file in files:
        spice.spkcov(file, code, window)
    return [spice.wnfetd(window, index) for index in range(spice.wncard(window))]


def describe_spans(spans: Spans) -> str:
    shown = [f"{format_time(start, decimals=0)} to {format_time(end, decimals=0)}" for start, end in spans[:4]]
    return "; ".join(shown + [f"and {len(spans) - 4} more spans"] * (len(spans) > 4)) or "no time at all"


def gap_error(source: str, what: str, tdb_s: float, spans: Spans) -> InputError:
    return InputError(
        f"{source}: no ephemeris for {what} at {format_time(tdb_s)}. The coverage is {describe_spans(spans)}. "
        "Add a kernel that holds that time, or shorten the arc."
    )
