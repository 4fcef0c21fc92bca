"""Occultation times as data. The times are simulated, and found by a root search that the observable does not use."""

import numpy as np
import pytest

import odp
from odp.core.errors import InputError
from odp.core.maths.frames import ra_dec_rad
from odp.dynamics.model import Dynamics
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from tests.support import assert_partials, at, dense_design, flyby_arc

NEAR_S = 86400.0
LOOSE = {"spacecraft.position.sigma": "20 km", "spacecraft.velocity.sigma": "1 mm/s"}


@pytest.fixture(scope="module")
def seen():
    """A star behind Rhea, 400 km off its centre, with the times that the a priori gives it."""
    trajectory = Dynamics(flyby_arc()).propagate()
    state = trajectory.states("rhea", NEAR_S, "spacecraft")[0]
    across = np.cross(state[:3], state[3:])
    ra, dec = np.degrees(ra_dec_rad(state[:3] + 400 * across / np.linalg.norm(across)))
    table = {"body": "rhea", "near": at(NEAR_S), "star": {"ra": f"{ra} deg", "dec": f"{dec} deg"}}
    ray = Ray.of(trajectory, stellar_occultation(flyby_arc({"occultations.a": table}), "a"))
    ingress, egress = (at(time_s) for time_s in ray.contacts_s(ray.nearest_s()))
    return {"occultations.a": table}, {"occultations.a": {"ingress": ingress, "egress": egress}}, ray


def linearized(*changes):
    problem = build_problem(flyby_arc(*changes))
    return problem, Linearization(problem, problem.prior_values())


def test_a_late_time_is_as_far_from_the_limb_as_the_ray_has_moved(seen):
    star, times, ray = seen
    assert linearized(star, times)[1].residuals == pytest.approx([0, 0], abs=1e-4)
    egress_s = ray.contacts_s(ray.nearest_s())[1]
    late = linearized(star, {"occultations.a.egress": at(egress_s + 0.1)})
    rate_km_s = (ray.distance_km(egress_s + 0.2) - ray.distance_km(egress_s)) / 0.2
    assert late[1].residuals == pytest.approx([-0.1 * rate_km_s], rel=1e-3)
    assert late[0].data[0].sigmas == pytest.approx([0.01 * rate_km_s], rel=1e-3)


def test_the_limbs_and_the_stars_errors_act_as_a_changed_body_and_a_moved_star_do(seen):
    star, times, _ = seen
    sigmas = {"bodies.rhea": {"ellipsoid": "[765, 763, 762] km", "ellipsoid_sigma": "1 km"}}
    problem, _ = linearized(star, times, sigmas, {"occultations.a.star.sigma": "0.1 arcsec"})
    data, trajectory, values = problem.data[0], problem.dynamics.propagate(), problem.prior_values()
    north_deg = float(star["occultations.a"]["star"]["dec"].split()[0]) + 1e-4
    for path, value, change in (
        ("bodies.rhea.ellipsoid_error", [1.0, -2.0, 0.5], {"bodies.rhea.ellipsoid": "[766, 761, 762.5] km"}),
        ("occultations.a.star.north", [np.radians(1e-4)], {"occultations.a.star.dec": f"{north_deg} deg"}),
    ):
        assert problem.parameters[path].consider
        linear = data.evaluate(trajectory, values | {path: np.array(value)}, problem.parameters).residuals
        assert linear == pytest.approx(linearized(star, times, sigmas, change)[1].residuals, abs=0.01)
        assert np.abs(linear - data.evaluate(trajectory, values, problem.parameters).residuals).max() > 0.3


def test_partials_match_differences(seen):
    star, times, _ = seen
    uncertain = {"bodies.rhea.ellipsoid_sigma": "1 km", "occultations.a.star.sigma": "0.1 arcsec"}
    problem, _ = linearized(star, times, uncertain, LOOSE, {"spacecraft.position.sigma": "1 km"})
    data, dynamics, values = problem.data[0], problem.dynamics, problem.prior_values()
    trajectory = dynamics.propagate(values, data.times_s[-1] + 1)
    gradient = data.evaluate(trajectory, values, problem.parameters).gradient
    design = dense_design(dynamics, values, problem.parameters, trajectory, gradient)[0]

    def computed(moved):
        return -data.evaluate(dynamics.propagate(moved, trajectory.end_s), moved, problem.parameters).residuals

    assert_partials(computed, design, problem.parameters, values, tolerance=1e-3)


def test_simulated_times_find_the_truth_and_the_limbs_sigma_widens_the_result(seen):
    star, *_ = seen
    simulated = {"simulation": {"stations": [], "occultations": ["a"], "seed": 3}, "targets.flyby.enabled": False}
    sharp, rough = (
        odp.occult(flyby_arc(star, LOOSE, simulated, {"bodies.rhea.ellipsoid_sigma": sigma}))
        for sigma in ("0 km", "2 km")
    )
    assert sharp["residuals"]["occultation"]["used"] == 2
    found, wider = (each["occultations"]["a"] for each in (sharp, rough))
    distance = found["limb_distance_km"]
    assert distance["sigma"] < 0.2 and abs(distance["value"] - distance["truth"]) < 4 * distance["sigma"]
    assert 1.0 < wider["sigmas_km"]["solution"] < 6.0


def test_times_out_of_order_or_far_from_near_are_refused(seen):
    star, times, _ = seen
    with pytest.raises(InputError, match="must come after ingress"):
        flyby_arc(star, times, {"occultations.a.egress": at(NEAR_S - 3000)})
    with pytest.raises(InputError, match="further from `near`"):
        flyby_arc(star, {"occultations.a.egress": at(NEAR_S + 86400)})
    problem = build_problem(flyby_arc(star, times, {"cutoff": at(NEAR_S)}))
    assert (len(problem.data[0]), problem.edit_log.skipped) == (1, {"after the cut-off": 1})
