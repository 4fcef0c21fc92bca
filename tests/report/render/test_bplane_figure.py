import numpy as np
import pytest
from matplotlib.patches import Ellipse

from odp.report.render.bplane import Disc, Point, bplane_figure

TITAN = Disc("titan", 2575.0, 2845.0)


def tilted(major_km, minor_km, theta_deg, sigma_s=0.5):
    cos, sin = np.cos(np.radians(theta_deg)), np.sin(np.radians(theta_deg))
    root = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * [major_km, minor_km, sigma_s]
    return root @ root.T


def test_b_dot_r_is_down_scales_are_equal_and_theta_runs_clockwise():
    figure = bplane_figure("T", TITAN, [Point("a", 3000, -2000, 1e8, tilted(4, 1, 30))], sigmas=3)
    figure.draw_without_rendering()
    whole, zoomed, times = figure.axes
    for panel in (whole, zoomed):
        origin, along_t, along_r = panel.transData.transform([[0, 0], [1, 0], [0, 1]])
        assert along_t[0] > origin[0]
        assert along_r - origin == pytest.approx([0, origin[0] - along_t[0]])
    (ellipse,) = [each for each in zoomed.patches if type(each) is Ellipse]
    centre, major, minor = ellipse.get_transform().transform([[0, 0], [1, 0], [0, 1]])
    per_km = zoomed.bbox.width / np.ptp(zoomed.get_xlim())
    assert np.linalg.norm([major - centre, minor - centre], axis=1) / per_km == pytest.approx([12, 3])
    assert np.degrees(np.arctan2(*(major - centre)[::-1])) % 180 == pytest.approx(180 - 30)
    assert whole.get_xlim()[0] < -2845 < 3000 < whole.get_xlim()[1]
    assert np.ptp(times.collections[0].get_segments()[0][:, 1]) == pytest.approx(3.0)
    assert figure.legends[0].texts[0].get_text() == "a: 12 × 3.0 km, θ 30°, ± 1.5 s"


def test_an_ellipse_too_small_to_see_beside_the_aim_point_gets_a_closer_view():
    aim = Point("aim point", 3010, -2000, 1e8 + 2)
    figure = bplane_figure("T", TITAN, [Point("a", 3000, -2000, 1e8, tilted(0.02, 0.01, 0, 1e-3))], aim=aim)
    _, zoomed, _, closer, times = figure.axes
    assert zoomed.get_xlim()[0] < 3000 < 3010 < zoomed.get_xlim()[1]
    assert 0.04 < np.ptp(closer.get_xlim()) < 0.1
    assert "(ms)" in times.get_ylabel()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("covariance", [None, np.zeros((3, 3)), np.ones((2, 2))])
def test_a_point_without_a_full_ellipse_or_a_time_is_drawn(covariance):
    figure = bplane_figure("T", TITAN, [Point("a", 10, 20, None, covariance)])
    figure.draw_without_rendering()
    assert figure.axes[1].get_xlim()[0] < 10 < figure.axes[1].get_xlim()[1]
    assert not figure.axes[2].get_visible()
