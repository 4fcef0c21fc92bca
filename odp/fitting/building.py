"""From an arc to its Problem, by way of any earlier arcs that its prior needs."""

from odp.arc.schema import Arc
from odp.estimation.problem import Problem
from odp.fitting.apriori.external import ExternalApriori
from odp.fitting.assembly import assemble_problem
from odp.fitting.chain import prior_of
from odp.fitting.first_run import start_compiling


def build_problem(arc: Arc, prior: ExternalApriori | None = None, *, may_cut_all: bool = False) -> Problem:
    start_compiling(arc)
    return assemble_problem(arc, prior or prior_of(arc), may_cut_all=may_cut_all)
