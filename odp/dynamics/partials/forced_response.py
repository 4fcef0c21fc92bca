"""How small accelerations that the model lacks would move the spacecraft, by variation of parameters.

    δx(t) = Φ(t, t₀) [δx(t₀) + ∫ Φ(τ, t₀)⁻¹ (0, a(τ)) dτ]

Within a step Φ is symplectic, so Φ⁻¹ (0, a) = (-Φ_rvᵀ a, Φ_rrᵀ a), and nothing is inverted.
Frame: J2000. Units: km and s. Reference: Tapley, Schutz and Born (2004), chapter 4.
"""

import numpy as np
from numpy.polynomial import chebyshev

from odp.core.arrays import Floats
from odp.core.maths.chebyshev import Piecewise, from_samples, lobatto_times
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.dynamics.propagation.collocation import NODES, STAGES, TERMS

_GAUSS, _LOBATTO = 2 * NODES - 1, lobatto_times(np.array([-1.0, 1.0]), TERMS)[0]
_INTEGRAL = chebyshev.chebvander(_LOBATTO, STAGES) @ chebyshev.chebint(
    np.linalg.inv(chebyshev.chebvander(_GAUSS, STAGES - 1)), lbnd=-1, scl=0.5
)
"""From values at a step's nodes to their integral up to each Lobatto time, for a step of unit length."""


def displacements(sensitivity: Sensitivity, accelerations_km_s2: Floats) -> Piecewise:
    """The change in position, laid out as (3, n), from (nodes, 3, n) accelerations at the sensitivity's nodes."""
    transitions, knots_s = sensitivity.transitions, sensitivity.knots_s
    steps, count = len(knots_s) - 1, accelerations_km_s2.shape[2]
    series = transitions.table.series.reshape(steps, TERMS, 3, -1)[..., :6].reshape(steps, TERMS, 18)
    at_nodes, at_samples = (
        (chebyshev.chebvander(places, TERMS - 1) @ series).reshape(steps, -1, 3, 6) + np.eye(3, 6)
        for places in (_GAUSS, _LOBATTO)
    )
    inverse = np.concatenate([-at_nodes[..., 3:], at_nodes[..., :3]], axis=3).swapaxes(2, 3)
    rates = (inverse @ accelerations_km_s2.reshape(steps, STAGES, 3, count)).reshape(steps, STAGES, 6 * count)
    starts = (_INTEGRAL @ rates * np.diff(knots_s)[:, None, None]).reshape(steps, TERMS, 6, count)
    state = np.zeros((6, count))
    for step in range(steps):
        if step in sensitivity.discontinuities:
            state = sensitivity.discontinuities[step].matrix @ state
        starts[step] += state
        state = transitions.ends[step, :, :6] @ starts[step, -1]
    return from_samples(knots_s, (at_samples @ starts).reshape(steps, TERMS, 3 * count))


def effect_of(displacements_km: Piecewise, gradient: Gradient) -> Floats:
    """(rows, n): the change that each of those displacements makes in some computed values."""
    count = displacements_km.origins.shape[1] // 3
    effect = np.zeros((len(gradient), count))
    for term in range(gradient.bodies.shape[1] if count else 0):
        if (rows := np.flatnonzero(gradient.bodies[:, term] == CRAFT)).size:
            states = np.hstack(displacements_km.at(gradient.times_s[rows, term])).reshape(-1, 6, count)
            effect[rows] += np.einsum("ri,rin->rn", gradient.weights[rows, term], states)
    return effect
