import pytest

from odp.dynamics.model import Dynamics
from tests.support import FLYBY, at, flyby_arc

FLYBY_AIM = {"b_dot_t": "-300 km", "b_dot_r": "3950 km", "time": "2005-09-07 08:13:05 TDB"}


@pytest.fixture(scope="session")
def approach():
    """Make the small flyby, with no data, a burn `trim` 26 hours before it, an aim point, and any changes.

    Its state is written out, so that a burn moves the flyby.
    """
    values = Dynamics(flyby_arc()).prior_values()
    spacecraft = {
        "mass": "2770 kg",
        "position": {"value": f"{values['spacecraft.position'].tolist()} km", "sigma": "0.2 km"},
        "velocity": {"value": f"{values['spacecraft.velocity'].tolist()} km/s", "sigma": "2 mm/s"},
    }
    trim = {"start": at(21600), "thrust": "445 N", "isp": "304 s", "dv": "[0, 0, 0] m/s"}
    base = {**FLYBY, "cutoff": FLYBY["epoch"], "spacecraft": spacecraft, "burns": {"trim": trim}}
    return lambda *changes: flyby_arc({"targets.flyby.aim": FLYBY_AIM}, *changes, base=base)
