from pathlib import Path

import pytest

import odp

ARCS = Path(__file__).parents[3] / "arcs"


@pytest.fixture(scope="session")
def astrometry(outside):
    return [outside(f"{moons}_astrometry.dat") for moons in ("mimas_enceladus", "tethys_dione_rhea_iapetus_phoebe")]


@pytest.fixture(scope="session")
def shipped_arc(outside):
    def load(name):
        arc = odp.load_arc(ARCS / f"{name}.toml")
        for _, file in arc.file_names():
            outside(file)
        return arc

    return load


@pytest.fixture(scope="session")
def t31(shipped_arc):
    return odp.fit(shipped_arc("t31"))
