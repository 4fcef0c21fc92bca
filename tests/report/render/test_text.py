"""Users' text stays text, and numbers keep the figures that their sigmas allow."""

from html.parser import HTMLParser

import matplotlib
import numba
import numpy as np
import pytest

from odp.estimation.estimate import Residuals
from odp.products.export import residual_text
from odp.report.fit.residuals import residual_figure, source_table
from odp.report.render.bplane import Disc, Point, bplane_figure
from odp.report.render.page import Code, Notice, Plot, ReportTable, Section, safe_name, write_page
from odp.report.render.style import new_figure, save_figure
from odp.report.render.terminal import show_remarks, show_table, working
from odp.report.render.wording import with_sigma

ODD = '_<b id="x">[/red] $\\frac$ {{ 7*7 }} & :star:'


def residuals(values, used, name="DSS-14"):
    zeros = np.zeros(len(values), dtype=int)
    return Residuals(
        "range", "m", [""], False, [name], np.arange(len(values)) * 1.0, zeros, zeros, values, values, zeros + 1.0, used
    )


def test_a_page_shows_text_as_it_is_and_keeps_its_plots_in_its_folder(tmp_path):
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            assert ("id", "x") not in attributes

        def handle_data(self, data):
            texts.append(data)

    texts, plots = (
        [],
        [Plot(name, new_figure(ODD, size=(1, 1), by_hand=True)[0], ODD) for name in ("../../a", "a", "A")],
    )
    items = [ODD, Code(ODD), Notice(ODD), ReportTable(ODD, [ODD], [[ODD]], ODD), *plots]
    names = write_page(tmp_path / "p.html", "T", [None, Section(ODD, items)], subtitle=ODD, headlines=[(ODD, ODD)])
    Reader().feed((tmp_path / "p.html").read_text(encoding="utf-8"))
    assert texts.count(ODD) == 14
    assert len({name.lower() for name in names}) == 3
    assert {path.name for path in tmp_path.iterdir()} == {"p.html", *names}


@pytest.mark.parametrize("name", ["..", "/etc/x", "C:\\x", "a\0b", "", "x" * 999])
def test_a_name_cannot_lead_out_of_a_folder(name):
    assert 0 < len(safe_name(name)) <= 100
    assert not set(safe_name(name)) & set("./\\:\0")


def test_plots_show_text_as_it_is_and_leave_the_users_settings_alone(tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        before = dict(matplotlib.rcParams.copy())
        figures = [
            bplane_figure(ODD, Disc("titan", 1, 2), [Point(ODD, 3, 4, 0.0, np.eye(3))]),
            residual_figure(ODD, [residuals(np.ones(3), np.ones(3, bool), ODD)], 0.0),
        ]
        for figure in figures:
            save_figure(figure, tmp_path / "a.svg")
            assert (tmp_path / "a.svg").read_text(encoding="utf-8").count("[/red] $\\frac$ {{ 7*7 }}") >= 2
        assert dict(matplotlib.rcParams.copy()) == before


def test_the_terminal_shows_text_as_it_is_and_cuts_nothing(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    show_table(ReportTable(ODD, [ODD, "n"], [[ODD, "1234567.891 ± 0.012"]], ODD))
    show_remarks([ODD], ["\x1b[2J"])
    out = capsys.readouterr().out
    assert (out.count(ODD), "1234567.891 ± 0.012" in out, "\x1b" in out) == (5, True, False)


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for announcements in (1, 0):
        with working("Doubling"):
            assert double(1) == double(1.0)
        assert capsys.readouterr().err.count("Compiling") == announcements


def test_a_name_is_no_formula_in_csv():
    assert ",'=1+1,,-2.0,m" in residual_text([residuals(np.array([-2.0]), np.ones(1, bool), "=1+1")], 0.0, [], False)


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (1812.01234, 0.0102, "1812.012 ± 0.010"),
        (115863.0, 230.0, "115860 ± 230"),
        (1.1264e-5, 1.3e-7, "1.126e-5 ± 0.013e-5"),
        (-0.001, 0.0996, "0.00 ± 0.10"),
        (2.5, 0.0, "2.5"),
    ],
)
def test_a_value_is_rounded_to_its_sigma(value, sigma, text):
    assert with_sigma(value, sigma) == text


def test_a_long_series_keeps_its_extremes_and_an_outlier_does_not_set_the_scale():
    values, used = np.random.default_rng(0).normal(size=100_000), np.ones(100_000, bool)
    values[777], values[5], used[5] = 9.0, 1e6, False
    data = residuals(values, used)
    (panel,) = residual_figure("T", [data], 0.0).axes
    kept, rejected = (line.get_ydata() for line in panel.lines[:2])
    assert len(kept) < 25_000
    assert (kept.max(), kept.min()) == (9.0, values.min())
    assert rejected.tolist() == [panel.get_ylim()[1]] == [pytest.approx(9 * 1.15)]
    assert [source_table([data]).rows[0][i] for i in (2, -1)] == [99_999, 1]
