"""A navigator's work in a run's page."""

import json
import re
import tomllib
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import odp
from odp.arc.source import leaves
from odp.core.epochs import format_time
from odp.report.fit.residual_view import residual_view
from odp.report.render.page import Section, write_page
from odp.solutions.solution import estimate_of
from tests.support import DRAG, SIMULATED, at, flyby_arc

NAME = '</script><img src=x onerror="document.title=1"> $$x$$ <!-- 土星'
PLANE, RESIDUALS = "odp.shown[0]", "odp.shown[1]"
DOPPLER = f"{RESIDUALS}.panels[0].figure"


def write_arc(path, *changes):
    document = flyby_arc(SIMULATED, DRAG, *changes).source.document
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in leaves(document)), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def run(browser, tmp_path_factory):
    """Its Doppler is compressed, so that each point stands for five in the file."""
    folder = tmp_path_factory.mktemp("run")
    changes = {
        "name": NAME,
        "simulation.doppler_count": "60 s",
        "tracking.doppler.count": "300 s",
        "impulses.trim": {"time": at(60_000), "dv": {"value": "[3, -2, 1] mm/s", "sigma": "1 mm/s"}},
    }
    solution = odp.fit(odp.load_arc(write_arc(folder / "arc.toml", changes)))
    return solution, odp.write_report(solution, folder)


def doppler_of(solution):
    """The residuals; and their times as a browser counts them, by way of the calendar."""
    data = estimate_of(solution).residuals[0]
    texts = [format_time(solution.arc.epoch + each, "UTC").removesuffix(" UTC") for each in data.times_s]
    return data, np.array([round(1000 * datetime.fromisoformat(f"{text}Z").timestamp()) for text in texts])


def test_the_page_leads_with_the_verdict_and_keeps_a_name_as_text(run, open_page):
    page = open_page(run[1]).page
    assert page.title().startswith(NAME) and NAME in page.locator("h1").inner_text()
    assert NAME in page.locator("[data-view=bplane] .heading").inner_text()
    assert re.match("Trusted|NOT TRUSTED", page.locator("main > *").first.inner_text())
    assert page.locator(".view.started").count() == 3 and not page.locator("img[src=x]").count()
    stills = page.locator("figure.view img")
    assert not stills.first.is_visible()
    page.emulate_media(media="print")
    assert stills.first.is_visible() and not page.locator("button:visible").count()


def test_residuals_zoom_and_pan_together_and_tell_of_a_point(run, open_page):
    reader, (data, times_ms) = open_page(run[1]), doppler_of(run[0])
    spans = f"{RESIDUALS}.panels.map(({{figure}}) => [figure.x_range.start, figure.x_range.end])"
    whole, row = reader.read(spans)[0], 30
    reader.show("residuals")
    reader.point_at(DOPPLER, times_ms[row], data.postfit[row])
    reader.wheel(7)
    first, second = reader.read(spans)
    assert first == second and np.ptp(first) < 0.2 * np.ptp(whole) and first[0] < times_ms[row] < first[1]
    reader.point_at(DOPPLER, times_ms[row], data.postfit[row])
    told = reader.tooltip()
    assert data.source_names[data.sources[row]] in told and "Pass" in told
    assert format_time(run[0].arc.epoch + data.times_s[row], "UTC")[11:19] in told
    assert float(re.search(r"Post-fit\s+(\S+)", told)[1]) == pytest.approx(data.postfit[row], rel=1e-3)
    reader.drag(DOPPLER, (times_ms[row], 0), (times_ms[row] + 1.8e6, 0))
    assert reader.read(spans)[1][0] == pytest.approx(first[0] - 1.8e6, abs=2e5)
    reader.press("Whole arc")
    reader.press("Pre-fit")
    assert reader.read(spans)[0] == whole
    assert max(reader.read(f"{RESIDUALS}.panels[0].drawn.data.y")) == pytest.approx(data.prefit[data.used].max(), 1e-6)
    reader.page.get_by_label("DSS-14").uncheck()
    reader.settle()
    others = np.array(data.source_names)[data.sources] != "DSS-14"
    assert sorted(reader.read(f"{RESIDUALS}.panels[0].drawn.data.x")) == times_ms[others].tolist()
    assert {mark["name"]: mark["row"] for mark in reader.read(f"{RESIDUALS}.marks")} == {"trim": 1, "flyby": 0}


def test_the_lines_of_a_selection_leave_out_those_points_and_no_others(run, open_page, tmp_path):
    reader, (data, times_ms) = open_page(run[1]), doppler_of(run[0])
    reader.show("residuals")
    reader.press("Zoom")
    top = 1.05 * data.postfit.max()
    reader.drag(DOPPLER, (times_ms[2], top), (times_ms[45], 1.05 * data.postfit.min()))
    reader.press("Select")
    reader.drag(DOPPLER, (times_ms[10] - 1.5e5, 0.99 * top), (times_ms[25] + 1.5e5, 0))
    reader.point_at(DOPPLER, times_ms[40], data.postfit[40])
    reader.page.mouse.down()
    reader.page.mouse.up()
    reader.page.get_by_text("selected. To leave").wait_for()
    reader.page.wait_for_timeout(400)
    chosen = [row for row in range(10, 26) if data.postfit[row] > 0] + [40]
    assert sorted(reader.read(f"[...{RESIDUALS}.panels[0].selected]")) == chosen
    arc = tmp_path / "arc.toml"
    arc.write_text(run[0].arc.source.path.read_text("utf-8") + reader.page.locator("textarea").input_value(), "utf-8")
    again = estimate_of(odp.fit(odp.load_arc(arc))).residuals
    assert again[0].times_s.tolist() == np.delete(data.times_s, chosen).tolist()
    assert len(again[1].times_s) == len(estimate_of(run[0]).residuals[1].times_s)


def test_the_bplane_zooms_from_the_disc_to_the_ellipse_at_equal_scales(run, open_page):
    reader, flyby = open_page(run[1]), run[0].result.targets["flyby"]
    centre = flyby.b_dot_t_km.value, flyby.b_dot_r_km.value

    def widths_km():
        across, down = reader.read(f"[{PLANE}.across, {PLANE}.down].map((each) => each.end - each.start)")
        frame = reader.read(f"(({{width, height}}) => [width, height])(Bokeh.index.get_one({PLANE}.figure).frame.bbox)")
        assert across / frame[0] == pytest.approx(-down / frame[1], rel=1e-6)
        return across

    assert widths_km() < 20 * flyby.smaa_km
    reader.press("Whole plane")
    assert (whole := widths_km()) > 2 * flyby.impact_radius_km
    reader.show("bplane")
    reader.point_at(f"{PLANE}.figure", *centre)
    reader.wheel(4)
    assert widths_km() < 0.2 * whole
    reader.press("Close up")
    reader.point_at(f"{PLANE}.figure", *centre)
    assert float(re.search(r"B·T\s+(\S+)", reader.tooltip())[1]) == pytest.approx(centre[0], abs=flyby.smaa_km / 10)
    reader.page.get_by_label("estimate", exact=True).uncheck()
    assert reader.read(f"{PLANE}.drawn") == []


def test_parameters_sort_and_filter_and_show_their_correlations(run, open_page):
    reader, estimate = open_page(run[1]), estimate_of(run[0])
    names, page = list(estimate.parameters.names), reader.page
    listed = page.locator(".scrolled tbody td:first-child")
    sigmas = np.linalg.norm(estimate.sqrt_covariance, axis=1)
    reader.press("Sigma kept")
    assert listed.all_inner_texts() == [names[each] for each in np.argsort(sigmas / estimate.parameters.sigmas)]
    page.get_by_placeholder("Filter by name").fill("CRAFT vel")
    assert sorted(listed.all_inner_texts()) == [f"spacecraft.velocity[{axis}]" for axis in range(3)]
    listed.first.click()
    row = names.index(listed.first.inner_text())
    correlations = np.delete(estimate.sqrt_covariance @ estimate.sqrt_covariance[row] / sigmas / sigmas[row], row)
    partner, value, _ = page.locator(".partners tr").first.locator("td").all_inner_texts()
    strongest = np.abs(correlations).argmax()
    assert partner == np.delete(names, row)[strongest] and float(value) == pytest.approx(
        correlations[strongest], abs=1e-3
    )


def test_a_million_points_show_every_outlier_and_select_those_that_are_not_drawn(run, open_page, tmp_path):
    random, count = np.random.default_rng(1), 1_000_000
    values, zeros = random.standard_normal(count), np.zeros(count, int)
    rejected, kept = np.split(random.choice(count, 600, replace=False), [580])
    values[rejected], values[kept] = random.uniform(5, 5000, 580), -random.uniform(8, 20, 20)
    data = replace(
        estimate_of(run[0]).residuals[0],
        **{"times_s": np.arange(count) * 1.0, "sources": zeros, "passes": np.arange(count) // 30_000},
        **{"prefit": values + 300, "postfit": values, "sigmas": zeros + 1.0, "used": values < 5},
    )
    arc = flyby_arc(SIMULATED)
    write_page(tmp_path / "page.html", "Many", [Section("Residuals", [residual_view(arc, [data])])])
    assert (tmp_path / "page.html").stat().st_size < 12e6
    reader, panel = open_page(tmp_path / "page.html"), "odp.shown[0].panels[0]"
    drawn = set(reader.read(f"{panel}.drawn.data.row"))
    assert {*rejected, *kept} <= drawn and len(drawn) < 20_000
    start_ms, end_ms = reader.read(f"[{panel}.times[100000], {panel}.times[110000]]")
    reader.press("Select")
    reader.drag(f"{panel}.figure", (start_ms, -7), (end_ms, 5))
    assert reader.read(f"{panel}.selected.size") == pytest.approx(10_000, rel=0.25)
    assert tomllib.loads(reader.page.locator("textarea").input_value())["tracking"]["edits"]
