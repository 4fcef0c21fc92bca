import tomllib

import numpy as np
import pytest

import odp
from odp.arc.source import leaves
from odp.core.folders import shipped
from tests.benchmarks.navigation import TRUE_GATES, cruise
from tests.support import SIMULATED, at, flyby_arc

TOUR = shipped("arcs") / "tour"
WHEELS = {
    f"impulses.w{i}": {"time": at(40_000 * i), "dv": {"value": "[0, 3, 4] mm/s", "sigma": "2 mm/s"}} for i in (1, 5)
}


@pytest.fixture(scope="module")
def tour():
    return odp.summarize_tour([TOUR / "t29.toml", TOUR / "t28.toml"])


@pytest.fixture(scope="module")
def whole():
    return odp.fit(flyby_arc(SIMULATED, WHEELS))


def test_the_example_follows_jpls_tour_and_its_deliveries_are_scored(tour):
    assert tour.trusted
    assert not tour.warnings
    for each, inclination_deg in zip(tour.encounters.values(), (46.9, 39.0), strict=True):  # from Table 1
        assert each.flyby.geometry.inclination_deg.value == pytest.approx(inclination_deg, abs=0.2)
        assert 3 < each.lead_days < 4
        assert 0.1 < each.score.sigmas < 3.5
        assert abs(each.altitude_error_km) < 3 * each.dispersion_km
    assert [len(tour.history["bodies.titan.gm"].estimates), *tour.rtn_sigmas] == [2, "spacecraft", "titan"]
    assert len(tour.range_biases_m) == sum(each.kind == "range" for each in tour.passes)


def test_burns_and_small_forces_are_those_of_the_simulations_truth(tour):
    truths = {name: each for n in (28, 29) for name, each in odp.load_arc(TOUR / f"t{n}.toml").truth().impulses.items()}
    assert (len(tour.burns), len(tour.small_forces_mm_s)) == (4, 10)
    for burn in tour.burns:
        true_mm_s = 1e6 * np.linalg.norm(truths[burn.name].dv.value) - burn.commanded_mm_s
        assert burn.magnitude_error_mm_s.value == pytest.approx(true_mm_s, abs=3 * burn.magnitude_error_mm_s.sigma)
    errors = [1e6 * truths[e.name.partition(".")[2]].magnitude.value[0] - e.apriori for e in tour.small_forces_mm_s]
    assert tour.pooled.small_force_sigma_mm_s.value == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.1)
    for each in tour.stations:
        assert each.median_rms == pytest.approx(1.0 if each.kind == "range" else 0.014, rel=0.2)


def test_the_pooled_lines_go_into_an_arc(tour):
    arc = odp.load_arc(TOUR / "t30.toml", dict(leaves(tomllib.loads(tour.pooled.arc_lines))))
    assert arc.tracking.doppler.sigma == pytest.approx(0.014e-6, rel=0.15)
    assert "[engines.main] stays as it is: its 2 burn(s)" in tour.pooled.arc_lines


def test_a_shorter_fit_of_an_arc_is_its_delivery_and_adds_no_data(whole):
    early = odp.fit(whole.arc.override({"cutoff": at(90_000)}))
    alone, both = odp.summarize_tour([whole]), odp.summarize_tour([whole, early])
    assert (both.passes, both.pooled) == (alone.passes, alone.pooled)
    assert both.encounters["flyby"].score.sigmas == odp.score(early, whole)[0]["sigmas"]
    assert "No delivery was given for flyby" in alone.notes[0]


def test_arcs_that_overlap_count_nothing_twice(whole):
    epoch = at(80_000)
    restart = {"epoch": epoch, "simulation.enabled": True, "impulses.w1.enabled": False}
    for body, table in (("spacecraft", "spacecraft"), ("titan", "bodies.titan"), ("rhea", "bodies.rhea")):
        state = whole.states(body, epoch)[0].tolist()
        restart |= {f"{table}.position.value": f"{state[:3]} km", f"{table}.velocity.value": f"{state[3:]} km/s"}
    later = odp.fit(flyby_arc(SIMULATED, WHEELS, restart, {"spacecraft.encounter.enabled": False}))
    both = odp.summarize_tour([later, whole])
    assert (len(both.arcs), len(both.encounters), both.pooled.small_forces) == (2, 1, 2)
    own = [each for each in odp.summarize_tour([whole]).passes if each.tdb_s < later.arc.epoch]
    assert both.passes == own + odp.summarize_tour([later]).passes


def test_what_is_no_tour_is_refused(whole):
    craft = {"mass": "1000 kg", "position": "[-1e5, 1e4, 0] km", "velocity": "[9, 0, 0] km/s"}
    times = {"epoch": "2007-06-05 00:00 TDB", "end": "2007-06-05 01:00 TDB"}
    venus = odp.Arc.from_dict({"format": 1, "system": "venus", "spacecraft": craft, **times})
    for sources, message in [
        ([whole, whole], "the same arc twice"),
        ([whole, venus], "different systems, Saturn's and Venus's"),
        ([venus], "at least one solution that has data"),
        (whole, "a list of solutions"),
        (["absent"], "no such solution"),
    ]:
        with pytest.raises(odp.InputError, match=message):
            odp.summarize_tour(sources)


def test_a_gates_model_from_enough_burns_goes_into_an_arc():
    pooled = odp.summarize_tour([odp.fit(cruise(number, 0)) for number in range(3)]).pooled
    main, arc = pooled.engines["main"], flyby_arc(dict(leaves(tomllib.loads(pooled.arc_lines))))
    assert main.burns == 9
    assert main.pointing_fixed_mm_s.low / 2 < 1e6 * TRUE_GATES.pointing_fixed_km_s < 2 * main.pointing_fixed_mm_s.high
    assert arc.engines.main.pointing_fixed == pytest.approx(1e-6 * main.pointing_fixed_mm_s.value, rel=0.01)
