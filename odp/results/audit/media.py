"""The delays of the signal that an arc neither calibrates nor estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.tracking import Corona
from odp.core.arrays import Floats
from odp.measurements.base import Measurements
from odp.measurements.radio.observables import Radio
from odp.results.audit.omitted import DataEffect, Omitted, written_table

_ZENITH_M = 0.04
"""How far the wet troposphere strays from its seasonal model. The ionosphere's delay at X band is like it."""
_MOST_DELAYS = 8
"""Passes take turns among so many delays, which keeps the audit of a long arc cheap."""


def omitted_media(arc: Arc, data: Sequence[Measurements]) -> Iterator[Omitted]:
    radio = [each for each in data if isinstance(each, Radio)]
    if radio and arc.stations.troposphere and not arc.tracking.media and arc.stations.zenith_delay is None:
        sizes = _stacked([_ZENITH_M * each.per_zenith_m if isinstance(each, Radio) else None for each in data], data)
        passes = _stacked([each.passes if isinstance(each, Radio) else None for each in data], data)
        turns = np.unique(passes, return_inverse=True)[1] % _MOST_DELAYS
        advice = {"sigma": f"{100 * _ZENITH_M:g} cm"}
        yield Omitted(
            "stations", "the weather's delay of each pass", {"zenith_delay": advice}, DataEffect(sizes, turns)
        )
    if arc.tracking.corona is None and any(each.per_corona is not None for each in radio):
        (density,) = Corona().b.value or ()
        sizes = density * _stacked([each.per_corona if isinstance(each, Radio) else None for each in data], data)
        yield Omitted(
            "tracking.corona",
            "the solar corona",
            {"b": {"value": f"{density:g} cm-3", "sigma": f"{density:g} cm-3"}},
            DataEffect(sizes, np.zeros(len(sizes), dtype=np.int64)),
            dropped=written_table(arc, "tracking.corona") is not None,
            guessed=True,
        )


def _stacked(parts: Sequence[np.ndarray | None], data: Sequence[Measurements]) -> Floats:
    return np.concatenate([np.zeros(len(each)) if own is None else own for own, each in zip(parts, data, strict=True)])
