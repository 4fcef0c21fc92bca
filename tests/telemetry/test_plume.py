"""The plume models: their geometry, and their drag in an arc."""

import numpy as np
import pytest
from pytest import approx

from odp.arc.tables.drag import Atmosphere
from odp.dynamics.environment.atmosphere import densities_kg_m3
from odp.dynamics.environment.from_arc import build_atmosphere
from odp.dynamics.model import Dynamics
from odp.telemetry import predict

POLE_KM = 248.3
AT_POLE = {"latitude": "-90 deg", "west_longitude": "0 deg"}


def density(position_km, saturn_km=237000.0, **model):
    atmosphere = build_atmosphere(Atmosphere.model_validate(model), 252.1, None)
    return densities_kg_m3(atmosphere, np.array([position_km], dtype=float), np.array([saturn_km]))[0]


def near(expected, rel=1e-9):
    return approx(expected, rel=rel, abs=0)


def test_a_cone_opens_at_45_degrees_from_a_kilometre_down():
    cone = {"model": "cones", "sources": {"pole": AT_POLE}}
    assert density([0, 0, -POLE_KM - 100], **cone) == near(3.911e-8 / 120**2)
    assert density([100.9, 0, -POLE_KM - 100], **cone) > 0 == density([101.1, 0, -POLE_KM - 100], **cone)
    assert density([0, 0, -POLE_KM - 7990], **cone) > 0 == density([0, 0, -POLE_KM - 8010], **cone)
    assert density([0, 0, POLE_KM + 100], **cone) == 0


def test_a_cylinder_along_the_axis_counts_as_inside_the_cone():
    cone, beside_km = {"model": "cones", "sources": {"pole": AT_POLE}}, [15, 0, -POLE_KM - 5]
    assert density(beside_km, **cone) == 0 == density(beside_km, jet_radius="14 km", **cone)
    assert density(beside_km, jet_radius="16 km", **cone) > 0


def test_cones_add_less_their_discount():
    below_km, one = [0, 0, -POLE_KM - 500], 3.911e-8 / 520**2
    assert density(below_km, model="cones") == near(8 * one)
    assert density(below_km, model="cones", overlap_discount=0.25) == near(6.25 * one)


def test_the_second_set_applies_when_enceladus_is_far_from_saturn():
    sets = {"model": "cones", "far_coefficient": "8e-8 kg/m3", "far_epsilon": 0.1}
    assert density([0, 0, -POLE_KM - 500], 238035, **sets) == near(8 * 3.911e-8 / 520**2)
    assert density([0, 0, -POLE_KM - 500], 238037, **sets) == near(8 * 8e-8 / 520**1.9)


def test_a_jet_stands_at_its_west_longitude_and_thins_with_distance_and_angle():
    jet = {"model": "jets", "sources": {"a": {"latitude": "0 deg", "west_longitude": "90 deg", "density": "1 kg/m3"}}}
    assert density([0, -251.4 - 252.3, 0], **jet) == near(1.0)
    assert density([0, -251.4 - 400, 300], **jet) == near((252.3 / 500) ** 1.5 * np.exp(-np.arctan(0.75) / 0.36))


@pytest.mark.parametrize("model", ["jets", "cones"])
def test_either_model_slows_the_spacecraft_in_an_arc(quick, model):
    span = {"telemetry.start": "2008-03-12 18:57 TDB", "telemetry.end": "2008-03-12 19:18 TDB"}
    arc = quick({**span, "end": "2008-03-12 19:18 TDB", "drag.enceladus.atmosphere.model": model})
    simulation = predict(arc.override({"telemetry.simulation.truth": {"replace": True}})).to_dataset()
    expected_km_s = 0.5 * 2.1 * 18.401 * 14410**2 / 2530 * float(simulation.density_kg_m3.integrate("time_s")) / 1e3

    dynamics = Dynamics(arc)
    values, end_s = dynamics.prior_values(), np.array([dynamics.end_s])
    slowed, free = (
        dynamics.propagate(values | {"drag.enceladus.cd": np.array([cd])}).states("spacecraft", end_s, "enceladus")[
            0, 3:
        ]
        for cd in (2.1, 0.0)
    )
    assert 1e-7 < expected_km_s < 1e-6
    assert (free - slowed) @ free / np.linalg.norm(free) == near(expected_km_s, rel=0.02)
