"""What the diagnosis of a fit has to say: its repairs, its doubts, and how much rests on each pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from odp.core.arrays import Ints, Mask
from odp.estimation.diagnostics.data_faults import Explanation
from odp.estimation.diagnostics.influence import Effect, pass_influences
from odp.estimation.diagnostics.misfit import misfit_doubts
from odp.estimation.diagnostics.passes import Where
from odp.estimation.diagnostics.repairs import Remedy, explanation_words, kind_and_words, rival_words
from odp.estimation.diagnostics.rivals import Diagnosis
from odp.estimation.diagnostics.scan import Scan
from odp.estimation.editing.noise import LONGEST_RUNS, SHORTEST_RUN, could_be_motion, link_noise, smooth_runs
from odp.estimation.faults import Fault
from odp.estimation.verdict import GROSS_MISFIT, Doubt, PassInfluence, Repair
from odp.measurements.base import FaultKind

_LONE_OUTLIERS = 0.03
"""Up to this share of a pass's points are plain outliers, which a summary lists and no more."""
_MANY_IMAGES = 0.2
_MOST_NAMED = 30


@dataclass(frozen=True)
class Findings:
    doubts: list[Doubt] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    influences: list[PassInfluence] = field(default_factory=list)
    scan: Scan | None = None


def findings(diagnosis: Diagnosis, made: Sequence[Remedy], unmade: Sequence[Remedy]) -> Findings:
    """Of a fit that holds the remedies `made`, and was not allowed, or not able, to take those `unmade`."""
    here, fit, scan = diagnosis.here, diagnosis.fit, diagnosis.scan
    doubts = [*misfit_doubts(diagnosis.passes, diagnosis.weighting), *(_unrepaired(diagnosis, each) for each in unmade)]
    doubts += [doubt for each in made for doubt in _ambiguities(diagnosis, each)]
    repairs = [_repair(diagnosis, each) for each in made]
    rejected = ~diagnosis.weighting.used & ~here.problem.left_out
    for each in unmade:
        for fault in each.own:
            rejected[fault.rows] = False
    if rejected.any():
        suspicious = list(_rejection_doubts(diagnosis, rejected))
        doubts += suspicious
        # Against a wrong trajectory, good points look bad.
        is_astray = any(each.kind == GROSS_MISFIT for each in doubts) or (scan and scan.event and scan.restored)
        if not suspicious and not is_astray:
            edits = list(_edits(diagnosis, rejected))
            repairs += edits if here.problem.settings.repair else []
            doubts += [] if here.problem.settings.repair else map(_as_doubt, edits)
    influences = pass_influences(diagnosis.response, diagnosis.passes, fit.weights, fit.residuals)
    return Findings(doubts, repairs, influences, scan)


def _record(kind: str, message: str, where: Where, effect: Effect | None) -> Repair:
    target, sigmas, km = effect or (None, None, None)
    return Repair(kind=kind, message=message, **where._asdict(), target=target, effect_sigmas=sigmas, effect_km=km)


def _as_doubt(repair: Repair, kind: str | None = None) -> Doubt:
    shared = {key: getattr(repair, key) for key in ("message", "target", "effect_sigmas", "station", "start", "end")}
    return Doubt(kind=kind or repair.kind, **shared)


def _opening(where: Where) -> str:
    return f"{str(where)[0].upper()}{str(where)[1:]}:"


def _repair(diagnosis: Diagnosis, remedy: Remedy) -> Repair:
    passes, first = diagnosis.passes, (remedy.own or remedy.faults)[0]
    where = passes.where(first.rows)
    if remedy.suspect is None:
        message = f"{_opening(where)} {_noise_words(first)}, so its sigmas are raised by that factor."
        return _record(first.kind.value, message, where, None)
    if first.is_left_out:
        (kind, words), effect = explanation_words(passes, remedy.suspect.explanation), remedy.suspect.effect
        done = "It is left out"
    else:
        kind, words, effect = _as_estimated(diagnosis, remedy)
        done = f"This is estimated, as {' and '.join(each.parameter.path for each in remedy.own if each.parameter)}"
    sentences = [f"{_opening(where)} {words}. {done}, which moves {effect}."]
    for rival in remedy.suspect.rivals:
        is_allowed_for = rival.matters and isinstance(rival.cause, Explanation)
        if is_allowed_for or not rival.matters:
            sentences.append(rival_words(passes, rival) + " The fit allows for both." * is_allowed_for)
    return _record(kind, " ".join(sentences), where, effect)


def _noise_words(fault: Fault) -> str:
    return f"the pass scatters {fault.noise_factor:.1f} times as much as its sigma says"


def _as_estimated(diagnosis: Diagnosis, remedy: Remedy) -> tuple[str, str, Effect]:
    """With the amounts of the final fit, and the targets' move from where they would be with those held at zero."""
    here, sqrt_covariance = diagnosis.here, diagnosis.fit.posterior.sqrt_covariance
    estimated = [each.parameter for each in remedy.faults if each.parameter]
    columns = np.concatenate([here.problem.parameters.columns(parameter.path) for parameter in estimated])
    values, own = here.vector[columns], sqrt_covariance[columns][:, ~here.problem.prior.considered]
    scales = np.linalg.norm(own, axis=1)
    multipliers = np.linalg.solve(own @ own.T / np.outer(scales, scales), values / scales) / scales
    effect = diagnosis.targets.effect(diagnosis.response.covariances.constant[:, columns] @ multipliers)
    assert remedy.suspect is not None
    shapes = remedy.suspect.explanation.shapes
    if remedy.of_rivals or len(shapes) != len(
        estimated
    ):  # they share the amount, so only the search can say what this one alone would be
        return *explanation_words(diagnosis.passes, remedy.suspect.explanation), effect
    sizes = np.array([parameter.unit_size for parameter in estimated])
    sigmas = np.linalg.norm(sqrt_covariance[columns], axis=1)
    return *kind_and_words(diagnosis.passes, shapes, remedy.own[0].rows, values / sizes, sigmas / sizes), effect


def _ambiguities(diagnosis: Diagnosis, remedy: Remedy) -> Iterator[Doubt]:
    """A fault that may instead be a change to the model, which odp does not make by itself."""
    for rival in remedy.suspect.rivals if remedy.suspect else ():
        if rival.matters and not isinstance(rival.cause, Explanation):
            assert remedy.suspect is not None
            where = diagnosis.passes.where(remedy.suspect.explanation.rows)
            _, words = explanation_words(diagnosis.passes, remedy.suspect.explanation)
            message = f"{_opening(where)} the fit allows for {words}. {rival_words(diagnosis.passes, rival)}"
            yield _as_doubt(_record("ambiguous", f"{message} More data, or the logs, must decide.", where, rival.apart))


def _unrepaired(diagnosis: Diagnosis, remedy: Remedy) -> Doubt:
    passes = diagnosis.passes
    if remedy.suspect is None:
        where = passes.where(remedy.own[0].rows)
        message = f"{_opening(where)} {_noise_words(remedy.own[0])}. This is not repaired."
        return _as_doubt(_record(remedy.own[0].kind.value, message, where, None))
    explanation, effect = remedy.suspect.explanation, remedy.suspect.effect
    where, (kind, words) = passes.where(explanation.rows), explanation_words(passes, explanation)
    if not remedy.suspect.is_favoured:
        kind, words = "ambiguous", f"perhaps {words}"
    message = f"{_opening(where)} {words}. This is not repaired. To allow for it would move {effect}."
    rivals = [rival_words(passes, rival) for rival in remedy.suspect.rivals]
    return _as_doubt(_record(kind, " ".join([message, *rivals]), where, effect))


def _rejection_doubts(diagnosis: Diagnosis, rejected: Mask) -> Iterator[Doubt]:
    """Rejected points that are good would look like these: many and smooth, or smooth with nothing good after them."""
    here, passes, used, smooth_count = diagnosis.here, diagnosis.passes, diagnosis.weighting.used, 0
    for data, rows in zip(here.data, here.problem.slices, strict=True):
        residuals, own = here.residuals[rows], rejected[rows]
        smooth = smooth_runs(data, residuals, link_noise(data, residuals, used[rows]), own)
        smooth &= could_be_motion(data, residuals)
        smooth_count += int(smooth.sum())
        points, count = len(data) // len(data.components), np.count_nonzero(own) // len(data.components)
        if data.bias_kind is None and count > max(2, _MANY_IMAGES * points):
            message = f"{count} of {points} {data.kind} points were rejected. So many suggest a fault in the model."
            yield Doubt(kind="rejected_data", message=message)
        late = np.flatnonzero(smooth & (data.times_s > data.times_s[used[rows]].max(initial=-np.inf)))
        if len(late) >= SHORTEST_RUN and not _is_vouched_for(diagnosis, data.times_s[late].min()):
            where = passes.where(rows.start + late)
            message = (
                f"The last {len(late)} {data.kind} points were rejected ({where}). If they are good, something "
                "happened that the model lacks, and predictions are wrong."
            )
            yield Doubt(kind="rejected_data", message=message, **where._asdict())
    if smooth_count > LONGEST_RUNS * len(used):
        where = passes.where(np.flatnonzero(rejected))
        message = (
            f"{np.count_nonzero(rejected)} of {len(used)} points were rejected ({where}), most of them along smooth "
            "curves that no known fault of the data gives. So many suggest a fault in the model."
        )
        yield Doubt(kind="rejected_data", message=message, **where._asdict())


def _is_vouched_for(diagnosis: Diagnosis, time_s: float) -> bool:
    """Whether the scan has good radio data, of any kind, to show that the spacecraft kept its path after this."""
    passes = diagnosis.passes
    later = diagnosis.weighting.used & (passes.numbers >= 0) & (passes.times_s > time_s)
    return diagnosis.here.problem.settings.scan and bool(np.count_nonzero(later) > SHORTEST_RUN)


def _edits(diagnosis: Diagnosis, rejected: Mask) -> Iterator[Repair]:
    """One for each pass that lost more than lone outliers, and one for each rejected image."""
    here, passes = diagnosis.here, diagnosis.passes
    counts: dict[int, list[str]] = {}
    named = np.zeros_like(rejected)
    for data, rows in zip(here.data, here.problem.slices, strict=True):
        if data.bias_kind is None:
            points = rows.start + np.flatnonzero(rejected[rows]).reshape(-1, len(data.components))
            yield from (_image_edit(diagnosis, own, data.kind, data.unit) for own in points[:_MOST_NAMED])
            continue
        numbers = passes.numbers[rows]
        totals, lost = np.bincount(numbers), np.bincount(numbers, rejected[rows]).astype(int)
        for number in np.flatnonzero(lost >= np.maximum(SHORTEST_RUN, _LONE_OUTLIERS * totals)).tolist():
            own = rejected[rows] & (numbers == number)
            size = float(f"{np.median(np.abs(here.residuals[rows][own])):.2g}")
            counts.setdefault(number, []).append(
                f"{lost[number]} of {totals[number]} {data.kind} points (about {size:g} {data.unit} off)"
            )
            named[rows] |= own
    weights = named / diagnosis.weighting.sigmas
    moves = {number: move for number, move, _ in diagnosis.response.by_pass(passes, weights, here.residuals, False)}
    for number, parts in sorted(counts.items()):
        own_rows = passes.rows[number]
        where, effect = passes.where(own_rows[named[own_rows]]), diagnosis.targets.effect(moves[number])
        message = f"{_opening(where)} {' and '.join(parts)} are left out. Kept, they would move {effect}."
        yield _record("bad_points", message, where, effect)


def _image_edit(diagnosis: Diagnosis, rows: Ints, kind: str, unit: str) -> Repair:
    residuals, where = diagnosis.here.residuals[rows], diagnosis.passes.where(rows)
    move = diagnosis.response.by_row[:, rows] @ (residuals / diagnosis.weighting.sigmas[rows] ** 2)
    effect = diagnosis.targets.effect(move)
    message = (
        f"{_opening(where)} the image ({kind}) is off by {np.linalg.norm(residuals):.3g} {unit}, and is left out. "
        f"Kept, it would move {effect} at most."
    )
    return _record(FaultKind.BAD_IMAGE.value, message, where, effect)
