"""Arc files: merging, units, times, and a message for each way to get them wrong."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odp
from odp.arc.source import parse_setting

ARC = """# Titan, côté nuit
format = 1
epoch = "2005-09-06 00:00 TDB"
cutoff = "2005-09-09 00:00 UTC"

[spacecraft]
mass = "2770 kg"
position = { value = "[-5e5, 9e4, 1e5] km", sigma = "200 m" }
velocity = { value = "[-6, 3, 0.1] km/s", sigma = "[1, 2, 3] mm/s" }

[impulses.rcs1]
time = "2005-09-07 07:25 TDB"
dv = "[1, 2, 3] mm/s"

[tracking.doppler]
sigma = "0.02 mm/s"

[cases.loose]
spacecraft.position.sigma = "2 km"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "arc.toml").write_text(ARC, encoding="utf-8")
    return tmp_path / "arc.toml"


def test_quantities_and_times_become_kilometres_and_tdb_seconds(path):
    arc = odp.load_arc(path)
    assert arc.spacecraft.position.sigma == pytest.approx((0.2, 0.2, 0.2))
    assert arc.spacecraft.velocity.sigma == pytest.approx((1e-6, 2e-6, 3e-6))
    assert arc.cutoff - arc.epoch == pytest.approx(3 * 86400 + 64.184, abs=0.002)
    assert arc.title == "arc"


def test_each_axis_may_carry_its_own_unit_and_a_fixed_value_its_table(path):
    arc = odp.load_arc(path, {"spacecraft": {"position.sigma": ["1 km", "200 m", "3 km"], "mass.value": "3 t"}})
    assert (*arc.spacecraft.position.sigma, arc.spacecraft.mass) == pytest.approx((1, 0.2, 3, 3000))


def test_a_disabled_kind_of_tracking_is_not_fitted(path):
    tracking = odp.load_arc(path, {"tracking.doppler.enabled": False}).tracking
    assert (tracking.doppler.use, tracking.range.use) == (False, True)


def test_an_arc_cannot_be_changed_in_place(path):
    with pytest.raises(ValueError, match="frozen"):
        odp.load_arc(path).epoch = 0.0


def test_extends_merges_key_by_key_and_finds_the_parents_files_beside_the_parent(path, tmp_path):
    path.write_text(ARC + '[tracking]\nfiles = ["a.tdm"]\n', encoding="utf-8")
    (tmp_path / "a.tdm").touch()
    (tmp_path / "sub").mkdir()
    child = 'extends = "../arc.toml"\nspacecraft.position.sigma = "1 km"\nimpulses.rcs1.enabled = false\n'
    (tmp_path / "sub" / "child.toml").write_text(child)
    arc = odp.load_arc(tmp_path / "sub" / "child.toml")
    assert (arc.spacecraft.position.value, arc.spacecraft.position.sigma) == ((-5e5, 9e4, 1e5), (1, 1, 1))
    assert arc.impulses == {}
    assert arc.find("a.tdm") == (tmp_path / "a.tdm").resolve()


def test_a_fault_in_a_parent_is_blamed_on_the_parent(path, tmp_path):
    path.write_text(ARC.replace("2770 kg", "2770"), encoding="utf-8")
    (tmp_path / "child.toml").write_text('extends = "arc.toml"')
    with pytest.raises(odp.InputError, match=r"arc\.toml: spacecraft\.mass: the unit is missing"):
        odp.load_arc(tmp_path / "child.toml")


def test_extends_may_not_loop_or_run_too_deep(tmp_path):
    for number in range(30):
        (tmp_path / f"{number}.toml").write_text(f'extends = "{min(number + 1, 29)}.toml"')
    for first, cause in [("0.toml", "more than 20 files deep"), ("25.toml", "in a circle")]:
        with pytest.raises(odp.InputError, match=cause):
            odp.load_arc(tmp_path / first)


def test_overrides_come_after_the_case_and_take_pythons_own_values(path):
    overrides = {"spacecraft.velocity.sigma": np.array([1, 1, 2]) * u.m / u.s, "impulses.rcs1.dv.sigma": "10 %"}
    arc = odp.load_arc(path, overrides, case="loose")
    assert arc.spacecraft.position.sigma == (2, 2, 2)
    assert arc.spacecraft.velocity.sigma == pytest.approx((1e-3, 1e-3, 2e-3))
    assert arc.impulses["rcs1"].dv.parameter("dv", "").sigma == pytest.approx(1e-7 * np.sqrt(14))
    assert odp.load_arc(path, {"spacecraft.position.sigma": "5 km"}, case="loose").spacecraft.position.sigma[0] == 5


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=0.5", 0.5),
        ("a.b = 3 mm/s", "3 mm/s"),
        ("a.b=false", False),
        ("a.b=[1, 2] km", "[1, 2] km"),
        ("a.b=[14]", [14]),
    ],
)
def test_a_setting_needs_no_quotes(text, value):
    assert parse_setting(text) == ("a.b", value)


def test_a_file_is_found_by_name_at_any_depth_under_odp_data(path, tmp_path, monkeypatch):
    (tmp_path / "far" / "down").mkdir(parents=True)
    (tmp_path / "far" / "down" / "a.tdm").touch()
    arc = odp.load_arc(path, {"tracking.files": ["elsewhere/a.tdm"]})
    with pytest.raises(odp.InputError, match=r"tracking\.files: cannot find 'elsewhere/a\.tdm'.*ODP_DATA"):
        arc.find("elsewhere/a.tdm")
    monkeypatch.setenv("ODP_DATA", str(tmp_path / "far"))
    assert arc.find("elsewhere/a.tdm").parent.name == "down"
    assert "is read in its place" in arc.file_warnings()[0]


def test_of_namesakes_under_odp_data_the_folder_decides_or_else_there_is_a_warning(path, tmp_path, monkeypatch):
    monkeypatch.setenv("ODP_DATA", str(tmp_path / "archive"))
    for folder in ("draft", "final"):
        (tmp_path / "archive" / folder).mkdir(parents=True)
        (tmp_path / "archive" / folder / "day.tdm").write_text(folder)
    arc = odp.load_arc(path, {"tracking.files": ["final\\day.tdm"]})
    assert (arc.find("final\\day.tdm").read_text(), arc.file_warnings()) == ("final", [])
    assert "final/day.tdm, which differs" in odp.load_arc(path, {"tracking.files": ["day.tdm"]}).file_warnings()[0]


def test_an_arc_and_its_parent_each_get_their_own_file_of_one_name(path, tmp_path):
    path.write_text(ARC + '[profiles.early]\nfile = "dv.csv"\n', encoding="utf-8")
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "arc.toml").write_text('extends = "../arc.toml"\nprofiles.late.file = "dv.csv"')
    for folder in (tmp_path, tmp_path / "sub"):
        (folder / "dv.csv").touch()
    arc = odp.load_arc(tmp_path / "sub" / "arc.toml")
    assert [arc.find(each.file).parent for each in arc.profiles.values()] == [tmp_path, tmp_path / "sub"]


def test_a_mistyped_file_name_is_offered_the_right_one(path, tmp_path):
    (tmp_path / "Pass_245.TDM").touch()
    with pytest.raises(odp.InputError, match=r"Did you mean 'Pass_245\.TDM'"):
        odp.load_arc(path, {"tracking.files": ["pass245.tdm"]}).find("pass245.tdm")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("spacecraft.mas", "1 kg", "unknown key. Did you mean 'mass'?"),
        ("spacecraft.position.sigm", "1 km", "Did you mean 'sigma'?"),
        ("bodies.titen.gm", "1 km3/s2", "Did you mean 'titan'?"),
        ("spacecraft.mass", 2770, "the unit is missing"),
        ("spacecraft.mass", "2770 km", "wrong kind of unit"),
        ("spacecraft.mass", "2770 kilo", "not a unit"),
        ("spacecraft.mass", "2,770 kg", "comma"),
        ("spacecraft.mass", "-1 kg", "above zero"),
        ("spacecraft.position.value", "[1, 2] km", "needs 3 numbers"),
        ("spacecraft.position.value", "[1, nan, 2] km", "finite"),
        ("spacecraft.position.sigma", "-1 km", "zero or more"),
        ("impulses.rcs1.dv.consider", True, "needs a sigma"),
        ("cutoff", "2005-09-09 00:00", "scale"),
        ("cutoff", "2005-09-31 00:00 UTC", "2005-09-31"),
        ("cutoff", "2025-09-09 00:00 UTC", "3700 days"),
        ("impulses.rcs1.time", "2005-09-01 00:00 UTC", "before the epoch"),
        ("tracking.files", "a.tdm", "square brackets"),
        ("spacecraft.mass.sigma", "10 kg", "always fixed"),
        ("spacecraft.position.sigma", ["1 km", "2 s", "3 km"], "wrong kind of unit"),
        ("stations.tides", "no", "true or false"),
    ],
)
def test_a_wrong_value_is_named_with_its_file_its_key_and_the_remedy(key, value, message, path):
    with pytest.raises(odp.InputError) as caught:
        odp.load_arc(path, {key: value})
    assert message in str(caught.value)
    assert str(path) in str(caught.value)
    assert ".".join(key.split(".")[:2]) in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARC.replace("format = 1", "format = 2"), "Upgrade odp"),
        (ARC.replace("format = 1", ""), "format: this key is required"),
        (ARC.replace('"2770 kg"', "2770 kg"), "line 7.*'mass = 2770 kg'.*straight quotes"),
        (f"Titan flyby\n{ARC}", "title or a note with #"),
        (f"{ARC}stations.tides = False", "lower case"),
        (ARC + r'tracking.files = ["C:\data\a.odf"]', "paths with /"),
        (ARC.replace("[1, 2, 3] mm/s", "[1,5 2] mm/s"), "comma in a number"),
        (ARC.replace('"2005-09-06 00:00 TDB"', "2005-09-06T00:00:00"), "in quotes"),
    ],
)
def test_a_wrong_file_is_explained(text, message, path):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(odp.InputError, match=message):
        odp.load_arc(path)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n"), ("utf-8", "\r")]
)
def test_a_file_as_editors_save_it_reads_like_a_clean_one(encoding, newline, path):
    clean = odp.load_arc(path)
    spelled = ARC.replace("2005-09-06 00:00 TDB", "06-SEP-2005 00:00:00 ET").replace("2005-09-07 ", "2005-250T")
    path.write_text(spelled, encoding=encoding, newline=newline)
    assert dict(odp.load_arc(path)) == dict(clean)


@given(
    st.integers(0, len(ARC)), st.integers(0, 12), st.sampled_from(["", '"', "[", "=", ".", "\0", "9" * 400, "{}", "é"])
)
def test_a_damaged_file_loads_or_is_refused_by_name(tmp_path_factory, start, length, inserted):
    path = tmp_path_factory.mktemp("damaged") / "arc.toml"
    path.write_text(ARC[:start] + inserted + ARC[start + length :], encoding="utf-8")
    try:
        assert odp.load_arc(path).spacecraft.mass > 0
    except odp.InputError as error:
        assert "arc.toml" in str(error)
