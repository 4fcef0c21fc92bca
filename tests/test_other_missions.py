"""Real tracking of MESSENGER and Mars Express, against published figures and an independent program's fits."""

import pytest

import odp
from odp.core.folders import shipped
from odp.formats.read import read_tracking
from odp.solutions.pass_through import pass_through

MESSENGER_FILES = "odf07155.odf", "shgj180u.a01"
PHOBOS_FILES = "M32ICL1L02_D2X_133621819_00.TAB", "Fdets.mex2013.12.28.Ht.complete.r2i.txt", "jgmro120d.txt"


@pytest.fixture(scope="module")
def messenger(outside):
    list(map(outside, MESSENGER_FILES))
    return odp.load_arc(shipped("arcs") / "messenger.toml")


def test_messenger_passes_venus_where_its_team_says_with_no_edit_by_hand(messenger):
    summary = odp.fit(messenger).summary
    (flyby,), residuals = summary["targets"].values(), summary["residuals"]
    assert summary["trusted"] and not messenger.tracking.edits
    assert flyby["tca_tdb_s"]["value"] == pytest.approx(234356963.856, abs=0.05)
    assert flyby["distance_km"]["value"] == pytest.approx(6390.1, abs=0.2)
    assert residuals["doppler2"]["used"] >= 1900 and residuals["doppler2"]["rms"] < 0.035
    assert residuals["range"]["used"] == 19 and residuals["range"]["rms"] < 0.5


def test_messengers_one_way_doppler_is_within_kilohertz_of_its_oscillator(messenger):
    """The Doppler shift is 400 kHz, so a wrong sign or band would show. The oscillator is up to 4 kHz off."""
    (data,) = [
        each
        for each in pass_through(messenger.override({"tracking.doppler.one_way": {}})).residuals
        if each.kind == "doppler1"
    ]
    assert len(data.postfit) == 23 and abs(data.postfit).max() * 8.43e9 / 299792.458e6 < 15e3


def test_mars_express_weighs_phobos_and_its_data_survive_a_tdm(outside, tmp_path):
    list(map(outside, (*PHOBOS_FILES, "pck00010.tpc")))
    solution = odp.fit(odp.load_arc(shipped("arcs") / "phobos.toml"))
    summary = solution.summary
    gm = summary["parameters"]["bodies.phobos.gm"]
    assert gm["value"] == pytest.approx(7.10e-4, abs=0.15e-4)  # Yang et al. (2019): 7.0765e-4
    assert gm["sigma"] == pytest.approx(8.9e-6, rel=0.05)
    assert summary["trusted"] and summary["residuals"]["doppler3"]["rms"] < 0.07
    solution.export(tmp_path, "tdm")
    tracking = read_tracking(tmp_path / "tracking.tdm")
    assert tracking.stations.named == ("ht",) and set(tracking.points["transmitter"]) == {32, 63}
    assert len(tracking.points) == sum(each["used"] + each["rejected"] for each in summary["residuals"].values())
