import json
from typing import NamedTuple

import pytest

from odp.arc.source import leaves
from odp.cli.main import main
from tests.support import DRAG, SIMULATED, at, flyby_arc

MODEL = {
    "impulses.kick": {"time": at(60_000), "dv": {"value": "[3, -2, 1] mm/s", "sigma": "1 mm/s"}},
    "stochastics.noise": {"batch": "8 h", "sigma": "5e-12 km/s2"},
    "cases.loose": {"drag.titan.cd.sigma": 2.0},
}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def write_arc(path, *changes):
    """The small simulated flyby, as a file."""
    document = flyby_arc(SIMULATED, DRAG, MODEL, *changes).source.document
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in leaves(document)))
    return path


@pytest.fixture
def odp(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main(arguments), *capsys.readouterr())

    return run


@pytest.fixture
def arc_file(tmp_path):
    return lambda *changes: write_arc(tmp_path / "flyby.toml", *changes)


@pytest.fixture(scope="session")
def arc(tmp_path_factory):
    return write_arc(tmp_path_factory.mktemp("arc") / "flyby.toml")


@pytest.fixture(scope="session")
def run(arc):
    """The folder of a run with every product."""
    assert main(["run", arc, "--out", arc.parent / "run", "--export", "all"]) == 0
    return arc.parent / "run"
