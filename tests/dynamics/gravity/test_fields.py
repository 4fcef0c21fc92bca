"""Gravity fields and tides, against pyshtools, closed forms and differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odp
from odp.core.errors import InputError, TrajectoryError
from odp.core.parameters import ParameterSet
from odp.dynamics.gravity.harmonics import Expansion
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.formats.gravity_field import read_gravity_field
from odp.results.spk_fit import state_lines
from odp.solutions.solution import estimate_of
from tests.support import FLYBY_S, assert_partials, dense_design, flyby_arc

pyshtools = pytest.importorskip("pyshtools")

MARS = {
    "format": 1,
    "system": "mars",
    "epoch": "2013-12-28 18:00 TDB",
    "end": "2013-12-29 04:00 TDB",
    "forces": {"third_bodies": [], "relativity": False},
    "spacecraft": {
        "name": "probe",
        "id": 41,
        "mass": "650 kg",
        "position": {"value": "[-4352.918, 139.114, -2639.883] km"},
        "velocity": {"value": "[2.6509715, 1.7514347, -1.3646197] km/s"},
    },
}
PHOBOS = {
    "position": {"value": "[3768.9353, -6807.5026, -5472.1687] km"},
    "velocity": {"value": "[1.68239457, 1.21398124, -0.36576031] km/s"},
    "center": "mars",
}


@pytest.fixture
def mars(outside):
    def dynamics(*changes, degree=70):
        gravity = {"file": str(outside("jgmro120d.txt")), "degree": degree}
        return Dynamics(flyby_arc({"bodies.mars.gravity": gravity}, *changes, base=MARS))

    return dynamics


def local_axes(latitude_deg, longitude_deg):
    """Up, south and east, as rows."""
    (c, k), (s, n) = (wave(np.radians([latitude_deg, longitude_deg])) for wave in (np.cos, np.sin))
    return np.array([[c * k, c * n, s], [s * k, s * n, -c], [-n, k, 0.0]])


def theirs(coefficients, gm, radius, position):
    """pyshtools's acceleration. It is singular at the poles, so a point near one is turned away from it first."""
    cilm = np.moveaxis(coefficients, 2, 0).copy()
    cilm[0, 0, 0] = 1.0
    turn = np.eye(3)
    if abs(position[2]) > 0.99 * np.linalg.norm(position):
        matrices = pyshtools.rotate.djpi2(len(coefficients) - 1)
        cilm = pyshtools.rotate.SHRotateRealCoef(cilm, np.array([0.0, np.pi / 2, 0.0]), matrices)
        turn = np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]])
    x, y, z = turn @ position
    place = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    local = pyshtools.gravmag.MakeGravGridPoint(cilm, gm, radius, np.linalg.norm(position), *place)
    return local @ local_axes(*place) @ turn


def acceleration(dynamics, positions_km):
    """Of all forces at the epoch, with both on the planet's axes."""
    trajectory, values = dynamics.propagate(end_s=1.0), dynamics.prior_values()
    axes, nodes = trajectory.body_axes("mars", 0.0)[0], trajectory.nodes(np.zeros(len(positions_km)))
    nodes.states[:, :3] = positions_km @ axes
    return sum(force.accelerations(force.model(values), nodes) for force in dynamics.forces) @ axes.T


def test_degree_120_matches_pyshtools_everywhere(mars, outside):
    file = read_gravity_field(outside("jgmro120d.txt"))
    random = np.random.default_rng(1)
    latitudes = [90, -90, 89.9999, -89.99, 0, *np.degrees(np.arcsin(random.uniform(-1, 1, 25)))]
    heights_km = [0, 0, 100, 0, 0, *np.geomspace(1, 4e4, 25)]
    ups = np.array([local_axes(each, random.uniform(0, 360))[0] for each in latitudes])
    ups[:2, :2] = 0.0
    positions_km = ups * (file.radius_km + np.array(heights_km))[:, None]
    expected = np.array([theirs(file.coefficients, file.gm_km3_s2, file.radius_km, each) for each in positions_km])
    misses = np.linalg.norm(acceleration(mars(degree=120), positions_km) - expected, axis=1)
    assert (misses / np.linalg.norm(expected, axis=1)).max() < 1e-13


def kaula_field(degree):
    n, m = np.indices((degree + 1, degree + 1))
    sizes = 1e-4 * ((m <= n) & (n > 1)) / np.maximum(n, 1) ** 2
    return np.random.default_rng(2).standard_normal((*n.shape, 2)) * np.stack([sizes, sizes * (m > 0)], axis=2)


@pytest.mark.parametrize(("degree", "latitudes"), [(200, (90, -89.9, 60, 3)), (1200, (80, 68, 0))])
def test_high_degrees_stay_right(degree, latitudes):
    field = kaula_field(degree)
    positions = np.array([local_axes(each, 40.0)[0] for each in latitudes])
    series = Expansion(field[..., 0] - 1j * field[..., 1]).acceleration
    assert series.at(positions) - positions == pytest.approx(
        np.array([theirs(field, 1.0, 1.0, each) for each in positions]), abs=1e-13
    )
    assert np.isfinite(series.at(np.array([[0.0, 0.0, 1.0]]))).all()


def test_the_gradient_matches_differences_and_has_no_trace():
    field = kaula_field(120)
    expansion = Expansion(field[..., 0] - 1j * field[..., 1])
    positions = 1.01 * np.array([[0, 0, 1], [0, 0, -1], *(local_axes(each, 200.0)[0] for each in (-50, 0, 88))])
    at = expansion.acceleration.at
    differences = np.stack([at(positions + step) - at(positions - step) for step in 1e-6 * np.eye(3)], axis=2) / 2e-6
    gradients = expansion.gradients(positions)
    assert gradients == pytest.approx(differences, abs=1e-8 * np.abs(gradients).max())
    assert np.abs(np.trace(gradients, axis1=1, axis2=2)).max() < 1e-14


def test_partials_of_a_planets_field_match_differences_of_the_orbits(mars):
    state = {"position.sigma": "0.1 km", "velocity.sigma": "10 mm/s"}
    sigmas = {"j2": 1e-6, "c22": 1e-6, "j14": 1e-5, "sbar4_3": 1e-5, "c12_3": 1e-7, "k2": 0.5}
    planet = {f"{key}.sigma": size for key, size in sigmas.items()}
    planet |= {"gm.sigma": "0.1 km3/s2", "pole_ra.sigma": "0.05 deg", "pole_dec.sigma": "0.05 deg"}
    dynamics = mars(
        {"bodies.mars": planet, "bodies.phobos": PHOBOS, "forces.third_bodies": ["sun"]},
        {"spacecraft": state, "bodies.phobos": {**state, "gm.sigma": "3e-4 km3/s2"}},
        degree=40,
    )
    values, parameters, end_s = dynamics.prior_values(), ParameterSet(dynamics.parameters), dynamics.end_s
    rows = [Gradient.relative(body, NOBODY, end_s, np.eye(3, 6), parameters.width) for body in (CRAFT, 1)]
    partials, _ = dense_design(
        dynamics, values, parameters, dynamics.propagate(), Gradient.stack(rows, parameters.width)
    )

    def positions_km(values):
        trajectory = dynamics.propagate(values)
        return np.concatenate([trajectory.states(body, end_s)[0, :3] for body in ("spacecraft", "phobos")])

    assert_partials(positions_km, partials, parameters, values, 2e-5)


def test_a_moon_moves_in_the_whole_field(mars, outside):
    dynamics = mars({"bodies.phobos": PHOBOS | {"gm": "1e-12 km3/s2"}}, degree=20)
    trajectory, file = dynamics.propagate(), read_gravity_field(outside("jgmro120d.txt"))

    def rates(time_s, state):
        axes = trajectory.body_axes("mars", time_s)[0]
        own = theirs(file.coefficients[:21, :21], file.gm_km3_s2, file.radius_km, axes @ state[:3])
        return np.append(state[3:], own @ axes)

    first, last = trajectory.states("phobos", np.array([0.0, dynamics.end_s]), "mars")
    expected = solve_ivp(rates, (0.0, dynamics.end_s), first, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    assert last[:3] == pytest.approx(expected[:3], abs=1e-6)


def test_the_arcs_keys_replace_the_files_values_and_a_new_radius_changes_nothing(mars):
    positions_km = 3600.0 * np.array([local_axes(20, 70)[0]])
    usual = acceleration(mars(), positions_km)
    assert acceleration(mars({"bodies.mars.gravity_radius": "3300 km"}), positions_km) == pytest.approx(
        usual, rel=1e-13
    )
    free = mars({"bodies.mars": {"j2.sigma": 1e-9, "s22.sigma": 1e-9}}).prior_values()
    assert free["bodies.mars.gm"] == pytest.approx(42828.3758157561, rel=1e-15)
    assert free["bodies.mars.j2"] == pytest.approx(0.8750220924537e-3 * np.sqrt(5), rel=1e-15)
    point = mars(
        {"bodies.mars": {"gm": "42000 km3/s2", **dict.fromkeys(("j2", "c21", "s21", "c22", "sbar2_2"), 0)}}, degree=2
    )
    assert acceleration(point, positions_km) == pytest.approx(-42000 * positions_km / 3600**3, rel=1e-14)


def test_a_rule_estimates_low_degrees_and_considers_higher_ones(mars):
    rule = {"estimate": 3, "consider": 5, "kaula": 8.5e-5}
    parameters = ParameterSet(mars({"bodies.mars.gravity": rule, "bodies.mars.c22": 1e-5}).parameters)
    assert (parameters.width, parameters.considered.sum()) == (5 + 7 + 9 + 11 - 1, 9 + 11)
    assert parameters["bodies.mars.sbar4_3"].sigma == pytest.approx(8.5e-5 / 16)
    from_file = ParameterSet(mars({"bodies.mars.gravity": {"estimate": 2, "sigma_scale": 3}}).parameters)
    assert from_file["bodies.mars.cbar2_0"].sigma == pytest.approx(3 * 0.1260320626072e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gravity.degree": 121}, "ends at degree 120"),
        ({"gravity.kaula": 1e-5}, "applies to no coefficient"),
        ({"gravity": {"degree": 3, "consider": 4}}, "no sigma for cbar4_0"),
        ({"c22": 0, "cbar2_2": 0}, "same coefficient"),
        ({"c100_90": 0}, "as cbar100_90"),
        ({"c20": 0}, "j2, with the other sign"),
        ({"sbar3_0": 0}, "no S of order 0"),
    ],
)
def test_a_field_that_cannot_be_meant_is_refused(mars, change, message):
    with pytest.raises(InputError, match=message):
        mars({"bodies.mars": change})


def test_another_bodys_file_is_refused(outside):
    with pytest.raises(InputError, match="Give this body's own field"):
        Dynamics(flyby_arc({"bodies.titan.gravity.file": str(outside("jgmro120d.txt"))}))


def test_a_kernels_tesserals_and_high_degrees_are_used(tmp_path):
    cosines = np.zeros(11 * 12 // 2)
    cosines[[2, 10 * 11 // 2 + 2]] = 1e-6, 1e-9
    lines = "\n".join(map(str, cosines))
    (tmp_path / "a.tpc").write_text(f"KPL/PCK\n\\begindata\nBODY499_JCOEF = (0 1e-3)\nBODY499_CCOEF = (\n{lines}\n)\n")
    listed = Dynamics(
        flyby_arc({"kernels": ["a.tpc"], "bodies.mars.gravity_radius": "3396 km"}, base=MARS, folder=tmp_path)
    )
    field = np.zeros((12, 12, 2))
    field[2, 0, 0], field[2, 2, 0], field[11, 3, 0] = -1e-3, 1e-6, 1e-9
    field = pyshtools.SHCoeffs.from_array(np.moveaxis(field, 2, 0), normalization="unnorm").convert("4pi").coeffs
    position_km, gm = 3500.0 * local_axes(30, 10)[0], listed.prior_values()["bodies.mars.gm"][0]
    expected = theirs(np.moveaxis(field, 0, 2), gm, 3396.0, position_km)
    assert acceleration(listed, position_km[None])[0] == pytest.approx(expected, rel=1e-13)


def test_the_tide_is_the_gradient_of_its_potential():
    dynamics = Dynamics(flyby_arc({"bodies.titan.k2": 0.6}))
    trajectory, values = dynamics.propagate(), dynamics.prior_values()
    position, planet = (trajectory.states(body, FLYBY_S, "titan")[0, :3] for body in ("spacecraft", "saturn"))

    def potential(place):
        r, d = np.linalg.norm(place), np.linalg.norm(planet)
        legendre = 1.5 * (place @ planet / (r * d)) ** 2 - 0.5
        return 0.6 * values["bodies.saturn.gm"][0] * 2575.0**5 * legendre / (d * r) ** 3

    expected = [(potential(position + step) - potential(position - step)) / 0.02 for step in 0.01 * np.eye(3)]
    tides = next(force for force in dynamics.forces if force.name == "tides")
    assert tides.accelerations(tides.model(values), trajectory.nodes(FLYBY_S))[0] == pytest.approx(expected, rel=1e-8)


def test_the_moon_follows_de440_under_a_sun_that_feels_both_bodies():
    document = MARS | {"system": "earth", "end": "2013-12-31 18:00 TDB", "forces": {}}
    dynamics = Dynamics(flyby_arc({"spacecraft.position.value": "[9e5, 0, 0] km"}, base=document))
    later = Dynamics(flyby_arc({"epoch": document["end"], "end": "2014-01-01 00:00 TDB"}, base=document))
    expected = later.initial.barycentric(later.prior_values())
    found = dynamics.propagate().states("moon", dynamics.end_s, "earth")[0]
    assert np.linalg.norm(found[:3] - (expected[1] - expected[0])[:3]) < 0.01


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("height_km", [-0.02, 0.02])
def test_a_path_hits_an_ellipsoid_just_where_it_grazes_it(axis, height_km):
    radii_km = [3000.0, 2500.0, 2000.0]
    dynamics = Dynamics(flyby_arc({"bodies.titan.ellipsoid": f"{radii_km} km"}))
    values = dynamics.prior_values()
    trajectory = dynamics.propagate(values, 2000.0)
    axes, titan = trajectory.body_axes("titan", 1000.0)[0], trajectory.states("titan", 1000.0)[0]
    tip = titan + np.append((radii_km[axis] + height_km) * axes[axis], 8.0 * axes[axis - 1])
    # The path to the tip is found past a smaller body.
    start = Dynamics(flyby_arc({"bodies.titan.ellipsoid": "[9, 9, 9] km"})).state_after(values, tip, 1000.0, 0.0)
    if height_km > 0:
        dynamics.state_after(values, start, 0.0, 2000.0)
    else:
        with pytest.raises(TrajectoryError, match="hits titan"):
            dynamics.state_after(values, start, 0.0, 2000.0)


def test_the_file_of_fitted_states_holds_the_field_and_the_tide(mars, tmp_path):
    changes = {"gravity": {"estimate": 2}, "k2": 0.17}
    estimate = estimate_of(odp.fit(mars({"bodies.mars": changes, "forces.third_bodies": ["sun"]}, degree=8).arc))
    (tmp_path / "a.toml").write_text(state_lines(estimate, tmp_path))
    again = Dynamics(odp.load_arc(tmp_path / "a.toml", {"end": MARS["end"]})).propagate()
    assert again.states("spacecraft", 3e4) == pytest.approx(estimate.trajectory.states("spacecraft", 3e4), abs=1e-5)
