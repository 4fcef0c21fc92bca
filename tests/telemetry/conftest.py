import pytest

import odp
from odp.core.folders import shipped
from odp.telemetry import analyze


@pytest.fixture(scope="session")
def example():
    """A shipped example, with overrides."""

    def load(name, *changes):
        arc = odp.load_arc(shipped("arcs") / "telemetry" / f"{name}.toml")
        for change in changes:
            arc = arc.override(change)
        return arc

    return load


@pytest.fixture(scope="session")
def quick(example):
    """E3 over ten minutes, by one method and without fits."""
    brief = {
        "telemetry": {
            "start": "2008-03-12 19:03:17 TDB",
            "end": "2008-03-12 19:13:17 TDB",
            "methods": ["momentum"],
            "smoothers": ["filter"],
            "fits": [],
        }
    }
    return lambda changes=None: example("e3", brief, changes or {})


@pytest.fixture(scope="session")
def t16(example):
    return analyze(example("t16"))
