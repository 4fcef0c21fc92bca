"""Results as Python users meet them: astropy's types, xarray datasets, and Jupyter."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy import units
from astropy.time import Time

import odp
from odp.cli.main import COMMANDS
from tests.support import DRAG, SIMULATED, at, flyby_arc


@pytest.fixture(scope="module")
def solution():
    return odp.fit(flyby_arc(SIMULATED, DRAG, {"name": "<script>x</script>"}))


def test_a_time_is_the_same_in_every_form(solution):
    time = Time("2005-09-07T08:12:00", scale="utc")
    forms = [time, time.tdb, time.tcb, time.tai, datetime(2005, 9, 7, 8, 12, tzinfo=UTC), time.datetime64]
    expected = solution.states("spacecraft", "2005-09-07 08:12 UTC")
    assert solution.states("spacecraft", forms) == pytest.approx(np.tile(expected, (6, 1)), rel=0, abs=1e-5)
    assert len(solution.states("titan", time + np.arange(3) * units.min)) == 3
    assert time.precision == 3


@pytest.mark.parametrize("time", [datetime(2005, 9, 7), 1.5, None])
def test_a_time_without_a_scale_is_refused(solution, time):
    with pytest.raises(odp.InputError, match=r"no time zone|is not a time"):
        solution.states("spacecraft", time)


def test_results_have_units(solution):
    flyby = solution.result.targets["flyby"]
    assert flyby.quantity("altitude").value.to_value("m") == pytest.approx(1000 * flyby.altitude_km.value)
    assert flyby.quantity("v_inf").sigma.unit == units.km / units.s
    assert abs(flyby.quantity("tca").value - Time(flyby.tca[:-4], scale="tdb")) < 0.51 * units.ms
    assert flyby.quantity("tca").sigma == flyby.tca_tdb_s.sigma * units.s
    assert solution.result.parameters["spacecraft.velocity"].quantity("sigma").unit == units.mm / units.s
    with pytest.raises(AttributeError, match="It has: b_dot_t"):
        flyby.quantity("height")


def test_residuals_are_a_dataset_in_utc(solution):
    doppler, statistics = solution.residuals("doppler2"), solution.result.residuals["doppler2"]
    assert float(np.sqrt((doppler.residual.where(doppler.used) ** 2).mean())) == pytest.approx(statistics.rms)
    assert doppler.residual.units == "mm/s"
    first_s = (Time(doppler.time.values[0], scale="utc").tdb.jd - 2451545) * 86400
    assert first_s == pytest.approx(float(doppler.tdb_s[0]), rel=0, abs=1e-4)
    assert 0 < solution.residuals().sel(time="2005-09-06").sizes["time"] < solution.residuals().sizes["time"]
    with pytest.raises(odp.InputError, match="Did you mean 'doppler2'"):
        solution.residuals("doppler")


def test_states_are_a_dataset_with_their_sigmas(solution):
    states = solution.ephemeris(center="titan", step=2 * units.h, sigmas=True)
    assert states.position.values == pytest.approx(solution.states("spacecraft", states.time, "titan")[:, :3], abs=1e-4)
    first = solution.ephemeris(times=at(0), sigmas=True).position_sigma.values[0]
    assert first == pytest.approx(solution.result.parameters["spacecraft.position"].sigma)
    with pytest.raises(odp.InputError, match="step"):
        solution.ephemeris(step=3 * units.km)


def test_a_study_is_a_dataset_along_what_it_sweeps(solution):
    study = odp.study(solution.arc, sweeps={"spacecraft.position.sigma": [100, 400] * units.m}, workers=1)
    dataset = study.to_dataset()
    assert dataset["spacecraft.position.sigma"].values.tolist() == [100, 400]
    assert dataset.smaa.values[:, 0].tolist() == [run.targets["flyby"].smaa_km for run in study.result.runs.values()]
    assert dataset.tca.dtype.kind == "M"
    assert "<table>" in study._repr_html_()


def test_jupyter_shows_the_verdict_tables_and_plots_with_names_as_text(solution):
    page = solution._repr_html_()
    assert "Trusted" in page and "Altitude" in page and "<img" in page
    assert "<script>" not in page
    assert "<td>altitude</td>" in solution.result.targets["flyby"]._repr_html_()
    assert odp.plot_bplane(solution)._repr_png_().startswith(b"\x89PNG")


def test_an_arc_is_made_from_a_dict_with_astropys_types_and_changed_into_another(solution):
    tables = solution.arc.to_dict()
    tables["epoch"] = Time("2005-09-06", scale="tdb").utc
    tables["spacecraft"] |= {"mass": 2.77 * units.t, "velocity": {"sigma": [2, 2, 2] * units.mm / units.s}}
    arc = odp.Arc.from_dict(tables)
    assert arc.epoch == pytest.approx(solution.arc.epoch, rel=0, abs=1e-5)
    assert arc.spacecraft.mass == pytest.approx(2770)
    later = arc.override({"cutoff": Time("2005-09-08", scale="tdb"), "targets.flyby.window": timedelta(hours=1)})
    assert (later.cutoff - later.epoch, later.targets["flyby"].window) == pytest.approx((172800, 3600))
    assert odp.fit(arc).result.targets["flyby"].smaa_km == pytest.approx(solution.result.targets["flyby"].smaa_km, 1e-3)


def test_an_arc_as_a_dict_keeps_its_files_and_may_extend_another():
    arc = odp.Arc.from_dict({"extends": "t7.toml", "name": "mine"})
    again = odp.Arc.from_dict(arc.to_dict())
    assert [again.find(name) for _, name in again.file_names()] == [arc.find(name) for _, name in arc.file_names()]
    assert again.title == "mine"
    with pytest.raises(odp.InputError, match=r"spacecraft\.mass: .*wrong kind"):
        odp.Arc.from_dict({"extends": "t7.toml", "spacecraft": {"mass": 3 * units.m}})


def test_an_arc_made_by_calling_its_class_points_to_the_right_way(solution):
    tables = {"format": 1, "epoch": at(0), "spacecraft": {"mass": "1 kg"}}
    with pytest.raises(odp.InputError, match="from_dict"):
        odp.fit(odp.Arc(**tables))


def test_propagate_simulate_and_pass_through_are_functions(solution, tmp_path):
    end = Time("2005-09-09T06:00", scale="tdb")
    longer = odp.propagate(solution, end)
    assert longer.states("spacecraft", at(1e5)) == pytest.approx(solution.states("spacecraft", at(1e5)), abs=1e-3)
    (opm,) = longer.export(tmp_path, "opm", center="titan", at=end)
    assert "2005-09-09T06:00:00" in opm.read_text() and "TITAN" in opm.read_text()
    truth = odp.simulate(solution.arc, tmp_path / "simulated")
    assert truth.targets["flyby"].altitude_km == solution.result.targets["flyby"].altitude_km.truth
    passed = odp.pass_through(solution.arc, str(tmp_path / "simulated/truth.bsp")).to_dataset("doppler2")
    assert float(passed.residual.std()) == pytest.approx(0.02, rel=0.15)


def test_a_torque_takes_quantities_in_any_unit():
    plain = odp.telemetry.flow_torque_n_m(1e-9, np.array([6.0, 0, 0]), 2.1, 18.0, np.array([0, 0.5, 0]))
    given = 1e-12 * units.g / units.cm**3, [6000, 0, 0] * units.m / units.s, 2.1, 18 * units.m**2, [0, 50, 0] * units.cm
    assert odp.telemetry.flow_torque_n_m(*given) == pytest.approx(plain)
    with pytest.raises(odp.InputError, match="area_m2"):
        odp.telemetry.flow_torque_n_m(*given[:3], 18 * units.kg, given[4])


def test_run_writes_what_the_command_does(solution, tmp_path):
    assert odp.run(solution.arc, tmp_path, export="opm", report=False).trusted
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"solution.nc", "summary.json", "spacecraft.opm"}


def test_every_command_has_a_function():
    named = {
        **{"residuals": "pass_through", "plot": "plot_bplane", "maneuver": "design_maneuver", "schema": "arc_schema"},
        **{"images": "predict_images", "geometry": "arc_geometry", "pointing": "pointing_errors"},
        **{"examples": "copy_examples", "tour": "summarize_tour", "deltav": "statistical_dv"},
    }
    commands = COMMANDS.keys() - {"completion", "telemetry"}
    assert [name for name in commands if named.get(name, name) not in odp.__all__] == []
