"""A moon's GM, or its direction and distance, from the torque of its gravity gradient."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from odp.arc.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.core.frames import ra_dec_rad, unit_vectors
from odp.telemetry.figures import CannotShowError, Figure, figure, fit, spread
from odp.telemetry.geometry import Flyby, interpolate, onto
from odp.telemetry.methods import Torque
from odp.telemetry.torques import gravity_torque_n_m, inertia_of

_LEAST_GM_SIGMAS = 2.0
_LEAST_COMPONENT_SIGMAS = 4.0


def fit_gm(torque: Torque, settings: Telemetry, flown: Flyby | None) -> tuple[Figure, float]:
    """GM, fitted beside a steady torque on each axis; and the fit's misfit.

    The fit is to the torque's running sum, whose noise is nearly white, so that plain weights suit it.
    """
    flyby = torque.flyby
    per_gm = gravity_torque_n_m(1.0, onto(flyby.attitudes, flyby.positions_km), inertia_of(settings))
    shapes = np.stack([per_gm, *np.broadcast_to(np.eye(3)[:, None], (3, *per_gm.shape))], axis=-1)

    def summed(torques_n_m: Floats) -> Floats:
        momenta = cumulative_trapezoid(torques_n_m, torque.times_s, axis=0, initial=0)
        return (momenta - momenta.mean(axis=0)).reshape(torque.values_n_m.size, *momenta.shape[2:])

    seen, errors = summed(torque.seen(shapes)), summed(torque.errors_n_m)
    too_weak = CannotShowError(
        "the moon's torque is lost in the noise: it is too far away, or lies near a principal axis of the "
        "spacecraft. Check the attitude and `window`. The momentum method sees the weakest torques"
    )
    sizes = np.array([flyby.gm_km3_s2, *[spread(torque.errors_n_m).min()] * 3])
    scale_sigma = float(np.hypot(settings.budget.inertia, flyby.gradient_sigma))
    try:
        found = fit(lambda x: seen @ x, np.zeros(4), sizes, summed(torque.values_n_m), errors, scale_sigma)
    except CannotShowError:
        raise too_weak from None
    gm = found.figure(0, flown.gm_km3_s2 if flown else None)
    if _LEAST_GM_SIGMAS * gm.noise_sigma > flyby.gm_km3_s2:
        raise too_weak
    return gm, found.misfit


def position_from_torque(torque_n_m: Floats, gm_km3_s2: float, inertia_kg_m2: Floats, side: Floats) -> Floats:
    """Where a moon is, in km on spacecraft axes, for (..., 3) torques. `side` is any vector within 90° of it.

    On principal axes the torque is k ((I_z - I_y) y z, (I_x - I_z) x z, (I_y - I_x) x y), with k = 3μ / r³ and
    (x, y, z) the unit vector. So with (a, b, c) = k (y z, x z, x y), k (x², y², z²) = (b c / a, a c / b, a b / c).
    """
    products, axes = _principal_products(np.asarray(torque_n_m), inertia_kg_m2)
    along = unit_vectors(1 / products) @ axes.T
    strength = np.abs(np.prod(products, axis=-1) * np.sum(1 / products**2, axis=-1))
    return along * (np.sign(along @ side) * np.cbrt(3 * gm_km3_s2 / strength))[..., None]


def find_position(torque: Torque, settings: Telemetry, flown: Flyby | None) -> tuple[dict[str, Figure], float]:
    """The moon's distance and its direction on spacecraft axes, and the time at which they are best seen."""
    flyby, inertia = torque.flyby, inertia_of(settings)
    moments = np.linalg.eigvalsh(inertia)
    if np.diff(moments).min() < 1e-6 * moments[-1]:
        raise CannotShowError("two of the spacecraft's principal moments are equal. Check `inertia`")
    expected_km = -onto(flyby.attitudes, flyby.positions_km)
    modelled = gravity_torque_n_m(flyby.gm_km3_s2, expected_km, inertia)
    # Give back what the smoothing takes off a torque of the expected shape.
    values = torque.values_n_m + interpolate(torque.times_s, flyby.times_s, modelled) - torque.seen(modelled)
    products, errors = _principal_products(values, inertia)[0], torque.errors_n_m.transpose(0, 2, 1)
    sigmas = spread(_principal_products(errors, inertia)[0].transpose(0, 2, 1))
    clearness = (np.abs(products) / sigmas).min(axis=1) * (products.prod(axis=1) > 0)
    row = int(clearness.argmax())
    if clearness[row] < _LEAST_COMPONENT_SIGMAS:
        raise CannotShowError(
            "the torque about one principal axis never stands clear of the noise: the moon is too far away, or "
            "stays near a principal axis or plane of the spacecraft. Check the attitude and `window`"
        )
    time_s = torque.times_s[row : row + 1]
    side = interpolate(time_s, flyby.times_s, expected_km)[0]
    found = _spherical(position_from_torque(values[row], flyby.gm_km3_s2, inertia, side))
    moves = _spherical(position_from_torque(values[row] + errors[row], flyby.gm_km3_s2, inertia, side)) - found[:, None]
    moves[1] = (moves[1] + 180) % 360 - 180
    truths = [None] * 3
    if flown is not None:
        truths = _spherical(-interpolate(time_s, flown.times_s, onto(flown.attitudes, flown.positions_km))[0]).tolist()
    scale = [found[0] * settings.budget.inertia / 3, 0.0, 0.0]
    names = ("distance_km", "azimuth_deg", "elevation_deg")
    return {n: figure(found[i], spread(moves)[i], scale[i], truth=truths[i]) for i, n in enumerate(names)}, time_s[0]


def _principal_products(torques_n_m: Floats, inertia_kg_m2: Floats) -> tuple[Floats, Floats]:
    """k (y z, x z, x y), and the right-handed principal axes as columns."""
    moments, axes = np.linalg.eigh(inertia_kg_m2)
    axes = axes * np.linalg.det(axes)
    return torques_n_m @ axes / (np.roll(moments, 1) - np.roll(moments, -1)), axes


def _spherical(positions_km: Floats) -> Floats:
    return np.array([np.linalg.norm(positions_km, axis=-1), *np.degrees(ra_dec_rad(positions_km))])
