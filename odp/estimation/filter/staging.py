"""Cuts a linearized arc into the filter's stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Ints, Mask
from odp.core.errors import InputError
from odp.core.limits import MAX_STAGE_ENTRIES
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.partials.sensitivity import Batches, Sensitivity, Window
from odp.estimation.filter.local import column_spans
from odp.estimation.filter.normal_points import DenseData, Runs
from odp.estimation.filter.srif import STATE, Block, Stage

_STAGE_NUMBERS = 36
"""About how many stochastic and local numbers a stage takes. Fewer make more stages; more make each one slower."""
_BLOCK_ROWS = 4096
_KEPT_PARTIALS = 30_000_000
"""Above this many numbers, partials are made again for each pass instead of being kept."""


@dataclass(frozen=True)
class Staging:
    starts_s: Floats
    stages: list[Stage]
    physical: list[Floats]
    """For each stage, from its variables to the spacecraft's state at its start and its live accelerations."""

    def batches(self, number: int) -> Ints:
        """A stage's live numbers, but for the local ones."""
        return self.stages[number].live[: len(self.physical[number]) - STATE]


def craft_span_s(gradient: Gradient, end_s: float) -> tuple[Floats, Floats]:
    """The first and last time at which each row needs the spacecraft; 0 if it does not."""
    own = gradient.bodies == CRAFT
    last_s = np.where(own, gradient.times_s, 0.0).max(axis=1, initial=0.0)
    first_s = np.where(own, gradient.times_s, last_s[:, None]).min(axis=1, initial=np.inf)
    inside_s = np.nextafter(end_s, 0.0)
    return np.clip(first_s, 0.0, inside_s), np.clip(last_s, 0.0, inside_s)


def cut_stages(
    sensitivity: Sensitivity,
    gradient: Gradient,
    until_s: float = np.inf,
    local: sparse.csr_array | None = None,
    series: Ints | None = None,
) -> Staging:
    """A row belongs to the stage in which it starts. The batches that it reaches into are live there too.

    Batches that start after `until_s` are in no stage. `local` has the rows' partials for local numbers, in units of
    their sigmas. Those are counted after the batches, and are live from the stage of their first row to their last's.
    Dense rows that share a number of `series` are packed.
    """
    batches, knots_s = sensitivity.batches, sensitivity.knots_s
    local = sparse.csr_array((len(gradient), 0)) if local is None else local
    staged, stride = batches.starts_s <= until_s, _STAGE_NUMBERS
    first_s, last_s = craft_span_s(gradient, knots_s[-1])
    entries_s, exits_s = np.clip(column_spans(local, first_s), 0.0, first_s.max(initial=0.0))
    cuts_s = np.unique(np.append(0.0, np.sort(np.append(batches.starts_s[staged], entries_s))[stride::stride]))
    entries, exits = (
        np.searchsorted(cuts_s, each, "right") - 1 for each in (entries_s, np.maximum(entries_s, exits_s))
    )
    # The state is carried from knot to knot, so stages within one step of the integrator share their start.
    starts_s = sensitivity.step_starts_s(cuts_s)
    order = np.argsort(first_s, kind="stable")
    groups = np.split(order, np.searchsorted(first_s[order], cuts_s[1:]))
    _check_size(batches, staged, starts_s, [last_s[rows].max(initial=0.0) for rows in groups])
    edges_s = np.unique(np.concatenate([knots_s, batches.starts_s, batches.ends_s])) if series is not None else knots_s
    dense = None if series is None else DenseData(series, gradient.times_s, [gradient.direct, local], knots_s, edges_s)
    groups_and_runs = [dense.split(rows) if dense else (rows, []) for rows in groups]
    keep = sum(len(plain) for plain, _ in groups_and_runs) * (sensitivity.width + stride) < _KEPT_PARTIALS
    stages, physical, live_batches = [], [], _LiveBatches(batches, staged)
    carried, kept, reach_s = np.zeros((STATE, STATE)), np.empty(0, dtype=np.int64), 0.0
    for number, (start_s, end_s, rows) in enumerate(
        zip(starts_s, np.append(starts_s[1:], np.inf), groups, strict=True)
    ):
        reach_s = max(reach_s, end_s, last_s[rows].max(initial=0.0))
        live, own = live_batches.between(start_s, reach_s), np.flatnonzero((entries <= number) & (number <= exits))
        scales = np.append(np.ones(STATE), batches.sigmas_km_s2[live])
        response = np.zeros((STATE, STATE + len(live)))
        response[:, np.r_[:STATE, STATE + np.searchsorted(live, kept)]] = carried
        window = sensitivity.window(start_s, reach_s, live, response)
        physical.append(np.zeros((len(scales), len(scales) + len(own))))
        physical[-1][:, : len(scales)] = np.vstack([response, np.eye(len(scales))[STATE:]]) * scales
        finished, passed = batches.ends_s[live] <= end_s, exits[own] == number
        at_end = window.inputs[sensitivity.step_at(end_s) - window.first_step, :STATE]
        folded, upper = np.linalg.qr((at_end * scales)[:, np.append(np.ones(STATE, bool), finished)].T, mode="complete")
        rotation = np.eye(len(folded) + int(passed.sum()))
        rotation[: len(folded), : len(folded)] = folded
        blocks = _blocks(sensitivity, gradient, *groups_and_runs[number], window, scales, (local, own), keep)
        stages.append(Stage(np.append(live, len(staged) + own), np.append(finished, passed), rotation, blocks))
        carried, kept = np.hstack([upper[:STATE].T, at_end[:, STATE:][:, ~finished]]), live[~finished]
    return Staging(starts_s, stages, physical)


def _check_size(batches: Batches, staged: Mask, starts_s: Floats, reaches_s: list[float]) -> None:
    """The filter keeps a few matrices for each stage, whose side is the number of batches that its rows span."""
    reach_s = np.maximum.accumulate(np.maximum(reaches_s, np.append(starts_s[1:], np.inf)))
    begun = np.searchsorted(np.sort(batches.starts_s[staged]), reach_s, "right")
    live = STATE + begun - np.searchsorted(np.sort(batches.ends_s[staged]), starts_s, "right")
    if live @ live.astype(float) > MAX_STAGE_ENTRIES:
        raise InputError(
            "stochastics: so many batches lie within each count of the data that the filter would need over 4 GB. "
            "Lengthen the batches, or shorten the counts."
        )


class _LiveBatches:
    """Finds those of each stage in turn, without looking through them all."""

    def __init__(self, batches: Batches, staged: Mask) -> None:
        self._waiting = np.flatnonzero(staged)[np.argsort(batches.starts_s[staged], kind="stable")]
        self._starts_s, self._ends_s = batches.starts_s[self._waiting], batches.ends_s
        self._live, self._entered = np.empty(0, dtype=np.int64), 0

    def between(self, start_s: float, end_s: float) -> Ints:
        entered = int(np.searchsorted(self._starts_s, end_s, "right"))
        live = np.append(self._live, self._waiting[self._entered : entered])
        self._live, self._entered = np.sort(live[self._ends_s[live] > start_s]), entered
        return self._live


def _blocks(
    sensitivity: Sensitivity,
    gradient: Gradient,
    rows: Ints,
    packed: list[tuple[Ints, Runs]],
    window: Window,
    scales: Floats,
    local: tuple[sparse.csr_array, Ints],
    keep: bool,
) -> Callable[[], Iterator[Block]]:
    """`local` is the partials for all the local numbers, and which of them are live."""

    def design(some: Ints) -> Block:
        (constant, varying), (partials, live) = sensitivity.design(gradient.rows(some), window), local
        if len(live):
            return Block(some, constant, np.hstack([varying * scales, partials[some][:, live].toarray()]))
        return Block(some, constant, varying * scales)

    def plain_block(first: int) -> Block:
        return design(rows[first : first + _BLOCK_ROWS])

    @cache
    def packed_block(number: int) -> Block:
        some, runs = packed[number]
        at_nodes = design(some[runs.nodes])
        return Block(some, runs.coefficients(at_nodes.constant), runs.coefficients(at_nodes.varying), runs)

    make = cache(plain_block) if keep else plain_block
    return lambda: chain(map(make, range(0, len(rows), _BLOCK_ROWS)), map(packed_block, range(len(packed))))
