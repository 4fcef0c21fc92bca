"""How fast tracking files are read. Run it as `python -m tests.benchmarks.formats`."""

import tempfile
import timeit
from pathlib import Path

import numpy as np

from odp.core.folders import find_file
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.read import read_tracking
from odp.formats.tracking import POINT, RAMP, Tracking, records

ODF = "S18TIGM2006_058_0005X25MV1.ODF"
LINES = 100_000


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    odf = find_file(ODF, Path())
    with tempfile.TemporaryDirectory() as folder:
        tdm = Path(folder, "long.tdm")
        tdm.write_text(tdm_text(simulated_doppler(LINES)))
        return [
            ("Read the 2.9 MB ODF of T11", read_time(odf) if odf else f"not run: needs {ODF}"),
            (f"Read a TDM of {LINES:,} lines", read_time(tdm)),
        ]


def read_time(path: Path) -> str:
    return f"{min(timeit.repeat(lambda: read_tracking(path), number=1, repeat=3)):.2f} s"


def simulated_doppler(count: int) -> Tracking:
    link = {"receiver": 25, "transmitter": 25, "uplink_band": 2, "downlink_band": 2, "reference_hz": 8.43e9}
    tags, values = (194_000_000 + np.arange(count)) * 10**9, np.random.default_rng(0).normal(0, 1e5, count)
    return Tracking(records(POINT, count, tai_ns=tags, value=values, count_s=1, **link), np.empty(0, RAMP))


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")
