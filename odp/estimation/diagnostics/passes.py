"""A problem's rows by tracking pass, across its kinds of radio data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.epochs import format_times
from odp.estimation.filter.srif import Block
from odp.estimation.linearization import Linearization


class Where(NamedTuple):
    """Some rows, as a user knows them."""

    station: str | None
    """None if they are of several."""
    start: str
    end: str

    def __str__(self) -> str:
        when = f"at {self.start}" if self.start == self.end else f"from {self.start} to {self.end}"
        return f"{self.station or 'all stations'} {when}"


@dataclass(frozen=True)
class PassTable:
    here: Linearization
    numbers: Ints
    """For each row, its pass, counted in order of time; -1 if it is no radio datum."""
    times_s: Floats
    sources: Ints
    """For each row, an index into `names`."""
    names: list[str]

    @classmethod
    def of(cls, here: Linearization) -> "PassTable":
        data, none = here.problem.data, np.empty(0, dtype=np.int64)
        names = list(dict.fromkeys(name for each in data for name in each.source_names))
        sources = (np.array([names.index(name) for name in each.source_names])[each.sources] for each in data)
        times_s = np.concatenate([np.empty(0), *(each.times_s for each in data)])
        numbers = np.concatenate([none, *(each.passes if each.bias_kind else np.full(len(each), -1) for each in data)])
        radio = numbers >= 0
        starts_s = np.full(numbers.max(initial=-1) + 1, np.inf)
        np.minimum.at(starts_s, numbers[radio], times_s[radio])
        numbers[radio] = np.argsort(np.argsort(starts_s, kind="stable"))[numbers[radio]]
        return cls(here, numbers, times_s, np.concatenate([none, *sources]), names)

    @cached_property
    def rows(self) -> list[Ints]:
        """Those of each pass."""
        order = np.argsort(self.numbers, kind="stable")
        return np.split(order, np.searchsorted(self.numbers[order], np.arange(self.numbers.max(initial=-1) + 1)))[1:]

    @cached_property
    def stations(self) -> Ints:
        """Of each pass, as indices into `names`."""
        return np.array([self.sources[rows[0]] for rows in self.rows], dtype=np.int64)

    def where(self, rows: Ints) -> Where:
        sources, tdb_s = np.unique(self.sources[rows]), self.here.trajectory.epoch_tdb_s + self.times_s[rows]
        start, end = (f"{each} UTC" for each in format_times(np.array([tdb_s.min(), tdb_s.max()]), "UTC", 0))
        return Where(self.names[sources[0]] if len(sources) == 1 else None, start, end)

    def blocks(self, chosen: Mask) -> Iterator[tuple[int, int, Block]]:
        """The partials of the chosen rows in pieces, each with its pass and its stage, in the order of the stages.

        A packed block lies within one pass, and comes whole.
        """
        for stage_number, stage in enumerate(self.here.staging.stages):
            for block in stage.packed_blocks():
                numbers = np.where(chosen[block.rows], self.numbers[block.rows], -1)
                for number in np.unique(numbers[numbers >= 0]).tolist():
                    yield number, stage_number, block if block.runs else block.some(numbers == number)
