"""The light model of the Saturn system, written for heyoka and for scipy's DOP853.

Nine moons and Cassini move about the barycentre under point masses, Saturn's J2 and J4 about a still pole, and the Sun.
The 72 columns are the 60 states, the ten GMs, J2 and J4. Units are 100,000 km and 10,000 s, which keeps the numbers
near one, as both step controls want.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

LENGTH_KM, TIME_S = 1e5, 1e4
BODIES, COLUMNS = 10, 72


class Model(NamedTuple):
    states: np.ndarray
    """(2, bodies, 3): positions and velocities. Cassini is the last body."""
    constants: np.ndarray
    """Saturn's GM, the moons', J2 and J4."""
    pole: np.ndarray
    radius: float
    sun_gm: float
    sun: np.ndarray
    """(terms, 3): its position as a power series in time. One term holds it still."""
    span: float


def zonal_factors(sine, squared_ratio, j2, j4):
    """Saturn's pull is μ / r² times these, along the radius and along the pole."""
    s2, first, second = sine * sine, j2 * squared_ratio, j4 * squared_ratio * squared_ratio
    outward = -1 + first * (7.5 * s2 - 1.5) + second * ((39.375 * s2 - 26.25) * s2 + 1.875)
    return outward, -sine * (3 * first + second * (17.5 * s2 - 7.5))


def heyoka_equations(model):
    import heyoka as hy

    def vectors(name):
        return np.array(hy.make_vars(*(f"{name}{i}" for i in range(3 * BODIES)))).reshape(BODIES, 3)

    def total(terms):
        return np.array([hy.sum(list(axis)) for axis in zip(*terms, strict=True)])

    def field(apart):
        return apart * hy.sum(list(apart * apart)) ** -1.5

    positions, velocities = vectors("r"), vectors("v")
    *gms, j2, j4 = [hy.par[i] for i in range(12)]
    sun = np.array([hy.par[12 + i] for i in range(model.sun.size)]).reshape(-1, 3)
    far = sun[-1]
    for term in sun[-2::-1]:
        far = far * hy.time + term
    saturn = total(r * gm for r, gm in zip(positions, gms[1:], strict=False)) * (-1 / gms[0])
    pulls = [[(field(far - r) - field(far)) * model.sun_gm] for r in positions]
    for i, position in enumerate(positions):
        about = position - saturn
        inverse = hy.sum(list(about * about)) ** -0.5
        squared = inverse * inverse
        outward, poleward = zonal_factors(hy.sum(list(about * model.pole)) * inverse, squared * model.radius**2, j2, j4)
        pulls[i].append((about * (outward * inverse) + model.pole * poleward) * (gms[0] * squared))
        for j in range(i):
            pull = field(positions[j] - position)
            pulls[i].append(pull * gms[1 + j])
            if i < BODIES - 1:
                pulls[j].append(pull * -gms[1 + i])
    states = [*positions.ravel(), *velocities.ravel()]
    rates = [*velocities.ravel(), *np.ravel([total(each) for each in pulls])]
    return list(zip(states, rates, strict=True))


def heyoka_propagation(equations, model, tolerance, **settings):
    """Compile, and give a function from a model to its last (2, bodies, 3) states and their (60, 72) partials."""
    import heyoka as hy

    varied = hy.var_ode_sys(equations, [*(state for state, _ in equations), *(hy.par[i] for i in range(12))])
    integrator = hy.taylor_adaptive(varied, model.states.ravel(), tol=tolerance, compact_mode=True, **settings)
    first = integrator.state.copy()

    def propagate(model):
        integrator.time, integrator.state[:] = 0.0, first
        integrator.state[: 6 * BODIES], integrator.pars[:] = model.states.ravel(), np.append(model.constants, model.sun)
        integrator.propagate_until(model.span)
        states, partials = np.split(integrator.state.copy(), [6 * BODIES])
        return states.reshape(2, BODIES, 3), partials.reshape(-1, COLUMNS)

    return propagate


def heyoka_batch(equations, first, constants, tolerance):
    """Compile heyoka's fastest mode: lanes of twice the SIMD width. Give a function from many runs to their ends.

    It takes (runs, states + constants) and the span, and gives (runs, states).
    """
    import heyoka as hy

    width = 2 * hy.recommended_simd_size()
    lanes = np.tile(first[:, None], width)
    integrator = hy.taylor_adaptive_batch(equations, lanes, tol=tolerance, compact_mode=True, fast_math=True)
    assert len(integrator.pars) == constants

    def propagate(runs, span):
        ends = []
        for start in range(0, len(runs), width):
            some = runs[np.minimum(start + np.arange(width), len(runs) - 1)].T
            integrator.set_time(0.0)
            integrator.state[:], integrator.pars[:] = some[: len(first)], some[len(first) :]
            integrator.propagate_until(np.full(width, span))
            ends.append(integrator.state.T.copy())
        return np.vstack(ends)[: len(runs)]

    return propagate


def differenced(propagate, first, steps, span, central):
    """The end of the nominal run, and its partials for as many of `first` as there are steps."""
    nudges = np.eye(len(steps), len(first)) * steps[:, None]
    ends = propagate(np.vstack([first, first + nudges, *([first - nudges] if central else [])]), span)
    above, below = ends[1 : 1 + len(steps)], ends[1 + len(steps) :] if central else ends[0]
    return ends[0], (above - below).T / (steps * (1 + central))


def heyoka_differences(propagate_lanes, step, central):
    """The same function as `heyoka_propagation` gives, by differences across the lanes."""

    def propagate(model):
        first = np.concatenate([model.states.ravel(), model.constants, model.sun.ravel()])
        # Each step moves the orbits about alike. A small moon's mass moves the others little.
        gm = model.constants[0]
        scales = np.concatenate([np.ones(6 * BODIES), [gm], np.full(BODIES - 1, gm / 10), [1.0, 10.0]])
        end, partials = differenced(propagate_lanes, first, step * scales, model.span, central)
        return end.reshape(2, BODIES, 3), partials

    return propagate


def dop853_propagation(tolerance):
    """The same in numpy, with all the partials' rates from one vectorized complex step."""
    step, itself = 1e-30, np.eye(BODIES, BODIES - 1)

    def field(apart, padding=0.0):
        squares = np.einsum("...i,...i", apart, apart) + padding
        return apart / (squares * np.sqrt(squares))[..., None]

    def rates(time, flat, model):
        table = flat.reshape(1 + COLUMNS, 2, BODIES, 3)
        positions = table[0, 0] + 1j * step * table[1:, 0]
        constants = model.constants + 1j * step * np.eye(COLUMNS, 12, -6 * BODIES)
        saturn_gm, gms, j2, j4 = np.split(constants, [1, 10, 11], axis=1)
        about = positions + (np.einsum("cj,cjk->ck", gms, positions[:, :-1]) / saturn_gm)[:, None]
        inverse = 1 / np.sqrt(np.einsum("cik,cik->ci", about, about))
        outward, poleward = zonal_factors(about @ model.pole * inverse, (model.radius * inverse) ** 2, j2, j4)
        pulls = about * (outward * inverse)[..., None] + poleward[..., None] * model.pole
        pulls *= (saturn_gm * inverse**2)[..., None]
        pulls += np.einsum("cj,cijk->cik", gms, field(positions[:, None, :-1] - positions[:, :, None], itself))
        far = np.polynomial.polynomial.polyval(time, model.sun)
        pulls += model.sun_gm * (field(far - positions) - field(far))
        return np.stack([table[:, 1], np.concatenate([pulls[:1].real, pulls.imag / step])], axis=1).ravel()

    def propagate(model):
        first = np.append(model.states, np.eye(COLUMNS, 6 * BODIES))
        span, limits = (0, model.span), {"rtol": tolerance, "atol": tolerance}
        last = solve_ivp(rates, span, first, "DOP853", t_eval=span[1:], args=(model,), **limits).y
        return last[: 6 * BODIES].reshape(2, BODIES, 3), last[6 * BODIES :].reshape(COLUMNS, -1).T

    return propagate
