"""Cuts a linearized arc into the filter's stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.partials.sensitivity import Sensitivity, Window
from odp.estimation.filter.srif import STATE, Block, Stage

_STAGE_NUMBERS = 36
"""About how many stochastic numbers a stage takes. Fewer make more stages; more make each one slower."""
_BLOCK_ROWS = 4096
_KEPT_PARTIALS = 30_000_000
"""Above this many numbers, partials are made again for each pass instead of being kept."""


@dataclass(frozen=True)
class Staging:
    starts_s: Floats
    stages: list[Stage]
    physical: list[Floats]
    """For each stage, from its variables to the spacecraft's state at its start and its live accelerations."""


def craft_span_s(gradient: Gradient, end_s: float) -> tuple[Floats, Floats]:
    """The first and last time at which each row needs the spacecraft; 0 if it does not."""
    own = gradient.bodies == CRAFT
    last_s = np.where(own, gradient.times_s, 0.0).max(axis=1, initial=0.0)
    first_s = np.where(own, gradient.times_s, last_s[:, None]).min(axis=1, initial=np.inf)
    inside_s = np.nextafter(end_s, 0.0)
    return np.clip(first_s, 0.0, inside_s), np.clip(last_s, 0.0, inside_s)


def cut_stages(sensitivity: Sensitivity, gradient: Gradient, until_s: float = np.inf) -> Staging:
    """A row belongs to the stage in which it starts. The batches that it reaches into are live there too.

    Batches that start after `until_s` are in no stage.
    """
    batches = sensitivity.batches
    staged = batches.starts_s <= until_s
    stride = max(_STAGE_NUMBERS, sensitivity.width // 2)
    starts_s = np.unique(np.append(0.0, np.sort(batches.starts_s[staged])[stride::stride]))
    first_s, last_s = craft_span_s(gradient, sensitivity.knots_s[-1])
    order = np.argsort(first_s, kind="stable")
    groups = np.split(order, np.searchsorted(first_s[order], starts_s[1:]))
    keep = len(gradient) * (sensitivity.width + stride) < _KEPT_PARTIALS
    stages, physical = [], []
    carried, kept, reach_s = np.zeros((STATE, STATE)), np.empty(0, dtype=np.int64), 0.0
    for start_s, end_s, rows in zip(starts_s, np.append(starts_s[1:], np.inf), groups, strict=True):
        reach_s = max(reach_s, end_s, last_s[rows].max(initial=0.0))
        live = np.flatnonzero(staged & (batches.ends_s > start_s) & (batches.starts_s <= reach_s))
        scales = np.append(np.ones(STATE), batches.sigmas_km_s2[live])
        response = np.zeros((STATE, STATE + len(live)))
        response[:, np.r_[:STATE, STATE + np.searchsorted(live, kept)]] = carried
        window = sensitivity.window(start_s, reach_s, live, response)
        physical.append(np.vstack([response, np.eye(len(scales))[STATE:]]) * scales)
        finished = batches.ends_s[live] <= end_s
        at_end = window.inputs[sensitivity.step_at(end_s) - window.first_step, :STATE]
        rotation, root = np.linalg.qr(
            (at_end * scales)[:, np.append(np.ones(STATE, bool), finished)].T, mode="complete"
        )
        stages.append(Stage(live, finished, rotation, _blocks(sensitivity, gradient, rows, window, scales, keep)))
        carried, kept = np.hstack([root[:STATE].T, at_end[:, STATE:][:, ~finished]]), live[~finished]
    return Staging(starts_s, stages, physical)


def _blocks(
    sensitivity: Sensitivity, gradient: Gradient, rows: Ints, window: Window, scales: Floats, keep: bool
) -> Callable[[], Iterator[Block]]:
    def block(first: int) -> Block:
        some = rows[first : first + _BLOCK_ROWS]
        constant, varying = sensitivity.design(gradient.rows(some), window)
        return Block(some, constant, varying * scales)

    make = cache(block) if keep else block
    return lambda: map(make, range(0, len(rows), _BLOCK_ROWS))
