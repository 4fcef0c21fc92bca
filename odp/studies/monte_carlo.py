"""Truths drawn from the filter's own model and prior, and whether its covariances cover the errors that follow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import ParameterSet
from odp.estimation.iteration import iterate
from odp.estimation.problem import Problem
from odp.geometry.bplane import find_flyby
from odp.results.drag import drag_dv_gradient, drag_dv_km_s

Record = dict[str, Any]
CONFIDENCE = 0.99
"""Of the interval in which an honest filter's mean NEES lies."""
_DECIMALS = 4


def with_settled_weights(problem: Problem) -> Problem:
    """Weights that follow the residuals are taken from the arc's own fit, and then held."""
    if all(data.weight_factor is None for data in problem.data):
        return problem
    sigmas = iterate(problem).weighting.sigmas
    return replace(
        problem, data=[data.with_sigmas(sigmas[rows]) for data, rows in zip(problem.data, problem.slices, strict=True)]
    )


def fit_draw(problem: Problem, seed: int, number: int) -> Record:
    """Draw a truth and its noise, and fit. Errors are the estimate less the truth."""
    random, dynamics, arc = np.random.default_rng([seed, number]), problem.dynamics, problem.arc
    true = problem.parameters.moved(problem.prior_values(), problem.prior.draw(random))
    true |= {each.path: each.draw(random) for each in dynamics.stochastics}
    truth = dynamics, true, dynamics.propagate(true)
    data = []
    for each in problem.data:
        misses = each.evaluate(truth[2], true, ParameterSet([])).residuals
        data.append(each.shifted(each.sigmas * random.standard_normal(len(each)) - misses))
    estimate = iterate(replace(problem, data=data)).estimate
    if not estimate.converged:
        return {"error": f"The fit did not converge in {len(estimate.history)} iteration(s)."}
    found, parameters = (dynamics, estimate.values, estimate.trajectory), problem.parameters
    targets = {}
    for name, target in arc.targets.items():
        flyby = find_flyby(*found, name, target)
        errors = (flyby.values - find_flyby(*truth, name, target).values)[:3]
        covariance = estimate.map(flyby.gradient(estimate.trajectory, parameters)).covariance(estimate.sqrt_covariance)[
            :3, :3
        ]
        targets[name] = {
            "errors": errors.tolist(),
            "covariance": covariance.tolist(),
            "nees": _nees(errors, covariance),
        }
    drags = {}
    for body in arc.drag:
        if sigma := estimate.map(drag_dv_gradient(*found, parameters, body)).sigmas(estimate.sqrt_covariance)[0]:
            drags[body] = float((drag_dv_km_s(*found, body) - drag_dv_km_s(*truth, body)) / sigma)
    misses = (parameters.vector(estimate.values) - parameters.vector(true)) / np.linalg.norm(
        estimate.sqrt_covariance, axis=1
    )
    return {
        "iterations": len(estimate.history),
        "targets": targets,
        "drag": drags,
        "parameters": dict(zip(parameters.names, misses.round(_DECIMALS).tolist(), strict=True)),
    }


def _nees(errors: Floats, covariance: Floats) -> float:
    sigmas = np.sqrt(np.diag(covariance))
    scales = np.divide(1.0, sigmas, out=np.zeros(3), where=sigmas > 0)
    correlation = np.linalg.pinv(covariance * np.outer(scales, scales), rcond=1e-13, hermitian=True)
    return float((errors * scales) @ correlation @ (errors * scales))


class Statistics:
    """Sums over draws, which must come in order so that the digits are the same whoever ran them."""

    def __init__(self, seed: int) -> None:
        self._seed, self.runs = seed, 0
        self._failures: list[Record] = []
        self._draws: dict[str, list[list[float]]] = {}
        self._covariances: dict[str, Floats] = {}
        self._squares: dict[str, dict[str, float]] = {"drag": {}, "parameters": {}}

    def add(self, record: Record) -> None:
        self.runs += 1
        if "error" in record:
            self._failures.append({"draw": self.runs, "error": record["error"]})
            return
        for name, target in record["targets"].items():
            self._draws.setdefault(name, []).append([self.runs, *target["errors"], target["nees"]])
            self._covariances[name] = self._covariances.get(name, 0.0) + np.array(target["covariance"])
        for kind, squares in self._squares.items():
            for name, sigmas in record[kind].items():
                squares[name] = squares.get(name, 0.0) + sigmas**2

    def summary(self, targets: Sequence[str]) -> Record:
        count = self.runs - len(self._failures)
        return {
            "runs": self.runs,
            "failed": len(self._failures),
            "simulated": True,
            "seed": self._seed,
            "targets": {name: self._target(name, count) if count else {"mean_nees": None} for name in targets},
            "rms_error_sigmas": {
                kind: {name: float(np.sqrt(total / count)) for name, total in squares.items()}
                for kind, squares in self._squares.items()
            },
            "rms_interval": np.sqrt(expected_interval(count, 1)).tolist() if count else None,
            "failures": self._failures,
        }

    def _target(self, name: str, count: int) -> Record:
        draws, (low, high) = np.array(self._draws[name]), expected_interval(count, 3)
        mean = float(draws[:, -1].mean())
        return {
            "mean_nees": mean,
            "interval": [low, high],
            "consistent": low <= mean <= high,
            "covariance": (self._covariances[name] / count).tolist(),
            "draws": dict(
                zip(
                    ("draw", "b_dot_t_km", "b_dot_r_km", "time_s", "nees"),
                    map(list, zip(*self._draws[name], strict=True)),
                    strict=True,
                )
            ),
        }


def expected_interval(count: int, freedom: int) -> list[float]:
    """For the mean of `count` χ² variables."""
    from scipy.special import chdtri

    return (chdtri(count * freedom, [(1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2]) / count).tolist()
