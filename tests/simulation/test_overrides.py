"""Which overrides reach a simulation's truth."""

import pytest

import odp
from odp.simulation.truth import truth_of

USUDA = "[-3855355, 3427427, 3740971] m"


@pytest.fixture(scope="module")
def arc():
    planned = odp.init("mars", "2035-07-14", altitude="900 km", v_inf="4 km/s")
    return planned.override({"simulation.doppler_count": "10 min"})


def test_a_new_site_and_another_spacecraft_are_the_truths_too(arc, tmp_path):
    changes = {"stations.sites.usuda.position": USUDA, "simulation.stations": ["usuda"], "spacecraft.id": 61}
    solution = odp.fit(arc.override(changes))
    assert solution.trusted and "usuda" in solution.residuals("doppler2").source.values
    (opm,) = solution.export(tmp_path, "opm", center="planet")
    assert "CENTER_NAME = MARS\n" in opm.read_text("utf-8")


def test_a_known_station_that_an_override_moves_stays_in_place_in_the_truth(arc):
    assert not truth_of(arc.override({"stations.sites.dss14.position": USUDA})).arc.stations.sites
