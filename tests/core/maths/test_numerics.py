"""Series, conics, the compiled code's cache key, and the writing of results."""

import numpy as np
import pytest
import spiceypy as spice
from hypothesis import given
from hypothesis import strategies as st

from odp.core.errors import InputError
from odp.core.fingerprint import kernel_hash
from odp.core.folders import staged
from odp.core.maths.chebyshev import tabulate
from odp.core.maths.conics import b_plane_axes, impact_radius_km, osculating_hyperbola, periapsis_state

GM, POLE = 8978.14, np.array([0.0, 0.0, 1.0])


def test_a_table_gives_a_functions_values_and_rates():
    table = tabulate(lambda t: np.column_stack([np.sin(t), np.exp(t / 9)]), np.array([0.0, 1.0, 3.0, 3.5]), 16)
    times = np.linspace(0, 3.5, 71)
    values, rates = table.at(times)
    assert values == pytest.approx(np.column_stack([np.sin(times), np.exp(times / 9)]), abs=1e-13)
    assert rates == pytest.approx(np.column_stack([np.cos(times), np.exp(times / 9) / 9]), abs=1e-11)


@given(st.floats(0, 6.3), st.floats(-1.4, 1.4), st.floats(0, 6.3), st.floats(2700, 1e5), st.floats(-9000, 9000))
def test_the_b_plane_is_where_spices_conic_comes_from(ra, dec, angle, length_km, time_s):
    asymptote = spice.radrec(1.0, ra, dec)
    b_km = length_km * np.array([np.cos(angle), np.sin(angle)]) @ b_plane_axes(asymptote, POLE)[1:]
    periapsis = periapsis_state(asymptote, b_km, 5.6, GM)
    far = spice.prop2b(GM, periapsis, -1e9)
    assert far[3:] == pytest.approx(5.6 * asymptote, abs=1e-5)
    assert far[:3] - far[:3] @ asymptote * asymptote == pytest.approx(b_km, abs=0.02)
    conic = osculating_hyperbola(spice.prop2b(GM, periapsis, -time_s), GM, POLE)
    assert conic.b_km == pytest.approx(b_km, abs=1e-6)
    assert conic.time_to_periapsis_s == pytest.approx(time_s, abs=1e-6)
    assert impact_radius_km(conic.periapsis_km, GM, 5.6) == pytest.approx(length_km)


def test_t_lies_in_the_reference_plane_and_r_points_south():
    assert b_plane_axes(np.array([1.0, 0.0, 0.0]), POLE)[1:].tolist() == [[0, -1, 0], [0, 0, -1]]


def test_an_edit_to_a_called_kernel_changes_the_callers_cache_key(tmp_path):
    def key(physics):
        root = tmp_path / str(len(list(tmp_path.iterdir())))
        (root / "odp").mkdir(parents=True)
        (root / "odp" / "caller.py").write_text("from odp.middle import pull\n@compiled")
        (root / "odp" / "middle.py").write_text("from odp import physics\n@compiled")
        (root / "odp" / "physics.py").write_text(f"{physics}\n@compiled")
        return kernel_hash(root / "odp" / "caller.py", root)

    assert key("G = 1") == key("G = 1") != key("G = 2")


def test_an_interrupted_write_leaves_earlier_results_whole(tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as scratch:
        (scratch / "summary.json").write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"summary.json": "earlier"}
    with pytest.raises(InputError, match="cannot write there"), staged(tmp_path / "summary.json"):
        pass
