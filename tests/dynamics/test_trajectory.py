"""A trajectory as a value."""

import numpy as np
import pytest

import odp
from odp.core.errors import InputError, Provenance
from odp.core.folders import shipped
from odp.dynamics.model import Dynamics
from odp.dynamics.trajectory import Trajectory


def test_a_trajectory_comes_back_whole_from_a_file_of_arrays(tmp_path):
    trajectory = Dynamics(odp.load_arc(shipped("arcs") / "t5.toml")).propagate()
    np.savez(tmp_path / "a.npz", **trajectory.to_arrays())
    with np.load(tmp_path / "a.npz", allow_pickle=False) as arrays:
        stored = Trajectory.from_arrays(arrays, Provenance("a.npz"))
    times_s = np.linspace(0.0, trajectory.end_s, 50)
    for read in (
        lambda each: each.states("spacecraft", times_s, "titan"),
        lambda each: each.body_axes("titan", times_s),
        lambda each: each.attitude(times_s),
        lambda each: each.nodes(times_s).scene.masses_kg,
    ):
        np.testing.assert_array_equal(read(stored), read(trajectory))
    assert stored.system.radii_km == trajectory.system.radii_km
    with pytest.raises(InputError, match=r"a\.npz: the trajectory runs from"):
        stored.states("spacecraft", 2 * trajectory.end_s)
