"""What is derived from a doubted solution says so."""

import odp
from tests.support import DRAG, SIMULATED, flyby_arc


def test_a_covariance_and_residuals_carry_the_solutions_doubts(tmp_path):
    arc = flyby_arc(SIMULATED, DRAG)
    doubted = odp.fit(arc.override({"drag.enabled": False}))
    assert not doubted.trusted
    assert not odp.covariance(doubted).summarize()["trusted"] and odp.covariance(arc).summarize()["trusted"]
    doubted.save(tmp_path / "solution.nc")
    assert any("is not trusted" in each for each in odp.pass_through(arc, tmp_path).warnings)
