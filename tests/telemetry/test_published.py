"""The figures of Cassini's attitude-control team, from their own inputs."""

import numpy as np
import pytest
from pytest import approx

from odp.arc.tables.drag import Atmosphere
from odp.arc.tables.telemetry import BudgetTable, Wheels
from odp.dynamics.environment.atmosphere import densities_kg_m3
from odp.dynamics.environment.from_arc import build_atmosphere
from odp.dynamics.environment.plume import jet_density_kg_m3
from odp.telemetry import flow_torque_n_m, gravity_torque_n_m, magnetic_torque_n_m, position_from_torque
from odp.telemetry.encounter import Encounter
from odp.telemetry.inversion.density import scale_sigma
from odp.telemetry.models.control import full_loop, reduced_loop, simple_loop

INERTIA = np.array([[6957.6, -124.8, -38.7], [-124.8, 5751.5, 133.0], [-38.7, 133.0, 3640.4]])


def test_the_controllers_coefficients():
    assert simple_loop(Wheels())[1] == approx([1, 0.15548, 0.03529], abs=5e-6)


def test_the_hankel_model_is_nearer_to_the_full_loop_than_the_simple_one():
    s = 1j * np.geomspace(1e-3, 30, 500)
    *reduced, singular_values = reduced_loop(Wheels())
    full, simple, hankel = (
        np.polyval(top, s) / np.polyval(bottom, s)
        for top, bottom in (full_loop(Wheels()), simple_loop(Wheels()), reduced)
    )
    assert len(singular_values) == 6
    # Enns's bound for balanced truncation.
    assert np.abs(hankel - full).max() <= 2 * singular_values[2:].sum() < np.abs(simple - full).max() / 10


def test_the_torque_for_each_density_and_the_peak_density_at_e3():
    per_density = flow_torque_n_m(1.0, [-14.41, 0, 0], 2.1, 18.401, [0, 0.853, 0])
    assert per_density == approx([0, 0, -3.422e9], rel=2e-4)
    assert -0.0204 / per_density[2] == approx(5.96e-12, abs=0.005e-12)


def test_the_altitude_of_the_peak_at_e3(quick):
    # The team's closest approach was 47.9 km above a sphere of 252.3 km, and the peak 34 s later.
    radius_km = Encounter(quick()).flyby.radius_km
    flyby = Encounter(quick({"spacecraft.encounter.altitude": f"{252.3 + 47.9 - radius_km} km"})).flyby
    assert np.interp(34.0, flyby.times_s, flyby.altitudes_km) + radius_km - 252.3 == approx(322.3, abs=0.05)


def test_the_worst_gravity_gradient_at_that_peak():
    axes = np.linalg.eigh(INERTIA)[1]
    halfway_km = 574.6 * (axes[:, 0] + axes[:, 2]) / 2**0.5
    assert np.linalg.norm(gravity_torque_n_m(7.2096, halfway_km, INERTIA)) == approx(190e-6, abs=0.5e-6)


def test_the_worst_magnetic_torque_at_titan():
    assert magnetic_torque_n_m([1.4, 0, 0], [0, 1, 0], 20.3 * 60330) == approx([0, 0, 1.39e-8], abs=0.005e-8)


def test_the_error_of_the_density():
    assert scale_sigma(BudgetTable()) == approx(0.077, abs=5e-4)
    assert scale_sigma(BudgetTable(torque=0)) == approx(0.059, abs=5e-4)


def test_the_jet_models_peak_in_the_teams_flat_geometry():
    times_s, slant, radius_km = np.arange(0, 100, 0.25), np.radians(20), 252.3
    densities = np.zeros(len(times_s))
    for strength, tilt_deg, aside_km in ((0.55e-12, 17.1, 17.8), (10.3e-12, 7.9, 11.8), (8.5e-12, -10.6, 0.40)):
        tilt = np.radians(tilt_deg)
        p = (radius_km + 47.9) * np.cos(slant) - 14.41 * times_s * np.sin(slant) - radius_km * np.sin(tilt)
        q = (radius_km + 47.9) * np.sin(slant) + 14.41 * times_s * np.cos(slant) - radius_km * np.cos(tilt)
        places = zip(np.sqrt(p**2 + q**2 + aside_km**2), np.abs(np.arctan2(p, q) - tilt), strict=True)
        densities += [jet_density_kg_m3(strength, 0.36, distance_km, angle) for distance_km, angle in places]
    assert densities.max() == approx(6.48e-12, abs=0.005e-12)
    assert times_s[densities.argmax()] == approx(39, abs=0.5)


@pytest.mark.parametrize(
    ("model", "radius_km", "position_km", "expected", "digit"),
    [
        ({"model": "cones", "epsilon": 0.1}, 252.1, [0, 0, -248.3 - 322], 4.8e-12, 0.1e-12),
        ({"model": "three-species", "n": 1.435}, 2575.0, [2575 + 950, 0, 0], 2.23e-9, 0.01e-9),
    ],
)
def test_the_densities_of_the_eight_cones_and_of_t16(model, radius_km, position_km, expected, digit):
    atmosphere = build_atmosphere(Atmosphere.model_validate(model), radius_km, None)
    found = densities_kg_m3(atmosphere, np.array([position_km], dtype=float), np.zeros(1))
    assert found[0] == approx(expected, abs=digit / 2)


def test_a_moons_position_comes_back_from_its_torque():
    for position_km in np.random.default_rng(0).normal(0, 700, (50, 3)):
        torque_n_m = gravity_torque_n_m(73.1, position_km, INERTIA)
        assert position_from_torque(torque_n_m, 73.1, INERTIA, position_km) == approx(position_km)
        assert position_from_torque(torque_n_m, 73.1, INERTIA, -position_km) == approx(-position_km)


def test_the_gravity_torque_is_that_of_point_masses():
    places_km = np.random.default_rng(1).normal(0, 2e-3, (6, 3))
    places_km, moon_km = np.vstack([places_km, -places_km]), np.array([300.0, -500.0, 200.0])
    inertia = 1e6 * (np.sum(places_km**2) * np.eye(3) - places_km.T @ places_km)
    pulls_km_s2 = 73.1 * (moon_km - places_km) / np.linalg.norm(moon_km - places_km, axis=1, keepdims=True) ** 3
    summed_n_m = 1e6 * np.cross(places_km, pulls_km_s2).sum(axis=0)
    assert gravity_torque_n_m(73.1, moon_km, inertia) == approx(summed_n_m, rel=1e-6, abs=0)
