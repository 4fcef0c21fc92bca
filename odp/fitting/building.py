"""From an arc to its Problem, by way of any earlier arcs that its prior needs."""

from odp.arc.schema import Arc
from odp.dynamics.partials.first_run import start_compiling
from odp.estimation.problem import Problem
from odp.fitting.apriori.external import ExternalApriori
from odp.fitting.assembly import assemble_problem
from odp.fitting.chain import prior_of


def build_problem(arc: Arc, prior: ExternalApriori | None = None, *, may_cut_all: bool = False) -> Problem:
    start_compiling(with_moons=bool(arc.moons or arc.prior or set(arc.bodies) - {arc.planet}))
    return assemble_problem(arc, prior or prior_of(arc), may_cut_all=may_cut_all)
