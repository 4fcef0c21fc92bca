"""Doubts from the size of the residuals, which weights taken from a pass's own scatter would hide."""

from collections.abc import Iterator

import numpy as np

from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.editing.noise import link_noise
from odp.estimation.editing.weights import RMS_PER_NOISE, Weighting
from odp.estimation.estimate import root_mean_square
from odp.estimation.linearization import Linearization
from odp.estimation.verdict import GROSS_MISFIT, Doubt

_GROSS = 8.0
"""Times the noise."""
_FEWEST_POINTS = 10


def misfit_doubts(passes: PassTable, weighting: Weighting) -> Iterator[Doubt]:
    """The noise is the scatter from point to point, up to what a working link has; or a given sigma that is larger."""
    here = passes.here
    for data, rows in zip(here.data, here.problem.slices, strict=True):
        used, residuals = weighting.used[rows], here.residuals[rows]
        noise = link_noise(data, residuals, used)
        if data.weight_factor is None:
            noise = np.maximum(noise, data.sigmas)
        ratio = root_mean_square((residuals / noise)[used])
        found = (
            f"The {data.kind} residuals, of {root_mean_square(residuals[used]):.3g} {data.unit}, "
            f"are {ratio:.3g} times the noise of the data."
        )
        if ratio > _GROSS:
            advice = "This is no solution: the model is wrong, or the first guess led to a false minimum."
            yield Doubt(kind=GROSS_MISFIT, message=f"{found} {advice}")
        elif ratio > RMS_PER_NOISE and data.weight_factor is not None:
            advice = "Each pass is weighted by its own RMS, which hides this. The model lacks something."
            yield Doubt(kind="misfit", message=f"{found} {advice}")
        elif data.weight_factor is not None:
            counts = np.bincount(data.passes, used)
            ratios = np.sqrt(np.bincount(data.passes, used * (residuals / noise) ** 2) / np.maximum(counts, 1))
            for number in np.flatnonzero((ratios > _GROSS) & (counts >= _FEWEST_POINTS)):
                where = passes.where(rows.start + np.flatnonzero(used & (data.passes == number)))
                message = (
                    f"The {data.kind} residuals of {where} are {ratios[number]:.3g} times the noise of the data. "
                    "The pass is weighted by its own RMS, which hides this. It, or the model, is at fault."
                )
                yield Doubt(kind="misfit", message=message, **where._asdict())


def is_gross(here: Linearization, weighting: Weighting) -> bool:
    return any(each.kind == GROSS_MISFIT for each in misfit_doubts(PassTable.of(here), weighting))
