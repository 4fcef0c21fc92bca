"""Stochastic accelerations: constant within each batch, and a first-order Gauss-Markov process from one to the next.

    aₖ₊₁ = m aₖ + √(1 - m²) σ wₖ        m = exp(-batch / correlation time)

Here w is white, with unit variance. Frame: each set's own. Units: km/s².
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats
from odp.dynamics.forces.maneuvers import FramedVector, ThrustSegment


@dataclass(frozen=True)
class StochasticSet:
    path: str
    """Its value there is (batches, axes), in km/s²."""
    edges_s: Floats
    sigmas_km_s2: Floats
    """One for each axis."""
    labels: list[str]
    axes: FramedVector
    """The (axes, 3) unit vectors."""
    correlation: float
    """Between one batch and the next."""
    segment: ThrustSegment

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges_s) - 1, len(self.sigmas_km_s2)

    def draw(self, random: np.random.Generator) -> Floats:
        """A sample of the process. A longer arc draws the same batches, and then more."""
        batches = random.standard_normal(self.shape)
        for batch in range(1, len(batches) if self.correlation else 0):
            batches[batch] = self.correlation * batches[batch - 1] + np.sqrt(1 - self.correlation**2) * batches[batch]
        return batches * self.sigmas_km_s2
