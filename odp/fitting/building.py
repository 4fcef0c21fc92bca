"""From an arc to its Problem, by way of any earlier arcs that its prior needs."""

from odp.arc.schema import Arc
from odp.estimation.assembly import assemble_problem
from odp.estimation.chain import prior_of
from odp.estimation.outside_prior import OutsidePrior
from odp.estimation.problem import Problem


def build_problem(arc: Arc, prior: OutsidePrior | None = None, *, may_cut_all: bool = False) -> Problem:
    return assemble_problem(arc, prior or prior_of(arc), may_cut_all=may_cut_all)
