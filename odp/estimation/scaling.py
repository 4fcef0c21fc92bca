"""A problem under another scale of its prior. Its linearization, and the filter's pass over its data, still hold."""

from dataclasses import replace

from odp.arc.schema import Arc
from odp.core.parameters import ParameterSet
from odp.estimation.outside_prior import check_groups, column_scales, kept_correlation, scale_of
from odp.estimation.problem import Problem


def rescaled(problem: Problem, arc: Arc) -> Problem:
    """`arc` differs from the problem's only in `prior.sigma_scale`."""
    old, new = (each.prior.sigma_scale if each.prior else {} for each in (problem.arc, arc))
    parameters = ParameterSet(
        replace(each, sigma=each.sigma * (scale_of(new, each.path) / scale_of(old, each.path)))
        for each in problem.parameters
    )
    check_groups(arc, parameters)
    before, after = (kept_correlation(column_scales(each, parameters.names)) for each in (old, new))
    prior = replace(problem.prior, sigmas=parameters.sigmas, correlation=problem.prior.correlation * (after / before))
    return replace(problem, arc=arc, parameters=parameters, prior=prior)
