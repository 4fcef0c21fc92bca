import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odp
from odp.core.folders import shipped
from odp.studies.plan import folder_names, plan_study
from odp.studies.sweeps import TIME, axis_of, read_sweep


def values(text):
    return [each.value for each in read_sweep("x", text)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1, 2.5,1e-3", [1, 2.5, 1e-3]),
        ("[1, 2, 3] km,[4,5,6] km", ["[1, 2, 3] km", "[4,5,6] km"]),
        ("[14, 63],[43]", [[14, 63], [43]]),
        ('{ value = 2, sigma = 1 },"a,b",true', [{"value": 2, "sigma": 1}, "a,b", True]),
        ("2005-09-07 00:00 TDB,2005-09-08 00:00 UTC", ["2005-09-07 00:00 TDB", "2005-09-08 00:00 UTC"]),
        ("1,2,1", [1, 2]),
        ("lin:0,1,5", [0, 0.25, 0.5, 0.75, 1]),
        ("log:1,100,3", [1, 10, 100]),
        ("lin:500 m,1.5 km,3", ["500 m", "1000 m", "1500 m"]),
        (
            "lin:2005-09-07 00:00 UTC,2005-09-08 00:00 UTC,3",
            [f"2005-09-{t}:00:00 UTC" for t in ("07T00", "07T12", "08T00")],
        ),
    ],
)
def test_values_are_read_as_typed(text, expected):
    assert values(text) == expected


def test_a_run_is_named_as_its_value_was_typed():
    names = [each.name for each in read_sweep("x", '1e-3, 0.50,[1,2],"a",3 km')]
    assert names == ["x=1e-3", "x=0.50", "x=[1,2]", "x=a", "x=3 km"]


def test_a_fine_range_keeps_its_steps():
    assert values("log:0.5,10,50") == pytest.approx(np.geomspace(0.5, 10, 50), rel=1e-3)
    assert np.diff(values("lin:8978.13,8978.14,11")) == pytest.approx(0.001, rel=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1,,2",
        "[1,2",
        "1],[2",
        "lin:1,2",
        "lin:1,2,1",
        "lin:1,2,2.5",
        "log:0,1,3",
        "lin:1 km,2 s,3",
        "lin:a,b,3",
        "lin:1,1e999,3",
        [],
        3,
    ],
)
def test_bad_values_name_the_sweep(text):
    with pytest.raises(odp.InputError, match="sweep of x"):
        values(text)


@pytest.mark.parametrize("name", ["e3", "t5", "i1"])
def test_a_case_that_keeps_its_arcs_tables_equals_one_read_anew(name):
    arc = odp.load_arc(path := shipped("arcs") / f"{name}.toml")
    for case in arc.cases:
        assert dict(arc.case(case)) == dict(odp.load_arc(path, case=case))
    assert arc.override({"filter.tolerance": 0.1}).spacecraft is arc.spacecraft


def test_axes():
    assert axis_of(["1 km", "500 m"]) == ([1.0, 0.5], "km")
    assert axis_of(["2000-01-01 12:00 TDB", "2000-01-02 12:00 TDB"]) == ([0.0, 86400.0], TIME)
    assert axis_of(["niell", "chao"]) is axis_of([[1, 2, 3]]) is axis_of([True, False]) is None


def names(arc, cases=(), sweeps=None, grid=False, monte_carlo=False):
    return [run.name for run in plan_study(arc, cases, sweeps or {}, {}, grid, monte_carlo)]


def test_what_a_study_runs(arc):
    two = {"drag.titan.cd.sigma": [1, 2], "forces.sun": "false"}
    assert names(arc) == ["loose", "tight", "no-drag"]
    assert names(arc.case("tight")) == ["tight"]
    assert names(arc, monte_carlo=True) == ["base"]
    assert names(arc, sweeps=two) == ["drag.titan.cd.sigma=1", "drag.titan.cd.sigma=2", "forces.sun=false"]
    assert names(arc, sweeps=two, grid=True) == [f"drag.titan.cd.sigma={n},forces.sun=false" for n in (1, 2)]
    assert names(arc, ["loose", "tight"], {"forces.sun": "true"}) == ["loose,forces.sun=true", "tight,forces.sun=true"]


def test_an_override_comes_after_a_case_and_a_sweep_after_both(arc):
    path = "drag.titan.cd.sigma"
    (run,) = plan_study(arc, ["tight"], {}, {path: 0.7}, False, False)
    assert run.arc.drag["titan"].cd.sigma == (0.7,)
    (run,) = plan_study(arc, ["tight"], {path: [0.9]}, {path: 0.7}, False, False)
    assert run.arc.drag["titan"].cd.sigma == (0.9,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cases": ["tihgt"]}, "Did you mean 'tight'"),
        ({"sweeps": {"cutof": "1,2"}}, "Did you mean 'cutoff'"),
        ({"sweeps": {"a": "lin:0,1,1000", "b": "lin:0,1,1000"}, "grid": True}, "limit"),
        ({"monte_carlo": 0}, "cannot have 0 runs"),
        ({"monte_carlo": 2, "cases": ["loose", "tight"]}, "one case"),
        ({"seed": 3}, "simulation.seed"),
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "scheduler": "unused"}, "not both"),
        ({"plot_format": "gif"}, "png, pdf or svg"),
    ],
)
def test_slips_are_told_before_any_fit(arc, fits, options, message):
    with pytest.raises(odp.InputError, match=message):
        odp.study(arc, **options)
    assert not fits


AWKWARD = [
    "..",
    ".",
    "",
    "../up",
    "/etc",
    "C:\\x",
    "a/b",
    "a_b",
    "Case",
    "case",
    "NUL",
    "con.x",
    "study.json",
    "x.",
    "x",
    "é",
]


@given(st.sets(st.sampled_from([*AWKWARD, "y" * 300, "y" * 301]) | st.text("aA./\\: ~_\0ß", max_size=4)))
def test_folders_stay_inside_and_apart_on_any_disk(runs):
    folders = folder_names(runs)
    assert len({each.lower() for each in folders.values()}) == len(runs)
    for folder in folders.values():
        assert re.fullmatch(r"[^./\\:]([^/\\:]{0,120}[^./\\:])?", folder)
        assert folder.isascii() and folder.lower() not in ("nul", "con.x", "study.json")


def test_plain_names_are_their_own_folders():
    assert all(name == folder for name, folder in folder_names(["no-drag", "drag.titan.cd.sigma=0.5"]).items())
