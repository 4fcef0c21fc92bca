"""The integrator and the forces, against closed forms, published figures, SPICE and JPL's trajectories."""

import numpy as np
import pytest
import spiceypy as spice
from scipy.integrate import solve_ivp
from scipy.special import lpmv

from odp.catalog.files import built_in
from odp.core.constants import AU_KM, CENTURY_S, DAY_S
from odp.core.errors import InputError
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.dynamics.forces.solar_pressure import lit_fraction
from odp.dynamics.gravity.central import Gravity
from odp.dynamics.gravity.harmonics import Fields
from odp.dynamics.gravity.synthesis import Series
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation import collocation
from odp.dynamics.propagation.moon_equations import MoonModel, integrate_moons
from odp.ephemeris.spk import spk_states
from odp.results.drag import drag_dv_km_s
from tests.support import DRAG, FLYBY_S, at, flyby_arc

MOONS = built_in().moons
ALONE = {
    "format": 1,
    "epoch": at(0),
    "end": at(20 * DAY_S),
    "forces": {"sun": False, "jupiter": False, "relativity": False},
    "spacecraft": {"mass": "2000 kg", "position": "[150000, 0, 20000] km", "velocity": "[0, 19, 8] km/s"},
    "bodies": {"saturn": {"gm": "37940000 km3/s2", "j2": 0, "j4": 0, "j6": 0, "j8": 0}},
}


def pull(dynamics, name, times_s):
    force = next(force for force in dynamics.forces if force.name == name)
    return force.accelerations(force.model(dynamics.prior_values()), dynamics.propagate().nodes(times_s))


def test_an_eccentric_orbit_matches_keplers_inside_the_steps_too():
    trajectory = Dynamics(flyby_arc(base=ALONE)).propagate()
    knots_s = trajectory.spacecraft.knots_s
    times_s = np.concatenate([knots_s[:-1] + share * np.diff(knots_s) for share in (0.0, 0.13, 0.5, 0.81)])
    exact = np.array([spice.prop2b(37940000.0, [150000, 0, 20000, 0, 19, 8], time_s) for time_s in times_s])
    errors = np.abs(trajectory.states("spacecraft", times_s) - exact)
    assert errors[:, :3].max() < 1e-6
    assert errors[:, 3:].max() < 1e-10  # 0.0001 mm/s


def test_the_error_inside_a_flybys_steps_is_far_below_dopplers_noise():
    arc = flyby_arc(DRAG)
    usual = Dynamics(arc).propagate()
    start = usual.states("spacecraft", 0.0)[0]
    state = {"position": f"{start[:3].tolist()} km", "velocity": f"{start[3:].tolist()} km/s"}
    tight = Dynamics(arc.override({"integrator.tolerance": "1e-8 mm/s", "spacecraft": state})).propagate()
    knots_s = usual.spacecraft.knots_s
    times_s = np.concatenate([knots_s[:-1] + share * np.diff(knots_s) for share in (0.2, 0.5)])
    assert len(tight.spacecraft.knots_s) > 1.3 * len(knots_s)
    assert np.abs(usual.states("spacecraft", times_s) - tight.states("spacecraft", times_s))[:, 3:].max() < 2e-10


def test_the_coupled_system_matches_scipy_in_inertial_axes():
    """Saturn moves here under its own forces, where odp places it by the barycentre."""
    arc = flyby_arc(
        {"forces": ALONE["forces"], "bodies.titan": {"j2": 0, "c22": 0}, "bodies.saturn": ALONE["bodies"]["saturn"]}
    )
    dynamics = Dynamics(arc)
    values = dynamics.prior_values()
    gms, start = np.append(dynamics.system.gms_km3_s2(values), 0.0), dynamics.initial.barycentric(values)

    def rates(_, flat):
        states = flat.reshape(-1, 6)
        apart = states[None, :, :3] - states[:, None, :3]
        cubes = (np.linalg.norm(apart, axis=2) + np.eye(len(gms))) ** 3
        return np.hstack([states[:, 3:], np.einsum("j,ijk->ik", gms, apart / cubes[..., None])]).ravel()

    end = solve_ivp(rates, (0, 2e5), start.ravel(), "DOP853", rtol=3e-14, atol=1e-12).y[:, -1].reshape(-1, 6)
    trajectory = dynamics.propagate()
    for body, state in zip([*dynamics.system.names, "spacecraft"], end, strict=True):
        assert trajectory.states(body, 2e5)[0, :3] == pytest.approx(state[:3], abs=2e-5), body


def test_the_relativistic_term_turns_mercurys_perihelion_by_43_arcseconds_a_century():
    gm, axis_km, eccentricity = 1.32712440018e11, 0.387098 * AU_KM, 0.205630
    period_s = 2 * np.pi * np.sqrt(axis_km**3 / gm)
    knots_s = np.linspace(0, 10 * period_s, 201)
    starts, stages = np.zeros((201, 6)), np.zeros((200, 3, collocation.STAGES))
    starts[0, 0], starts[0, 4] = (
        axis_km * (1 - eccentricity),
        np.sqrt(gm / axis_km * (1 + eccentricity) / (1 - eccentricity)),
    )
    gravity = Gravity(np.array([gm, 0.0]), np.array([-1.0]), 1.0, np.zeros(2), np.zeros(0), True)
    no_field = Fields(np.zeros(0, dtype=np.int64), np.zeros((0, 5)), Series.joined([]))
    model = MoonModel(gravity, no_field, np.zeros((1, 3)), np.zeros((1, 3)))
    assert integrate_moons(model, knots_s, starts, stages, np.zeros((2, 6, collocation.STAGES))) == 200
    turn_rad = spice.oscelt(starts[-1], 0.0, gm)[4]
    assert np.degrees(turn_rad) * 3600 * CENTURY_S / knots_s[-1] == pytest.approx(42.98, abs=0.02)


def test_harmonics_are_the_gradient_of_the_textbook_potential():
    terms = {
        "j2": 3e-5,
        "c21": 2e-6,
        "s21": -1e-6,
        "c22": 1e-5,
        "s22": 3e-6,
        "j3": -4e-6,
        "c31": 1e-6,
        "s33": 2e-7,
        "j5": 1e-6,
    }
    dynamics = Dynamics(flyby_arc({"bodies.titan": terms}))
    trajectory, time_s = dynamics.propagate(), FLYBY_S + 300
    axes = trajectory.body_axes("titan", time_s)[0]

    def potential(position_km):
        x, y, z = axes @ position_km
        distance, longitude, total = np.linalg.norm(position_km), np.arctan2(y, x), 0.0
        for key, value in terms.items():
            degree, order = int(key[1]), int(key[2:] or 0)
            wave = {"j": -1.0, "c": np.cos(order * longitude), "s": np.sin(order * longitude)}[key[0]]
            total += value * wave * (-1) ** order * lpmv(order, degree, z / distance) * (2575 / distance) ** degree
        return 8978.14 / distance * total

    position_km = trajectory.states("spacecraft", time_s, "titan")[0, :3]
    expected = [(potential(position_km + step) - potential(position_km - step)) / 0.02 for step in 0.01 * np.eye(3)]
    assert pull(dynamics, "moons' harmonics", time_s)[0] == pytest.approx(expected, rel=1e-6)


def test_drag_at_t7_adds_up_to_the_independent_figure():
    dynamics = Dynamics(flyby_arc(DRAG, {"spacecraft.encounter.altitude": "1075 km"}))
    dv_km_s = drag_dv_km_s(dynamics, dynamics.prior_values(), dynamics.propagate(), "titan")
    assert dv_km_s * 1e6 == pytest.approx(14.7, abs=0.15)


def test_a_burn_follows_the_rocket_equation():
    burn = {"start": at(1000), "thrust": "445 N", "isp": "305 s", "magnitude": "400 m/s", "direction": [0, 0.6, 0.8]}
    far = {"spacecraft.position": "[1e9, 0, 0] km", "bodies.saturn.gm": "1e-3 km3/s2", "end": at(9000), "burns.a": burn}
    trajectory = Dynamics(flyby_arc(far, base=ALONE)).propagate()
    exhaust_m_s = 305 * 9.80665
    flow_kg_s, times_s = 445 / exhaust_m_s, np.array([1700.0, 8000.0])
    masses_kg = np.maximum(2000 - flow_kg_s * (times_s - 1000), 2000 * np.exp(-400 / exhaust_m_s))
    gained_m_s = 1e3 * (trajectory.states("spacecraft", times_s)[:, 3:] - [0, 19, 8]) @ [0, 0.6, 0.8]
    assert gained_m_s == pytest.approx(exhaust_m_s * np.log(2000 / masses_kg), rel=1e-10)
    assert trajectory.nodes(times_s).scene.masses_kg == pytest.approx(masses_kg)


@pytest.mark.parametrize("frame", ["J2000", "ecliptic", "RTN", "spacecraft"])
def test_an_impulse_acts_on_its_frames_axes(frame):
    rule = {
        "primary": {"axis": "-Z", "toward": "saturn"},
        "secondary": {"axis": "X", "toward": "inertial", "direction": "Y"},
    }
    impulse = {"time": at(5000), "dv": "[1, 2, 3] m/s", "frame": frame}
    trajectory = Dynamics(flyby_arc({"impulses.a": impulse, "attitude.rules.a": rule}, base=ALONE)).propagate()
    before, after = trajectory.states("spacecraft", np.array([5000 - 1e-9, 5000]))
    turn = {
        "J2000": np.eye(3),
        "ecliptic": spice.pxform("J2000", "ECLIPJ2000", 0.0),
        "RTN": spice.twovec(before[:3], 1, before[3:], 2),
        "spacecraft": spice.twovec(before[:3], 3, [0.0, 1.0, 0.0], 1),
    }[frame]
    assert turn @ (after - before)[3:] == pytest.approx([1e-3, 2e-3, 3e-3], abs=1e-11)


def test_generator_thrust_halves_in_its_half_life_and_scales_with_mass():
    table = {"acceleration": "[4e-12, 0, 0] km/s2", "frame": "J2000", "reference_mass": "3000 kg", "half_life": "10 d"}
    dynamics = Dynamics(flyby_arc({"generator": {**table, "reference_time": at(5 * DAY_S)}}, base=ALONE))
    assert pull(dynamics, "generator", np.array([5, 15]) * DAY_S)[:, 0] == pytest.approx(
        [6e-12, 3e-12], rel=1e-9, abs=0
    )


def test_sunlight_pushes_away_from_the_sun_at_4_5_micropascals_at_1_au():
    dynamics = Dynamics(flyby_arc({"sunlight": {"area": "13 m2", "shadows": []}}, base=ALONE))
    nodes = dynamics.propagate().nodes(4e5)
    away_km = nodes.states[0, :3] - nodes.scene.far_km[0, :3]
    expected = 4.54e-6 * 13 / 2000 / 1e3 * AU_KM**2 * away_km / np.linalg.norm(away_km) ** 3
    assert pull(dynamics, "sunlight", 4e5)[0] == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("across_km", "lit"),
    [((0, 0), 0.0), ((60100, 0), 0.0), ((60268, 0), 0.5), ((60400, 0), 1.0), ((0, 54364), 0.5), ((0, 56000), 1.0)],
)
def test_saturns_shadow_has_its_flattened_outline(across_km, lit):
    position = (-2e5, float(across_km[0]), float(across_km[1]))
    assert lit_fraction(position, (1.4e9, 0.0, 0.0), (0.0, 0.0, 1.0), 60268.0, 54364.0) == pytest.approx(lit, abs=0.01)


def test_pitfall_14_a_state_on_ecliptic_axes_or_about_another_centre_is_the_same_state():
    usual = Dynamics(flyby_arc()).propagate()

    def table(body, center):
        position, velocity = usual.states(body, 0.0, center).reshape(2, 3) @ J2000_FROM_ECLIPTIC
        state = {"position": f"{position.tolist()} km", "velocity": f"{velocity.tolist()} km/s"}
        return {**state, "frame": "ECLIPJ2000", "center": center}

    other = Dynamics(flyby_arc({"spacecraft": table("spacecraft", "rhea"), "bodies.titan": table("titan", "saturn")}))
    assert other.propagate().states("spacecraft", 2e5) == pytest.approx(usual.states("spacecraft", 2e5), abs=1e-5)


def test_a_prediction_from_jpls_states_meets_jpls_t7(outside):
    """JPL's last day of 050922R leads, with no burn, to T7 at 08:13:02.8 and 1080.2 km."""
    kernel = outside("050922R_SCPSE_05225_05245.bsp")
    base = {
        "format": 1,
        "epoch": "2005-09-01 15:00 TDB",
        "kernels": [str(outside("cpck23Sep2005.tpc"))],
        "end": "2005-09-07 09:00 TDB",
        "spacecraft": {"mass": "2770 kg", "spk": str(kernel)},
        "moons": {"spk": str(kernel)},
    }
    trajectory = Dynamics(flyby_arc(base=base)).propagate()
    for body in ("spacecraft", *MOONS):
        jpl = spk_states(kernel, body, "barycenter", trajectory.epoch_tdb_s + 3e4)
        assert np.linalg.norm((trajectory.states(body, 3e4) - jpl)[0, :3]) < 0.1, body
    times_s = trajectory.end_s - 3600 + 13 * 60 + np.linspace(0, 6, 61)
    distances_km = np.linalg.norm(trajectory.states("spacecraft", times_s, "titan")[:, :3], axis=1)
    assert distances_km.min() - 2575 == pytest.approx(1080.2, abs=1.5)
    assert np.argmin(distances_km) / 10 == pytest.approx(2.8, abs=0.5)


def test_a_moon_inside_saturn_and_a_moon_with_no_state_are_named():
    with pytest.raises(InputError, match=r"bodies\.rhea.*into Saturn"):
        Dynamics(flyby_arc({"bodies.rhea.velocity": "[1, 0, 0] m/s"}))
    with pytest.raises(InputError, match=r"drag\.enceladus.*no state for enceladus"):
        Dynamics(flyby_arc({"drag.enceladus": DRAG["drag.titan"]}))
