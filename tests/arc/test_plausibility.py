"""Absurd values and oversized arcs are refused as the arc is read; unusual but real ones are not."""

import re
import typing

import pytest

import odp
from odp.arc.fields import Table
from odp.arc.plausibility import BOUNDS, path_pattern
from odp.arc.schema import Arc
from odp.core.errors import InputError
from tests.support import DRAG, SIMULATED, at, flyby_arc

BURN = {"start": at(1000), "thrust": "445 N", "isp": "300 s", "magnitude": "5 m/s", "ra": "10 deg", "dec": "5 deg"}


def paths_in(annotation, path):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        annotation.model_rebuild()
        for key, field in annotation.model_fields.items():
            yield from paths_in(field.annotation, f"{path}.{key}".lstrip("."))
    elif typing.get_origin(annotation) is dict:
        yield from paths_in(typing.get_args(annotation)[1], f"{path}.NAME")
    else:
        yield path
        for each in typing.get_args(annotation):
            yield from paths_in(each, path)


def test_every_bound_is_on_a_key_of_the_arc():
    keys = set(paths_in(Arc, ""))
    for path in " ".join(BOUNDS).split():
        assert any(re.fullmatch(path_pattern(path), key) for key in keys), path


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("spacecraft.mass", "2770 g", "only 2.77 kg"),
        ("spacecraft.mass", "2.77 kg", "too light for the 18 m² of drag.titan.area"),
        ("spacecraft.mass", "2770000 kg", "between 0.1 and 1e+06 kg"),
        ("spacecraft.encounter.dec", "120 deg", "between -90 and 90 deg"),
        ("spacecraft.encounter.ra", "172 rad", "between -720 and 720 deg"),
        ("spacecraft.encounter.v_inf", "5645 km/s", "700 km/s"),
        ("burns.otm.dec", {"value": "-91 deg", "sigma": "1 deg"}, "-91 deg cannot be right"),
        ("burns.otm.magnitude", "5860 km/s", "30 km/s"),
        ("burns.otm.isp", "300 ms", "between 10 and"),
        ("burns.otm.thrust", "44500 kN", "over 1 km/s²"),
        ("bodies.titan.gm", "8.978e12 km3/s2", "2e+11"),
        ("bodies.titan.j2", 33.089, "between -1 and 1"),
        ("bodies.titan.radius", "2575000 km", "1e+06 km"),
        ("bodies.titan.velocity", "[-583.9, -5372.1, 413.4] km/s", "700 km/s"),
        ("drag.titan.atmosphere.scale_height", "63 m", "between 0.1 and"),
        ("spacecraft.position.sigma", "1e200 km", "too large"),
        ("tracking.doppler.sigma", "1 Mm/s", "says mega"),
        ("tracking.doppler.sigma", "1e-30 mm/s", "1e-06"),
        ("tracking.min_elevation", "100 deg", "90 deg"),
        ("stations.sites.dss99.position", "[-2353621, -4641341, 3677052] km", "not on the ground"),
        ("integrator.tolerance", "1e-13 mm/s", "1e-10"),
        ("filter.tolerance", 1e-30, "1e-12"),
        ("simulation.pass_length", "6 d", "24 h"),
        ("simulation.doppler_count", "1 ms", "54,000,090 points"),
        ("simulation.range_interval", "1 ms", "the limit is"),
        ("simulation.end", "2105-09-09 00:00 TDB", "days"),
        ("stochastics.noise.batch", "1 s", "259,200 batches"),
        ("stochastics.noise.batch", "2 s", "388,800 numbers to estimate, and"),
        ("stochastics.noise.batch", "5 s", "155,520 numbers to estimate with filter.scan on"),
    ],
)
def test_an_absurd_value_is_refused_by_its_key(key, value, cause):
    model = {"burns.otm": BURN, "stochastics.noise": {"batch": "8 h", "sigma": "1e-12 km/s2"}}
    with pytest.raises(InputError) as caught:
        flyby_arc(SIMULATED, DRAG, model, {key: value})
    assert cause in str(caught.value)
    assert key.replace("dss99.position", "") in str(caught.value)


@pytest.mark.parametrize(
    "change",
    [
        {"spacecraft.mass": "1.3 kg", "sunlight.area": "0.03 m2"},
        {"spacecraft.mass": "5 kg", "sunlight.area": "32 m2"},
        {"spacecraft.mass": "420 t"},
        {"spacecraft.mass": "2770000 g"},
        {"spacecraft.position": "[2.5e10, 0, 0] km", "spacecraft.velocity": "[0, 192, 0] km/s"},
        {"bodies.rhea.gm": "4.9e-9 km3/s2", "bodies.rhea.radius": "245 m", "bodies.rhea.j2": 0.1},
        {"spacecraft.encounter.dec": "-90 deg", "integrator.tolerance": "1e-10 mm/s"},
    ],
    ids=["CubeSat", "sail", "station", "grams", "far and fast", "rubble pile", "at the bounds"],
)
def test_an_unusual_but_real_value_is_taken(change):
    assert flyby_arc(change).spacecraft.mass > 1


def test_batches_that_would_fill_the_memory_are_refused_before_they_do():
    short = {"stochastics.short": {"batch": "10 s", "sigma": "1e-12 km/s2"}, "simulation.doppler_count": "5 h"}
    with pytest.raises(InputError, match="would need over 4 GB"):
        odp.fit(flyby_arc(SIMULATED, short, {"simulation.pass_length": "12 h"}))
