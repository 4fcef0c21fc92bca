"""One flight of the spacecraft: runs of compiled steps, with the impulses between them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError, TrajectoryError
from odp.core.parameters import Values
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.force import Nodes
from odp.dynamics.forces import drag
from odp.dynamics.forces.maneuvers import VelocityImpulse
from odp.dynamics.forces.total import accelerate
from odp.dynamics.propagation.collocation import STAGES
from odp.dynamics.propagation.integrator import FLYING, LOST, Propagator, Steps, fly
from odp.dynamics.scene import look
from odp.dynamics.trajectory import oriented
from odp.ephemeris.spk import describe_spans

_RUN_STEPS, _MOST_STEPS = 512, 2_000_000
_FIRST_STEP_S = 1000.0


def jump_time_s(jump: VelocityImpulse, values: Values, epoch_tdb_s: float) -> float:
    return max(0.0, float(values[jump.time.path][0] - epoch_tdb_s))


def jump_km_s(jump: VelocityImpulse, values: Values, nodes: Nodes) -> Floats:
    """(times, 3): an impulse's J2000 Δv, were it applied at each of these nodes."""
    return to_j2000(jump.dv_km_s.frame, jump.dv_km_s.center, *nodes) @ jump.dv_km_s.of(values)


def fly_through(
    arc: Arc,
    flight: Propagator,
    jumps: Sequence[VelocityImpulse],
    values: Values,
    span_s: tuple[float, float],
    state: Floats,
) -> tuple[Steps, int]:
    """Fly from the first time to the second, forward or back. Return the steps, and FLYING or the body hit.

    A state is the one that starts its step. Impulses act from the earlier time up to, but not at, the later.
    """
    (start_s, end_s), sense = span_s, 1 if span_s[1] > span_s[0] else -1
    at: dict[float, list[VelocityImpulse]] = defaultdict(list)
    for jump in jumps:
        if min(span_s) <= (time_s := jump_time_s(jump, values, arc.epoch)) < max(span_s):
            at[time_s].append(jump)
    breaks_s = np.concatenate([flight.models.thrust.edges_s, flight.attitude.breaks_s, flight.world.mass_times_s])
    breaks_s = np.unique(sense * breaks_s)
    runs: list[Steps] = []
    now_s, step_s, ending = start_s, _FIRST_STEP_S, FLYING
    for goal_s in sorted({start_s, end_s, *at}, reverse=sense < 0):
        while now_s != goal_s and ending == FLYING:
            ahead = slice(np.searchsorted(breaks_s, sense * now_s, "right"), np.searchsorted(breaks_s, sense * goal_s))
            run = Steps(np.empty(_RUN_STEPS + 1), np.empty((_RUN_STEPS + 1, 6)), np.empty((_RUN_STEPS, STAGES, 3)))
            run.knots_s[0], run.states[0] = now_s, state
            taken, step_s, ending = fly(flight, np.append(sense * breaks_s[ahead], goal_s), step_s, run)
            runs.append(Steps(*(part[:taken].copy() for part in run)))
            now_s, state = run.knots_s[taken], run.states[taken]
            if ending == LOST or len(runs) - len(at) > _MOST_STEPS / _RUN_STEPS:
                raise _lost(arc, flight, now_s + sense * 1e-3, state, "a force")
        if ending == FLYING and goal_s in at:
            state = _jumped(arc, flight, at[goal_s], values, goal_s, state, sense)
    runs.append(Steps(np.array([now_s]), state[None], np.empty((0, STAGES, 3))))
    return Steps(*map(np.concatenate, zip(*runs, strict=True))), ending


def _jumped(
    arc: Arc,
    flight: Propagator,
    jumps: Sequence[VelocityImpulse],
    values: Values,
    time_s: float,
    state: Floats,
    sense: int,
) -> Floats:
    """The state across simultaneous impulses. Their axes are those of the state before them."""
    scene, before = look(flight.world, time_s, np.zeros(1)), state
    for _ in range(1 if sense > 0 else 6):
        nodes = oriented(flight.attitude, scene, before[None].copy())
        changes = [jump_km_s(jump, values, nodes)[0] for jump in jumps]
        for jump, change in zip(jumps, changes, strict=True):
            if np.isnan(change).any():
                raise _lost(arc, flight, time_s, state, jump.path)
        before = state + sense * np.concatenate([np.zeros(3), np.sum(changes, axis=0)])
    return before


def _lost(arc: Arc, flight: Propagator, time_s: float, state: Floats, what: str) -> InputError:
    when = format_time(arc.epoch + time_s)
    nodes = oriented(flight.attitude, look(flight.world, time_s, np.zeros(1)), state[None].copy())
    as_flown, if_oriented = np.zeros((2, 1, 3))
    accelerate(flight.models, *nodes, as_flown)
    accelerate(flight.models, nodes.scene, nodes.states, np.eye(3).reshape(1, 9), if_oriented)
    is_needed = what != "a force" or np.isnan(as_flown).any()
    if is_needed and np.isnan(nodes.attitudes).any() and np.isfinite(if_oriented).all():
        needs = what if what != "a force" else _needing_attitude(flight, nodes)
        return arc.error(
            "attitude",
            f"{needs} needs the spacecraft's attitude at {when}, and there is a gap. The attitude covers "
            f"{_coverage(arc, flight)}. Add a CK or a rule for that time.",
        )
    return TrajectoryError(
        f"{arc.source.path}: the integration cannot go on at {when}. Check the states and forces there."
    )


def _needing_attitude(flight: Propagator, nodes: Nodes) -> str:
    pull = np.zeros((1, 3))
    drag.accelerate(flight.models.drag, *nodes, pull)
    return "drag" if np.isnan(pull).any() else "thrust on the spacecraft's axes"


def _coverage(arc: Arc, flight: Propagator) -> str:
    """A rule with no start or no end is shown as far as the arc goes."""
    rules_s = np.nan_to_num(flight.attitude.spans_s, neginf=0.0, posinf=flight.world.bodies.knots_s[-1])
    spans_s = np.vstack([flight.attitude.samples.spans_s, rules_s])
    return describe_spans([(start, end) for start, end in arc.epoch + spans_s])
