import numpy as np
import pytest

import odp
from odp.fitting.building import build_problem
from tests.support import flyby_arc

COVARIANCE = """parameter,unit,value,bodies.titan.gm,bodies.titan.position[0],bodies.titan.position.y
bodies.titan.gm,km3/s2,8978.2,0.01,,
bodies.titan.position[0],m,,-10,40000,
bodies.titan.position.y,km,,0,30,0.09
"""
CORRELATIONS = """parameter;unit;sigma;bodies.titan.gm;bodies.titan.position.x;bodies.titan.position.y
bodies.titan.gm;km3/s2;0,1;1;-0,5;0
bodies.titan.position.x;m;200;-0,5;1;0,5
bodies.titan.position.y;km;0,3;0;0,5;1
"""
NAMES = ["bodies.titan.gm", "bodies.titan.position[0]", "bodies.titan.position[1]"]
EXPECTED = np.array([[0.01, -0.01, 0], [-0.01, 0.04, 0.03], [0, 0.03, 0.09]])
SIGMAS = {"bodies.titan": {"gm.sigma": "0.1 km3/s2", "position.sigma": "[0.2, 0.3, 0] km"}}


def problem_with(text, folder, *changes):
    (folder / "prior.csv").write_text(text)
    return build_problem(flyby_arc({"prior.covariance": "prior.csv"}, *changes, folder=folder))


def covariance_of(problem, names=NAMES):
    columns = [problem.parameters.names.index(name) for name in names]
    return (problem.prior.correlation * np.outer(problem.prior.sigmas, problem.prior.sigmas))[np.ix_(columns, columns)]


def test_three_ways_to_write_one_prior(tmp_path):
    pairs = [[NAMES[0], "bodies.titan.position.x", -0.5], [NAMES[1], NAMES[2], 0.5]]
    problems = [problem_with(text, tmp_path) for text in (COVARIANCE, CORRELATIONS)]
    for problem in [*problems, build_problem(flyby_arc(SIGMAS, {"prior.correlations": pairs}))]:
        assert covariance_of(problem) == pytest.approx(EXPECTED)
    assert [each.prior_values()["bodies.titan.gm"][0] for each in problems] == pytest.approx([8978.2, 8978.14])


def test_a_scale_only_adds_uncertainty():
    """Keeping the correlation instead would shrink the sigma of position - 5 × moon's to a false 0.2 km."""
    names, tied = ["spacecraft.position[0]", NAMES[1]], 0.98
    arc = flyby_arc(SIGMAS, {"prior.correlations": [[*names, tied]]})
    plain, scaled, both = (
        covariance_of(build_problem(arc.override({"prior.sigma_scale": scales})), names)
        for scales in ({}, {"spacecraft": 5}, {"spacecraft": 3, "moons": 3})
    )
    assert scaled - plain == pytest.approx(np.diag([24 * 0.2**2, 0]))
    assert both == pytest.approx(9 * plain)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",30,", ",59,", r"prior.csv: the prior is not positive definite.*bodies.titan.position\[0\]"),
        ("0.09", "-0.09", r"line 4: .*not positive definite.*bodies.titan.position\[1\]"),
        ("0.01,,", "0.01,10,", "not symmetric at bodies.titan.gm and"),
        ("titan.gm", "titan.mg", "neither estimates nor considers bodies.titan.mg"),
        (",m,", ",m/s,", r"position\[0\] has the wrong kind of unit"),
        (",m,", ",furlongs of rope,", "line 3: 'furlongs of rope' is no parameter's unit"),
        ("0.09\n", "0.09\nbodies.titan.position.x,m,,,1,\n", "has two rows"),
        ("bodies.titan.position.y,km,,0,30,0.09\n", "", r"position\[1\] has a column and no row"),
        ("value,bodies.titan.gm", "value,other", "bodies.titan.gm"),
    ],
)
def test_a_faulty_file(tmp_path, old, new, message):
    with pytest.raises(odp.InputError, match=message):
        problem_with(COVARIANCE.replace(old, new), tmp_path)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([[*NAMES[:2], 0.9], [*NAMES[1:], 0.9], [*NAMES[::2], -0.9]], "not positive definite.*bodies.titan.gm"),
        ([[*NAMES[:2], 1.0]], "prior.correlations: .* not positive definite"),
        ([[NAMES[0], "bodies.rhea.gm", 0.1]], "neither estimates nor considers bodies.rhea.gm"),
        ([NAMES[:2]], "is not a correlation"),
    ],
)
def test_faulty_correlations(pairs, message):
    with pytest.raises(odp.InputError, match=message):
        build_problem(flyby_arc(SIGMAS, {"prior.correlations": pairs}))
