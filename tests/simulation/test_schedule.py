"""Simulated passes away from Saturn."""

import pytest

from odp.fitting.building import build_problem
from tests.support import flyby_arc


@pytest.mark.parametrize(
    ("system", "position", "velocity", "least"),
    [
        ("sun", "[1e8, 4e8, 1e8]", "[-15, 3, 1]", 200),
        ("earth", "[3e5, -4e5, 1e5]", "[0.5, 0.4, 0.1]", 200),
        ("neptune", "[3e6, -4e5, 1e5]", "[0.5, 1.4, 0.1]", 50),
    ],
)
def test_three_days_of_passes_see_the_spacecraft_wherever_it_is(system, position, velocity, least):
    """Three whole passes are 216 counts. At Neptune the round trip takes most of the time that it is up."""
    base = {
        "format": 1,
        "system": system,
        "epoch": "2025-03-01 00:00 TDB",
        "cutoff": "2025-03-04 00:00 TDB",
        "spacecraft": {"name": "Probe", "mass": "500 kg", "position": f"{position} km", "velocity": f"{velocity} km/s"},
        "simulation": {"stations": ["Cebreros", 14, 43]},
    }
    assert least <= len(build_problem(flyby_arc(base=base)).data[0]) <= 216
