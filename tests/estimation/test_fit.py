"""A whole fit from a poor first guess, and misfits that must not pass. The data are simulated, but for T11."""

from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.core.folders import shipped
from odp.estimation.diagnostics.misfit import misfit_doubts
from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.iteration import iterate
from odp.fitting.building import build_problem
from tests.benchmarks.events import BY_PASS, hidden, week
from tests.support import DRAG


def test_real_t11_is_found_from_the_wrong_side_of_titan(outside):
    for name in ("S18TIGM2006_058_0005X25MV1.ODF", "S18TIGE2006_032_2006_059.TRO", "S18TIGE2006_032_2006_059.ION"):
        outside(name)
    arc = odp.load_arc(shipped("arcs") / "t11.toml")
    wrong = {"spacecraft.position": {"value": "[123420, -115860, -1900] km", "sigma": "10000 km"}}
    usual, found = odp.fit(arc).summary, odp.fit(arc.override(wrong)).summary
    assert found["trusted"] and not found["repairs"]
    assert any("false minimum" in note for note in found["notes"])
    assert found["targets"]["t11"]["altitude_km"]["value"] == pytest.approx(1812.02, abs=0.05), "JPL's"
    for key in ("b_dot_t_km", "b_dot_r_km"):
        ours, theirs = found["targets"]["t11"][key], usual["targets"]["t11"][key]
        assert ours["value"] == pytest.approx(theirs["value"], abs=theirs["sigma"])


@pytest.mark.parametrize("weights", [{}, BY_PASS], ids=["given", "by pass"])
def test_a_large_burn_that_the_arc_lacks_is_a_gross_misfit_and_no_repair(weights):
    result = odp.fit(week(DRAG, weights, hidden(3 * 86400.0, "[100, 100, -300] mm/s"))).result
    assert result.failed and not result.repairs
    assert {"gross_misfit", "unmodelled_event"} <= {each.kind for each in result.doubts}


def test_a_pass_cannot_hide_a_misfit_behind_its_own_weight():
    problem = build_problem(week(DRAG, BY_PASS, {"cutoff": "2005-09-20 00:00 TDB"}))
    doppler, ranges = problem.data
    wave = 0.28 * np.sin(doppler.times_s / 2000) * (doppler.passes == doppler.passes[-1])
    fitted = iterate(replace(problem, data=[doppler.shifted(wave), ranges]))
    assert fitted.estimate.residuals[0].normalized_rms == pytest.approx(1 / 3.36, rel=0.02)
    (doubt,) = misfit_doubts(PassTable.of(fitted.linearization), fitted.weighting)
    assert doubt.station == doppler.source_names[doppler.sources[-1]]


def test_a_repair_that_stands_in_for_a_missing_force_is_doubted():
    result = odp.fit(odp.load_arc(shipped("arcs") / "europa.toml", {"sunlight.enabled": False})).result
    assert result.repairs
    assert any(each.kind == "ambiguous" and "[sunlight]" in (each.arc_lines or "") for each in result.doubts)
