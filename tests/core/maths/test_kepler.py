import numpy as np
import pytest
import spiceypy as spice

from odp.core.errors import InputError
from odp.core.maths.kepler import state_from_elements, true_anomaly_rad


@pytest.mark.parametrize("eccentricity", [0, 0.3, 0.999, 1.001, 12])
@pytest.mark.parametrize("mean_rad", [0, -2.5, 40])
def test_elements_give_the_state_that_spice_gives(eccentricity, mean_rad):
    expected = spice.conics(np.array([4000, eccentricity, 2.0, 0.7, -1.1, mean_rad, 0, 8978.0]), 0.0)
    state = state_from_elements(8978.0, 4000, eccentricity, (2.0, 0.7, -1.1, true_anomaly_rad(mean_rad, eccentricity)))
    assert state == pytest.approx(expected, rel=1e-8)


def test_an_anomaly_beyond_the_asymptotes_is_refused():
    with pytest.raises(InputError, match=r"±120\.00 deg"):
        state_from_elements(1.0, 1.0, 2.0, (0, 0, 0, 2.2))
