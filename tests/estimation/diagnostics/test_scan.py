"""The scan for unmodelled events. All data are simulated, but for T11's and T31's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import odp
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.folders import shipped
from odp.estimation.diagnostics.candidates import Trials
from odp.estimation.diagnostics.scan import gain_needed, log_chance
from odp.estimation.filter.staging import craft_span_s
from odp.estimation.iteration import iterate
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from tests.benchmarks.events import BY_PASS, false_alarms, hidden, scanned, week
from tests.support import DRAG, FLYBY, FLYBY_S, SIMULATED, at, dense_design, flyby_arc

DAY_S = 86400.0
RICH = {
    **DRAG,
    "bodies.titan.gm": {"sigma": "0.01 km3/s2", "consider": True},
    "stochastics.background": {"batch": "2 h", "sigma": "2e-11 km/s2", "correlation_time": "5 h"},
    "impulses.turn": {"time": at(1.2 * DAY_S), "frame": "RTN", "dv": {"value": "[5, 2, 1] m/s", "sigma": "1 mm/s"}},
}


@pytest.fixture(scope="module")
def passes_s():
    """When each Doppler pass of the week begins and ends, at the spacecraft."""
    problem = build_problem(week())
    first_s, last_s = craft_span_s(Linearization(problem, problem.prior_values()).gradient, np.inf)
    passes, rows = problem.data[0].passes, problem.slices[0]
    return np.array(sorted((first_s[rows][passes == n].min(), last_s[rows][passes == n].max()) for n in set(passes)))


def dense_fit(arc, values, weights):
    """What an added event takes from χ², and its Δv, by least squares with every batch as a column."""
    problem = build_problem(arc)
    here = Linearization(problem, problem.prior_values() | values)
    constant, varying = dense_design(problem.dynamics, here.values, problem.parameters, here.trajectory, here.gradient)
    prior, process, sigmas = problem.prior, here.process, here.sensitivity.batches.sigmas_km_s2
    markov = np.eye(len(sigmas))
    markov[np.arange(len(sigmas)), process.previous] -= process.correlations
    markov /= np.sqrt(1 - process.correlations**2)[:, None]
    width = len(prior.sigmas)
    design = np.block(
        [
            [constant * prior.sigmas * weights[:, None], varying * sigmas * weights[:, None]],
            [np.eye(width), np.zeros((width, len(sigmas)))],
            [np.zeros((len(sigmas), width)), markov],
        ]
    )
    wanted = np.r_[here.residuals * weights, (prior.means - here.vector) / prior.sigmas, -markov @ process.values]
    step, (cost,), *_ = np.linalg.lstsq(design, wanted, rcond=0)
    added = np.flatnonzero([".added." in name for name in problem.parameters.names])
    return np.linalg.lstsq(np.delete(design, added, 1), wanted, rcond=0)[1][0] - cost, step[added] * prior.sigmas[added]


@pytest.mark.parametrize("count", ["300 s", "15 s"])
def test_each_candidate_gains_what_a_dense_refit_with_it_gains(count):
    arc = flyby_arc(SIMULATED, RICH, hidden(2.1 * DAY_S), {"simulation.doppler_count": count})
    fitted = iterate(build_problem(arc))
    here, weights = fitted.linearization, fitted.weighting.weights()
    inside_count_s = round(here.gradient.times_s[len(here.problem.data[0]) // 2].mean())
    times_s = np.array(
        [[0.9 * DAY_S] * 2, [FLYBY_S - 200] * 2, [inside_count_s] * 2, [DAY_S, 1.5 * DAY_S], [2e4, inside_count_s]]
    )
    tried = Trials(here).of(weights, times_s)
    dv = {"dv.sigma": f"{tried.sigma_km_s} km/s"}
    for (start_s, end_s), gain, information, score in zip(
        times_s, tried.gains, tried.information, tried.scores, strict=True
    ):
        added = {"thrust.added": {"start": at(start_s), "end": at(end_s), **dv}}
        if start_s == end_s:
            added = {"impulses.added": {"time": at(start_s), **dv}}
        refit_gain, dv_km_s = dense_fit(arc.override(added), here.values, weights)
        assert gain > 1
        assert gain == pytest.approx(refit_gain, rel=1e-3)
        ours_km_s = np.linalg.solve(information + np.eye(3) / tried.sigma_km_s**2, score)
        assert np.linalg.norm(ours_km_s - dv_km_s) < 5e-3 * np.linalg.norm(dv_km_s)


def test_the_chance_is_the_chi_squared_tail_times_the_candidates():
    assert log_chance(30.0, 900) == pytest.approx(np.log(900 * chi2.sf(30.0, 3)))
    assert np.exp(log_chance(gain_needed(0.01, 900), 900)) == pytest.approx(0.01)
    assert log_chance(0.0, 900) == 0
    assert -5e5 < log_chance(1e6, 900) < -4.9e5


@pytest.mark.parametrize("changes", [{}, BY_PASS, {"tracking.range.use": False}], ids=["fixed", "by pass", "Doppler"])
def test_a_hidden_impulse_is_found_within_its_gap(changes, passes_s):
    opens_s, closes_s = passes_s[3, 1], passes_s[4, 0]
    time_s = round(0.3 * opens_s + 0.7 * closes_s)
    result = scanned(build_problem(week(changes, hidden(time_s))))
    earliest_s, latest_s = result.event.allowed_s[0]
    assert result.event.times_s[0] == result.event.times_s[1]
    assert opens_s < result.event.times_s[0] < closes_s
    assert opens_s - 900 < earliest_s < time_s < latest_s < closes_s + 900
    assert not result.more


def test_an_impulse_inside_a_pass_is_timed_to_a_count_though_the_fit_blames_the_pass(passes_s):
    time_s = round(passes_s[4].mean())
    problem = build_problem(week(BY_PASS, hidden(time_s)))
    assert iterate(problem).weighting.sigmas[problem.slices[0]].max() > 1.0
    earliest_s, latest_s = scanned(problem).event.allowed_s[0]
    assert time_s - 300 < earliest_s <= time_s <= latest_s < time_s + 300


def test_an_impulse_is_found_though_the_fit_rejects_all_that_follows_it(passes_s):
    time_s = round(passes_s[-1, 1] - 1500)
    result = scanned(build_problem(week(BY_PASS, {"tracking.range.use": False}, hidden(time_s))))
    assert result.restored == 5
    assert result.event.times_s[0] == pytest.approx(time_s, abs=300)


@pytest.mark.parametrize("with_event", [False, True])
def test_a_bad_range_pass_neither_is_an_event_nor_hides_one(with_event):
    problem = build_problem(week(hidden(5 * DAY_S) if with_event else {}))
    doppler, ranges = problem.data
    bad = ranges.shifted(5e4 * (ranges.passes == np.unique(ranges.passes)[2]))
    event = scanned(replace(problem, data=[doppler, bad])).event
    assert (event is not None) == with_event
    assert event is None or event.allowed_s[0, 0] < 5 * DAY_S < event.allowed_s[1, 1] < 6 * DAY_S


def test_sigmas_that_are_too_small_are_no_event():
    summary = odp.fit(week({"tracking.doppler.sigma": "0.005 mm/s", "tracking.range.sigma": "0.25 m"})).summary
    assert summary["scan"]["event"] is None
    assert summary["scan"]["noise_factors"]["doppler2"] > 3
    assert any("more structure than their weights allow" in note for note in summary["notes"])


def test_clean_runs_raise_few_false_alarms():
    assert false_alarms(20) + false_alarms(20, BY_PASS, wander=True) <= 2


def as_toml(document, path=""):
    def text(value):
        return str(value).lower() if isinstance(value, bool) else f'"{value}"' if isinstance(value, str) else str(value)

    plain = "".join(f"{key} = {text(value)}\n" for key, value in document.items() if not isinstance(value, dict))
    tables = {f"{path}{key}": value for key, value in document.items() if isinstance(value, dict)}
    return plain + "".join(f"[{name}]\n{as_toml(table, name + '.')}" for name, table in tables.items())


LEAK = {"start": at(2.5 * DAY_S), "end": at(5 * DAY_S), "frame": "spacecraft", "dv": "[0, 0, -5] mm/s"}


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        (hidden(3 * DAY_S), ["impulse"]),
        (hidden(3 * DAY_S, "[300, 100, -500] mm/s"), ["impulse"]),
        (hidden(3 * DAY_S, "[0, 0, 0] mm/s") | {"simulation.truth.thrust.leak": LEAK}, ["thrust"]),
        (hidden(3 * DAY_S, "[0, 0, -9] mm/s") | hidden(5 * DAY_S, name="second"), ["impulse", "impulse"]),
    ],
    ids=["impulse", "large", "thrust", "two"],
)
def test_pasting_the_lines_cures_the_residuals(changes, kinds, tmp_path):
    path = tmp_path / "arc.toml"
    path.write_text(as_toml(week(BY_PASS, changes).source.document))
    for number, kind in enumerate(kinds, start=1):
        summary = odp.fit(odp.load_arc(path)).summary
        assert summary["scan"]["event"]["kind"] == kind
        assert summary["scan"]["more"] == (number < len(kinds))
        assert any("unmodelled" in warning for warning in summary["warnings"])
        path.write_text(path.read_text() + summary["scan"]["event"]["arc_lines"])
    summary = odp.fit(odp.load_arc(path)).summary
    assert summary["converged"]
    assert summary["scan"]["event"] is None
    assert summary["warnings"] == []
    assert summary["residuals"]["doppler2"]["rms"] == pytest.approx(0.02, rel=0.1)


def test_the_summary_gives_the_earthward_dv_and_what_moved():
    tight = {"impulses.known": {"time": at(3 * DAY_S), "dv": {"sigma": "0.2 mm/s"}}}
    found = odp.fit(week(hidden(4 * DAY_S))).summary["scan"]["event"]
    assert found["earthward_mm_s"]["value"] == pytest.approx(3, abs=3 * found["earthward_mm_s"]["sigma"])
    assert found["start"]["earliest"] < at(4 * DAY_S) < found["start"]["latest"]
    assert found["near"] == []
    scan = odp.fit(week(tight, hidden(3 * DAY_S))).summary["scan"]
    assert any(name.startswith("impulses.known.dv") for name in scan["moved"])
    assert scan["event"]["near"] == ["impulses.known"]


def test_the_scan_is_left_out_when_switched_off_or_without_data():
    assert "scan" not in odp.fit(week({"filter.scan": False})).summary
    assert "scan" not in odp.fit(flyby_arc(base=FLYBY)).summary
    with pytest.raises(InputError, match=r"filter\.scan_false_alarm"):
        week({"filter.scan_false_alarm": 5})


@pytest.mark.parametrize(
    "changes",
    [
        {"spacecraft.position": {"replace": True}, "spacecraft.velocity": {"replace": True}},
        {"simulation.stations": [14], "simulation.pass_length": "10 min", "cutoff": at(DAY_S)},
    ],
    ids=["nothing estimated", "three points"],
)
def test_the_barest_arcs_are_scanned(changes):
    arc = flyby_arc(SIMULATED, {"tracking.range": {"replace": True, "sigma": "1 m"}}, changes)
    assert odp.fit(arc).summary["scan"]["event"] is None


def test_real_t11_data_show_titans_degree_three_field_and_nothing_else(outside):
    for name in ("S18TIGM2006_058_0005X25MV1.ODF", "S18TIGE2006_032_2006_059.TRO", "S18TIGE2006_032_2006_059.ION"):
        outside(name)
    arc = odp.load_arc(shipped("arcs") / "t11.toml")
    assert odp.fit(arc).summary["scan"]["event"] is None
    tight = arc.override({"tracking.doppler.sigma": "0.0185 mm/s", "tracking.range.sigma": "0.33 m"})
    summary = odp.fit(tight).summary
    event, flyby_tdb_s = summary["scan"]["event"], summary["targets"]["t11"]["tca_tdb_s"]["value"]
    assert abs(parse_time(event["start"]["time"]) - flyby_tdb_s) < 1200
    assert event["near"] == ["targets.t11"]
    keys = "c21", "s21", "s22", "j3", "c31", "s31", "c32", "s32", "c33", "s33"
    assert odp.fit(tight.override({f"bodies.titan.{key}.sigma": 1e-6 for key in keys})).summary["scan"]["chance"] > 0.5


def test_a_small_force_in_jpls_t31_trajectory_is_found_at_the_time_that_jpl_lists(outside):
    for name in ("070705R_SCPSE_07140_07155.bsp", "cpck09Jul2007.tpc"):
        outside(name)
    scan = odp.fit(odp.load_arc(shipped("arcs") / "t31.toml", {"impulses.small3.enabled": False})).summary["scan"]
    earliest, latest = (parse_time(scan["event"]["start"][key]) for key in ("earliest", "latest"))
    assert scan["event"]["kind"] == "impulse"
    assert latest - 1800 < earliest < parse_time("2007-05-26 17:04:32.3 TDB") < latest
    assert "stochastics.background" in scan["moved"]
