import json

from odp.core.folders import shipped


def test_geometry_pointing_and_tour_write_their_json_and_pages(odp, run, arc, tmp_path):
    commands = {
        "geometry": [run],
        "pointing": [arc, run, "--set", "cutoff=2005-09-07 00:00 TDB", "--place=-60,50", "--requirement", "2 mrad"],
        "tour": [run],
    }
    found = {}
    for name, arguments in commands.items():
        outcome = odp(name, *arguments, "--out", name)
        assert (outcome.code, "simulated" in outcome.out) == (0, True), outcome.err
        assert "data:image/png" in (tmp_path / name / "report.html").read_text(encoding="utf-8")
        found[name] = json.loads((tmp_path / name / f"{name}.json").read_text(encoding="utf-8"))
    assert all({"kind", "tdb_s", "end_tdb_s", "name"} <= event.keys() for event in found["geometry"]["events"])
    assert found["pointing"]["observations"]["flyby"]["place_deg"] == [-60, 50]
    assert list(found["tour"]["encounters"]) == ["flyby"]


def test_deltav_writes_its_json_and_page(odp, tmp_path):
    later = [f"--set=targets.{name}.enabled=false" for name in ("t29", "t30")]
    outcome = odp(
        "deltav", shipped("arcs") / "deltav/tour.toml", *later, "--samples=200", "--propagated=1", "--out", "dv"
    )
    assert outcome.code == 0, outcome.err
    assert list(json.loads((tmp_path / "dv" / "deltav.json").read_text(encoding="utf-8"))["deliveries"]) == ["t28"]
    assert "The check of linearity" in (tmp_path / "dv" / "report.html").read_text(encoding="utf-8")


def test_a_runs_own_page_is_not_replaced(odp, run):
    outcome = odp("tour", run, "--out", run)
    assert (outcome.code, "report.html would be replaced" in outcome.err) == (2, True)
