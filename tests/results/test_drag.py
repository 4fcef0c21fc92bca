"""The sigma of drag's Δv, against the closed form for an exponential atmosphere."""

import numpy as np
import pytest

import odp
from tests.support import DRAG, flyby_arc

EXACT = {"spacecraft": {"position.sigma": "0 km", "velocity.sigma": "0 km/s"}, "drag.titan.cd.sigma": 0}


@pytest.mark.parametrize(
    ("key", "sigma", "share"),
    [
        ("cd", 0.21, 0.1),
        ("atmosphere.density", "20 %", 0.2),
        # Δv goes as √H exp(-(z - z₀) / H).
        ("atmosphere.scale_height", "1 %", 0.01 * (0.5 + (1075 - 950) / 63.11)),
    ],
)
def test_each_uncertain_number_of_the_drag_widens_its_dv(key, sigma, share):
    arc = flyby_arc(DRAG, EXACT, {"spacecraft.encounter.altitude": "1075 km", f"drag.titan.{key}.sigma": sigma})
    dv = odp.fit(arc).summary["drag"]["titan"]["dv_mm_s"]
    assert np.divide(dv["sigma"], dv["value"]) == pytest.approx(share, rel=0.01)
