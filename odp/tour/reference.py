"""A reference trajectory through several encounters, and the linear model of small departures from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from odp.arc.schema import Arc, build_arc
from odp.arc.tables.targets import AimTable
from odp.core.arrays import Floats
from odp.core.maths.conics import osculating_hyperbola
from odp.dynamics.initial_state import SPACECRAFT, b_plane_pole
from odp.fitting.building import build_problem
from odp.geometry.bplane import QUANTITIES
from odp.maneuvers.aims import AtFlyby
from odp.maneuvers.design import first_iterate, j2000_from_burn_axes
from odp.maneuvers.plan import DesignBurn, Plan, maneuvers_of, plan_design
from odp.maneuvers.targeting import correct
from odp.maneuvers.trial import TrialPropagation, TrialPropagator
from odp.solutions.propagation import WITHOUT_DATA

_STEPS = np.array([1e-2] * 3 + [1e-7] * 3)
TCA, ALTITUDE, V_INF = map(QUANTITIES.index, ("tca_tdb_s", "altitude_km", "v_inf_km_s"))


def sequence_of(arc: Arc) -> list[Plan]:
    """A design for each burn that has a flyby after it, in order of time."""
    plans = []
    flybys = sorted(arc.targets, key=lambda name: arc.targets[name].near)
    for burn in sorted(maneuvers_of(arc), key=lambda each: each.tdb_s):
        ahead = [name for name in flybys if arc.epoch < burn.tdb_s < arc.targets[name].near]
        if ahead:
            usual = next((name for name in ahead if arc.targets[name].aim), ahead[0])
            plans.append(plan_design(arc, burn, f"targets.{usual}"))
    if not plans:
        raise arc.error(
            "burns", "no burn comes before a target. Add one under [burns], or give an impulse a `design` table."
        )
    for plan in plans:
        if not plan.target.startswith("targets."):
            raise arc.error(f"{plan.burns[0].path}.design.target", "is an occultation. Aim this burn at a flyby.")
    for plan, following in pairwise(plans):
        if following.target != plan.target and following.burns[0].tdb_s < arc.targets[plan.target_name].near:
            raise arc.error(
                f"{following.burns[0].path}.design.target",
                f"{following.burns[0].name} aims at {following.target_name}, and comes before {plan.target_name}, at "
                f"which {plan.burns[0].name} aims. Give all the burns before a targeted flyby the same target.",
            )
    known = {plan.burns[0].path: plan.burns[0] for plan in plans}
    for burn in (burn for plan in plans for burn in plan.burns if burn.path not in known):
        raise arc.error(burn.path, "is chosen together with another burn. Give it a `design` table of its own.")
    return [replace(plan, burns=[known[burn.path] for burn in plan.burns]) for plan in plans]


def target_reference(arc: Arc, plans: list[Plan]) -> tuple[TrialPropagation, dict[str, AimTable]]:
    """Design each burn in turn, without errors. A flyby with no `aim` is held where the arc as written has it."""
    if arc.spacecraft.encounter and not arc.spacecraft.position.value:
        raise arc.error("spacecraft.encounter", "would move with every burn. Give a position and a velocity instead.")
    dynamics = build_problem(arc.override(WITHOUT_DATA)).dynamics
    values, dvs_km_s = dynamics.prior_values(), {plan.burns[0]: plan.burns[0].written_km_s for plan in plans}
    targets = {plan.target_name: arc.targets[plan.target_name] for plan in plans}
    propagators = {
        name: TrialPropagator(dynamics, values, end_s=each.near + each.window - arc.epoch)
        for name, each in targets.items()
    }
    aims = {
        name: each.aim or AtFlyby(propagators[name].propagate(dvs_km_s), name).as_aim()
        for name, each in targets.items()
    }
    for plan in plans:
        propagator, aim = propagators[plan.target_name], aims[plan.target_name]
        solved = correct(propagator, plan, first_iterate(propagator, plan, aim, dvs_km_s))
        dvs_km_s = dict(solved.propagation.dvs_km_s)
    return solved.propagation, aims


def reference_arc(arc: Arc, reference: TrialPropagation) -> Arc:
    """The arc with the designed burns, as if its file had them, so that its simulated tracking follows them."""
    changes: dict[str, object] = {burn.path: burn.rewritten(arc, dv) for burn, dv in reference.dvs_km_s.items()}
    if arc.simulation is not None:
        kept = {key: value for key, value in arc.source.document["simulation"].items() if key != "truth"}
        changes["simulation"] = {**kept, "replace": True, "draw": False}
    source = arc.override(changes, "design").source
    return build_arc(replace(source, written=source.document))


@dataclass(frozen=True)
class Node:
    """A point of the reference at which a departure from it is held: a burn, or a closest approach."""

    time_s: float
    state: Floats
    """Barycentric J2000."""


class ReferenceLeg:
    """The way to one flyby. A departure is the change in the state at the reference's closest approach."""

    def __init__(self, reference: TrialPropagation, plans: list[Plan], aim: AimTable, before: Node | None) -> None:
        self.plans, self.name, self._reference = plans, plans[0].target_name, reference
        self.arrival = AtFlyby(reference, self.name)
        flyby, target = self.arrival.flyby, reference.dynamics.arc.targets[self.name]
        self._body_state = reference.trajectory.states(flyby.body, flyby.time_s)[0]
        self._gm = float(reference.values[f"bodies.{flyby.body}.gm"][0])
        self._pole = b_plane_pole(target.pole, reference.dynamics.system, flyby.body, target.near)
        self.burns = [plan.burns[0] for plan in plans]
        self.nodes = [self._node(time_s) for time_s in (*map(self._burn_time_s, self.burns), flyby.time_s)]
        self.before = before
        """The last flyby that was aimed at."""
        self.to_flyby = [np.eye(6)]
        """From each node."""
        for start, end in reversed(list(pairwise(self.nodes))):
            self.to_flyby.insert(0, self.to_flyby[0] @ self._transition(start, end))
        self.from_before = self.to_flyby[0] @ self._transition(before, self.nodes[0]) if before else np.zeros((6, 6))
        self.by_state = _differences(self.quantities)
        """The partials of QUANTITIES."""
        self.aim_rows = self.arrival.conditions(aim).rows
        """On QUANTITIES: what the aim holds fixed."""
        self.miss_rows_km = self.aim_rows * np.where(np.arange(len(QUANTITIES)) == TCA, self.arrival.values[V_INF], 1.0)
        """The same, with the time as a distance."""
        self.dvs_km_s = {burn: j2000_from_burn_axes(reference, burn) @ reference.dvs_km_s[burn] for burn in self.burns}
        self.kept_km_s = {burn: j2000_from_burn_axes(reference, burn) @ burn.kept_km_s for burn in self.burns}

    def by_burn(self, burn: DesignBurn) -> Floats:
        """(6, 3): the departure that a J2000 Δv makes."""
        return self.to_flyby[self.burns.index(burn)][:, 3:]

    def quantities(self, departure: Floats) -> Floats:
        """QUANTITIES in full, from the osculating conic, with the times and altitude less a constant."""
        conic = osculating_hyperbola(self.nodes[-1].state - self._body_state + departure, self._gm, self._pole)
        times_s = conic.linearized_time_s(self._gm), conic.time_to_periapsis_s
        return np.array([*conic.axes[1:] @ conic.b_km, *times_s, conic.periapsis_km, conic.v_inf_km_s])

    def propagate(self, start: Node, end: Node, offset: Floats) -> Floats:
        """In the full model, an offset from the reference at one node, as an offset at a later one."""
        dynamics, values = self._reference.dynamics, self._reference.values
        return dynamics.state_after(values, start.state + offset, start.time_s, end.time_s) - end.state

    def _transition(self, start: Node, end: Node) -> Floats:
        """Node by node. Taken from the epoch, each flyby would multiply its rounding errors by a thousand."""
        return _differences(lambda offset: self.propagate(start, end, offset))

    def _node(self, time_s: float) -> Node:
        return Node(time_s, self._reference.trajectory.states(SPACECRAFT, time_s)[0])

    def _burn_time_s(self, burn: DesignBurn) -> float:
        """A change to a burn acts as an impulse: in the middle of a finite one, and just after an impulsive one."""
        dynamics = self._reference.dynamics
        lengths_s = [float(each.edges_s[-1]) for each in dynamics.thrusting.segments if each.path == burn.path]
        return burn.tdb_s - dynamics.arc.epoch + max(sum(lengths_s) / 2, 0.01)


def _differences(function: Callable[[Floats], Floats]) -> Floats:
    return np.column_stack([function(step) - function(-step) for step in np.diag(_STEPS)]) / (2 * _STEPS)


def reference_legs(reference: TrialPropagation, plans: list[Plan], aims: dict[str, AimTable]) -> list[ReferenceLeg]:
    legs: list[ReferenceLeg] = []
    for name, aim in aims.items():
        own = [plan for plan in plans if plan.target_name == name]
        legs.append(ReferenceLeg(reference, own, aim, legs[-1].nodes[-1] if legs else None))
    return legs
