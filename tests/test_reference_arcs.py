"""Whole fits against other people's answers: JPL's for the real T11 tracking, and independent code's for blind-t7."""

import json

import pytest

import odp
from odp.core.epochs import parse_time
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.read import read_tracking

ODF = "S18TIGM2006_058_0005X25MV1.ODF"


@pytest.fixture(scope="module")
def t11_arc(outside):
    """The reference arc, written without odp, where it lies beside the blind one."""
    outside(ODF)
    return odp.load_arc(outside("blind-t7.toml").with_name("t11.toml"))


@pytest.fixture(scope="module")
def t11(t11_arc):
    return odp.fit(t11_arc).summary


def test_t11_gives_jpls_flyby(t11):
    assert t11["converged"] and not t11["simulated"] and not t11["warnings"]
    assert t11["targets"]["t11"]["tca_tdb_s"]["value"] == pytest.approx(
        parse_time("2006-02-27 08:26:23.60 TDB"), abs=0.02
    )
    assert t11["targets"]["t11"]["altitude_km"]["value"] == pytest.approx(1812.02, abs=0.05)


def test_t11_fits_better_than_independent_code_and_counts_what_it_leaves_out(t11):
    for kind in ("doppler2", "doppler3"):
        assert t11["residuals"][kind]["rms"] < 0.0185
        assert t11["residuals"][kind]["used"] >= 280
    assert t11["residuals"]["range"]["rms"] < 0.5
    assert t11["skipped"]["in a band that is not used"] > 30_000  # Ka


@pytest.mark.parametrize("term", ["stations.tides", "stations.troposphere"])
def test_the_real_data_prefer_each_correction(term, t11, t11_arc):
    without = odp.fit(t11_arc.override({term: False})).summary
    assert without["history"][-1]["cost"] > t11["history"][-1]["cost"]


def test_t11_converted_to_tdm_gives_the_same_answer(t11, t11_arc, outside, tmp_path):
    (tmp_path / "t11.tdm").write_text(tdm_text(read_tracking(outside(ODF))))
    again = odp.fit(t11_arc.override({"tracking.files": [tmp_path / "t11.tdm"]})).summary
    for key in ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s", "altitude_km"):
        entry = t11["targets"]["t11"][key]
        assert again["targets"]["t11"][key]["value"] == pytest.approx(entry["value"], rel=0, abs=0.1 * entry["sigma"])


def test_blind_t7_gives_the_independent_estimate(outside):
    answer = json.loads(outside("blind-t7.answer.json").read_text())
    summary = odp.fit(odp.load_arc(outside("blind-t7.toml"))).summary
    found = {**summary["targets"]["flyby"], "drag_scale": summary["drag"]["titan"]["scale"]}
    assert sum(each["used"] for each in summary["residuals"].values()) == answer["points"]
    for key in ("drag_scale", "b_dot_t_km", "b_dot_r_km", "altitude_km", "tca_tdb_s"):
        assert abs(found[key]["value"] - answer[key]["estimate"]) < 0.3 * answer[key]["sigma"], key
        assert found[key]["sigma"] == pytest.approx(answer[key]["sigma"], rel=0.02), key
