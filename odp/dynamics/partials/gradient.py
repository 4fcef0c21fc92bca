"""How a set of computed numbers depends, to first order, on the trajectory and on the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Ints, Mask

NOBODY, CRAFT = -2, -1
"""Besides these, a term's body is its index in the System."""


@dataclass(frozen=True)
class Gradient:
    """Each row is Σ weights · δstate(body, time) over two terms, plus direct · δparameters.

    A Doppler count is the spacecraft at two times; an image or a B-plane is the spacecraft and a moon.
    """

    bodies: Ints
    """(rows, 2)"""
    times_s: Floats
    """(rows, 2)"""
    weights: Floats
    """(rows, 2, 6), on barycentric J2000 states."""
    direct: sparse.csr_array
    """(rows, columns)"""

    def __len__(self) -> int:
        return len(self.bodies)

    def rows(self, rows: Ints | Mask | slice) -> "Gradient":
        return Gradient(self.bodies[rows], self.times_s[rows], self.weights[rows], self.direct[rows])

    @classmethod
    def relative(
        cls, body: int | Ints, center: int | Ints, times_s: float | Floats, weights: Floats, direct: Floats | int
    ) -> "Gradient":
        """Rows with (rows, 6) weights on one body's state about another's, or about NOBODY for the barycentre.

        `direct` is the dense (rows, columns) part, or just the number of columns if there is none.
        """
        each = np.ones(len(weights), dtype=np.int64)
        return cls(
            np.column_stack([body * each, center * each]),
            np.column_stack([times_s * each] * 2).astype(float),
            np.stack([weights, -weights], axis=1),
            sparse.csr_array((len(weights), direct) if isinstance(direct, int) else direct),
        )

    @classmethod
    def stack(cls, parts: Sequence["Gradient"], width: int) -> "Gradient":
        if len(parts) == 1:
            return parts[0]
        parts = [cls.relative(NOBODY, NOBODY, 0.0, np.empty((0, 6)), width), *parts]
        return cls(
            np.concatenate([part.bodies for part in parts]),
            np.concatenate([part.times_s for part in parts]),
            np.concatenate([part.weights for part in parts]),
            sparse.vstack([part.direct for part in parts], format="csr"),
        )
