"""One propagation of the spacecraft: runs of compiled steps, with the impulses between them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError, TrajectoryError
from odp.core.parameters import Values
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.environment.system import System
from odp.dynamics.force import Nodes
from odp.dynamics.forces import drag
from odp.dynamics.forces.maneuvers import VelocityImpulse
from odp.dynamics.propagation.collocation import STAGES
from odp.dynamics.propagation.integrator import FAILED, RUNNING, Propagator, Stepper, Steps, integrate
from odp.dynamics.scene import sample
from odp.dynamics.trajectory import oriented
from odp.ephemeris.spk import describe_spans

_RUN_STEPS, _MOST_STEPS = 512, 2_000_000
_FIRST_STEP_S = 1000.0


def impulse_time_s(impulse: VelocityImpulse, values: Values, epoch_tdb_s: float) -> float:
    return max(0.0, float(values[impulse.time.path][0] - epoch_tdb_s))


def impulse_km_s(impulse: VelocityImpulse, values: Values, nodes: Nodes) -> Floats:
    """(times, 3): an impulse's J2000 Δv, were it applied at each of these nodes."""
    return to_j2000(impulse.dv_km_s.frame, impulse.dv_km_s.center, *nodes) @ impulse.dv_km_s.of(values)


def propagate_span(
    system: System,
    propagator: Propagator,
    impulses: Sequence[VelocityImpulse],
    values: Values,
    span_s: tuple[float, float],
    state: Floats,
) -> tuple[Steps, int]:
    """Propagate from the first time to the second, forward or back. Return the steps, and RUNNING or the body hit.

    A state is the one that starts its step. Impulses act from the earlier time up to, but not at, the later.
    """
    (start_s, end_s), sense = span_s, 1 if span_s[1] > span_s[0] else -1
    at: dict[float, list[VelocityImpulse]] = defaultdict(list)
    for impulse in impulses:
        if min(span_s) <= (time_s := impulse_time_s(impulse, values, system.epoch_tdb_s)) < max(span_s):
            at[time_s].append(impulse)
    breaks_s = np.concatenate(
        [propagator.forces.breaks_s, propagator.attitude.breaks_s, propagator.environment.mass_times_s]
    )
    breaks_s = np.unique(sense * breaks_s)
    stepper, runs = Stepper.of(propagator), list[Steps]()
    now_s, step_s, ending = start_s, _FIRST_STEP_S, RUNNING
    for goal_s in sorted({start_s, end_s, *at}, reverse=sense < 0):
        while now_s != goal_s and ending == RUNNING:
            ahead = slice(np.searchsorted(breaks_s, sense * now_s, "right"), np.searchsorted(breaks_s, sense * goal_s))
            run = Steps(np.empty(_RUN_STEPS + 1), np.empty((_RUN_STEPS + 1, 6)), np.empty((_RUN_STEPS, STAGES, 3)))
            run.knots_s[0], run.states[0] = now_s, state
            taken, step_s, ending = integrate(stepper, np.append(sense * breaks_s[ahead], goal_s), step_s, run)
            runs.append(Steps(*(part[:taken].copy() for part in run)))
            now_s, state = run.knots_s[taken], run.states[taken]
            if ending == FAILED or len(runs) - len(at) > _MOST_STEPS / _RUN_STEPS:
                raise _failure(system, propagator, now_s + sense * 1e-3, state)
        if ending == RUNNING and goal_s in at:
            state = _across_impulses(system, propagator, at[goal_s], values, goal_s, state, sense)
    runs.append(Steps(np.array([now_s]), state[None], np.empty((0, STAGES, 3))))
    return Steps(*map(np.concatenate, zip(*runs, strict=True))), ending


def _across_impulses(
    system: System,
    propagator: Propagator,
    impulses: Sequence[VelocityImpulse],
    values: Values,
    time_s: float,
    state: Floats,
    sense: int,
) -> Floats:
    """The state across simultaneous impulses. Their axes are those of the state before them."""
    scene, before = sample(propagator.environment, time_s, np.zeros(1)), state
    for _ in range(1 if sense > 0 else 6):
        nodes = oriented(propagator.attitude, scene, before[None].copy())
        changes = [impulse_km_s(impulse, values, nodes)[0] for impulse in impulses]
        for impulse, change in zip(impulses, changes, strict=True):
            if np.isnan(change).any():
                raise _failure(system, propagator, time_s, state, impulse)
        before = state + sense * np.concatenate([np.zeros(3), np.sum(changes, axis=0)])
    return before


def _failure(
    system: System, propagator: Propagator, time_s: float, state: Floats, impulse: VelocityImpulse | None = None
) -> InputError:
    """Why the forces, or an impulse, are not a number there."""
    when = format_time(system.epoch_tdb_s + time_s)
    nodes = oriented(propagator.attitude, sample(propagator.environment, time_s, np.zeros(1)), state[None].copy())
    undefined = propagator.forces.undefined(nodes)
    if_oriented = propagator.forces.undefined(nodes._replace(attitudes=np.eye(3).reshape(1, 9)))
    if (impulse or undefined) and np.isnan(nodes.attitudes).any() and not if_oriented:
        in_drag = any(isinstance(force, drag.Drag) for force in undefined)
        needs = impulse.path if impulse else "drag" if in_drag else "thrust on the spacecraft's axes"
        return system.provenance.error(
            "attitude",
            f"{needs} needs the spacecraft's attitude at {when}, and there is a gap. The attitude covers "
            f"{_coverage(system, propagator)}. Add a CK or a rule for that time.",
        )
    return TrajectoryError(
        f"{system.provenance.file}: the integration cannot go on at {when}. Check the states and forces there."
    )


def _coverage(system: System, propagator: Propagator) -> str:
    """A rule with no start or no end is shown as far as the arc goes."""
    rules_s = np.nan_to_num(propagator.attitude.spans_s, neginf=0.0, posinf=propagator.environment.bodies.knots_s[-1])
    spans_s = np.vstack([propagator.attitude.samples.spans_s, rules_s])
    return describe_spans([(start, end) for start, end in system.epoch_tdb_s + spans_s])
