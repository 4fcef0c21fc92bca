"""From an explanation of the residuals to the terms that allow for it, and to words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.epochs import format_time
from odp.core.parameters import Parameter, ParameterKind
from odp.estimation.diagnostics.data_faults import Explanation, Scope, Shape
from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.diagnostics.rivals import Diagnosis, Rival, Suspect
from odp.estimation.diagnostics.scan import ScanEvent
from odp.estimation.editing.noise import WIDEST_PASS, pass_scatter
from odp.estimation.faults import Fault
from odp.measurements.base import FaultKind

_LOOSE = 30.0
"""A repair's a priori sigma is this many times its first guess, so that it pulls on nothing."""
_NOISY = 2.0
_SCATTER_ERRORS = 6.5
"""A scatter from n second differences is hardly ever wrong by a factor of exp(this / √n)."""
_SHORTEST_CODE = 2**10


class _Quantity(NamedTuple):
    name: str
    unit: str
    unit_size: float
    """That unit, in km and s."""
    words: str


_QUANTITIES = {
    FaultKind.DOPPLER_BIAS: _Quantity("{}_bias", "mm/s", 1e-6, "a Doppler bias of {}"),
    FaultKind.DOPPLER_DRIFT: _Quantity("{}_drift", "mm/s/h", 1e-6 / 3600, "a Doppler drift of {}"),
    FaultKind.RANGE_BIAS: _Quantity("{}_bias", "m", 1e-3, "a range bias of {}"),
    FaultKind.MEDIA: _Quantity("zenith_delay", "m", 1e-3, "an error of {} in the zenith delay"),
    FaultKind.TIME_TAGS: _Quantity("{}_time_tags", "s", 1.0, "time tags that are late by {}"),
    FaultKind.CLOCK: _Quantity("clock", "s", 1.0, "time tags and ramps that are late by {}"),
}
_UNMEASURED = {
    FaultKind.BAD_PASS: "a trend that no known fault gives",
    FaultKind.BAD_IMAGE: "an image that disagrees with the other data",
}


@dataclass(frozen=True, eq=False)
class Remedy:
    """What is added to a problem for one suspect: its own faults, and those of the rivals that matter."""

    own: list[Fault]
    of_rivals: list[Fault]
    suspect: Suspect | None = None
    """None for a pass that is merely noisy."""

    @property
    def faults(self) -> list[Fault]:
        return [*self.own, *self.of_rivals]

    @classmethod
    def of(cls, diagnosis: Diagnosis, suspect: Suspect) -> "Remedy":
        others = [each.cause for each in suspect.rivals if each.matters and isinstance(each.cause, Explanation)]
        own = _faults(diagnosis, suspect.explanation, 1.0)
        paths = {each.parameter.path for each in own if each.parameter}
        of_rivals = {
            fault.parameter.path if fault.parameter else id(fault): fault
            for each in others
            for fault in _faults(diagnosis, each, 0.0)
        }
        return cls(own, [fault for key, fault in of_rivals.items() if key not in paths], suspect)


def _faults(diagnosis: Diagnosis, explanation: Explanation, share: float) -> list[Fault]:
    """`share` of each amount is the first guess."""
    if explanation.kind in _UNMEASURED:
        return [Fault(explanation.kind, explanation.rows)]
    faults, sizes = [], np.hypot(explanation.amounts, np.sqrt(np.diag(explanation.covariance)))
    for shape, partials, amount, size in zip(
        explanation.shapes, diagnosis.faults.partials(explanation).T, explanation.amounts, sizes, strict=True
    ):
        _, unit, unit_size, _ = _QUANTITIES[shape.kind]
        path, sigma = _path(diagnosis.passes, explanation, shape), np.array([_LOOSE * size * unit_size])
        parameter = Parameter(path, np.zeros(1), sigma, False, unit, unit_size, ParameterKind.REPAIR)
        if path not in diagnosis.here.problem.parameters:
            faults.append(
                Fault(shape.kind, explanation.rows, parameter, partials / unit_size, share * amount * unit_size)
            )
    return faults


def _path(passes: PassTable, explanation: Explanation, shape: Shape) -> str:
    """Like repairs.time_tags.dss63, or repairs.doppler2_bias.dss63_20050908T0813."""
    where = passes.where(explanation.rows)
    station, start = re.sub(r"\W", "", where.station or "all").lower(), re.sub(r"\W", "", where.start[:16])
    when = {Scope.PASS: f"_{start}", Scope.STATION_ONWARD: f"_from_{start}", Scope.NETWORK_ONWARD: f"_from_{start}"}
    name = _QUANTITIES[shape.kind].name.format(shape.data_kind).lstrip("_")
    return f"repairs.{name}.{station}{when.get(explanation.scope, '')}"


def noisy_passes(diagnosis: Diagnosis) -> list[Remedy]:
    """Those that scatter from point to point far more than their given sigma, and than the other passes do."""
    here, found = diagnosis.here, []
    for data, rows in zip(here.data, here.problem.slices, strict=True):
        if data.worst_noise is None or data.weight_factor is not None:
            continue
        scatter, counts = pass_scatter(data, here.residuals[rows])
        ratios = scatter / data.sigmas
        usual = max(1.0, float(np.median(ratios)))
        least = usual * np.maximum(_NOISY, np.exp(_SCATTER_ERRORS / np.sqrt(np.maximum(counts, 1))))
        noisy = (ratios > least) & (ratios < WIDEST_PASS) & (scatter < data.worst_noise) & (counts > 0)
        for number in np.unique(data.passes[noisy]):
            own = np.flatnonzero(data.passes == number)
            fault = Fault(FaultKind.NOISY_PASS, rows.start + own, noise_factor=float(ratios[own].max()))
            found.append(Remedy([fault], []))
    return found


def kind_and_words(
    passes: PassTable, shapes: Sequence[Shape], rows: Ints, amounts: Floats, sigmas: Floats
) -> tuple[str, str]:
    """A fault's kind in a summary, and a phrase for it. Amounts are in the units in which they are reported."""
    kind = shapes[-1].kind
    if kind in _UNMEASURED:
        return kind.value, _UNMEASURED[kind]
    words = " and ".join(_phrase(*each) for each in zip(shapes, amounts, sigmas, strict=True))
    size, slack = abs(amounts[0]), 3 * sigmas[0]
    if kind in (FaultKind.TIME_TAGS, FaultKind.CLOCK):
        is_leap = abs(size - 1) < slack + 1e-3 and slack < 0.2
        return FaultKind.TIME_TAGS.value, words + ", as a missed leap second would make them" * bool(is_leap)
    if kind is FaultKind.RANGE_BIAS and (power := _code_length(passes, rows[0], size, slack)):
        return "range_ambiguity", f"{words}, or 2^{power} range units, as a wrong ambiguity would give"
    return kind.value, words


def _phrase(shape: Shape, amount: float, sigma: float) -> str:
    kind = shape.kind
    quantity, decimals = _QUANTITIES[kind], max(0, 1 - int(np.floor(np.log10(sigma))))
    words = quantity.words
    if kind is FaultKind.TIME_TAGS and shape.data_kind:
        words += f", in the {shape.data_kind} data alone"
    if amount < 0 and kind in (FaultKind.TIME_TAGS, FaultKind.CLOCK):
        words, amount = words.replace("late", "early"), -amount
    return words.format(f"{amount:.{decimals}f} ± {sigma:.{decimals}f} {quantity.unit}")


def _code_length(passes: PassTable, row: int, size_m: float, slack_m: float) -> int | None:
    """The power of two that a range bias is, in range units."""
    here = passes.here
    data, rows = next(pair for pair in zip(here.data, here.problem.slices, strict=True) if row < pair[1].stop)
    per_m = float(np.broadcast_to(data.observed_per_unit(), len(data))[row - rows.start])
    power = round(np.log2(max(size_m * per_m, 1.0)))
    is_whole = abs(size_m - 2**power / per_m) < slack_m < size_m / 5
    return power if is_whole and 2**power >= _SHORTEST_CODE else None


def explanation_words(passes: PassTable, explanation: Explanation) -> tuple[str, str]:
    sigmas = np.sqrt(np.diag(explanation.covariance))
    return kind_and_words(passes, explanation.shapes, explanation.rows, explanation.amounts, sigmas)


def rival_words(passes: PassTable, rival: Rival) -> str:
    cause = rival.cause
    if isinstance(cause, Explanation):
        what = f"{explanation_words(passes, cause)[1]} at {passes.where(cause.rows)}"
    elif isinstance(cause, ScanEvent):
        start, end = (format_time(passes.here.trajectory.epoch_tdb_s + each, decimals=0) for each in cause.times_s)
        what = f"an unmodelled impulse near {start}" if start == end else f"unmodelled thrust from {start} to {end}"
    else:
        what = f"an error in the a priori value of {cause}"
    return f"The data cannot tell this from {what}. The two differ in {rival.apart}."
