import json

import pytest

import odp
from odp.studies.execution import jobs
from tests.support import DRAG, SIMULATED, flyby_arc

TITAN = {"bodies.titan.position.sigma": "0.3 km", "bodies.titan.velocity.sigma": "1 mm/s"}
STOCHASTICS = {"stochastics.background": {"batch": "8 h", "sigma": "1e-12 km/s2"}}
CASES = {
    "cases.loose": {"drag.titan.cd.sigma": 1.5},
    "cases.tight": {"drag.titan.cd.sigma": 0.05},
    "cases.no-drag": {"drag.titan.enabled": False},
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


@pytest.fixture(scope="session")
def write_arc():
    """Write the simulated flyby, with drag, stochastics, three cases and these changes, and give its path."""

    def write(path, *changes):
        document = flyby_arc(SIMULATED, DRAG, TITAN, STOCHASTICS, CASES, *changes).source.document
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()), encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def arc(write_arc, tmp_path_factory):
    return odp.load_arc(write_arc(tmp_path_factory.mktemp("arc") / "flyby.toml"))


@pytest.fixture
def fits(monkeypatch):
    """The arcs that this process has fitted in full."""
    fitted, iterate = [], jobs.fit_problem
    monkeypatch.setattr(jobs, "fit_problem", lambda problem: fitted.append(problem.arc) or iterate(problem))
    return fitted


@pytest.fixture
def no_plots(monkeypatch):
    """For tests of what is fitted: drawing takes longer than that."""
    monkeypatch.setattr("odp.report.studies.sections.sections", lambda *_: [])
    monkeypatch.setattr("odp.report.studies.monte_carlo.monte_carlo_section", lambda _: None)
