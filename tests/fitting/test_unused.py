"""Whatever an arc gives is used, or else the fit says that it is not."""

import pytest

from odp.fitting.building import build_problem
from tests.support import SIMULATED, at, flyby_arc

IMAGES = {"simulation.images.rhea": {"moon": "rhea", "interval": "12 h"}}
TYPED = {"spacecraft.position.value": "[-1e6, 0, 0] km", "spacecraft.velocity.value": "[0, 6, 0] km/s"}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"tracking.edits.slip": {"start": at(0), "stations": [25]}}, "tracking.edits.slip leaves out no data"),
        ({"opnav.phase_bias.titan.order1.sigma": 0.05, **IMAGES}, "opnav.phase_bias.titan is not used"),
        ({"sunlight": {"area": "13 m2", "shadows": ["titan", "dione"]}}, "dione casts no shadow"),
        (TYPED, "spacecraft.encounter is not used"),
        ({"kernels": ["tide.tpc"]}, "give BODY606_K2, which odp does not read"),
        ({"kernels": ["tide.tpc"]}, "BODY6_GM is not used"),
    ],
)
def test_what_is_not_used_is_named(changes, said, tmp_path):
    (tmp_path / "tide.tpc").write_text(
        "KPL/PCK\n\\begindata\nBODY606_K2 = 0.59\nBODY606_LONG_AXIS = 0\nBODY6_GM = 3.8e7\n"
    )
    plain, changed = (
        build_problem(flyby_arc(SIMULATED, each, folder=tmp_path)).edit_log.notes for each in ({}, changes)
    )
    assert any(said in note for note in changed) and not any(said in note for note in plain)


def test_simulated_images_are_fitted_with_no_opnav_table_unless_it_is_dropped():
    arc = flyby_arc(SIMULATED, IMAGES)
    assert "opnav" in {each.kind for each in build_problem(arc).data}
    assert "opnav" not in {each.kind for each in build_problem(arc.override({"opnav.enabled": False})).data}
