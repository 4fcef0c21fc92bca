"""How long an arc is, and how many of each thing it would make. Past a stated limit it is refused, before any work."""

import math
from typing import TYPE_CHECKING

from odp.core.constants import DAY_S
from odp.core.limits import (
    MAX_ARC_DAYS,
    MAX_ATTITUDE_SAMPLES,
    MAX_BATCHES,
    MAX_POSITIONS,
    MAX_SCANNED_NUMBERS,
    MAX_SIMULATED_POINTS,
    MAX_STOCHASTIC_NUMBERS,
)

if TYPE_CHECKING:
    from odp.arc.fields import Span
    from odp.arc.schema import Arc

_CUTOFF_REACH_S = 30 * DAY_S
"""A cut-off further than this past the data only means "use it all", and is not propagated to."""


def arc_end_s(arc: "Arc", data_end_s: float | None) -> float:
    """How far the trajectory runs: through the data, the targets, `end`, and a cut-off near the data."""
    ends = [target.near + target.window for target in arc.targets.values()]
    ends += [each.near + each.window for each in arc.occultations.values()]
    ends += [arc.end or arc.epoch, arc.spacecraft.encounter.time if arc.spacecraft.encounter else arc.epoch]
    if arc.cutoff is not None and (data_end_s is None or arc.cutoff - arc.epoch < data_end_s + _CUTOFF_REACH_S):
        ends.append(arc.cutoff)
    end_s = max(max(ends) - arc.epoch, data_end_s or 0.0, 1.0)
    if end_s > MAX_ARC_DAYS * DAY_S:
        raise arc.error("cutoff", f"the arc would be over {MAX_ARC_DAYS} days long, the limit. Set an earlier cutoff.")
    return end_s


def simulation_end_s(arc: "Arc") -> float:
    """When a simulated arc's tracking ends."""
    end = (arc.simulation.end if arc.simulation else None) or arc.cutoff
    return arc_end_s(arc, None) if end is None else end - arc.epoch


def check_sizes(arc: "Arc", data_end_s: float | None = 0.0) -> None:
    """Until the data have been read, their end is taken to be as early as it can be."""
    if arc.simulation and (data_end_s := max(simulation_end_s(arc), 0.0)) > MAX_ARC_DAYS * DAY_S:
        raise arc.error(
            "simulation.end", f"is more than {MAX_ARC_DAYS} days after the epoch, the limit. Check the year."
        )
    end_s = arc_end_s(arc, data_end_s)

    def length_s(span: "Span") -> float:
        start_s, stop_s = span.limits_s(arc.epoch)
        return max(min(stop_s, end_s) - max(start_s, 0.0), 0.0)

    batches = {f"stochastics.{name}.batch": length_s(each) / each.batch for name, each in arc.stochastics.items()}
    for key, count in batches.items():
        _check_total(arc, {key: count}, MAX_BATCHES, "batches")
    if arc.has_data:
        axes = (1 if each.direction else sum(sigma > 0 for sigma in each.sigma) for each in arc.stochastics.values())
        numbers = {key: count * each for (key, count), each in zip(batches.items(), axes, strict=True)}
        _check_total(arc, numbers, MAX_STOCHASTIC_NUMBERS, "numbers to estimate")
        if arc.filter.scan:
            _check_total(arc, numbers, MAX_SCANNED_NUMBERS, "numbers to estimate with filter.scan on")
    for name, table in arc.positions.items():
        _check_total(arc, {f"positions.{name}.interval": length_s(table) / table.interval}, MAX_POSITIONS, "points")
    if arc.attitude.ck:
        _check_total(arc, {"attitude.ck_step": end_s / arc.attitude.ck_step}, MAX_ATTITUDE_SAMPLES, "samples")
    if (simulation := arc.simulation) is not None:
        days = math.ceil(min(length_s(simulation), max(simulation_end_s(arc), 0.0)) / DAY_S)
        daily_s = days * simulation.pass_length * bool(simulation.stations)
        points = {"simulation.doppler_count": daily_s / simulation.doppler_count}
        for name, extra in simulation.passes.items():
            key = f"simulation.passes.{name}.doppler_count" if extra.doppler_count else "simulation.doppler_count"
            points[key] = points.get(key, 0.0) + length_s(extra) / (extra.doppler_count or simulation.doppler_count)
        tracked_s = daily_s + sum(map(length_s, simulation.passes.values()))
        points["simulation.range_interval"] = tracked_s / simulation.range_interval
        _check_total(arc, points, MAX_SIMULATED_POINTS, "points")


def _check_total(arc: "Arc", counts: dict[str, float], limit: int, things: str) -> None:
    """Blame the key that makes the most."""
    if (total := sum(counts.values())) > limit:
        raise arc.error(
            max(counts, key=counts.__getitem__),
            f"makes {total:,.0f} {things}, and the limit is {limit:,}. Lengthen it, or shorten the arc.",
        )
