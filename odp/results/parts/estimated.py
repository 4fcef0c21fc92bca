"""Numbers with their errors."""

import math
from dataclasses import dataclass

from odp.core.records import Record, optional


@dataclass(frozen=True)
class Estimated(Record):
    """A number and its one-sigma error, in the unit that its field's name gives."""

    value: float
    """The estimate."""
    sigma: float
    """One sigma."""
    truth: float | None = optional()
    """None for real data. NaN where a simulation's truth has no such number."""

    @property
    def known_truth(self) -> float | None:
        return None if self.truth is None or math.isnan(self.truth) else self.truth

    def plus(self, constant: float) -> "Estimated":
        return Estimated(self.value + constant, self.sigma, None if self.truth is None else self.truth + constant)


@dataclass(frozen=True)
class EstimatedVector(Record):
    """A J2000 vector and the sigmas of its components."""

    value: list[float]
    """The estimate."""
    sigma: list[float]
    """One sigma."""
