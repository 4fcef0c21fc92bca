import json

import pytest

import odp
from odp.fitting import chain
from tests.support import DRAG, SIMULATED, at, flyby_arc

JOIN_S = 24 * 3600
"""The end of a stochastic batch, between two passes, and eight hours before the flyby."""
MODEL = {
    "attitude.rules.cruise.primary": {"axis": "-Z", "toward": "earth"},
    "generator.acceleration": {"value": "[0, 0, -5e-12] km/s2", "sigma": "[0, 0, 1e-12] km/s2"},
    "stochastics.background": {"batch": "8 h", "sigma": "2e-12 km/s2"},
    "bodies.titan": {"position.sigma": "0.3 km", "velocity.sigma": "1 mm/s", "gm.sigma": "0.05 km3/s2"},
    "bodies.titan.j2": {"sigma": 2e-6, "consider": True},
    "bodies.saturn": {"gm.sigma": "2 km3/s2", "offset.sigma": "0.01 km", "offset_rate.sigma": "0.01 mm/s"},
    "tracking.range.station_bias.sigma": "1 m",
    "simulation": {"stations": [63], "end": at(3 * 86400), "doppler_count": "600 s", "range_interval": "30 min"},
    "simulation.gaps.join": {"start": at(JOIN_S - 600), "end": at(JOIN_S + 6000)},
    "filter.edit_outliers": False,
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def write_arc(path, document):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()))
    return path


@pytest.fixture(scope="module", autouse=True)
def chain_cache(tmp_path_factory):
    """Earlier arcs are fitted afresh, and the user's cache is left alone."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain, "cache_folder", lambda: folder)
        yield folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """whole.toml, with the cases `first` and `second`: its two halves, on the same simulated data."""
    folder = tmp_path_factory.mktemp("arcs")
    cases = {
        "first": {"cutoff": at(JOIN_S)},
        "second": {"epoch": at(JOIN_S), "prior": {"solution": "whole.toml", "case": "first"}},
    }
    write_arc(folder / "whole.toml", {**flyby_arc(SIMULATED, DRAG, MODEL).source.document, "cases": cases})
    return folder


@pytest.fixture(scope="module")
def whole(folder):
    return odp.fit(odp.load_arc(folder / "whole.toml"))


@pytest.fixture(scope="module")
def first(folder):
    solution = odp.fit(odp.load_arc(folder / "whole.toml", case="first"))
    solution.save(folder / "first.nc")
    return solution


@pytest.fixture(scope="module")
def second(folder):
    return odp.fit(odp.load_arc(folder / "whole.toml", case="second"))


@pytest.fixture(scope="module")
def later(folder, first):
    """Load an arc without states or data of its own, whose prior is first.nc."""
    document = {"format": 1, "epoch": at(JOIN_S), "spacecraft": {"mass": "2770 kg"}, "prior": {"solution": "first.nc"}}
    path = write_arc(folder / "later.toml", document)
    return lambda overrides=None: odp.load_arc(path, overrides)
