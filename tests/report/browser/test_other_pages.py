"""A study's B-plane, and the fit on a manoeuvre's page."""

import odp
from odp.report.navigation.maneuver import write_maneuver
from tests.support import DRAG, SIMULATED, at, flyby_arc


def test_a_studys_cases_switch_and_its_sweep_slides(open_page, tmp_path):
    cases = {"cases.all": {"description": "All"}, "cases.no-range": {"tracking.range.use": False}}
    path = "drag.titan.cd.sigma"
    odp.study(flyby_arc(SIMULATED, DRAG, cases), tmp_path, cases=["all", "no-range"], sweeps={path: [2, 0.1, 0.5]})
    reader = open_page(tmp_path / "study.html")
    assert reader.read("odp.shown[0].drawn") == [f"all,{path}=0.1", f"no-range,{path}=0.1"]
    reader.page.get_by_role("slider").press("End")
    reader.page.get_by_role("checkbox", name="no-range").uncheck()
    assert reader.read("odp.shown[0].drawn") == [f"all,{path}=2"]
    assert reader.page.locator("output").inner_text() == "2"
    reader.page.get_by_label("Every step's ellipse").check()
    assert len(reader.read("odp.shown[0].drawn")) == 3


def test_a_manoeuvres_page_shows_the_fit_that_it_rests_on(open_page, tmp_path):
    changes = {
        "cutoff": at(60_000),
        "burns.trim": {"start": at(70_000), "thrust": "445 N", "isp": "304 s", "dv": "[0, 0, 0] m/s"},
        "burns.trim.design.cutoff": at(60_000),
        "targets.flyby.aim": {"b_dot_t": "-300 km", "b_dot_r": "3950 km"},
    }
    maneuver = odp.design_maneuver(flyby_arc(SIMULATED, changes), "trim")
    write_maneuver(maneuver, tmp_path)
    reader = open_page(tmp_path / "maneuver.html")
    assert "Advice" in reader.page.locator("main > *").first.inner_text()
    assert reader.read("odp.shown[0].drawn")[:2] == ["burn", "OD"]
    used = maneuver.solution.result.residuals["doppler2"].used
    assert f"{used} points in view" in reader.page.locator("[data-view=residuals] .heading").first.inner_text()
