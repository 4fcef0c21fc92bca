"""Forces that the integrator was not compiled with."""

from typing import NamedTuple

import numpy as np
import pytest

from odp.core.compiled import compiled
from odp.dynamics.force import Force
from odp.dynamics.model import Dynamics
from tests.support import flyby_arc


class Steady(NamedTuple):
    along: tuple[float, int, bool]
    table: np.ndarray


def push(model, scene, states, attitudes, out):
    size, axis, is_on = model.along
    for row in range(len(out) if is_on else 0):
        out[row, axis] += size * model.table[1, 2] * scene.times_s[row]


def fail(*_):
    raise ZeroDivisionError("mine")


def end_km(function):
    class Added(Force):
        name, kernel = "added", function

        def model(self, values):
            return Steady((1e-12, 1, True), np.arange(6.0).reshape(3, 2).T)

    dynamics = Dynamics(flyby_arc())
    dynamics.forces += [Added()] if function else []
    return dynamics.propagate(end_s=100.0).states("spacecraft", 100.0)[0, :3]


@pytest.mark.parametrize("kernel", [push, compiled(push)], ids=["Python", "compiled"])
def test_an_added_force_moves_the_spacecraft_by_its_double_integral(kernel):
    assert end_km(kernel) - end_km(None) == pytest.approx([0, 5e-12 * 100**3 / 6, 0], abs=1e-9)


def test_an_error_in_a_python_force_reaches_its_author():
    with pytest.raises(ZeroDivisionError, match="mine"):
        end_km(fail)
