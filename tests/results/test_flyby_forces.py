"""The curves of the drag plots, against the laws that the arc states."""

import numpy as np
import pytest

import odp
from odp.results.flyby_forces import flyby_forces
from odp.solutions.solution import estimate_of
from tests.support import DRAG, FLYBY_S, SIMULATED, at, flyby_arc

STOCHASTICS = {
    "stochastics.slow": {"batch": "8 h", "sigma": "1e-12 km/s2"},
    "stochastics.fast": {"start": at(FLYBY_S - 900), "end": at(FLYBY_S + 900), "batch": "5 min", "sigma": "1e-9 km/s2"},
}
CASES = {"cases.drag": {"description": "With drag"}, "cases.none": {"drag.titan.enabled": False}}


@pytest.fixture(scope="module")
def solution():
    return odp.fit(flyby_arc(SIMULATED, DRAG, STOCHASTICS))


def test_the_curves_are_the_arcs_own_law_and_the_fits_own_numbers(solution):
    estimate, drag = estimate_of(solution), solution.result.drag["titan"]
    forces = flyby_forces(estimate, "flyby")
    altitudes_km, densities = forces.apriori_density
    assert densities == pytest.approx(20.528e-10 * np.exp(-(altitudes_km - 950) / 63.11), rel=1e-6, abs=0)
    assert altitudes_km.min() == pytest.approx(solution.result.targets["flyby"].altitude_km.value, abs=0.5)
    assert forces.density.density_kg_m3 == pytest.approx(drag.scale.value * densities, rel=1e-9, abs=0)
    assert forces.drag.dv_mm_s[-1] == pytest.approx(drag.dv_mm_s.value, rel=1e-3)
    assert np.interp(0, *forces.drag) == pytest.approx(drag.dv_mm_s.value / 2, rel=0.02)
    assert forces.relative_sigma == pytest.approx(drag.dv_mm_s.sigma / drag.dv_mm_s.value)
    assert [each.path for each in forces.stochastics] == ["stochastics.fast"] * 3
    assert forces.stochastics[1].value_km_s2.tolist() == estimate.values["stochastics.fast"][:, 1].tolist()
    assert forces.stochastics[1].edges_s == pytest.approx(np.arange(-900, 901, 300), abs=5)


def test_a_study_and_a_comparison_overlay_them(solution, tmp_path):
    odp.study(flyby_arc(SIMULATED, DRAG, STOCHASTICS, CASES), tmp_path / "study", pages=False, workers=1)
    compared = odp.compare([solution, tmp_path / "study/none"], tmp_path / "comparison")
    assert [each.drag is None for each in compared.drag["titan"].values()] == [False, True]
    assert [each.trusted for each in compared.solutions] == [True, False]
    assert any("drag" in each for each in compared.warnings)
    for what in ("density", "drag-dv", "stochastics"):
        assert (tmp_path / f"study/{what}-flyby.png").is_file() and (
            tmp_path / f"comparison/{what}-titan.png"
        ).is_file()
