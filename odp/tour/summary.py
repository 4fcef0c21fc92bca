"""Many solutions as one tour, and what they say that the next arc should assume."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from odp.arc.tables.maneuver import Engine
from odp.core.constants import DAY_S, MM_PER_KM
from odp.core.errors import InputError
from odp.estimation.iteration import one_thread
from odp.maneuvers.scoring import Score, score_flyby
from odp.planning.timeline import Event, planet_conjunctions
from odp.results.types import BPlaneResult, Interval
from odp.tour.digest import Digest
from odp.tour.members import Member, TourSource, read_members
from odp.tour.pooling import likeliest_sigmas, weight_factor
from odp.tour.results import (
    BatchStatistics,
    Dated,
    GatesFit,
    History,
    PassNoise,
    Pooled,
    ReconstructedBurn,
    ResidualSample,
    RtnSigmas,
    StationNoise,
    TourFlyby,
    TourSummary,
)

_SAME_FLYBY_S = DAY_S / 2
_FEWEST_BURNS = 5
"""With fewer, the likelihood's limits on four sigmas are too rough to act on."""
_GATES_SCALES = np.array([5e-6, 5e-3, 5e-6, 5e-3])
_GATES_UNITS = {
    "fixed": (1e-6, "mm/s"),
    "proportional": (0.01, "%"),
    "pointing_fixed": (1e-6, "mm/s"),
    "pointing": (1e-3, "mrad"),
}
_Item = TypeVar("_Item", Dated, PassNoise, ReconstructedBurn)
_Series = TypeVar("_Series", BatchStatistics, ResidualSample, RtnSigmas)


class _Stretch(NamedTuple):
    """An arc's own part of the tour. It ends where the next arc starts, so that nothing counts twice."""

    member: Member
    digest: Digest
    end_tdb_s: float


def summarize_tour(sources: Iterable[TourSource], progress: Callable[[str], None] | None = None) -> TourSummary:
    """Gather the solutions of one tour, score their deliveries, and pool what the next arc should assume.

    Each source is a solution, a design, an arc, or the path of one. A result whose data end before a flyby is a
    delivery of it. An arc is fitted, and fitted again at the cut-off of the last burn before each of its flybys.
    """
    if isinstance(sources, str | Path) or not isinstance(sources, Iterable):
        raise InputError(f"odp.summarize_tour takes a list of solutions, not one {type(sources).__name__}.")
    with one_thread():
        members = read_members(sources, progress or (lambda _: None))
    fits = [(each, each.digest) for each in members if each.digest]
    if not fits:
        raise InputError("a tour needs at least one solution that has data. Give the folders that `odp run` wrote.")
    ends = [*(member.arc.epoch_tdb_s for member, _ in fits[1:]), math.inf]
    stretches = [_Stretch(*fit, end_tdb_s) for fit, end_tdb_s in zip(fits, ends, strict=True)]
    encounters = _encounters(members)
    scores = [each.score for each in encounters.values() if each.score]
    passes = _listed(stretches, lambda digest: [noise for noise, _ in digest.passes])
    return TourSummary(
        spacecraft=members[0].spacecraft,
        planet=members[0].planet,
        simulated=any(each.flybys.simulated for each in members),
        converged=all(each.flybys.converged for each in members),
        trusted=all(each.member.arc.trusted for each in stretches),
        arcs=[each.member.arc for each in stretches],
        encounters=encounters,
        mean_squared_sigmas=float(np.mean([each.sigmas**2 for each in scores])) if scores else None,
        conjunctions=_conjunctions(members),
        stations=_stations(passes),
        passes=passes,
        range_biases_m=_listed(stretches, lambda digest: digest.range_biases_m),
        image_pointing_urad=_listed(stretches, lambda digest: digest.image_pointing_urad),
        small_forces_mm_s=_listed(stretches, lambda digest: digest.small_forces_mm_s),
        burns=_listed(stretches, lambda digest: digest.burns),
        rtn_sigmas=_joined(stretches, lambda digest: digest.rtn_sigmas),
        history=_history(stretches),
        stochastics=_joined(stretches, lambda digest: digest.stochastics),
        pooled=_pooled([each for each in stretches if each.member.arc.trusted]),
        warnings=[*_warnings(members), *_score_warnings(scores, members)],
        notes=list(_notes(members, encounters)),
        residuals=_joined(stretches, lambda digest: digest.residuals),
    )


def _listed(stretches: list[_Stretch], part: Callable[[Digest], Sequence[_Item]]) -> list[_Item]:
    items = [item for each in stretches for item in part(each.digest) if item.tdb_s < each.end_tdb_s]
    return sorted(items, key=lambda item: item.tdb_s)


def _joined(stretches: list[_Stretch], part: Callable[[Digest], dict[str, _Series]]) -> dict[str, _Series]:
    pieces: dict[str, list[tuple[_Series, float]]] = defaultdict(list)
    for each in stretches:
        for name, series in part(each.digest).items():
            pieces[name].append((series, each.end_tdb_s))

    def whole(parts: list[tuple[_Series, float]]) -> _Series:
        first = parts[0][0]
        columns = [key for key, value in vars(first).items() if isinstance(value, np.ndarray)]
        joined = {key: np.concatenate([getattr(s, key)[s.tdb_s < end] for s, end in parts]) for key in columns}
        return type(first)(**{**vars(first), **joined})

    return {name: whole(parts) for name, parts in pieces.items()}


def _conjunctions(members: list[Member]) -> list[Event]:
    """The arcs' own; and, in the gaps between the arcs, the planet's."""
    start_tdb_s, end_tdb_s = members[0].arc.epoch_tdb_s, max(each.arc.data_end_tdb_s for each in members)
    own, found = [event for each in members for event in each.conjunctions], list[Event]()
    for event in own + planet_conjunctions(members[0].catalog, start_tdb_s, end_tdb_s - start_tdb_s):
        if not any(e.tdb_s < (event.end_tdb_s or 0.0) and event.tdb_s < (e.end_tdb_s or 0.0) for e in found):
            found.append(event)
    return sorted(found, key=lambda event: event.tdb_s)


def _encounters(members: list[Member]) -> dict[str, TourFlyby]:
    """Each flyby as the latest arc that saw it has it. Two flybys that share a name are told apart by their dates."""
    seen: list[tuple[Member, str, BPlaneResult]] = []
    for member in (each for each in reversed(members) if each.digest):
        for name, flyby in member.flybys.targets.items():
            is_new = not any(_is_same(flyby, other) for _, _, other in seen)
            if member.has_seen(flyby) and is_new:
                seen.append((member, name, flyby))
    names = [name for _, name, _ in seen]
    return {
        label: _encounter(members, member, name, label)
        for member, name, flyby in sorted(seen, key=lambda each: each[2].tca_tdb_s.value)
        for label in [name if names.count(name) == 1 else f"{name} {flyby.tca[:16]}"]
    }


def _is_same(first: BPlaneResult, second: BPlaneResult) -> bool:
    return first.body == second.body and abs(first.tca_tdb_s.value - second.tca_tdb_s.value) < _SAME_FLYBY_S


def _encounter(members: list[Member], member: Member, name: str, label: str) -> TourFlyby:
    flyby, aim = member.flybys.targets[name], member.aims.get(name)
    deliveries = [
        (each, own)
        for each in members
        if not each.has_seen(flyby)
        for own in each.flybys.of_flyby(flyby, _SAME_FLYBY_S)
    ]
    score = lead_days = dispersion_km = None
    if deliveries:
        # Of two with the same data, a design is taken, since it has the burn's errors.
        last, own = max(deliveries, key=lambda pair: (round(pair[0].arc.data_end_tdb_s), bool(pair[0].flybys.burn)))
        score = score_flyby(own, last.flybys, member.flybys)
        score, lead_days = (
            score and replace(score, target=label),
            (flyby.tca_tdb_s.value - last.arc.data_end_tdb_s) / DAY_S,
        )
        variances = np.diag(last.flybys.targets[own].covariance) * [1.0, 1.0, flyby.v_inf_km_s.value**2]
        dispersion_km = float(np.sqrt(variances.sum()))
    return TourFlyby(
        arc=member.arc.name,
        flyby=flyby,
        tca_error_s=None if aim is None or aim.time is None else flyby.tca_tdb_s.value - aim.time,
        altitude_error_km=_altitude_error_km(flyby, aim.altitude if aim else None),
        lead_days=lead_days,
        dispersion_km=dispersion_km,
        score=score,
    )


def _altitude_error_km(flyby: BPlaneResult, aimed_km: float | None) -> float | None:
    """For an aim in the B-plane, from r = √(a² + b²) - a, where the impact radius gives a = μ/V∞²."""
    if aimed_km is None and flyby.aim is not None:
        axis_km = (flyby.impact_radius_km**2 - flyby.radius_km**2) / (2 * flyby.radius_km)
        aimed_km = math.hypot(axis_km, flyby.aim.b_dot_t_km, flyby.aim.b_dot_r_km) - axis_km - flyby.radius_km
    return None if aimed_km is None else flyby.altitude_km.value - aimed_km


def _stations(passes: list[PassNoise]) -> list[StationNoise]:
    groups: dict[tuple[str, str], list[PassNoise]] = defaultdict(list)
    for each in passes:
        groups[each.kind, each.station].append(each)
    return [
        StationNoise(
            kind=kind,
            unit=own[0].unit,
            station=station,
            passes=len(own),
            points=sum(each.points for each in own),
            median_rms=float(np.median([each.rms for each in own])),
            normalized_rms=math.sqrt(np.average([e.normalized_rms**2 for e in own], weights=[e.points for e in own])),
        )
        for (kind, station), own in sorted(groups.items())
    ]


def _history(stretches: list[_Stretch]) -> dict[str, History]:
    """Arcs may write one parameter in different units, so a change of unit starts a history of its own."""
    histories: dict[str, History] = {}
    for each in stretches:
        for found, unit in each.digest.constants:
            history = histories.setdefault(found.name, History(unit=unit, estimates=[]))
            if history.unit != unit:
                history = histories.setdefault(f"{found.name} ({unit})", History(unit=unit, estimates=[]))
            history.estimates.append(replace(found, name=each.member.arc.name))
    return histories


def _pooled(stretches: list[_Stretch]) -> Pooled:
    evidence = [each.digest.small_force_corrections.evidence(each.end_tdb_s) for each in stretches]
    (small_km_s,) = likeliest_sigmas(evidence, np.array([1 / MM_PER_KM]))
    small_mm_s, burns, engines = _in_unit(small_km_s, 1 / MM_PER_KM), _listed(stretches, lambda d: d.burns), {}
    for engine in sorted({burn.engine for burn in burns}):
        evidence = [own.evidence(e.end_tdb_s) for e in stretches if (own := e.digest.burn_corrections.get(engine))]
        sigmas = zip(likeliest_sigmas(evidence, _GATES_SCALES), _GATES_UNITS.values(), strict=True)
        fixed, proportional, pointing_fixed, pointing = (_in_unit(each, size) for each, (size, _) in sigmas)
        engines[engine] = GatesFit(
            burns=sum(burn.engine == engine for burn in burns),
            fixed_mm_s=fixed,
            proportional_percent=proportional,
            pointing_fixed_mm_s=pointing_fixed,
            pointing_mrad=pointing,
        )
    powers = [(n.kind, power) for e in stretches for n, power in e.digest.passes if power and n.tdb_s < e.end_tdb_s]
    factors = {
        table: factor
        for table in ("doppler", "range")
        if (factor := weight_factor([power for kind, power in powers if kind.startswith(table)]))
    }
    return Pooled(
        small_forces=len(_listed(stretches, lambda digest: digest.small_forces_mm_s)),
        small_force_sigma_mm_s=small_mm_s,
        weight_factors=factors,
        engines=engines,
        arc_lines="\n".join(_arc_lines(stretches[-1], small_mm_s, factors, engines)) if stretches else "",
    )


def _in_unit(interval: Interval | None, size: float) -> Interval | None:
    return interval and Interval(interval.value / size, interval.low / size, interval.high / size)


def _assumed(sigma: Interval) -> tuple[str, str]:
    """The value to write, and a remark. A sigma that may be zero gets its upper limit, since zero would be unsafe."""
    if sigma.low > 0:
        return f"{sigma.value:.3g}", f"{sigma.low:.3g} to {sigma.high:.3g}"
    return f"{sigma.high:.3g}", "an upper limit"


def _arc_lines(
    last: _Stretch, small_mm_s: Interval | None, factors: dict[str, Interval], engines: dict[str, GatesFit]
) -> Iterator[str]:
    if small_mm_s is not None:
        (value, remark), tables = _assumed(small_mm_s), last.member.small_force_tables
        for table, _, key in (each.rpartition(".") for each in tables):
            yield f'[{table}]\n{key} = {{ sigma = "{value} mm/s" }} # {remark}\n'
        if not tables:
            yield f'# In the magnitude or dv of each small force:\n# sigma = "{value} mm/s" # {remark}\n'
    for table, factor in factors.items():
        scale, limits = max(factor.value, 1.0), f"{factor.low:.3g} to {factor.high:.3g}"
        passes = [noise for noise, _ in last.digest.passes if noise.kind.startswith(table)]
        if passes and table in last.member.fixed_weights:
            sigma = scale * math.sqrt(np.average([each.rms**2 for each in passes], weights=[e.points for e in passes]))
            line = f'sigma = "{sigma:.3g} {passes[0].unit}" # the last arc\'s RMS times {scale:.3g} ({limits})'
        else:
            line = f"weight_factor = {scale:.3g} # {limits}"
        yield f"[tracking.{table}]\n{line}\n"
    for name, fit in engines.items():
        if fit.burns < _FEWEST_BURNS:
            yield f"# [engines.{name}] stays as it is: its {fit.burns} burn(s) are under the {_FEWEST_BURNS} needed.\n"
            continue
        sigmas = fit.fixed_mm_s, fit.proportional_percent, fit.pointing_fixed_mm_s, fit.pointing_mrad
        lines = (
            _engine_line(key, sigma, getattr(last.member.engines, name))
            for key, sigma in zip(_GATES_UNITS, sigmas, strict=True)
        )
        yield f"[engines.{name}]\n{''.join(lines)}"


def _engine_line(key: str, sigma: Interval | None, assumed: Engine | None) -> str:
    """An upper limit that lies above what the last arc assumes teaches nothing, and is only a comment."""
    size, unit = _GATES_UNITS[key]
    if sigma is None:
        return f"# {key} is undetermined.\n"
    if sigma.low == 0 and assumed is not None and sigma.high * size > getattr(assumed, key):
        return f"# {key} stays as it is: the burns say only that it is under {sigma.high:.3g} {unit}.\n"
    value, remark = _assumed(sigma)
    return f'{key} = "{value} {unit}" # {remark}\n'


def _warnings(members: list[Member]) -> Iterator[str]:
    for each in members:
        if each.digest and not each.arc.trusted:
            yield f"{each.arc.name} is not trusted, so it is shown but not pooled. {''.join(each.doubts[:1])}"
    if len({each.flybys.simulated for each in members}) > 1:
        yield "Some of the solutions are simulated and some are real, and they are pooled together."


def _score_warnings(scores: list[Score], members: list[Member]) -> list[str]:
    """Without those that only say again that an arc is not trusted."""
    told = tuple(f"{each.arc.source} " for each in members if each.digest)
    return list(dict.fromkeys(text for each in scores for text in each.warnings if not text.startswith(told)))


def _notes(members: list[Member], encounters: dict[str, TourFlyby]) -> Iterator[str]:
    if bare := [name for name, each in encounters.items() if each.score is None]:
        yield f"No delivery was given for {', '.join(bare)}. Add a design, or a fit whose data end before the flyby."
    scored = [each.score.delivered for each in encounters.values() if each.score]
    for each in members:
        if not each.digest and not any(flyby is used for flyby in each.flybys.targets.values() for used in scored):
            yield f"{each.arc.source} is not used: it is neither an arc's longest fit nor a flyby's last delivery."
