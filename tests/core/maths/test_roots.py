import numpy as np
import pytest

from odp.core.maths.roots import root_between


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("origin", [0.0, 2e8])
def test_a_root_is_found_to_rounding_from_either_side(sign, origin):
    found = root_between(lambda times: sign * np.cos((times - origin) / 600), origin, origin + 1800, 1e-4)
    assert found == pytest.approx(origin + 300 * np.pi, rel=1e-15, abs=1e-10)


def test_a_root_at_an_end_is_found():
    assert root_between(lambda times: times, 0.0, 1.0, 1e-9) == 0.0
    assert root_between(lambda times: times, -1.0, 0.0, 1e-9) == 0.0
