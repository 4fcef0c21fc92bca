import json

import erfa
import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.arc.tables.occultation import StarTable
from odp.cli.main import main
from odp.core.constants import AU_KM, YEAR_S
from odp.core.epochs import format_time, parse_time
from odp.core.folders import shipped
from odp.core.maths.frames import ra_dec_rad, unit_vectors
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.ephemeris.pool import only_loaded
from odp.geometry import limb
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray, limb_distances, sky_axes
from tests.support import FLYBY, FLYBY_S, assert_partials, at, dense_design, flyby_arc

STAR, FAR_KM = -999, 1e14
NEAR_S = FLYBY_S - 3600


def star_table(toward):
    ra, dec = ra_dec_rad(toward)
    return {"ra": f"{float(ra)!r} rad", "dec": f"{float(dec)!r} rad"}


@pytest.mark.parametrize(
    ("kernel", "body", "time", "offset_km"),
    [
        ("050825R_SCPSE_05186_05205.bsp", "enceladus", "2005-07-14 19:50 UTC", 150.0),
        ("050825R_SCPSE_05186_05205.bsp", "enceladus", "2005-07-14 02:00 UTC", 240.0),
        ("070705R_SCPSE_07140_07155.bsp", "titan", "2007-05-28 17:30 UTC", -1500.0),
        ("070705R_SCPSE_07140_07155.bsp", "saturn", "2007-05-27 04:00 UTC", 30000.0),
    ],
)
def test_ingress_and_egress_match_spices_geometry_finder(outside, tmp_path, kernel, body, time, offset_km):
    """SPICE follows JPL's trajectory, and odp flies its own from the kernel's states. The star is a far point."""
    tdb_s, window_s = parse_time(time), 9000.0 if body == "saturn" else 3000.0 if body == "titan" else 400.0
    kernels = [outside(kernel), outside("pck00010.tpc"), outside("naif0012.tls")]
    with only_loaded(kernels):
        apart = spice.spkezr(body, tdb_s, "J2000", "CN", "-82")[0]
        toward = unit_vectors(apart[:3] + offset_km * unit_vectors(np.cross(apart[:3], apart[3:])))
        place = np.append(spice.spkssb(-82, tdb_s, "J2000")[:3] + FAR_KM * toward, np.zeros(3))
        handle = spice.spkopn(str(tmp_path / "star.bsp"), "star", 0)
        spice.spkw08(handle, STAR, 0, "J2000", -2e9, 2e9, "star", 1, 2, np.array([place, place]), -2e9, 4e9)
        spice.spkcls(handle)
    with only_loaded([*kernels, tmp_path / "star.bsp"]):
        span, found = spice.cell_double(2), spice.cell_double(20)
        spice.wninsd(tdb_s - window_s, tdb_s + window_s, span)
        spice.gfoclt(
            "ANY",
            body,
            "ELLIPSOID",
            f"IAU_{body}",
            str(STAR),
            "POINT",
            " ",
            "CN",
            "-82",
            2.0 + window_s / 200,
            span,
            found,
        )
        (contacts_tdb_s,) = [spice.wnfetd(found, index) for index in range(spice.wncard(found))]
        apparent = spice.spkpos(str(STAR), tdb_s, "J2000", "CN+S", "-82")[0]
    document = {
        "format": 1,
        "epoch": format_time(contacts_tdb_s[0] - 60),
        "kernels": [str(kernels[0])],
        "spacecraft": {"mass": "2700 kg", "spk": str(kernels[0])},
        "moons": {"spk": str(kernels[0])},
        "occultations": {"star": {"body": body, "near": time, "window": f"{window_s} s", "star": star_table(toward)}},
    }
    entry = odp.occult(flyby_arc(base=document))["occultations"]["star"]
    assert [entry[key]["tdb_s"]["value"] for key in ("ingress", "egress")] == pytest.approx(contacts_tdb_s, abs=0.01)
    if body == "enceladus":
        assert list(entry["apparent_star_deg"].values()) == pytest.approx(np.degrees(ra_dec_rad(apparent)), abs=1e-5)


def test_the_distance_from_an_ellipse_is_that_to_its_nearest_point():
    root, angles = np.array([[300.0, 40.0], [-90.0, 120.0]]), np.linspace(0, 2 * np.pi, 200_000)
    limb = (root @ [np.cos(angles), np.sin(angles)]).T
    places = np.random.default_rng(3).normal(0, 150, (40, 2))
    nearest = np.array([np.linalg.norm(limb - place, axis=1).min() for place in places])
    signs = np.sign(np.linalg.norm(np.linalg.solve(root, places.T), axis=0) - 1)
    assert {-1, 1} == set(signs)
    assert limb_distances(places, np.tile(root @ root.T, (40, 1, 1)))[0] == pytest.approx(signs * nearest, abs=1e-4)


def test_proper_motion_and_parallax_match_erfa():
    star = StarTable.model_validate(
        {"ra": "101.3 deg", "dec": "-16.7 deg", "proper_motion": "[-546, -1223] mas/yr", "parallax": "379 mas"}
    )
    observer_au, (east, north) = np.array([-7.5, 4.9, 2.3]), np.array(star.proper_motion) * YEAR_S
    entry = limb.Star(star.ra, star.dec, star.sigma, star.proper_motion, star.parallax, star.epoch)
    expected = erfa.pmpx(star.ra, star.dec, east / np.cos(star.dec), north, 0.379, 0.0, 7.8, observer_au)
    assert sky_axes(entry, 7.8 * YEAR_S, observer_au * AU_KM)[0] == pytest.approx(expected, abs=2e-9)


@pytest.fixture(scope="module")
def occulted(approach):
    """Make the small flyby with a star that a lumpy Titan hides an hour before it."""
    state = -Dynamics(approach()).propagate().states("spacecraft", NEAR_S, "titan")[0]
    toward = unit_vectors(state[:3] + 2000 * unit_vectors(np.cross(state[:3], state[3:])))
    table = {"body": "titan", "near": at(NEAR_S), "window": "50 min", "star": star_table(toward)}
    shape = {"bodies.titan.ellipsoid": "[2700, 2500, 2300] km"}
    return lambda *changes: approach({"occultations.star": table, "targets.enabled": False}, shape, *changes)


def results(arc):
    entry = odp.occult(arc)["occultations"]["star"]
    found = [entry["limb_distance_km"], *(entry[key]["tdb_s"] for key in ("ingress", "egress"))]
    return np.array([[each[key] for each in found] for key in ("value", "sigma")])


def test_pitfall_6_the_limb_distances_partials_match_finite_differences(occulted):
    dynamics = Dynamics(occulted({"bodies.titan.position.sigma": "1 km", "bodies.titan.velocity.sigma": "5 mm/s"}))
    parameters, values, trajectory = ParameterSet(dynamics.parameters), dynamics.prior_values(), dynamics.propagate()
    occultation = stellar_occultation(dynamics.arc, "star")
    ray = Ray.of(trajectory, occultation)
    gradient = ray.gradient(ray.nearest_s(), ray.at(ray.nearest_s()).normals, parameters.width)

    def least(values):
        moved = Ray.of(dynamics.propagate(values), occultation)
        return np.array([moved.distance_km(moved.nearest_s())])

    assert_partials(
        least, dense_design(dynamics, values, parameters, trajectory, gradient)[0], parameters, values, 1e-3
    )


def test_each_sigma_is_what_a_one_sigma_change_does(occulted):
    certain = occulted({"spacecraft.position.sigma": "0 km", "spacecraft.velocity.sigma": "0 km/s"})
    (values, none), star = results(certain), certain.occultations["star"].star
    assert not none.any()
    position = np.array(certain.spacecraft.position.value)
    for sigma, change in [
        (
            {"spacecraft.position.sigma": "[0, 0, 1] km"},
            {"spacecraft.position.value": f"{(position + np.eye(3)[2]).tolist()} km"},
        ),
        ({"bodies.titan.ellipsoid_sigma": "[0, 0, 1] km"}, {"bodies.titan.ellipsoid": "[2700, 2500, 2301] km"}),
        ({"occultations.star.limb_sigma": "1 km"}, {"bodies.titan.ellipsoid": "[2701, 2501, 2301] km"}),
        ({"occultations.star.star.sigma": "[0, 5e-5] rad"}, {"occultations.star.star.dec": f"{star.dec + 5e-5} rad"}),
    ]:
        moved = results(certain.override(change))[0]
        assert results(certain.override(sigma))[1] == pytest.approx(np.abs(moved - values), rel=0.02), sigma


@pytest.mark.parametrize("aim_km", [16.0, -300.0])
def test_a_burn_is_aimed_at_a_grazing_distance(occulted, aim_km):
    arc = occulted({"occultations.star.aim": f"{aim_km} km"})
    summary = odp.design_maneuver(arc, "trim").summary
    entry = odp.occult(arc.override({"burns.trim.dv": f"{summary['dv_mm_s']} mm/s"}))["occultations"]["star"]
    assert entry["limb_distance_km"]["value"] == pytest.approx(aim_km, abs=1e-3)
    assert (entry["ingress"] is None) == (aim_km > 0)
    assert summary["od"]["limb_distance_km"]["sigma"] == pytest.approx(entry["limb_distance_km"]["sigma"], rel=1e-3)
    assert summary["delivery"]["limb_distance_km"]["sigma"] > 2 * entry["limb_distance_km"]["sigma"]


def test_an_aim_deeper_than_the_body_says_so(occulted):
    with pytest.raises(odp.InputError, match=r"star.aim: no ray passes more than 2\d\d\d km inside titan's limb"):
        odp.design_maneuver(occulted({"occultations.star.aim": "-2800 km"}), "trim")


def test_an_occultation_that_is_not_there_says_why(occulted):
    star = occulted().occultations["star"].star
    opposite = {"ra": f"{star.ra + np.pi} rad", "dec": f"{-star.dec} rad"}
    for changes, message in [
        ({"occultations.star.star": opposite, "occultations.star.window": "5 min"}, "far side of the sky"),
        ({"occultations.star": {"near": at(NEAR_S - 20000)}}, "does not pass titan between"),
        ({"occultations.star.window": "2 min"}, "Widen `window`|widen `window`"),
        ({"occultations.star.body": "dione"}, "no state for dione"),
        ({"occultations.enabled": False}, "the arc has none"),
    ]:
        with pytest.raises(odp.InputError, match=f"flyby.toml.*occultations.*({message})"):
            odp.occult(occulted(changes))
    with pytest.raises(odp.InputError, match="cutoffs: must be from 0"):
        odp.occult(occulted({"cutoff": FLYBY["epoch"]}), -1)


def test_sigma_sagittarii_goes_behind_iapetus_about_as_deep_as_was_designed():
    """The truth flies the published flyby, whose B is known to about 10 km. The published depth is 16 km."""
    summary = odp.occult(odp.load_arc(shipped("arcs") / "sigma-sagittarii.toml"))
    entry = summary["occultations"]["sigma_sgr"]
    assert summary["converged"]
    assert entry["limb_distance_km"]["truth"] == pytest.approx(-16, abs=10)
    for each in (
        entry["limb_distance_km"],
        entry["ingress"]["tdb_s"],
        entry["nearest"]["tdb_s"],
        entry["egress"]["tdb_s"],
    ):
        assert abs(each["value"] - each["truth"]) < 3 * each["sigma"]


def test_zeta_orionis_passes_enceladus_as_published_and_settles_with_the_cutoff(tmp_path):
    """The truth is the coarse tour trajectory, good to about 5 km there. The published distance is 12 km."""
    arc = shipped("arcs") / "zeta-orionis.toml"
    assert main(["occult", arc, "--cutoffs", "2", "--out", tmp_path]) == 0
    entry = json.loads((tmp_path / "occultation.json").read_text(), parse_constant=pytest.fail)["occultations"][
        "zeta_ori"
    ]
    true_km = entry["limb_distance_km"]["truth"]
    assert true_km == pytest.approx(12, abs=5)
    assert entry["light_time_s"] == pytest.approx(2, abs=0.2)
    assert entry["sigmas_km"]["star"] == pytest.approx(1.4, abs=0.05)
    distances = [fit["limb_distance_km"] for fit in entry["against_cutoff"]]
    assert distances[0]["sigma"] > distances[1]["sigma"] > distances[2]["sigma"]
    assert all(abs(each["value"] - true_km) < 3 * each["sigma"] for each in distances)
    assert {"view-zeta_ori.png", "cutoffs-zeta_ori.png"} <= {path.name for path in tmp_path.iterdir()}
    assert main(["maneuver", arc, "--burn", "otm131", "--out", tmp_path]) == 0
    assert json.loads((tmp_path / "maneuver.json").read_text())["miss_km"] < 1e-3
