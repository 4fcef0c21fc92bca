import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2, multivariate_normal

from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.srif import triangle
from odp.fitting.apriori.likelihood import Evidence


def evidence_of(design, observed, prior, group, scales=None, at=None):
    at = prior.means if at is None else at
    information = triangle(np.column_stack([design, observed - design @ at]))
    return Evidence.of(information, at, prior, np.ones(len(at)) if scales is None else scales, group)


def independent(size):
    return Gaussian(np.zeros(size), np.ones(size), np.eye(size), np.zeros(size, dtype=bool))


def test_it_is_the_density_of_the_data():
    random = np.random.default_rng(0)
    design, observed, means = random.normal(size=(12, 8)), 5 * random.normal(size=12), random.normal(size=8)
    root = random.normal(size=(8, 8))
    root[6:] = np.eye(8)[6:]
    root[:6, 6:] = 0
    plain, group, others = root @ root.T, np.arange(8) < 3, np.where(np.arange(8) == 4, 5.0, 1.0)

    def covariance(scale):
        scales = np.where(group, scale, others)
        return plain * np.minimum.outer(scales, scales) ** 2

    sigmas = np.sqrt(np.diag(covariance(2.0)))
    prior = Gaussian(means, sigmas, covariance(2.0) / np.outer(sigmas, sigmas), np.arange(8) == 5)
    evidence = evidence_of(design, observed, prior, group, np.where(group, 2.0, others), random.normal(size=8))
    factors = [0.1, 0.7, 1.0, 4.0]
    dense = [
        multivariate_normal(design @ means, design @ covariance(2 * f) @ design.T + np.eye(12)).logpdf(observed)
        for f in factors
    ]
    assert np.diff([evidence.log_likelihood(f) for f in factors]) == pytest.approx(np.diff(dense), abs=1e-9)


def test_the_closed_form_for_direct_measurements():
    observed = np.array([4.0, -3.0, 5.0, 1.0, -6.0])
    found = evidence_of(np.eye(5), observed, independent(5), np.ones(5, dtype=bool)).scale()
    variance = np.mean(observed**2)

    def excess(scale):
        ratio = variance / (1 + scale**2)
        return 5 * (ratio - 1 - np.log(ratio)) - chi2.ppf(0.95, 1)

    best = np.sqrt(variance - 1)
    expected = best, brentq(excess, 0, best), brentq(excess, best, 100)
    assert (found.best, found.low, found.high) == pytest.approx(expected, rel=5e-3)


def test_data_that_say_nothing_prefer_no_scale():
    found = evidence_of(np.array([[0.0, 1.0]]), np.ones(1), independent(2), np.array([True, False])).scale()
    assert (found.best, found.low, found.high) == (None, None, None)


def test_an_honest_prior_is_seldom_contradicted_and_a_tight_one_is():
    random, size = np.random.default_rng(1), 10

    def contradicted(true_scale):
        design = random.normal(size=(30, size))
        observed = design @ (true_scale * random.normal(size=size)) + random.normal(size=30)
        return (evidence_of(design, observed, independent(size), np.ones(size, dtype=bool)).scale().low or 0) > 1

    assert np.mean([contradicted(1.0) for _ in range(200)]) < 0.05
    assert np.mean([contradicted(3.0) for _ in range(40)]) > 0.9
