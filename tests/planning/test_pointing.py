import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.ephemeris.pool import only_loaded
from odp.geometry.pointing import error_radii_rad
from tests.support import FLYBY, flyby_arc

NO_DATA = {"cutoff": FLYBY["epoch"]}


@pytest.fixture(scope="module")
def delivery():
    return odp.fit(flyby_arc(NO_DATA))


@pytest.mark.parametrize("place", [None, (70.0, 10.0)])
def test_the_actual_error_is_the_angle_that_spice_finds_between_two_kernels(t31, jpl, tmp_path, place):
    wrong = odp.propagate(t31.override({"impulses.slip": {"time": "2007-05-27 12:00 TDB", "dv": "[30, -20, 40] mm/s"}}))
    (delivered,) = wrong.export(tmp_path, "spk")
    found = odp.pointing_errors(wrong, jpl[-1], place=place).observations["t31"]

    def sights(*kernels):
        with only_loaded([*jpl, *kernels]):
            point = (
                spice.latsrf("ELLIPSOID", "606", 0.0, "IAU_TITAN", [np.radians(place[::-1])])[0] if place else [0] * 3
            )
            view = "606", "IAU_TITAN"
            return [spice.spkcpt(point, *view, t, "J2000", "TARGET", "LT+S", "-82")[0][:3] for t in found.tdb_s]

    wanted_mrad = 1e3 * np.array([spice.vsep(*pair) for pair in zip(sights(), sights(delivered), strict=True)])
    assert found.actual.error_mrad == pytest.approx(wanted_mrad, rel=0.01)
    assert wanted_mrad.max() > 0.5
    assert found.in_view.all() == (place is None)


def test_the_predicted_errors_are_those_of_the_covariances_own_columns(delivery):
    """Each a priori sigma in turn is made a real error, and the squares of the actual errors are added."""
    state = delivery.states("spacecraft", FLYBY["epoch"])[0]
    squares, shifts_s = 0.0, []
    for moved in state + np.diag([0.2] * 3 + [2e-6] * 3):
        craft = {"mass": "2770 kg", "position": f"{moved[:3].tolist()} km", "velocity": f"{moved[3:].tolist()} km/s"}
        found = odp.pointing_errors(delivery, flyby_arc(NO_DATA, {"spacecraft": {"replace": True, **craft}}))
        actual = found.observations["flyby"].actual
        squares += np.array([actual.error_mrad, actual.shifted_mrad]) ** 2
        shifts_s.append(found.observations["flyby"].time_shift_s)
    predicted = found.observations["flyby"]
    assert predicted.sigma_mrad == pytest.approx(np.sqrt(squares[0]), rel=0.01)
    assert predicted.time_shift_sigma_s == pytest.approx(np.linalg.norm(shifts_s), rel=0.01)
    # 99 % of a normal error in a plane lies within 2.15 to 2.58 times its RMS, whatever its shape.
    assert np.all(np.abs(predicted.predicted.shifted_mrad / np.sqrt(squares[1]) - 2.365) < 0.24)


def test_a_late_arrival_needs_only_a_shift_in_time_and_a_wide_one_needs_more(delivery):
    def against(change, **limit):
        return odp.pointing_errors(delivery, flyby_arc(NO_DATA, change), **limit)

    late, wide = {"spacecraft.encounter.time": "2005-09-07 08:13:05 TDB"}, {"spacecraft.encounter.b_dot_t": "-300 km"}
    result = against(late)
    found = result.observations["flyby"]
    assert result.limit_mrad == pytest.approx(np.radians(0.175) * 1e3, rel=0.01)  # as in cas_iss_v10.ti
    assert (result.update_needed, found.actual.update) == (True, "time_shift")
    assert found.time_shift_s == pytest.approx(3.0, abs=1e-3)
    assert found.actual.worst_shifted_mrad < 1e-3 * found.actual.worst_mrad
    assert against(wide).observations["flyby"].actual.update == "trajectory"
    assert against(wide, field_of_view="3.5 deg").update_needed is False


def test_a_designs_execution_errors_count(approach):
    maneuver = odp.design_maneuver(approach(), "trim")
    with_burn, without = (odp.pointing_errors(each).observations["flyby"] for each in (maneuver, maneuver.solution))
    for found, ellipse in ((with_burn, maneuver.result.delivery), (without, maneuver.result.od)):
        assert found.time_shift_sigma_s == pytest.approx(ellipse.tca_tdb_s.sigma, rel=0.15)
    assert with_burn.predicted.worst_mrad > 2 * without.predicted.worst_mrad


def test_the_radius_is_rayleighs_for_a_circle_and_the_normals_for_a_line():
    assert error_radii_rad(np.array([[2.0, 2.0], [0.0, 2.0]]), 0.99) == pytest.approx([6.0697, 5.1517], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "flybye"}, "Did you mean 'flyby'"),
        ({"body": "europa"}, "no body 'europa'"),
        ({"place": (95, 0)}, "no latitude"),
        ({"place": (70, 230), "start": "2005-09-07 08:12 TDB", "end": "2005-09-07 08:14 TDB"}, "horizon"),
        ({"requirement": "2 km"}, "requirement"),
        ({"requirement": "2 mrad", "instrument": "cassini-wac"}, "only one"),
        ({"instrument": "cassini-nak"}, "Did you mean 'cassini-nac'"),
        ({"confidence": 99}, "like 0.99"),
        ({"start": "2005-09-07 12:00 TDB"}, "start before the end"),
        ({"end": "2006-01-01 00:00 TDB"}, "does not reach"),
        ({"reconstruction": 3}, "not int"),
    ],
)
def test_bad_input_is_refused(delivery, arguments, message):
    with pytest.raises(odp.InputError, match=message):
        odp.pointing_errors(delivery, **arguments)


def test_a_reconstruction_of_another_time_is_refused(delivery, jpl):
    with pytest.raises(odp.InputError, match="the reconstruction has no spacecraft at 2005-09-07"):
        odp.pointing_errors(delivery, jpl[-1])
