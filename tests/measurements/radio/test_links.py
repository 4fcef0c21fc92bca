"""One-way Doppler, stated and unramped uplinks, media commands and the planets' delay. The data are simulated."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import spiceypy as spice
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.time import Time
from scipy.integrate import quad

from odp.core.constants import DAY_S, LIGHT_KM_S
from odp.core.epochs import format_tags, format_time, tdb_s_from_tai_ns
from odp.core.errors import InputError
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import BUILT_IN
from odp.ephemeris.pool import only_loaded
from odp.fitting.building import build_problem
from odp.formats.tracking import RAMP, Kind
from odp.measurements.base import EditLog
from odp.measurements.radio.from_arc import RadioSource
from tests.measurements.radio.test_radio import QUIET, prior_residuals
from tests.support import arc_with_file, assert_partials, dense_design, flyby_arc, simulated_tracking

GMS = {10: 132712440041.279, 5: 126712764.1, 399: 398600.435}
NOMINAL_HZ, MULTIPLE, BIAS_HZ, DRIFT_HZ_S, COUNT_S = 2298333333.0, 880 / 240, 12.0, 2e-5, 300.0
ONE_WAY = """CCSDS_TDM_VERS = 2.0
CREATION_DATE = 2020-01-01T00:00:00
ORIGINATOR = test
META_START
TIME_SYSTEM = TT
PARTICIPANT_1 = DSS-63
PARTICIPANT_2 = CASSINI
MODE = SEQUENTIAL
PATH = 2,1
INTEGRATION_INTERVAL = 300
INTEGRATION_REF = MIDDLE
FREQ_OFFSET = 8427000000
META_STOP
DATA_START
TRANSMIT_FREQ_2 = 2005-09-07T00:00:00 2298333333.0
{}
DATA_STOP
"""
OSCILLATOR = {"frequency_bias": {"value": "12 Hz", "sigma": "1 Hz"}, "frequency_drift.value": "2e-5 Hz/s"}


@pytest.fixture(scope="module")
def trajectory():
    return Dynamics(flyby_arc()).propagate()


@pytest.fixture(scope="module")
def tracking():
    return simulated_tracking(QUIET)


@pytest.fixture(scope="module")
def one_way_arc(trajectory, outside, tmp_path_factory):
    """Counts across the Titan flyby, worked from SPICE, astropy's clock and a quadrature of the proper time."""
    epoch_s, site = trajectory.epoch_tdb_s, EarthLocation(4849092.5 * units.m, -360180.3 * units.m, 4115109.3 * units.m)
    edges = Time("2005-09-07 09:00", scale="tt", location=site) + np.arange(13) * COUNT_S * units.s

    def state(code, time_s):
        return spice.spkssb(code, epoch_s + time_s, "J2000")

    def craft(time_s):
        return state(6, time_s) + trajectory.states("spacecraft", time_s)[0]

    def sent_s(received_s):
        time_s, station_km = received_s, state(399063, received_s)[:3]
        for _ in range(6):
            light_km = length_km = np.linalg.norm((place_km := craft(time_s)[:3]) - station_km)
            for code, gm in ((10, GMS[10]), (6, 37940585.0)):
                ends_km = sum(np.linalg.norm(end - state(code, time_s)[:3]) for end in (place_km, station_km))
                light_km += 2 * gm / LIGHT_KM_S**2 * np.log((ends_km + length_km) / (ends_km - length_km))
            time_s = received_s - light_km / LIGHT_KM_S
        return time_s

    def slowing(time_s):
        own = {"saturn": 37931207.7 + 245.6, "titan": 8978.14, "rhea": 153.9}
        potential = sum(gm / np.linalg.norm(trajectory.states("spacecraft", time_s, b)[0, :3]) for b, gm in own.items())
        potential += GMS[10] / np.linalg.norm(craft(time_s)[:3] - state(10, time_s)[:3])
        return 1.550519768e-8 - (potential + np.sum(craft(time_s)[3:] ** 2) / 2) / LIGHT_KM_S**2

    received_s = ((edges.tdb.jd1 - 2451545.0) * DAY_S - epoch_s) + edges.tdb.jd2 * DAY_S
    with only_loaded([*BUILT_IN, outside("earthstns_itrf93_050714.bsp")]):
        times_s = np.array([sent_s(each) for each in received_s])
        proper_s = np.diff(times_s) + [quad(slowing, *pair)[0] for pair in pairwise(times_s)]
    hertz = MULTIPLE * (NOMINAL_HZ + BIAS_HZ + DRIFT_HZ_S * (times_s[1:] + times_s[:-1]) / 2) * proper_s / COUNT_S
    tags = (edges[:-1] + COUNT_S / 2 * units.s).isot
    folder = tmp_path_factory.mktemp("one_way")
    rows = (f"RECEIVE_FREQ_1 = {tag} {each - 8427e6:.6f}" for tag, each in zip(tags, hertz, strict=True))
    (folder / "a.tdm").write_text(ONE_WAY.format("\n".join(rows)))
    bare = {"stations": {"troposphere": False, "tides": False}, "tracking.files": ["a.tdm"]}
    return lambda *changes: flyby_arc(bare, *changes, folder=folder)


def test_one_way_doppler_matches_an_independent_model_through_a_flyby(one_way_arc):
    residuals = prior_residuals(one_way_arc({"tracking.doppler.one_way": OSCILLATOR}))["doppler1"]
    # The other planets' potential, which that model leaves out, adds 0.3 to 0.4 mm/s. Titan's varies by 7 mm/s.
    assert np.ptp(residuals) < 0.2 and abs(residuals.mean()) < 0.7


def test_one_way_partials_match_differences(one_way_arc):
    uncertain = {"tracking.doppler.one_way.frequency_drift.sigma": "1e-5 Hz/s", "stations.zenith_delay.sigma": "1 m"}
    problem = build_problem(one_way_arc({"tracking.doppler.one_way": OSCILLATOR}, uncertain))
    (data,), dynamics, values, parameters = problem.data, problem.dynamics, problem.prior_values(), problem.parameters
    flown = dynamics.propagate(values)
    design = dense_design(dynamics, values, parameters, flown, data.evaluate(flown, values, parameters).gradient)[0]

    def computed(moved):
        return -data.evaluate(dynamics.propagate(moved), moved, parameters).residuals

    assert_partials(computed, design, parameters, values, tolerance=1e-3, sigmas=0.03)


def test_one_way_doppler_is_fitted_only_on_request(one_way_arc):
    with pytest.raises(InputError, match="12 one-way Doppler"):
        build_problem(one_way_arc())


def chosen(files, trajectory, *changes):
    log = EditLog()
    data = RadioSource(flyby_arc(*changes), files, log).measurements(trajectory)
    values = {each.path: each.value for own in data for each in own.parameters}
    return {each.kind: each.evaluate(trajectory, values, ParameterSet([])).residuals for each in data}, log


@pytest.fixture(scope="module")
def steady(tracking, trajectory):
    """DSS-14's Doppler as a constant uplink would have given it."""
    points = tracking.points[(tracking.points["receiver"] == 14) & (tracking.points["kind"] == Kind.DOPPLER)]
    ramp = np.array([(14, 2, 0, 2**62, 7.175e9, 0.0)], RAMP)
    (data,) = RadioSource(flyby_arc(), [replace(tracking, points=points, ramps=ramp)], EditLog()).measurements(
        trajectory
    )
    points["value"] = data.shifted(-data.evaluate(trajectory, {}, ParameterSet([])).residuals).observed
    return replace(tracking, points=points, ramps=ramp[:0])


def test_a_records_own_uplink_holds_only_where_no_file_has_ramps(steady, tracking, trajectory):
    points = steady.points.copy()
    points["uplink_hz"] = 7.175e9
    residuals, log = chosen([replace(steady, points=points)], trajectory)
    assert np.abs(residuals["doppler2"]).max() < 1e-3 and "no ramps" in log.notes[0]
    points = tracking.points.copy()
    points["uplink_hz"] = 7.175e9
    assert np.abs(chosen([replace(tracking, points=points)], trajectory)[0]["doppler2"]).max() < 0.005


def test_stated_uplinks_name_the_transmitter_by_the_time_of_sending(steady, tracking, trajectory):
    points = steady.points.copy()
    points["transmitter"] = points["uplink_band"] = points["turnaround"] = 0
    files, received_tdb_s = [replace(steady, points=points)], tdb_s_from_tai_ns(points["tai_ns"])
    with pytest.raises(InputError, match=r"DSS-14 do not say who transmitted. Write \[tracking.uplinks.NAME\]"):
        chosen(files, trajectory)
    # The round trip is 2.7 hours, so an uplink that ends when the first point is received reaches 33 of them.
    uplink = {"station": "DSS-14", "frequency": "7175 MHz", "end": format_time(received_tdb_s[0] - 20)}
    idle = {"station": 63, "frequency": "7175 MHz", "start": "2006-01-01 00:00 UTC"}
    residuals, log = chosen(files, trajectory, {"tracking.uplinks": {"a": uplink, "idle": idle}})
    assert np.abs(residuals["doppler2"]).max() < 1e-3
    assert (len(residuals["doppler2"]), log.skipped.total()) == (33, len(points) - 33)
    assert log.warnings == ["tracking.uplinks.idle is not used: no data that are fitted were sent by it."]
    # It fills the gaps of a file's ramps, and does not replace them.
    residuals, _ = chosen([tracking], trajectory, {"tracking.uplinks.a": {"station": 14, "frequency": "7175 MHz"}})
    assert np.abs(residuals["doppler2"]).max() < 0.005


def test_of_counts_that_overlap_every_other_one_is_kept(steady, trajectory):
    points = steady.points[:20].copy()
    points["count_s"], points["uplink_hz"] = 600.0, 7.175e9
    assert len(chosen([replace(steady, points=points)], trajectory)[0]["doppler2"]) == 10


def test_media_commands_delete_data_and_keep_to_their_types(tracking, tmp_path):
    first = tracking.points[tracking.points["receiver"] == 63][0]
    start, end = (
        text[2:19].replace("-", "/").replace("T", ",")
        for text in format_tags(first["tai_ns"] + np.array([-1, 3500]) * 10**9)
    )
    (tmp_path / "a.csp").write_text(
        f"DELETE(DOPPLER) FROM({start}) TO({end}) DSN(C60).\n"
        "ADJUST(RANGE) BY CONST(0.5) MODEL(DRY NUPART) AFTER(05/01/01) DSN(C10,C40,C60).\n"
    )
    clean, changed = (
        prior_residuals(arc_with_file(tracking, tmp_path, {"tracking.media": names})) for names in ([], ["a.csp"])
    )
    assert len(clean["doppler2"]) - len(changed["doppler2"]) == 12 and np.abs(changed["doppler2"]).max() < 0.005
    # At best the legs are 20° of hour angle to each side of Goldstone's meridian, at an elevation of 66°.
    assert (clean["range"] - changed["range"]).min() == pytest.approx(0.5 / np.sin(np.radians(66)), abs=0.01)


def test_jupiters_delay_is_the_integral_of_its_potential_and_needs_relativity(tracking, tmp_path):
    (tmp_path / "heavy.tpc").write_text(f"KPL/PCK\n\\begindata\nBODY5_GM = ( {2 * GMS[5]} )\n")
    first = tracking.points[tracking.points["kind"] == Kind.RANGE][:1]
    with only_loaded(BUILT_IN):
        time_s = tdb_s_from_tai_ns(first["tai_ns"])[0] - 5000
        earth, saturn = (spice.spkgps(body, time_s, "J2000", 5)[0] for body in (399, 6))
    per_km = quad(lambda share: 1 / np.linalg.norm(earth + share * (saturn - earth)), 0, 1)[0]
    expected_m = 2e3 * GMS[5] / LIGHT_KM_S**2 * per_km * np.linalg.norm(saturn - earth)
    for relativity in (True, False):
        usual, heavy = (
            prior_residuals(
                arc_with_file(replace(tracking, points=first), tmp_path, {"forces.relativity": relativity}, own)
            )
            for own in ({}, {"kernels": ["heavy.tpc"]})
        )
        assert usual["range"] - heavy["range"] == pytest.approx(expected_m * relativity, abs=0.05)
