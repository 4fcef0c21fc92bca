"""The IAU's rotation models, as a text kernel gives them.

    α = α₀ + α₁ T + α₂ T² + Σ a_i sin θ_i        δ = δ₀ + δ₁ T + δ₂ T² + Σ d_i cos θ_i
    W = W₀ + W₁ d + W₂ d² + Σ w_i sin θ_i        θ_i is a polynomial in T

Frame: α and δ are the pole's, in J2000; W runs east from the equator's node on J2000's. Units: T is in Julian centuries
and d in days, both TDB.
Reference: Archinal et al. (2011), the report of the IAU's working group on rotational elements for 2009.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
import spiceypy as spice
from numpy.polynomial import polynomial
from spiceypy.utils.exceptions import SpiceyError

from odp.core.arrays import Floats
from odp.core.constants import CENTURY_S, DAY_S
from odp.core.errors import InputError
from odp.core.maths.chebyshev import Piecewise, tabulate
from odp.core.maths.frames import direction, ra_dec_rad

Variables = Callable[[str], Floats]
"""A body's kernel variables, by the ends of their names. One that is not set is empty."""

_J2000_JED = 2451545.0
_TABLE_ERROR_RAD, _MOST_PHASE_RAD = 1e-11, 4.0


@dataclass(frozen=True, eq=False)
class RotationModel:
    polynomials_deg: Sequence[Floats]
    """Of α, δ and W."""
    amplitudes_deg: Floats
    """(terms, 3)"""
    phases_deg: Floats
    """(powers of T, terms)"""
    epoch_tdb_s: float = 0.0

    @classmethod
    def of(cls, name: str, own: Variables, barycenter: Variables) -> "RotationModel":
        """The phases, the epoch and the frame are shared by a system, under its barycentre's code."""
        frame, epoch = (np.append(barycenter(key), own(key)) for key in ("CONSTANTS_REF_FRAME", "CONSTANTS_JED_EPOCH"))
        if (frame != 1).any():
            raise InputError(f"kernels: {name}'s pole is given in frame {frame[0]:g}. Use a kernel that is in J2000.")
        powers = 1 + int(np.append(barycenter("MAX_PHASE_DEGREE"), 1)[0])
        angles = barycenter("NUT_PREC_ANGLES")
        waves = [np.trim_zeros(own(f"NUT_PREC_{key}"), "b") for key in ("RA", "DEC", "PM")]
        if len(angles) % powers or max(map(len, waves)) > len(angles) // powers:
            raise InputError(
                f"kernels: {name}'s periodic terms do not match its system's NUT_PREC_ANGLES. "
                "Give both, and MAX_PHASE_DEGREE, in the same kernel."
            )
        amplitudes = np.zeros((len(angles) // powers, 3))
        for column, wave in zip(amplitudes.T, waves, strict=True):
            column[: len(wave)] = wave
        used = amplitudes.any(axis=1)
        return cls(
            [own(key) for key in ("POLE_RA", "POLE_DEC", "PM")],
            amplitudes[used],
            angles.reshape(-1, powers)[used].T,
            (epoch[0] - _J2000_JED) * DAY_S if len(epoch) else 0.0,
        )

    @property
    def spin_rad_s(self) -> float:
        """Zero for a body that has no model."""
        return math.radians(np.append(self.polynomials_deg[2], 0.0)[1]) / DAY_S

    @property
    def waves(self) -> tuple[Floats, Floats]:
        """The sizes of its periodic terms in rad, and their rates in rad/s."""
        return np.radians(np.abs(self.amplitudes_deg).max(axis=1)), np.radians(np.abs(self.phases_deg[1])) / CENTURY_S

    def angles_rad(self, tdb_s: Floats) -> Floats:
        """(times, 3): α, δ and W."""
        centuries, days = (tdb_s - self.epoch_tdb_s) / CENTURY_S, (tdb_s - self.epoch_tdb_s) / DAY_S
        times = centuries, centuries, days
        angles = np.column_stack([np.polyval(p[::-1], t) for p, t in zip(self.polynomials_deg, times, strict=True)])
        if len(self.amplitudes_deg):
            phases = np.radians(polynomial.polyval(centuries, self.phases_deg)).T
            angles[:, ::2] += np.sin(phases) @ self.amplitudes_deg[:, ::2]
            angles[:, 1] += np.cos(phases) @ self.amplitudes_deg[:, 1]
        return np.radians(angles)


@dataclass(frozen=True, eq=False)
class EarthRotation(RotationModel):
    """The same angles for ITRF93, from the binary kernels. The IAU's model has no nutation, and drifts in W."""

    loaded: Callable[[], AbstractContextManager[None]] = nullcontext

    @property
    def waves(self) -> tuple[Floats, Floats]:
        """Polar motion swings α and W each day, and the more as the pole is nearer to J2000's."""
        return np.array([1e-3]), np.array([2 * self.spin_rad_s])

    def angles_rad(self, tdb_s: Floats) -> Floats:
        """The times must be in order. Beyond the kernels' span, the IAU's model holds."""
        mean = super().angles_rad(tdb_s)
        with self.loaded():
            try:
                x_axes, _, poles = np.array([spice.pxform("J2000", "ITRF93", each) for each in tdb_s]).swapaxes(0, 1)
            except SpiceyError:
                return mean
        ra, dec = ra_dec_rad(poles)
        ra = np.unwrap(ra)
        nodes = direction(ra + np.pi / 2, 0 * ra)
        meridian = np.arctan2(np.sum(x_axes * np.cross(poles, nodes), axis=1), np.sum(x_axes * nodes, axis=1))
        turns = np.round((mean[:, 0] + mean[:, 2] - ra - meridian) / (2 * np.pi))
        return np.column_stack([ra, dec, meridian + 2 * np.pi * turns])


def rotation_table(models: Sequence[RotationModel], epoch_tdb_s: float, knots_s: Floats) -> Piecewise:
    """Each body's α, δ and W, with the pieces split and the terms added that its periodic terms need."""
    sizes_rad, rates_rad_s = map(np.concatenate, zip(*(each.waves for each in models), strict=True))
    phases_rad = rates_rad_s * np.diff(knots_s).max()
    splits, terms = max(1, math.ceil(phases_rad.max(initial=0.0) / _MOST_PHASE_RAD)), 5
    while 4 * sizes_rad @ (phases_rad / (4 * splits)) ** terms / math.factorial(terms) > _TABLE_ERROR_RAD:
        terms += 1
    knots_s = np.interp(np.arange((len(knots_s) - 1) * splits + 1) / splits, np.arange(len(knots_s)), knots_s)
    return tabulate(lambda t: np.hstack([each.angles_rad(epoch_tdb_s + t) for each in models]), knots_s, terms)
