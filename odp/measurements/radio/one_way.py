"""One-way Doppler, from the spacecraft's own oscillator. A residual is c Δf / f, in mm/s, with no factor of 2.

    received = C (f₀ + bias + drift (t₂ - epoch)) Δτ / Tc,        Δτ = (Tc - Δρ) dτ/dt
    dτ/dt = 1 + L_B - (U + v² / 2) / c²

f₀ is the file's nominal frequency, and C its multiple at the downlink's band. ρ is the down leg, from TDB on board at
t₂ to the station's clock. τ is the spacecraft's proper time: U is the sum of GM / r, and v its speed about the solar
system's barycentre. Reference: Moyer (2003), sections 11 and 13.
"""

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import BARYCENTER, LIGHT_KM_S, MM_PER_KM
from odp.core.parameters import Parameter, ParameterSet, Values
from odp.dynamics.trajectory import Trajectory
from odp.measurements.base import Evaluation, FaultKind
from odp.measurements.radio.corrections import CorrectionTerm
from odp.measurements.radio.observables import Oscillator, Radio

_L_B = 1.550519768e-8
_LIGHT_MM_S = LIGHT_KM_S * MM_PER_KM
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
"""For the mean of dτ/dt over a count, which in a flyby is far from its value at the middle."""


class OneWayDoppler(Radio):
    unit, per_km, plasma_sign, first_guess, leg_count = "mm/s", MM_PER_KM, -1.0, 0.3, 1
    bias_kind, worst_noise = FaultKind.DOPPLER_BIAS, 30.0

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        trips = self._ground.solve_light_time(trajectory, self._links, with_directions=False)
        rate, by_state = proper_rate(self._oscillator, trajectory, trips.bounces_s)
        recession = self._with_delays_s(trips)[1] / self._links.counts_s
        gain = rate - recession - rate * recession
        # Like a range rate, the computed value grows as the frequency falls.
        mm_s_per_hz = 1 / self.observed_per_unit()
        residuals = (self.observed - self.points["reference_hz"] * gain) * mm_s_per_hz
        by_bias, rows = (self.points["turnaround"] * (1 + gain) * mm_s_per_hz)[:, None], np.arange(len(self))
        own = [
            CorrectionTerm(self._oscillator.bias, rows, by_bias),
            CorrectionTerm(self._oscillator.drift, rows, by_bias * trips.bounces_s.mean(axis=1, keepdims=True)),
        ]
        weights = np.repeat(-_LIGHT_MM_S / 2 * by_state[:, None], 2, axis=1)
        weights[:, :, :3] += trips.gradients_s_km * np.outer(_LIGHT_MM_S / self._links.counts_s, [-1, 1])[..., None]
        weights /= 1 + gain[:, None, None]
        return self._corrected(residuals, [*self._terms, *own], trips.bounces_s, weights, values, parameters)

    def observed_per_unit(self) -> Floats:
        return np.asarray(-(self.points["reference_hz"] + self.points["value"]) / _LIGHT_MM_S)

    @property
    def _oscillator(self) -> Oscillator:
        assert self._model.oscillator is not None
        return self._model.oscillator

    def _own_parameters(self) -> list[Parameter]:
        return [self._oscillator.bias, self._oscillator.drift]

    def _from_ends(self, delays_s: Floats, rows: Ints) -> Floats:
        return (delays_s[:, 1] - delays_s[:, 0]) * _LIGHT_MM_S / self._links.counts_s[rows, None]


def proper_rate(oscillator: Oscillator, trajectory: Trajectory, spans_s: Floats) -> tuple[Floats, Floats]:
    """dτ/dt - 1, as a mean over each of the (spans, 2); and its (spans, 6) partials for the spacecraft's state."""
    times_s = (spans_s.mean(axis=1, keepdims=True) + np.diff(spans_s) / 2 * _NODES).ravel()
    planets, (craft_km, craft_km_s) = trajectory.environment.planets, trajectory.spacecraft.at(times_s)
    system_km, system_km_s = planets.at(times_s, BARYCENTER, 3)
    bodies_km = trajectory.environment.bodies.at(times_s)[0].reshape(len(times_s), -1, 3).swapaxes(0, 1)
    masses = [*zip(bodies_km, oscillator.system_gms_km3_s2, strict=True)]
    masses += [(planets.at(times_s, first, 3)[0] - system_km, gm) for first, gm in oscillator.third_bodies]
    velocities_km_s = craft_km_s + system_km_s
    energies, by_position = np.sum(velocities_km_s**2, axis=1) / 2, np.zeros_like(craft_km)
    for body_km, gm_km3_s2 in masses:
        distances_km = np.linalg.norm(craft_km - body_km, axis=1)
        energies += gm_km3_s2 / distances_km
        by_position += gm_km3_s2 * (body_km - craft_km) / distances_km[:, None] ** 3
    columns = np.column_stack([energies, by_position, velocities_km_s]).reshape(len(spans_s), len(_NODES), -1)
    means = np.einsum("n,snc->sc", _WEIGHTS / 2, columns) / LIGHT_KM_S**2
    return _L_B - means[:, 0], -means[:, 1:]
