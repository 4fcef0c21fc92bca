"""The times at which a star vanished behind a body and came back, as data.

At such a time the ray touches the limb, so the observable is the ray's distance from the limb, d = 0:

    d = d(ellipsoid) + Σ ∂d/∂aₖ δaₖ + R n̂ · δs

with δaₖ the errors of the ellipsoid's radii, δs that of the star's place, R the range and n̂ the limb's normal. Unlike a
computed time, d exists even where the trajectory misses the body. The limb's relief differs from one contact to the
next, so it belongs in the weight: σ² = (σ_time ḋ)² + σ_relief². Frame: the sky's east and north. Units: km and s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from odp.core.parameters import Parameter, ParameterSet, Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.trajectory import Trajectory
from odp.geometry.limb import Ray, StellarOccultation
from odp.measurements.base import Evaluation, Measurements

_LEAST_CLOSING = 0.1
"""Of the ray's speed. At a grazing contact ḋ vanishes, but the first trajectory cannot say that it is one."""


@dataclass(frozen=True)
class Contact:
    """An ingress or an egress, at the spacecraft."""

    occultation: StellarOccultation
    time_s: float
    sigma_s: float
    radii: Parameter
    """The errors of the body's three radii, in km."""
    star: Sequence[Parameter]
    """The errors of the star's place, east and north, in rad."""

    def closing_km_s(self, trajectory: Trajectory) -> tuple[float, float]:
        """ḋ, and the ray's whole speed across the sky."""
        ray = Ray.of(trajectory, self.occultation)
        velocity_km_s = ray.velocity_km_s(self.time_s)
        return float(ray.at(self.time_s).normals[0] @ velocity_km_s), float(np.linalg.norm(velocity_km_s))


class LimbContacts(Measurements):
    kind, unit = "occultation", "km"
    editable = False
    """There are too few to tell an outlier by, so a misfit must show."""

    def __init__(self, contacts: Sequence[Contact], trajectory: Trajectory) -> None:
        self.contacts = sorted(contacts, key=lambda each: each.time_s)
        self.times_s, self.observed = np.array([each.time_s for each in self.contacts]), np.zeros(len(contacts))
        names, self.sources = np.unique([each.occultation.name for each in self.contacts], return_inverse=True)
        self.source_names, self.passes = names.tolist(), self.sources
        self.sigmas = np.array([_sigma_km(each, trajectory) for each in self.contacts])
        self.parameters = list({own.path: own for each in contacts for own in (each.radii, *each.star)}.values())

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        distances_km, gradients = [], []
        for contact in self.contacts:
            ray = Ray.of(trajectory, contact.occultation)
            sight, direct = ray.at(contact.time_s), np.zeros((1, parameters.width))
            by_star = sight.normals[0, :, None] * sight.ranges_km[0]
            distance_km = sight.distances_km[0]
            for parameter, partials in zip((contact.radii, *contact.star), (sight.by_radii[0], *by_star), strict=True):
                distance_km += partials @ values[parameter.path]
                for component, column in parameters.free(parameter.path):
                    direct[0, column] = partials[component]
            distances_km.append(distance_km)
            gradient = ray.gradient(contact.time_s, sight.normals, parameters.width)
            gradients.append(replace(gradient, direct=sparse.csr_array(direct)))
        return Evaluation(self.observed - distances_km, Gradient.stack(gradients, parameters.width))


def _sigma_km(contact: Contact, trajectory: Trajectory) -> float:
    closing_km_s, speed_km_s = contact.closing_km_s(trajectory)
    timing_km = contact.sigma_s * max(abs(closing_km_s), _LEAST_CLOSING * speed_km_s)
    return float(np.hypot(timing_km, contact.occultation.limb_sigma_km))
