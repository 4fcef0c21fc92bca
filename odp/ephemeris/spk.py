"""States from SPK files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import spiceypy as spice
from spiceypy.utils.exceptions import SpiceyError

from odp.catalog.files import built_in
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.ephemeris.pool import loaded_files, only_loaded

Spans = list[tuple[float, float]]


def spk_states(path: Path, body: str, center: str, tdb_s: Floats | float, catalog: Catalog | None = None) -> Floats:
    """The (times, 6) J2000 states of a body about a centre, from this file alone."""
    with only_loaded([path]):
        return loaded_states(body, center, np.array(tdb_s, dtype=float, ndmin=1), str(path), catalog or built_in())


def loaded_states(body: str, center: str, tdb_s: Floats, source: str, catalog: Catalog) -> Floats:
    """The same from the kernels now loaded, which `source` names. An unknown centre is the solar system's."""
    states, ids = np.empty((len(tdb_s), 6)), _loaded_ids(catalog)
    for row, time in enumerate(tdb_s.tolist()):
        try:
            states[row] = spice.spkgeo(ids[body], time, "J2000", ids.get(center, 0))[0]
        except SpiceyError as error:
            if "INSUFFDATA" not in str(error) and "NOLOADEDFILES" not in str(error):
                raise
            covered = any(start <= time <= end for start, end in coverage(ids[body], loaded_files("SPK")))
            lacking = center if covered and center in ids else body
            what, spans = f"{lacking} ({ids[lacking]})", coverage(ids[lacking], loaded_files("SPK"))
            if lacking == "spacecraft" and not spans:
                raise absent_spacecraft_error(source, catalog) from None
            raise gap_error(source, what if lacking == "barycenter" else lacking, time, spans) from None
    return states


def _loaded_ids(catalog: Catalog) -> dict[str, int]:
    """A planet with no moons is its own barycentre, and a file may hold either code."""
    ids = catalog.naif_ids
    if catalog.moons or ids[catalog.planet] == ids["barycenter"]:
        return ids
    spks = loaded_files("SPK")
    code = ids["barycenter"] if coverage(ids["barycenter"], spks) else None
    code = code or (ids[catalog.planet] if _is_named(ids[catalog.planet], spks) else ids["barycenter"])
    return ids | {"barycenter": code, catalog.planet: code}


def _is_named(code: int, files: Sequence[str]) -> bool:
    """Whether a segment has this body as its target or its centre."""
    return any(code in codes[:2] for file in files for _, codes in segment_summaries(file))


def segment_summaries(file: str, integers: int = 6) -> list[tuple[tuple[float, float], list[int]]]:
    """Each segment's span and codes. An SPK's codes begin with the body, its centre and the frame."""
    summaries, handle = [], spice.dafopr(file)
    try:
        spice.dafbfs(handle)
        while spice.daffna():
            (start, stop), codes = spice.dafus(spice.dafgs(5), 2, integers)
            summaries.append(((float(start), float(stop)), codes.tolist()))
    finally:
        spice.dafcls(handle)
    return summaries


def joined_spans(spans: Spans) -> Spans:
    """In order, with those that meet or overlap made one."""
    joined: Spans = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1] + 1e-6:
            joined[-1] = joined[-1][0], max(joined[-1][1], stop)
        else:
            joined.append((start, stop))
    return joined


def absent_spacecraft_error(source: str, catalog: Catalog) -> InputError:
    """Call it with the file loaded."""
    held = sorted({code for file in loaded_files("SPK") for code in spice.spkobj(file) if code < 0})
    remedy = f"It holds {', '.join(map(str, held))}: set spacecraft.id to one." if held else "Give an SPK that does."
    return InputError(
        f"{source}: holds no trajectory of {catalog.spacecraft.name} ({catalog.spacecraft.naif_id}). {remedy}"
    )


def coverage(code: int, files: Sequence[str]) -> Spans:
    """When these SPK files hold a body."""
    window = spice.cell_double(20000)
    for file in files:
        window = spice.spkcov(file, code, window)
    return [spice.wnfetd(window, index) for index in range(spice.wncard(window))]


def describe_spans(spans: Spans) -> str:
    shown = [f"{format_time(start, decimals=0)} to {format_time(end, decimals=0)}" for start, end in spans[:4]]
    return "; ".join(shown + [f"and {len(spans) - 4} more spans"] * (len(spans) > 4)) or "no time at all"


def gap_error(source: str, what: str, tdb_s: float, spans: Spans) -> InputError:
    return InputError(
        f"{source}: no ephemeris for {what} at {format_time(tdb_s)}. The coverage is {describe_spans(spans)}. "
        "Add a kernel that holds that time, or shorten the arc."
    )
