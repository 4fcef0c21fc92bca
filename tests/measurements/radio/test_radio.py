"""Computed Doppler and range: their smoothness, their media and their partials. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.time import Time

from odp.core.constants import LIGHT_KM_S
from odp.core.errors import InputError
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.formats.tracking import Kind
from tests.support import (
    DRAG,
    SIMULATED,
    arc_with_file,
    assert_partials,
    at,
    dense_design,
    flyby_arc,
    simulated_tracking,
)

QUIET = {"simulation": {"doppler_noise": "0 mm/s", "range_noise": "0 m"}}
RANGE_RATE = """CCSDS_TDM_VERS = 2.0
CREATION_DATE = 2020-01-01T00:00:00
ORIGINATOR = test
META_START
TIME_SYSTEM = UTC
PARTICIPANT_1 = DSS-14
PARTICIPANT_2 = CASSINI
MODE = SEQUENTIAL
PATH = 1,2,1
INTEGRATION_INTERVAL = 60
INTEGRATION_REF = MIDDLE
META_STOP
DATA_START
{}
DATA_STOP
"""


def prior_residuals(arc):
    problem = build_problem(arc)
    residuals = Linearization(problem, problem.prior_values()).residuals
    return {data.kind: residuals[rows] for data, rows in zip(problem.data, problem.slices, strict=True)}


def roughness(series):
    """Sixth differences, scaled so that white noise keeps its size. They remove all that is smooth."""
    return np.diff(series, 6) / np.sqrt(924)


def computed_doppler_mm_s(folder, start_utc, minutes, *changes, **options):
    tags = (Time(start_utc, scale="utc", precision=3) + np.arange(minutes) * 60 * units.s).isot
    (folder / "a.tdm").write_text(RANGE_RATE.format("\n".join(f"DOPPLER_INTEGRATED = {tag} 0" for tag in tags)))
    tracking = {"tracking": {"files": ["a.tdm"], "km_convention": "one-way"}}
    return -prior_residuals(flyby_arc(tracking, *changes, folder=folder, **options))["doppler2"]


def test_pitfall_3_doppler_is_smooth_to_a_micrometre_a_second_across_every_tables_joins(tmp_path):
    noise_mm_s = roughness(computed_doppler_mm_s(tmp_path, "2005-09-07 14:00", 2000, {"stations.troposphere": False}))
    assert noise_mm_s.std() < 0.0002
    assert np.abs(noise_mm_s).max() < 0.001


def test_ramped_doppler_is_as_smooth(tmp_path):
    tracking = simulated_tracking(QUIET, {"simulation.doppler_count": "60 s"})
    residuals_mm_s = prior_residuals(arc_with_file(tracking, tmp_path))["doppler2"]
    assert len(residuals_mm_s) > 500
    assert np.abs(residuals_mm_s).max() < 0.001


def test_pitfall_1_a_pass_across_a_leap_second_has_no_step(tmp_path):
    craft = {"mass": "2200 kg", "position": "[2e6, 0, 0] km", "velocity": "[0, 4, 1] km/s"}
    base = {"format": 1, "epoch": "2015-06-30 12:00 TDB", "spacecraft": craft}
    # Astropy writes the tags, and one of them is 23:59:60.500. A second's error would be a step of 5 mm/s.
    doppler_mm_s = computed_doppler_mm_s(
        tmp_path, "2015-06-30 23:30:00.5", 60, {"stations.troposphere": False}, base=base
    )
    assert "23:59:60.500" in (tmp_path / "a.tdm").read_text()
    assert np.abs(roughness(doppler_mm_s)).max() < 0.001


def test_pitfall_10_data_in_km_need_their_convention(tmp_path):
    one_way = computed_doppler_mm_s(tmp_path, "2005-09-07 14:00", 3)
    (tmp_path / "a.tdm").write_text((tmp_path / "a.tdm").read_text().replace(" 0\n", " 1e-6\n"))
    with pytest.raises(InputError, match=r'tracking\.km_convention.*"one-way" or "round-trip"'):
        build_problem(flyby_arc({"tracking.files": ["a.tdm"]}, folder=tmp_path))
    for convention, observed_mm_s in [("one-way", 1.0), ("round-trip", 0.5)]:
        arc = flyby_arc({"tracking": {"files": ["a.tdm"], "km_convention": convention}}, folder=tmp_path)
        assert prior_residuals(arc)["doppler2"] + one_way == pytest.approx(observed_mm_s, abs=1e-6)


def test_the_ionosphere_delays_range_and_advances_phase_by_the_gps_figure(tmp_path):
    """One TEC unit delays GPS L1, at 1575.42 MHz, by 0.162 m. Here the content grows by 100 units a day."""
    per_unit_m = 0.162 * (1575.42 / 2295) ** 2
    statements = [
        f"ADJUST(DOPRNG) BY NRMPOW({200 * per_unit_m}, {200 * per_unit_m}) MODEL(CHPART) "
        f"FROM(05/09/06,00:00) TO(05/09/10,00:00) DSN({site}) SCID(82)."
        for site in ("C10", "C40", "C60")
    ]
    (tmp_path / "a.ion").write_text("\n".join(statements))
    arc = arc_with_file(simulated_tracking(QUIET), tmp_path, {"tracking.media": ["a.ion"]})
    residuals, down_m, up_m = prior_residuals(arc), 0.162 * (1575.42 / 8430) ** 2, 0.162 * (1575.42 / 7175) ** 2
    content = 100 * (build_problem(arc).data[-1].times_s - 64) / 86400
    assert residuals["range"] == pytest.approx(-(down_m * content + up_m * (content - 11.4)) / 2, rel=0.002)
    assert residuals["doppler2"] == pytest.approx(1e3 * (down_m + up_m) / 2 * 100 / 86400, abs=0.0005)


def test_the_troposphere_adds_about_two_metres_at_the_zenith(tmp_path):
    arc = arc_with_file(simulated_tracking(QUIET), tmp_path, {"stations.troposphere": False})
    excess_m = prior_residuals(arc)["range"]
    assert 2.1 < excess_m.min() < 2.8
    assert excess_m.max() < 2.5 / np.sin(np.radians(10))


def test_a_station_delay_lengthens_range_by_its_light_distance(tmp_path):
    tracking = simulated_tracking(QUIET)
    points = tracking.points[tracking.points["kind"] == Kind.RANGE].copy()
    points["uplink_delay_s"] = 2e-7
    residuals_m = prior_residuals(arc_with_file(replace(tracking, points=points), tmp_path))["range"]
    assert residuals_m == pytest.approx(-1e-7 * LIGHT_KM_S * 1e3, abs=0.005)


def test_pitfall_6_partials_of_doppler_and_range_match_finite_differences():
    sigmas = {
        "bodies.titan": {"position.sigma": "0.1 km", "gm.sigma": "0.05 km3/s2"},
        "bodies.saturn": {"offset.sigma": "30 km", "offset_rate.sigma": "10 mm/s"},
        "impulses.a": {"time": at(150000), "dv": {"value": "[3, 0, 1] mm/s", "sigma": "5 mm/s"}},
        "stations": {"position_error.sigma": "10 m", "zenith_delay.sigma": "1 m"},
        "tracking": {"range.station_bias.sigma": "100 m", "range.pass_bias.sigma": "100 m"},
        "tracking.corona": {"a.sigma": "1e19 cm-3", "b.sigma": "1e8 cm-3"},
    }
    problem = build_problem(flyby_arc(SIMULATED, DRAG, sigmas, {"simulation.draw": False}))
    values, parameters = problem.prior_values(), problem.parameters
    here = Linearization(problem, values)
    partials, _ = dense_design(problem.dynamics, values, parameters, here.trajectory, here.gradient)
    scales = np.concatenate([data.sigmas for data in problem.data])

    def computed(values):
        return -Linearization(problem, values).residuals / scales

    assert_partials(computed, partials / scales[:, None], parameters, values, tolerance=2e-4)


def test_saturns_offset_moves_the_spacecraft_as_its_own_position_would(tmp_path):
    """The offset is applied to first order, so this checks it against a move that the light time really follows."""
    tracking = simulated_tracking(QUIET)
    problem = build_problem(arc_with_file(tracking, tmp_path, {"bodies.saturn.offset": "[3, -2, 1] km"}))
    trajectory = problem.dynamics.propagate()
    table = trajectory.spacecraft
    back = replace(trajectory, spacecraft=table._replace(origins=table.origins - [3, -2, 1]))
    for data, limit in zip(problem.data, (0.001, 0.005), strict=True):
        assert np.abs(data.evaluate(back, problem.prior_values(), problem.parameters).residuals).max() < limit
        assert (
            np.abs(data.evaluate(trajectory, problem.prior_values(), problem.parameters).residuals).max() > 30 * limit
        )
