"""The filter and smoother against dense weighted least squares with every batch as a column. The data are simulated."""

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

import odp
from odp.estimation.filter.smoother import batch_sigmas_km_s2
from odp.estimation.iteration import iterate
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.geometry.bplane import find_flyby
from tests.support import DRAG, FLYBY_S, SIMULATED, at, dense_design, flyby_arc

TITAN = {"bodies.titan": {"position.sigma": "0.1 km", "velocity.sigma": "1 mm/s", "gm.sigma": "0.01 km3/s2"}}
WHITE = {"stochastics.slow": {"batch": "8 h", "sigma": "1e-11 km/s2"}}
# Batches shorter than a count, so that points straddle batches and stages.
MIXED = {
    "stochastics.slow": {"batch": "2 h", "sigma": "1e-11 km/s2", "frame": "RTN", "correlation_time": "9 h"},
    "stochastics.fast": {
        "start": at(FLYBY_S - 3000),
        "end": at(FLYBY_S + 4000),
        "batch": "130 s",
        "sigma": "1e-9 km/s2",
    },
    "simulation.passes.flyby": {"station": 63, "start": at(FLYBY_S), "end": at(FLYBY_S + 12000)},
}
CONSIDERED = {"bodies.titan.gm.consider": True, "tracking.range.pass_bias.consider": True}


def dense_solution(problem, here, weights):
    """The step and covariance of all unknowns, with the textbook term for consider parameters."""
    design = np.hstack(dense_design(problem.dynamics, here.values, problem.parameters, here.trajectory, here.gradient))
    blocks, offsets = [np.diag(problem.parameters.sigmas**2)], [problem.prior.means - here.vector]
    for each in problem.dynamics.stochastics:
        table = problem.arc.stochastics[each.path.split(".")[1]]
        decay = np.exp(-table.batch / table.correlation_time) if table.correlation_time else 0.0
        blocks.append(np.kron(toeplitz(decay ** np.arange(each.shape[0])), np.diag(each.sigmas_km_s2**2)))
        offsets.append(-here.values[each.path].ravel())
    prior = block_diag(*blocks)
    sigmas = np.sqrt(np.diag(prior))
    free = np.append(~problem.parameters.considered, np.ones(len(sigmas) - problem.parameters.width, bool))
    whitener = np.linalg.inv(np.linalg.cholesky(prior / np.outer(sigmas, sigmas)))
    rows = np.vstack([design * sigmas * weights[:, None], whitener])
    inverse = np.linalg.pinv(rows[:, free], rcond=0)
    step, root = np.zeros(len(sigmas)), np.zeros((len(sigmas), len(rows) + np.count_nonzero(~free)))
    step[free] = inverse @ np.append(here.residuals * weights, whitener @ (np.concatenate(offsets) / sigmas))
    root[free] = np.hstack([inverse, -inverse @ rows[:, ~free]])
    root[~free, len(rows) :] = np.eye(np.count_nonzero(~free))
    return step * sigmas, root * sigmas[:, None], design


@pytest.mark.parametrize(
    "changes", [[], [WHITE], [MIXED], [MIXED, CONSIDERED]], ids=["none", "white", "mixed", "consider"]
)
def test_the_filter_equals_dense_least_squares(changes):
    problem = build_problem(flyby_arc(SIMULATED, DRAG, TITAN, *changes))
    result = iterate(problem)
    estimate, weights, width = result.estimate, result.weighting.weights(), problem.parameters.width

    first = Linearization(problem, problem.prior_values())
    step, root, design = dense_solution(problem, first, weights)
    fit = first.solve(weights)
    assert (
        np.abs((np.append(fit.posterior.step, fit.batch_step_km_s2) - step) / np.linalg.norm(root, axis=1)).max() < 1e-5
    )
    assert fit.residuals == pytest.approx(first.residuals - design @ step, abs=1e-5)

    step, root, _ = dense_solution(problem, result.linearization, weights)
    sigmas = np.linalg.norm(root, axis=1)
    assert np.abs(step / sigmas).max() < 0.01
    assert (
        np.abs((estimate.covariance - (root @ root.T)[:width, :width]) / np.outer(sigmas, sigmas)[:width, :width]).max()
        < 1e-7
    )
    assert batch_sigmas_km_s2(estimate.smoothed, estimate.sqrt_covariance) == pytest.approx(
        sigmas[width:], rel=1e-7, abs=0
    )

    flown = estimate.dynamics, estimate.values, estimate.trajectory
    gradient = find_flyby(*flown, "flyby", problem.arc.targets["flyby"]).gradient(
        estimate.trajectory, problem.parameters
    )
    mapped = np.hstack(dense_design(*flown[:2], problem.parameters, estimate.trajectory, gradient)) @ root
    assert estimate.map(gradient).covariance(estimate.sqrt_covariance) == pytest.approx(
        mapped @ mapped.T, rel=1e-5, abs=0
    )


EVERYTHING = {
    "spacecraft.position": "0.2 km",
    "spacecraft.velocity": "2 mm/s",
    "bodies.titan.position": "0.1 km",
    "bodies.titan.gm": "0.01 km3/s2",
    "bodies.titan.c22": 1e-6,
    "bodies.saturn.j2": 1e-6,
    "bodies.saturn.pole_ra": "0.001 deg",
    "bodies.saturn.offset": "1 km",
    "drag.titan.cd": 0.5,
    "impulses.a.dv": "1 mm/s",
    "impulses.a.time": "1 s",
    "generator.acceleration": "1e-12 km/s2",
    "stations.position_error": "5 cm",
    "stations.zenith_delay": "1 cm",
    "tracking.range.pass_bias": "3 m",
    "tracking.corona.b": "1e5 cm-3",
}


@pytest.fixture(scope="module")
def everything():
    forces = {
        "impulses.a": {"time": at(60000), "dv": "[3, 0, 1] mm/s"},
        "generator": {"acceleration": "[0, 0, -5e-12] km/s2", "frame": "J2000"},
        "simulation.draw": False,
    }
    arc = flyby_arc(SIMULATED, DRAG, WHITE, forces, {f"{path}.sigma": sigma for path, sigma in EVERYTHING.items()})
    return arc, odp.fit(arc).summary["targets"]["flyby"]


@pytest.mark.parametrize("path", EVERYTHING)
def test_pitfall_7_each_parameter_can_be_fixed_estimated_or_considered(path, everything):
    arc, estimated = everything
    zero = " ".join(["0", *str(EVERYTHING[path]).split()[1:]])
    fixed, considered = (
        odp.fit(arc.override(change)) for change in ({f"{path}.sigma": zero}, {f"{path}.consider": True})
    )
    assert fixed.converged and considered.converged
    assert not any(name.startswith(path) for name in fixed.summary["parameters"])
    for name, entry in considered.summary["parameters"].items():
        if name.startswith(path):
            assert entry["value"] == entry["prior"]
            assert entry["sigma"] == pytest.approx(entry["prior_sigma"])
    # Estimating a parameter is the best that can be done without knowing it.
    sigmas = [each.summary["targets"]["flyby"]["b_dot_r_km"]["sigma"] for each in (fixed, considered)]
    assert sigmas[0] / 1.001 < estimated["b_dot_r_km"]["sigma"] < sigmas[1] * 1.001
