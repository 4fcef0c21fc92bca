"""The central differences that give a small force's partials, against a closed form."""

import numpy as np
import pytest

from odp.dynamics.force import Nodes, differentiate


def momentum_times_time(nodes):
    apart_km = nodes.states[:, :3] - nodes.scene.positions_km
    velocity_km_s = nodes.states[:, 3:] - nodes.scene.velocities_km_s
    return np.cross(apart_km, velocity_km_s) * nodes.scene.times_s[:, None]


@pytest.mark.parametrize("most_rows", [1, 7, 21, 35, 2048])
def test_they_are_the_same_however_many_copies_go_into_a_call(most_rows):
    states, times_s = np.random.default_rng(0).normal(size=(7, 6)), np.arange(1.0, 8.0)
    nodes = Nodes.about_one_body(states, times_s=times_s)
    own, others = differentiate(momentum_times_time, nodes, [0], most_rows=most_rows)
    by_position = np.cross(np.eye(3), states[:, None, 3:]).swapaxes(1, 2) * times_s[:, None, None]
    by_velocity = np.cross(states[:, None, :3], np.eye(3)).swapaxes(1, 2) * times_s[:, None, None]
    assert own == pytest.approx(np.concatenate([by_position, by_velocity], axis=2), abs=1e-9)
    assert others == pytest.approx(-np.array([by_position, by_velocity]), abs=1e-9)
    assert np.array_equal(nodes.states, states) and not nodes.scene.positions_km.any()
