"""Profiles, small-forces files, steady thrust and stochastic sets, by the Δv that they give in empty space."""

import numpy as np
import pytest

from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.folders import shipped
from odp.dynamics.forces.profiles import find_jumps
from odp.dynamics.model import Dynamics
from odp.formats.force_tables import read_profile
from tests.support import EPOCH, at, flyby_arc

END_S = 20000.0
ADRIFT = {
    "format": 1,
    "epoch": EPOCH,
    "end": at(END_S),
    "forces": {"sun": False, "jupiter": False, "relativity": False},
    "spacecraft": {"mass": "2000 kg", "position": "[1e7, 0, 0] km", "velocity": "[0, 1, 0] mm/s"},
    "bodies": {"saturn": {"gm": "1e-9 km3/s2"}},
}


def gained(dynamics, changes=()):
    """The displacement in mm and the Δv in mm/s, at the end."""
    state = dynamics.propagate(dynamics.prior_values() | dict(changes)).states("spacecraft", END_S)[0]
    return 1e6 * (state - [1e7, 1e-6 * END_S, 0, 0, 1e-6, 0])


def adrift(folder, *changes):
    return Dynamics(flyby_arc(*changes, base=ADRIFT, folder=folder))


def write_profile(folder, rows, columns="dv [mm/s]"):
    (folder / "dv.csv").write_text(f"time,{columns}\n" + "".join(f"{at(time)},{dv}\n" for time, dv in rows))
    return {"profiles.a": {"file": "dv.csv", "frame": "J2000"}}


@pytest.mark.parametrize("model", ["acceleration", "impulses"])
def test_a_profile_gives_its_curves_dv_and_displacement(tmp_path, model):
    profile = write_profile(tmp_path, [(1000, 5), (1100, 15), (5000, 16), (5200, 46)])
    moved = gained(adrift(tmp_path, profile, {"profiles.a": {"model": model, "scale": 2}}))
    displacement_mm = 10 * (END_S - 1050) + 1 * (END_S - 3050) + 30 * (END_S - 5100)
    assert moved[[2, 5]] == pytest.approx([-2 * displacement_mm, -2 * 41], rel=1e-8)


def test_a_profile_can_have_three_columns(tmp_path):
    profile = write_profile(tmp_path, [(10, "0,0,0"), (90, "1,2,3")], "dv_x [m/s],dv_y [m/s],dv_z [m/s]")
    assert gained(adrift(tmp_path, profile))[3:] == pytest.approx([1e3, 2e3, 3e3])


def test_the_jumps_in_t7s_simulated_telemetry_are_the_ten_published_impulses():
    clocks = ["07:25", "07:41", "07:47", "07:55", "08:15", "08:27", "08:50", "08:55", "09:15", "09:40"]
    profile = read_profile(shipped("arcs") / "tables/t7-thrusting.csv", [0, 0, -1])
    jumps = find_jumps(profile.tdb_s, profile.cumulative_km_s, 2e-6)
    assert [-1e6 * dv[2] for _, dv in jumps] == pytest.approx(
        [55.0, 75.0, 10.8, 10.8, 13.1, 14.1, 4.4, 8.4, 11.8, 6.9], abs=0.03
    )
    assert [time for time, _ in jumps] == pytest.approx([parse_time(f"2005-09-07 {c} TDB") for c in clocks], abs=15)


def test_jumps_are_found_on_a_steady_rise_and_an_even_ramp_is_one_jump():
    times_s = np.arange(0, 3601, 10.0)
    curve_km_s = np.outer(1e-9 * times_s + 5e-6 * (times_s > 900) + 90e-6 * (times_s > 2700), [0, 0, 1])
    jumps = find_jumps(times_s, curve_km_s, 2e-6)
    assert [dv[2] for _, dv in jumps] == pytest.approx([6.8e-6, 91.8e-6], rel=0.01)
    ((time_s, dv_km_s),) = find_jumps(times_s, np.outer(1e-8 * times_s, [0, 0, 1]), 2e-6)
    assert [time_s, dv_km_s[2]] == pytest.approx([1800, 36e-6])


def test_a_profile_that_runs_backward_is_named_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"dv\.csv: line 4: the time does not increase"):
        adrift(tmp_path, write_profile(tmp_path, [(10, 0), (30, 1), (20, 2)]))


def write_events(folder, events):
    rows = [
        f"{index},P,2005-01-01 00:00:00,{clock(start_s)},{clock(start_s + 100)},100,0,{dv_m_s},EARTH\n"
        for index, (start_s, dv_m_s) in enumerate(events, start=1)
    ]
    (folder / "events.dv").write_text("$$EOH\n" + "".join(rows))
    return {"small_forces.a.file": "events.dv"}


def clock(seconds):
    return format_time(parse_time(EPOCH) + seconds, "UTC").removesuffix(" UTC")


@pytest.mark.parametrize("spread", [False, True])
def test_small_forces_outside_the_arc_are_counted_and_skipped(tmp_path, spread):
    events = write_events(tmp_path, [(-9000, "1,1,1"), (950, "0,0.002,0.003"), (90000, "1,1,1")])
    dynamics = adrift(tmp_path, events, {"small_forces.a.spread": spread})
    assert gained(dynamics)[[2, 4, 5]] == pytest.approx([3 * (END_S - 1000), 2, 3], rel=1e-6)
    assert "small_forces.a: 2 of 3 events lie outside the arc, and are skipped." in dynamics.notes


def test_a_small_forces_magnitude_is_estimated_along_its_own_direction(tmp_path):
    events = write_events(tmp_path, [(950, "0,0.003,0.004"), (2000, "0,0,0")])
    dynamics = adrift(tmp_path, events, {"small_forces.a.magnitude.sigma": "10 %"})
    (size,) = (each for each in dynamics.parameters if each.sigma.any())
    assert [*size.value, *size.sigma] == pytest.approx([5e-6, 5e-7])
    assert gained(dynamics, {size.path: np.array([-1e-5])})[3:] == pytest.approx([0, -6, -8], abs=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dv.sigma": "1 mm/s", "magnitude.sigma": "1 mm/s"}, "dv: cannot go with magnitude"),
        ({"magnitude": "1 mm/s"}, "magnitude: the file gives the values"),
    ],
)
def test_small_forces_take_one_kind_of_sigma_and_no_value(tmp_path, table, message):
    with pytest.raises(InputError, match=rf"small_forces\.a\.{message}"):
        adrift(tmp_path, {"small_forces.a": {"file": "events.dv", **table}})


def test_steady_thrust_is_even_and_its_part_before_the_epoch_is_noted(tmp_path):
    dynamics = adrift(tmp_path, {"thrust.a": {"start": at(-1000), "end": at(3000), "dv": "[0, 0, 20] mm/s"}})
    assert gained(dynamics)[[2, 5]] == pytest.approx([15 * (END_S - 1500), 15])
    assert "thrust.a: the thrusting before the epoch is left out." in dynamics.notes


def test_an_impulse_can_be_a_magnitude_with_right_ascension_and_declination(tmp_path):
    impulse = {"time": at(10), "magnitude": "2 mm/s", "ra": "90 deg", "dec": "30 deg"}
    assert gained(adrift(tmp_path, {"impulses.a": impulse}))[3:] == pytest.approx([0, np.sqrt(3), 1], abs=1e-6)


@pytest.mark.parametrize("prior", [0, 3])
def test_a_burn_at_a_given_thrust_lasts_until_it_has_its_estimated_dv(tmp_path, prior):
    burn = {"start": at(1000), "thrust": "4 N", "dv": {"value": f"[{prior}, 0, 0] m/s", "sigma": "5 m/s"}}
    found = gained(adrift(tmp_path, {"burns.a": burn}), {"burns.a.dv": np.array([0, 0, 5e-3])})
    length_s = 2000 * 5 / 4
    assert found[[2, 5]] == pytest.approx([5000 * (END_S - 1000 - length_s / 2), 5000], rel=1e-7)


def test_a_burn_before_the_epoch_is_named(tmp_path):
    with pytest.raises(InputError, match=r"burns\.otm\.start: 2005-09-05T23:59.* is before the epoch"):
        adrift(tmp_path, {"burns.otm": {"start": at(-60), "duration": "9 s", "dv": "[1, 0, 0] m/s"}})


def test_stochastic_sets_act_at_once_each_on_its_own_span_and_axes(tmp_path):
    flyby = {"start": at(1000), "end": at(1700), "batch": "5 min", "frame": "spacecraft", "direction": "-Z"}
    sets = {"slow": {"batch": "3 h", "sigma": "[1e-9, 0, 1e-9] km/s2"}, "fast": {**flyby, "sigma": "1e-8 km/s2"}}
    rule = {"primary": {"axis": "-Z", "toward": "inertial", "direction": "+Y"}}
    dynamics = adrift(tmp_path, {"stochastics": sets, "attitude.rules.a": rule})
    batches = {"stochastics.slow": np.array([[1, 0], [0, 2]]) * 1e-9, "stochastics.fast": np.c_[[1, 2, 4]] * 1e-8}
    assert gained(dynamics, batches)[3:] == pytest.approx([10.8, 3 + 6 + 4, 2 * 9.2], rel=1e-6)


def test_gauss_markov_batches_keep_their_sigma_and_forget_in_the_correlation_time(tmp_path):
    table = {"batch": "2 s", "sigma": "1e-9 km/s2", "correlation_time": "10 s"}
    draws = adrift(tmp_path, {"stochastics.a": table}).stochastics[0].draw(np.random.default_rng(0)) / 1e-9
    assert (np.mean(draws**2), np.mean(draws[5:] * draws[:-5])) == pytest.approx((1, np.exp(-1)), abs=0.05)
