"""How fast a burn is designed, and whether its ellipse is true. Run it as `python -m tests.benchmarks.maneuvers`."""

import timeit

import numpy as np
from scipy.linalg import block_diag

import odp
from odp.core.folders import shipped
from odp.estimation.iteration import iterate, one_thread
from odp.fitting.building import build_problem
from odp.geometry.bplane import Ellipse, find_flyby
from odp.maneuvers.design import design_from, fit_for_design
from odp.maneuvers.plan import find_burn, plan_design

BURNS = 2000


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    arc = odp.load_arc(shipped("arcs") / "t5.toml")
    plan = plan_design(arc, find_burn(arc, "otm22"))
    with one_thread():
        fit = fit_for_design(arc, plan)
        seconds = min(timeit.repeat(lambda: design_from(arc, plan, fit), number=1, repeat=3))
        maneuver = design_from(arc, plan, fit)
        arrivals = sampled_arrivals(maneuver, BURNS)
    delivery = maneuver.summary["delivery"]
    return [
        ("Design OTM-22 after the fit, with its statistics and the next burns'", f"{seconds:.2f} s"),
        (
            f"OTM-22's delivery, from {BURNS:,} propagated burns (simulated)",
            ellipse_text(Ellipse.of(np.cov(arrivals.T))._asdict()),
        ),
        ("The same, as the design gives it", ellipse_text(delivery)),
        (
            "The largest difference in their means and covariances, over nine numbers",
            f"{disagreement(delivery, arrivals):.1f} sampling sigmas",
        ),
    ]


def sampled_arrivals(maneuver: odp.Maneuver, count: int) -> np.ndarray:
    """B·T, B·R and the linearized time of burns propagated in the full model, each with its own orbit and errors.

    The orbits come from dense least squares with every stochastic number as a column, not from the filter's smoother.
    """
    arc, summary, random = maneuver.solution.arc, maneuver.summary, np.random.default_rng(22)
    fit = iterate(build_problem(arc))
    here, problem = fit.linearization, fit.linearization.problem
    batch_sigmas = here.sensitivity.batches.sigmas_km_s2
    window = here.sensitivity.window(0.0, np.inf, np.arange(len(batch_sigmas)), np.zeros((6, 6 + len(batch_sigmas))))
    constant, varying = here.sensitivity.design(here.gradient, window)
    prior = block_diag(
        problem.prior.sigmas[:, None] * np.linalg.cholesky(problem.prior.correlation), np.diag(batch_sigmas)
    )
    design = np.hstack([constant, varying[:, 6:]]) @ prior * fit.weighting.weights(here.residuals)[:, None]
    root = prior @ np.linalg.inv(np.linalg.qr(np.vstack([design, np.eye(len(prior))]), mode="r"))
    path, name = f"{find_burn(arc, summary['burn']).path}.dv", summary["target"]
    engine, places = getattr(arc.engines, summary["engine"]), []
    for _ in range(count):
        errors = np.split(root @ random.standard_normal(len(root)), [problem.parameters.width])
        values = problem.moved(here.values, *errors) | {path: executed(here.values[path], engine, random)}
        trajectory = problem.dynamics.propagate(values)
        places.append(find_flyby(problem.dynamics, values, trajectory, name, arc.targets[name]).values[:3])
    return np.array(places)


def executed(dv_km_s: np.ndarray, engine, random: np.random.Generator) -> np.ndarray:
    """Gates's four errors, drawn one by one."""
    size = np.linalg.norm(dv_km_s)
    along = random.normal(0, engine.fixed) + random.normal(0, engine.proportional) * size
    turn = random.normal(0, engine.pointing, 3) + random.normal(0, engine.pointing_fixed, 3) / size
    return dv_km_s * (1 + along / size) + np.cross(turn, dv_km_s)


def disagreement(delivery: dict, arrivals: np.ndarray) -> float:
    """The largest error of the sample's three means and six second moments, in their own sampling sigmas."""
    centre = [delivery[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")]
    white = np.linalg.solve(np.linalg.cholesky(delivery["covariance"]), (arrivals - centre).T)
    moments = (white @ white.T / len(arrivals) - np.eye(3)) / np.sqrt(1 + np.eye(3))
    return float(np.sqrt(len(arrivals)) * max(np.abs(white.mean(axis=1)).max(), np.abs(moments).max()))


def ellipse_text(entry: dict) -> str:
    return "{smaa_km:.2f} × {smia_km:.2f} km at {theta_deg:.1f}°, {time_of_flight_sigma_s:.3f} s".format(**entry)


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")
