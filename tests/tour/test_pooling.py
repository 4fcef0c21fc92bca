import numpy as np
import pytest
from scipy.linalg import block_diag

from odp.tour.pooling import FitEvidence, gates_shapes, likeliest_sigmas, noise_power, weight_factor


def evidence_of(errors, shapes, random):
    """Of a least-squares fit with unit a priori sigmas, whose data see some errors well and some hardly at all."""
    design = random.standard_normal((len(errors), len(errors))) * np.geomspace(10, 0.3, len(errors))
    covariance = np.linalg.inv(design.T @ design + np.eye(len(errors)))
    changes = covariance @ design.T @ (design @ errors + random.standard_normal(len(errors)))
    return FitEvidence.of(changes, np.linalg.cholesky(covariance), shapes)


def test_errors_that_are_seen_exactly_give_their_rms():
    errors = np.random.default_rng(1).normal(0, 0.4, 200)
    (found,) = likeliest_sigmas([FitEvidence.of(errors, 1e-5 * np.eye(200), np.eye(200)[None])], np.ones(1))
    rms = np.sqrt(np.mean(errors**2))
    assert found.value == pytest.approx(rms, rel=1e-3)
    assert (found.high - found.low) / 2 == pytest.approx(rms / np.sqrt(400), rel=0.1)


def test_a_sigmas_interval_holds_the_truth_in_two_seeds_of_three():
    found = []
    for random in map(np.random.default_rng, range(100)):
        arcs = [evidence_of(random.normal(0, 0.5, 6), np.eye(6)[None], random) for _ in range(8)]
        found += likeliest_sigmas(arcs, np.ones(1))
    assert np.mean([each.low < 0.5 < each.high for each in found]) == pytest.approx(0.68, abs=0.12)
    assert np.mean([each.value for each in found]) == pytest.approx(0.5, abs=0.025)


def test_the_gates_model_is_recovered_from_errors_drawn_one_by_one():
    true, inside = np.array([0.5, 0.2, 0.8, 0.35]), []
    for random in map(np.random.default_rng, range(5)):
        arcs = []
        for _ in range(25):
            burns = random.standard_normal((3, 3)) * random.choice([0.3, 6.0], (3, 1))
            sizes = np.linalg.norm(burns, axis=1, keepdims=True)
            along = random.normal(0, true[0], (3, 1)) / sizes + random.normal(0, true[1], (3, 1))
            turns = random.normal(0, true[2], (3, 3)) / sizes + random.normal(0, true[3], (3, 3))
            shapes = np.array([block_diag(*each) for each in zip(*map(gates_shapes, burns), strict=True)])
            arcs.append(evidence_of((along * burns + np.cross(turns, burns)).ravel(), shapes, random))
        found = likeliest_sigmas(arcs, np.ones(4))
        inside += [each.low < sigma < each.high for each, sigma in zip(found, true, strict=True)]
        assert [each.value for each in found] == pytest.approx(true, rel=0.6)
    assert 0.4 < np.mean(inside) < 0.95


def test_what_no_fit_sees_is_undetermined():
    along_only = gates_shapes(np.array([2.0, 0, 0]))[:, :1, :1]
    found = likeliest_sigmas([FitEvidence.of(np.array([0.5]), np.array([[0.1]]), along_only)], np.ones(4))
    assert [each is None for each in found] == [False, False, True, True]
    assert likeliest_sigmas([FitEvidence.of(np.zeros(2), np.eye(2), np.eye(2)[None])], np.ones(1)) == [None]


@pytest.mark.parametrize("repeats", [1, 9])
def test_the_weight_factor_is_the_root_of_how_many_points_share_an_error(repeats):
    random, times_s = np.random.default_rng(3), np.arange(720.0)
    trend = 5 * (times_s / 720) ** 2
    passes = [
        noise_power(times_s, trend + np.repeat(random.standard_normal(720 // repeats), repeats)) for _ in range(300)
    ]
    found = weight_factor(passes)
    assert found.value == pytest.approx(np.sqrt(repeats), abs=3 * (found.high - found.value))
    assert found.high - found.value < 0.03 * found.value
