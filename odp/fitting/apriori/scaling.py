"""A problem under another scale of its prior. Its linearization, and the filter's pass over its data, still hold."""

from dataclasses import replace

import numpy as np

from odp.arc.schema import Arc
from odp.estimation.problem import Problem
from odp.fitting.apriori.external import check_groups, column_scales, kept_correlation


def rescaled(problem: Problem, arc: Arc) -> Problem:
    """`arc` differs from the problem's only in `prior.sigma_scale`."""
    old, new = (each.prior.sigma_scale if each.prior else {} for each in (problem.arc, arc))
    if old.keys() != new.keys():
        check_groups(arc, problem.parameters)
    before, after = (column_scales(each, problem.parameters.names) for each in (old, new))
    parameters, correlation = problem.parameters.scaled(after / before), problem.prior.correlation.copy()
    linked = problem.prior.linked
    correlation[np.ix_(linked, linked)] *= kept_correlation(after[linked]) / kept_correlation(before[linked])
    prior = replace(problem.prior, sigmas=parameters.sigmas, correlation=correlation)
    return replace(problem, arc=arc, parameters=parameters, prior=prior)
