import numpy as np
import pytest
from scipy.optimize import minimize

import odp
from odp.core.folders import shipped
from odp.tour.knowledge import linked_errors
from odp.tour.sampling import least_burns
from tests.support import SIMULATED, at

TRACKED = {
    **SIMULATED,
    "cutoff": at(100_000),
    "burns.trim": {"start": at(90_000), "design": {"lead": "1 h"}},
    "simulation.draw": False,
}


@pytest.fixture(scope="module")
def two_flybys():
    arc = odp.load_arc(shipped("arcs") / "deltav/tour.toml", {"targets.t30.enabled": False})
    return odp.statistical_dv(arc, 2000, propagated=4)


def test_samples_propagated_in_the_full_model_agree_with_the_linear_ones(two_flybys):
    check = two_flybys.check
    assert check.samples == 4
    assert not two_flybys.warnings
    assert check.mean_total_m_s.linear - two_flybys.total_m_s.deterministic > 0.2
    assert all(each.largest_difference < 0.01 for each in check.mean_dv_m_s.values())
    assert all(0 < each.largest_difference < 0.01 * each.linear for each in check.rms_miss_km.values())


def test_a_miss_at_one_flyby_costs_dv_before_the_next(two_flybys):
    first, second = (each.dv_m_s for each in two_flybys.deliveries.values())
    assert second.sigma > 3 * first.sigma
    assert sum(each.dv_m_s.mean for each in two_flybys.burns.values()) == pytest.approx(two_flybys.total_m_s.mean)
    assert 0.2 < two_flybys.burns["t29_cleanup"].cancelled < 0.9
    assert "t30_approach" in two_flybys.notes[-1]


def test_one_burn_has_the_delivery_that_odp_maneuver_gives(approach):
    arc = approach(TRACKED)
    design, found = odp.design_maneuver(arc, "trim").result, odp.statistical_dv(arc, 20_000, propagated=0)
    assert design.residuals
    assert found.burns["trim"].dv_m_s.deterministic * 1e3 == pytest.approx(design.total_mm_s, rel=0.02)
    assert found.burns["trim"].od.smaa_km == pytest.approx(design.od.smaa_km, rel=0.02)
    for key in ("smaa_km", "smia_km", "time_of_flight_sigma_s"):
        assert getattr(found.deliveries["flyby"].dispersion, key) == pytest.approx(
            getattr(design.delivery, key), rel=0.03
        )


def test_a_burn_coarser_than_its_miss_is_cancelled_unless_that_is_forbidden(approach):
    arc = approach(TRACKED, {"targets.flyby.aim.enabled": False, "engines.main.fixed": "200 mm/s"})
    free, forced = (odp.statistical_dv(arc, 500, propagated=0, may_cancel=each) for each in (True, False))
    assert (free.burns["trim"].cancelled, forced.burns["trim"].cancelled) == (1, 0)
    assert forced.deliveries["flyby"].rms_miss_km > 5 * free.deliveries["flyby"].rms_miss_km


def test_two_burns_take_the_least_total_that_an_optimizer_finds():
    random = np.random.default_rng(2)
    partials, changes = list(random.standard_normal((2, 3, 3))), random.standard_normal((6, 3))
    for change, burns in zip(changes, least_burns(partials, changes), strict=True):

        def total(first, change=change):
            return np.linalg.norm(first) + np.linalg.norm(np.linalg.solve(partials[1], change - partials[0] @ first))

        assert np.hstack(partials) @ burns.ravel() == pytest.approx(change)
        assert total(burns[0]) <= minimize(total, np.ones(3), method="Nelder-Mead", tol=1e-9).fun + 1e-7


def test_more_data_leave_an_error_that_is_orthogonal_to_what_they_removed():
    random = np.random.default_rng(5)
    later, removed = (random.standard_normal((6, 6)) * np.repeat([1, 1e-6], 3)[:, None] for _ in range(2))
    earlier = np.hstack([later, removed])
    kept, fresh = linked_errors(earlier, later)
    assert kept @ earlier @ earlier.T == pytest.approx(later @ later.T, rel=1e-6, abs=0)
    assert kept @ earlier @ (kept @ earlier).T + fresh @ fresh.T == pytest.approx(later @ later.T, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {}, "no data before the design of trim"),
        ({"burns.trim.enabled": False}, {}, "no burn comes before a target"),
        ({}, {"samples": 5}, "samples: must be from 100"),
        ({}, {"propagated": -1}, "propagated: must be from 0"),
    ],
)
def test_bad_input_is_refused(approach, change, options, message):
    with pytest.raises(odp.InputError, match=message):
        odp.statistical_dv(approach(change), **options)
