"""Areas, densities and attitude, against brute force, closed forms, published figures and a real C-kernel."""

import numpy as np
import pytest
import spiceypy as spice
from scipy.spatial import ConvexHull

from odp.arc.tables.drag import Area, Atmosphere
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.maths.frames import unit_vectors
from odp.dynamics.environment.atmosphere import densities_kg_m3
from odp.dynamics.environment.from_arc import build_atmosphere, build_shape
from odp.dynamics.environment.shape import outlines
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import Kernels
from odp.results.drag import drag_dv_km_s
from tests.support import DRAG, FLYBY_S, at, flyby_arc

CASSINI = Area.model_validate("components")
FLOWS = np.vstack([unit_vectors(np.random.default_rng(3).normal(size=(12, 3))), [[0.6, 0, 0.8], [0.05, 0, 0.99875]]])
FLOWS = unit_vectors(FLOWS)
EARTHWARD = {"primary": {"axis": "-Z", "toward": "earth"}}


def across(axis):
    return np.linalg.svd(np.array([axis]))[2][1:]


def rings(part, radii_m, heights_m):
    """(rings, points, 3) on a surface of revolution."""
    angles = np.linspace(0, 2 * np.pi, 721)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ across(part.axis)
    return np.multiply.outer(radii_m, circle) + np.outer(heights_m, part.axis)[:, None]


def projected_m2(part, flow):
    """From points on the part's surface, flattened along the flow."""
    if part.shape == "dish":
        radii_m = np.linspace(0, part.radius, 60)
        points = rings(part, radii_m, part.depth * (radii_m / part.radius) ** 2)
        return ConvexHull(points.reshape(-1, 3) @ across(flow).T).volume
    if part.shape == "plate":
        return ConvexHull(rings(part, [np.sqrt(part.area / np.pi)], [0])[0] @ across(flow).T).volume
    # A cylinder has no end caps: the strips of its wall that face the flow.
    low, high = rings(part, [part.radius] * 2, [0, part.length])
    return np.maximum(np.cross(np.diff(low, axis=0), (high - low)[1:]) @ flow, 0).sum()


def areas_m2(spec, flows, folder=None):
    return outlines(build_shape(spec, lambda name: folder / name), flows)[0]


@pytest.mark.parametrize("name", CASSINI.components)
def test_each_components_area_matches_a_brute_force_projection(name):
    part = CASSINI.components[name]
    alone = CASSINI.model_copy(update={"components": {name: part}})
    assert areas_m2(alone, FLOWS) == pytest.approx([projected_m2(part, flow) for flow in FLOWS], rel=2e-4)


def test_the_eight_components_add_up_and_along_z_the_dish_hides_the_bus():
    parts = CASSINI.components.values()
    assert len(parts) == 8
    assert areas_m2(CASSINI, FLOWS) == pytest.approx([sum(projected_m2(p, f) for p in parts) for f in FLOWS], rel=2e-4)
    dish_and_boom_m2 = np.pi * 2.007**2 + 0.18 + 0.28 * 9.627
    assert 0 < areas_m2(CASSINI, np.array([[0, 0, 1.0]]))[0] - dish_and_boom_m2 < 3 * 0.0286 * 8.6


def write_area_table(path, step_deg):
    azimuths, elevations = np.mgrid[0:360:step_deg, -90 : 90 + step_deg : step_deg].reshape(2, -1)
    flows = np.array([spice.latrec(1.0, *np.radians(pair)) for pair in zip(azimuths, elevations, strict=True)])
    rows = np.column_stack([azimuths, elevations, areas_m2(CASSINI, flows)])
    np.savetxt(path, rows, "%.6g", ",", header="azimuth [deg],elevation [deg],area [m2]", comments="")


def drag_mm_s(*changes, **options):
    dynamics = Dynamics(flyby_arc(DRAG, *changes, **options))
    return 1e6 * drag_dv_km_s(dynamics, dynamics.prior_values(), dynamics.propagate(), "titan")


def test_an_area_table_gives_the_drag_of_the_shapes_that_it_was_made_from(tmp_path):
    write_area_table(tmp_path / "areas.csv", 5)
    assert areas_m2(Area(file="areas.csv"), FLOWS, tmp_path) == pytest.approx(areas_m2(CASSINI, FLOWS), rel=0.01)
    parts, table = (
        drag_mm_s({"drag.titan.area": area, "attitude.rules.all": EARTHWARD}, folder=tmp_path)
        for area in ("components", "areas.csv")
    )
    assert table == pytest.approx(parts, rel=0.01)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:5] + rows[6:], "no row has azimuth 0° and elevation 30°"),
        (lambda rows: rows[:29], "must cover every direction"),
        (lambda rows: [*rows, "30,30,1"], "line 86: an earlier row"),
        (lambda rows: [rows[0], "0,-90,-1", *rows[2:]], "line 2: the area is below zero"),
    ],
)
def test_a_faulty_area_table_is_named(tmp_path, edit, message):
    write_area_table(path := tmp_path / "areas.csv", 30)
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(InputError, match=rf"areas\.csv.*{message}"):
        areas_m2(Area(file="areas.csv"), FLOWS, tmp_path)


def test_with_an_axis_along_the_flow_drag_sees_that_axis_area():
    rule = {"primary": {"axis": "-X", "toward": "flow"}, "secondary": {"axis": "-Z", "toward": "titan"}}
    side_m2 = sum(projected_m2(part, [1.0, 0, 0]) for part in CASSINI.components.values() if part.shape != "plate")
    parts = drag_mm_s({"drag.titan.area": "components", "attitude.rules.all": rule})
    assert parts == pytest.approx(drag_mm_s() * side_m2 / 18, rel=2e-4)


@pytest.mark.parametrize(
    ("altitude", "v_inf", "mass", "expected"), [(1027, 5.6355, 2810, 30.8), (1175, 5.647, 3220, 2.6)], ids=["T5", "TA"]
)
def test_drag_adds_up_to_the_independent_figure_and_to_the_closed_form(altitude, v_inf, mass, expected):
    encounter = {"altitude": f"{altitude} km", "v_inf": f"{v_inf} km/s"}
    found = drag_mm_s({"spacecraft": {"encounter": encounter, "mass": f"{mass} kg"}})
    radius_km, gm = 2575 + altitude, 8978.14
    eccentricity, speed_km_s = 1 + radius_km * v_inf**2 / gm, np.sqrt(v_inf**2 + 2 * gm / radius_km)
    path_km = np.sqrt(2 * np.pi * radius_km * 63.11 * (1 + 1 / eccentricity))
    closed = 0.5 * 20.528e-10 * np.exp((950 - altitude) / 63.11) * 2.1 * 18 / mass * speed_km_s * path_km * 1e9
    assert found == pytest.approx(expected, rel=0.02)
    assert found == pytest.approx(closed, rel=0.01)


def test_drag_as_an_impulse_acts_against_the_velocity_and_moves_the_orbit_as_the_air_does():
    free, air = (Dynamics(flyby_arc(*changes)) for changes in ([], [DRAG]))
    start = free.propagate().states("spacecraft", FLYBY_S - 3000)[0]
    impulse = {"dv": f"{drag_mm_s()} mm/s", "time": at(FLYBY_S)}
    ends = [
        each.state_after(each.prior_values(), start, FLYBY_S - 3000, FLYBY_S + 3000)[3:]
        for each in (free, air, Dynamics(flyby_arc({"drag.titan.impulse": impulse})))
    ]
    assert np.linalg.norm(ends[2] - ends[1]) < 0.005 * np.linalg.norm(ends[1] - ends[0])
    assert (ends[2] - ends[0]) @ free.propagate().states("spacecraft", FLYBY_S, "titan")[0, 3:] < 0


def density(table, altitudes_km, latitude_deg=0.0, folder=None):
    model = build_atmosphere(Atmosphere.model_validate(table), 2575.0, lambda name: folder / name)
    positions_km = np.outer(2575.0 + np.array(altitudes_km), spice.latrec(1.0, 1.0, np.radians(latitude_deg)))
    return densities_kg_m3(model, positions_km, np.zeros(len(positions_km)))


def test_layers_pass_through_their_rows_and_are_exponential_between_and_beyond(tmp_path):
    (tmp_path / "air.csv").write_text("altitude [km],density [g/cm3]\n1200,1e-14\n1100,1e-13\n1000,4e-13\n")
    inline = {"altitudes": "[1000, 1100, 1200] km", "densities": "[4e-10, 1e-10, 1e-11] kg/m3"}
    for table in (inline, {"file": "air.csv"}):
        found = density(table, [900, 1000, 1050, 1100, 1300], folder=tmp_path)
        assert found == pytest.approx([16e-10, 4e-10, 2e-10, 1e-10, 1e-12], rel=1e-9, abs=0)


def test_the_three_species_law_has_the_constants_of_jpls_kernel(outside):
    with Kernels.of(outside("cpck05Jul2005.tpc")).loaded():
        numbers = spice.gdpool("BODY606_ATMOSPHERE", 0, 99)
    table = Atmosphere.model_validate({"model": "three-species"})
    rows = np.column_stack(
        [np.array(table.species_densities) / 1e3, table.species_temperatures, table.species_altitudes]
    )
    assert [table.temperature, table.temperature_step, *rows.ravel()] == pytest.approx(numbers)


@pytest.mark.parametrize("n", [0, 2])
def test_the_three_species_law_is_the_sum_of_its_three_terms(n):
    z, kelvin = np.array([950.0, 1400.0]), 175 + 10 * n
    terms = ((6.35e-6, 11400, z - 76), (5.13e-7, 8030, z + 429), (7.35e-5, 15000, z - 44))
    expected = sum(1e3 * a * np.exp(-b * height / (kelvin * (z + 2575))) for a, b, height in terms)
    assert density({"model": "three-species", "n": n}, z) == pytest.approx(expected, rel=1e-12, abs=0)


def test_density_takes_its_given_share_over_each_pole():
    table = {**DRAG["drag.titan"]["atmosphere"], "north_pole": 0.5, "south_pole": 0.8}
    found = [density(table, [950], latitude)[0] / 20.528e-10 for latitude in (90, 0, -90)]
    assert found == pytest.approx([0.5, 1, 0.8])


def test_a_density_table_out_of_order_is_named_with_its_line(tmp_path):
    (tmp_path / "air.csv").write_text("altitude [km],density [kg/m3]\n900,1e-9\n1100,1e-10\n1000,3e-10\n1200,1e-11\n")
    with pytest.raises(InputError, match=r"air\.csv, line 4: the density table is out of order: 1000 km follows 1100"):
        drag_mm_s({"drag.titan.atmosphere": {"replace": True, "file": "air.csv"}}, folder=tmp_path)
    inline = {"replace": True, "altitudes": "[900, 1100, 1000] km", "densities": "[3, 2, 1] kg/m3"}
    with pytest.raises(InputError, match=r"drag\.titan\.atmosphere\.altitudes: row 3: .* out of order"):
        drag_mm_s({"drag.titan.atmosphere": inline})


def test_pitfall_15_a_gap_in_attitude_during_drag_is_named_with_its_time_and_the_coverage():
    rules = {"before": {**EARTHWARD, "end": at(FLYBY_S - 62)}, "after": {**EARTHWARD, "start": at(FLYBY_S + 58)}}
    with pytest.raises(InputError, match=r"drag needs .*attitude at 2005-09-07T08:1[23].*gap.*08:12.*08:14.*09-09T"):
        drag_mm_s({"drag.titan.area": "components", "attitude.rules": rules})


def test_attitude_is_needed_only_in_the_air():
    rule = {**EARTHWARD, "start": at(FLYBY_S - 1800), "end": at(FLYBY_S + 1800)}
    short, whole = (drag_mm_s({"drag.titan.area": "components", "attitude.rules.a": r}) for r in (rule, EARTHWARD))
    assert short == pytest.approx(whole, rel=1e-6)


def test_a_trajectory_that_hits_the_moon_is_named_with_its_time():
    state = Dynamics(flyby_arc()).propagate().states("spacecraft", 0.0)[0]
    fixed = {"position": f"{state[:3].tolist()} km", "velocity": f"{state[3:].tolist()} km/s"}
    sideways = {"time": at(FLYBY_S - 7200), "dv": "[0, 0, 500] m/s"}
    with pytest.raises(InputError, match=r"the trajectory hits titan at 2005-09-07T08:"):
        drag_mm_s({"spacecraft": {**fixed, "encounter.enabled": False}, "impulses.a": sideways})


@pytest.fixture(scope="module")
def t31(outside):
    """Real: JPL's states of 2007-05-28, and Cassini's reconstructed attitude."""
    spk, ck = str(outside("070705R_SCPSE_07140_07155.bsp")), str(outside("07148_07149ra.bc"))
    return {
        "format": 1,
        "epoch": "2007-05-28 00:10 TDB",
        "end": "2007-05-28 20:00 TDB",
        "kernels": [str(outside("cas00172.tsc")), str(outside("naif0012.tls"))],
        "spacecraft": {"mass": "2640 kg", "spk": spk},
        "moons": {"spk": spk},
        "attitude": {"ck": [ck]},
    }


def test_the_real_t31_ck_puts_the_antenna_on_earth_during_tracking(t31, outside):
    arc = flyby_arc(base=t31)
    # The long downlink before the flyby, and a stretch on each side of closest approach.
    spans = [("00:15", "03:30"), ("17:55", "18:05"), ("19:00", "19:30")]
    tdb_s = np.concatenate([np.linspace(*(parse_time(f"2007-05-28 {t} TDB") for t in span), 50) for span in spans])
    axes = Dynamics(arc).propagate().attitude(tdb_s - arc.epoch)
    with Kernels.of(
        *map(arc.find, [*arc.kernels, *arc.attitude.ck, t31["moons"]["spk"]]), outside("cas_v43.tf")
    ).loaded():
        boresight = spice.pxform("CASSINI_XBAND", "CASSINI_SC_COORD", tdb_s[0])[:, 2]
        earthward = unit_vectors(np.array([spice.spkpos("399", t, "J2000", "XLT+S", "-82")[0] for t in tdb_s]))
        exact = np.array([spice.ckgp(-82000, spice.sce2c(-82, t), 0.0, "J2000")[0] for t in tdb_s])
    off_deg = np.degrees(np.arccos(np.sum(boresight @ axes * earthward, axis=1)))
    # In the downlink the spacecraft rolls about Z, which is 0.04° from the beam.
    assert off_deg[:50].max() < 0.08 and off_deg[100:].max() < 0.005
    assert np.abs(axes - exact).max() < 1e-4


def test_pitfall_15_a_real_cks_gap_is_named_and_a_rule_fills_it(t31):
    thrust = {"generator.acceleration": "[0, 0, -5e-12] km/s2"}
    with pytest.raises(InputError, match=r"attitude at 2007-05-28T03:5.*gap.*covers 2007-05-28T00:01"):
        Dynamics(flyby_arc(thrust, base=t31)).propagate()
    filled = Dynamics(flyby_arc(thrust, {"attitude.rules.cruise": EARTHWARD}, base=t31)).propagate()
    assert np.isfinite(filled.attitude(np.arange(0, 70000, 10.0))).all()


def test_a_spreadsheets_error_in_a_density_table_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "air.csv").write_text("altitude [km],density [kg/m3]\n#DIV/0!,1e-9\n1000,3e-10\n1200,1e-11\n")
    with pytest.raises(InputError, match=r"air\.csv, line 2: .*'#DIV/0!' is not a number"):
        density({"file": "air.csv"}, [1000], folder=tmp_path)
