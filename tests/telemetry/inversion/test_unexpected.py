"""The search of simulated wheel data for a flyby that the analysis does not know of, and the other examples."""

import pytest
from pytest import approx

from odp import InputError
from odp.telemetry import analyze

SHORT = {"telemetry.start": "2011-01-11 04:30:06 TDB", "telemetry.end": "2011-01-11 05:10:06 TDB"}


def test_an_unknown_moons_time_distance_and_gm_are_found(example):
    analysis = analyze(example("unexpected", SHORT))
    figures = analysis.methods[analysis.best]
    assert figures["encounter_time_s"].truth == approx(24 * 60, abs=0.5) and analysis.result.warnings == []
    assert all(abs(each.value - each.truth) < 3 * each.sigma for each in figures.values())
    assert figures["gm_km3_s2"].value == approx(153.94, rel=0.1)


def test_a_moon_that_the_arc_knows_is_no_encounter(example):
    analysis = analyze(example("unexpected", SHORT, {"telemetry.body": "rhea"}))
    assert analysis.methods == {} and analysis.result.notes[-1].startswith("No encounter stands clear")


def test_a_tachometers_jump_does_not_pass_for_an_encounter(example):
    fault = {"unit": "2", "start": "-700 s", "tachometer_error": "1 %"}
    arc = example("unexpected", SHORT, {"telemetry.simulation.faults.one": fault})
    try:
        assert analyze(arc).result.warnings
    except InputError as error:
        assert "cannot show the encounter" in str(error)


def test_only_a_search_may_name_the_planet(example):
    with pytest.raises(InputError, match="is the planet"):
        analyze(example("rhea", {"telemetry.body": "saturn"}))


@pytest.mark.parametrize(("name", "published_km3_s2"), [("rhea", 153.94), ("e12", 7.21), ("e13", 7.21)])
def test_the_other_flybys_give_their_moons_gm(example, name, published_km3_s2):
    gm = analyze(example(name, {"telemetry.smoothers": ["filter"]})).methods["momentum/filter"]["gm_km3_s2"]
    assert gm.value == approx(published_km3_s2, abs=2 * gm.sigma) and gm.sigma < 0.03 * gm.value


def test_the_jets_published_for_e3_give_the_peak_published_for_e5(example):
    """Lee et al., table 4: 12.5e-12 kg/m³, 20 s after closest approach and 198 km up."""
    figures = analyze(example("e5", {"telemetry.smoothers": ["filter"]})).methods["thrusters/filter"]
    assert figures["peak_density_kg_m3"].truth == approx(12.5e-12, rel=0.1, abs=0)
    assert figures["peak_time_s"].truth == approx(20, abs=1) and figures["peak_altitude_km"].truth == approx(
        198, abs=10
    )


def test_all_six_parameters_of_the_jets_are_fitted(quick):
    widths = {"drag.enceladus.atmosphere.sources.VIII.width": "0.3 rad"}
    quiet = {
        "wheel_noise": "0.002 rpm",
        "wheel_step": "0.001 rpm",
        "rate_noise": "0.01 urad/s",
        "rate_step": "0.001 urad/s",
    }
    arc = quick({"telemetry": {"fits": ["jets"], "jet_widths": "each", "simulation": {"truth": widths, **quiet}}})
    jets = {key: each for key, each in analyze(arc).methods["momentum/filter"].items() if key.startswith("jets")}
    assert len(jets) == 6 and all(abs(each.value - each.truth) < 3 * each.sigma for each in jets.values())
    assert jets["jets.VIII.width_rad"].truth == 0.3 and jets["jets.VIII.width_rad"].sigma < 0.03
