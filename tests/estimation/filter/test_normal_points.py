"""Dense Doppler gives the same fit packed as it does row by row. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from odp.estimation.diagnostics.candidates import Trials
from odp.estimation.filter import normal_points
from odp.estimation.fit import fit_problem
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from tests.support import DRAG, SIMULATED, at, flyby_arc

DENSE = {
    "simulation": {"doppler_count": "3 s", "doppler_noise": "0.2 mm/s", "pass_length": "1 h"},
    "tracking.doppler.sigma": "0.2 mm/s",
    "stations.zenith_delay.sigma": "5 cm",
    "stochastics.push": {"batch": "50 min", "sigma": "1e-11 km/s2"},
}


@pytest.fixture(scope="module")
def problem():
    flyby_s = flyby_arc().targets["flyby"].near - flyby_arc().epoch
    passes = {"station": 63, "start": at(flyby_s + 3600), "end": at(flyby_s + 7200)}
    return build_problem(flyby_arc(SIMULATED, DRAG, DENSE, {"simulation.passes.flyby": passes}))


def both_ways(monkeypatch, work):
    results = []
    for fewest in (0, 10**9):
        monkeypatch.setattr(normal_points, "FEWEST_ROWS", fewest)
        results.append(work())
    return results


def test_packed_partials_are_the_rows_own_through_a_flyby(problem, monkeypatch):
    def design():
        stages = Linearization(problem, problem.prior_values()).staging.stages
        rows = {row: each for s in stages for b in s.blocks() for row, each in zip(b.rows, b.constant, strict=True)}
        packed = sum(len(block.rows) for stage in stages for block in stage.packed_blocks() if block.runs)
        return np.array([rows[row] for row in range(len(rows))]), packed / len(rows)

    (packed, share), (plain, none) = both_ways(monkeypatch, design)
    assert share > 0.5 and none == 0
    assert (np.abs(packed - plain) <= 1e-5 * np.abs(plain).max(axis=0)).all()


def test_the_fit_its_diagnosis_and_a_scan_agree_with_outliers_left_out(problem, monkeypatch):
    spikes = np.zeros(len(problem.data[0]))
    spikes[::97], spikes[1000:1040] = 30.0, [30.0, -30.0] * 20  # a run of one sign would be repaired as a bias
    spoiled = replace(problem, data=[problem.data[0].shifted(spikes), *problem.data[1:]])
    packed, plain = both_ways(monkeypatch, lambda: fit_problem(spoiled))
    sigmas = np.linalg.norm(plain.estimate.sqrt_covariance, axis=1)
    assert np.abs((packed.linearization.vector - plain.linearization.vector) / sigmas).max() < 2e-3
    assert np.linalg.norm(packed.estimate.sqrt_covariance, axis=1) == pytest.approx(sigmas, rel=1e-4)
    costs = both_ways(monkeypatch, lambda: Linearization(spoiled, plain.linearization.values).solve(plain.fit.weights))
    assert costs[0].posterior.cost == pytest.approx(costs[1].posterior.cost, rel=1e-8)
    assert costs[0].residuals == pytest.approx(costs[1].residuals, abs=1e-6)
    assert (packed.weighting.used == plain.weighting.used).all() and not packed.weighting.used[1000:1040].any()
    times_s = np.repeat(problem.data[0].times_s[::1500, None] - 4500.0, 2, axis=1)
    gains = [Trials(each.linearization).of(each.fit.weights, times_s).gains for each in (packed, plain)]
    assert gains[0] == pytest.approx(gains[1], rel=0.05, abs=0.05)
