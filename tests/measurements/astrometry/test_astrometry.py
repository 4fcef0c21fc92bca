"""Earth-based astrometry, against places that SPICE computes from JPL's kernel."""

import numpy as np
import pytest
import spiceypy

import odp
from odp.core.epochs import format_time, parse_time
from odp.ephemeris.kernels import BUILT_IN
from odp.ephemeris.pool import only_loaded
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from tests.support import assert_partials, dense_design, flyby_arc

KERNEL, EPOCH = "070705R_SCPSE_07140_07155.bsp", "2007-05-21 00:00 TDB"
SITE_KM = [-2448.0, -4668.0, 3582.0]
HEADER = "time [TDB],body,reference,ra [deg],dec [deg],east [arcsec],north [arcsec],sigma [arcsec]\n"


@pytest.fixture(scope="module")
def places(outside, tmp_path_factory):
    """Without noise: Titan alone, and Rhea from Titan, each six hours for eight days."""
    lines = []
    with only_loaded([*BUILT_IN, outside(KERNEL)]):
        for tdb_s in parse_time(EPOCH) + 6 * 3600 * np.arange(1, 33):
            titan, rhea = (
                spiceypy.recrad(
                    spiceypy.spkcpo(moon, tdb_s, "J2000", "OBSERVER", "CN", SITE_KM, "EARTH", "ITRF93")[0][:3]
                )[1:]
                for moon in ("TITAN", "RHEA")
            )
            east, north = 3600 * np.degrees(np.subtract(rhea, titan) * [np.cos(titan[1]), 1])
            time = format_time(tdb_s).removesuffix(" TDB")
            lines += [
                f"{time},Titan,,{np.degrees(titan[0])},{np.degrees(titan[1])},,,0.01",
                f"{time},Rhea,Titan,,,{east},{north},0.01",
            ]
    path = tmp_path_factory.mktemp("astrometry") / "ground.csv"
    path.write_text(HEADER + "\n".join(lines))
    return path


def arc_of(outside, changes):
    spk = str(outside(KERNEL))
    base = {"format": 1, "epoch": EPOCH, "kernels": [spk, str(outside("cpck09Jul2007.tpc"))], "moons": {"spk": spk}}
    base["spacecraft"] = {"mass": "2640 kg", "position": "[0, 0, 1e7] km", "velocity": "[0, 0, 5] km/s"}
    loose = {"position.sigma": "100 km", "velocity.sigma": "1 m/s"}
    return flyby_arc({"bodies": {"titan": loose, "rhea": loose}}, changes, base=base)


def test_places_agree_with_spice_and_their_partials_with_differences(outside, places):
    problem = build_problem(arc_of(outside, {"astrometry.ground": {"file": str(places), "site": f"{SITE_KM} km"}}))
    values = problem.prior_values()
    linear = Linearization(problem, values)
    assert len(linear.residuals) == 128 and np.abs(linear.residuals).max() < 3e-4  # arcsec: 2 km
    partials = dense_design(problem.dynamics, values, problem.parameters, linear.trajectory, linear.gradient)[0]
    assert_partials(lambda moved: -Linearization(problem, moved).residuals, partials, problem.parameters, values, 1e-3)


def test_astrometry_joins_a_global_solution_as_it_joins_an_arc(outside, places, tmp_path):
    rows = [line for line in places.read_text().splitlines() if ",Rhea," in line]
    (path := tmp_path / "relative.csv").write_text(HEADER + "\n".join(rows))
    points = {"spk": str(outside(KERNEL)), "bodies": ["titan"], "interval": "1 d", "sigma": "30 km"}
    own = {"cutoff": "2007-05-30 00:00 TDB", "positions.titan": points}
    pooled = odp.combine([odp.fit(arc_of(outside, own))], astrometry=[path], sigma_scales={"relative": 2})
    single = odp.fit(arc_of(outside, own | {"astrometry.relative": {"file": str(path), "sigma_scale": 2}}))
    one, other = (each.result.parameters["bodies.rhea.position"] for each in (pooled, single))
    assert one.sigma == pytest.approx(other.sigma, rel=2e-3) and max(one.sigma) < 90
    assert one.value == pytest.approx(other.value, abs=0.02 * min(other.sigma), rel=0)
    assert pooled.result.combination.data_sets[1].points == 32


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2007-05-22 00:00,Titna,,1,1,,,1", "titan"),
        ("2007-05-22 00:00,Titan,Rhea,1,1,,,1", "a row needs"),
        ("2007-05-22 00:00,Titan,,1,100,,,1", "over 90 degrees"),
        ("2007-05-22 00:00,Titan,,1,1,,,", "has no sigma"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    (path := tmp_path / "bad.csv").write_text(HEADER + row)
    with pytest.raises(odp.InputError, match=f"line 2.*{words}"):
        odp.fit(flyby_arc({"astrometry.bad.file": str(path)}))
