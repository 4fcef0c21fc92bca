"""How far the Earth's orientation is known: measured, then predicted, then not at all."""

import re
from functools import cache, lru_cache
from pathlib import Path

import naif_eop_high_prec
import spiceypy as spice

from odp.core.constants import DAY_S, YEAR_S
from odp.core.epochs import format_time, parse_time
from odp.core.errors import Provenance
from odp.ephemeris.kernels import BUILT_IN, Kernels
from odp.ephemeris.pool import loaded_files
from odp.ephemeris.spk import Spans

_ITRF93 = 3000
"""Its code in binary PCKs."""
_EQUATOR_M_S = 465.1
_MOST_INTERVALS = 20_000


def check_orientation_covers(kernels: Kernels, start_tdb_s: float, end_tdb_s: float, provenance: Provenance) -> None:
    spans = _coverage(kernels)[0]
    if not _holds(spans, start_tdb_s, end_tdb_s):
        first, last = (format_time(time)[:10] for time in (spans[0][0], spans[-1][1]))
        raise provenance.error(
            "epoch",
            f"tracking needs the Earth's orientation, which is known from {first} to {last}, and the arc runs from "
            f"{format_time(start_tdb_s)[:10]} to {format_time(end_tdb_s)[:10]}. Check the year, or list a binary PCK "
            "of the Earth in `kernels`.",
        )


def prediction_note(kernels: Kernels, start_tdb_s: float, end_tdb_s: float, simulated: bool) -> str | None:
    """What it costs that the built-in orientation is a prediction over some of this span, if it is."""
    measured_tdb_s = _last_measured_tdb_s()
    if end_tdb_s <= measured_tdb_s or _holds(_coverage(kernels)[1], max(start_tdb_s, measured_tdb_s), end_tdb_s):
        return None
    opening = f"The Earth's orientation is predicted after {format_time(measured_tdb_s)[:10]}."
    if simulated:
        return f"{opening} Simulated data share that prediction, so it costs them nothing."
    error_m = _EQUATOR_M_S * predicted_ut1_error_s(end_tdb_s - measured_tdb_s)
    return (
        f"{opening} Stations may be off by about {float(f'{error_m:.1g}'):g} m, which the sigmas leave out. "
        "Upgrade the package naif-eop-high-prec, or list a newer binary PCK of the Earth in `kernels`."
    )


def predicted_ut1_error_s(ahead_s: float) -> float:
    """0.25 ms × days^0.75, as IERS Bulletin A states for its first year; and after that in proportion to the time."""
    return float(2.5e-4 * (min(ahead_s, YEAR_S) / DAY_S) ** 0.75 * max(ahead_s / YEAR_S, 1.0))


def _holds(spans: Spans, start_tdb_s: float, end_tdb_s: float) -> bool:
    return any(first <= start_tdb_s and end_tdb_s <= last for first, last in spans)


@lru_cache(maxsize=8)
def _coverage(kernels: Kernels) -> tuple[Spans, Spans]:
    """Of all the kernels, and of the user's alone."""

    def spans(files: list[str]) -> Spans:
        window = spice.cell_double(2 * _MOST_INTERVALS)
        for file in files:
            spice.pckcov(file, _ITRF93, window)  # in SpiceyPy 6 it returns nothing
        return [spice.wnfetd(window, index) for index in range(spice.wncard(window))]

    with kernels.loaded():
        files = loaded_files("PCK")
        return spans(files), spans(files[sum(path.suffix == ".bpc" for path in BUILT_IN) :])


@cache
def _last_measured_tdb_s() -> float:
    """From the comments of NAIF's kernel, which goes on for three months with predictions."""
    with Path(naif_eop_high_prec.eop_high_prec).open("rb") as file:
        found = re.search(rb"Epoch of last datum: *(\d{4} \w{3} \d\d)", file.read(1 << 14))
    return parse_time(f"{found[1].decode() if found else '2026 OCT 26'} 00:00 UTC")
