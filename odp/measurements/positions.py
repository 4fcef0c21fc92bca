"""Positions from an SPK as data: the way from someone else's ephemeris to an arc's states."""

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.measurements.base import Evaluation, Measurements

KIND_PREFIX = "position_"


class BodyPositions(Measurements):
    """One body's J2000 position about the system's barycentre, with no light time."""

    unit = "m"
    components = ("x", "y", "z")
    editable = False
    """An ephemeris has no outliers: a misfit is the model's, and must show."""
    vector_rms = True

    def __init__(self, body: str, times_s: Floats, positions_km: Floats, sigmas_km: Floats) -> None:
        self.kind, self.source_names, self._body = KIND_PREFIX + body, [body], body
        self.times_s, self.sigmas = np.repeat(times_s, 3), np.repeat(sigmas_km, 3) * M_PER_KM
        self.sources = self.passes = np.zeros(len(self), dtype=np.int64)
        self.observed = positions_km.ravel() * M_PER_KM

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        computed = trajectory.states(self._body, self.times_s[::3])[:, :3].ravel() * M_PER_KM
        body = CRAFT if self._body == SPACECRAFT else trajectory.system.names.index(self._body)
        weights = np.tile(np.eye(3, 6) * M_PER_KM, (len(self) // 3, 1))
        gradient = Gradient.relative(body, NOBODY, self.times_s, weights, parameters.width)
        return Evaluation(self.observed - computed, gradient)
