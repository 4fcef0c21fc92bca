"""A moon's GM, or its direction and distance, from the torque of its gravity gradient."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.core.interop.units import takes_quantities
from odp.core.maths.frames import direction, ra_dec_rad, unit_vectors
from odp.telemetry.figures import CannotShowError, Figure, LeastSquaresFit, fit, spread
from odp.telemetry.inversion.methods import Torque
from odp.telemetry.models.geometry import FlybySamples, interpolate, onto
from odp.telemetry.models.torques import gravity_torque_n_m, inertia_of

_LEAST_GM_SIGMAS = 2.0
_LEAST_COMPONENT_SIGMAS = 4.0
_PLACE = ("distance_km", "azimuth_deg", "elevation_deg")
_CHECK_SIGNS = "Check the attitude, and the signs and order of the channels"


def fit_gm(torque: Torque, settings: Telemetry, actual: FlybySamples | None) -> tuple[Figure, float]:
    """GM, and the fit's misfit."""
    flyby = torque.flyby
    per_gm = torque.seen(gravity_torque_n_m(1.0, onto(flyby.attitudes, flyby.positions_km), inertia_of(settings)))
    too_weak = CannotShowError(
        "the moon's torque is lost in the noise: it is too far away, or lies near a principal axis of the "
        "spacecraft. Check the attitude and `window`. The momentum method sees the weakest torques"
    )
    scale_sigma = float(np.hypot(settings.budget.inertia, flyby.gradient_sigma))
    try:
        found = _fit_torque(torque, lambda x: x[0] * per_gm, np.zeros(1), np.array([flyby.gm_km3_s2]), scale_sigma)
    except CannotShowError:
        raise too_weak from None
    gm = found.figure(0, actual.gm_km3_s2 if actual else None)
    if _LEAST_GM_SIGMAS * gm.noise_sigma > flyby.gm_km3_s2:
        raise too_weak
    if gm.value < -_LEAST_GM_SIGMAS * gm.sigma:
        raise CannotShowError(f"the torque is the opposite of the moon's. {_CHECK_SIGNS}")
    return gm, found.misfit


def _fit_torque(
    torque: Torque, seen: Callable[[Floats], Floats], start: Floats, sizes: Floats, scale_sigma: float
) -> LeastSquaresFit:
    """Fit a model of what the method sees, beside a steady torque on each axis.

    The fit is to the torque's running sum, whose noise is nearly white, so that plain weights suit it.
    """

    def summed(torques_n_m: Floats) -> Floats:
        momenta = cumulative_trapezoid(torques_n_m, torque.times_s, axis=0, initial=0)
        return (momenta - momenta.mean(axis=0)).reshape(torque.values_n_m.size, *momenta.shape[2:])

    steady = torque.seen(np.tile(np.eye(3), (len(torque.flyby.times_s), 1, 1)))
    return fit(
        lambda x: summed(seen(x[:-3]) + steady @ x[-3:]),
        np.append(start, np.zeros(3)),
        np.append(sizes, [spread(torque.errors_n_m).min()] * 3),
        summed(torque.values_n_m),
        summed(torque.errors_n_m),
        scale_sigma,
    )


@takes_quantities
def position_from_torque(torque_n_m: Floats, gm_km3_s2: float, inertia_kg_m2: Floats, side: Floats) -> Floats:
    """Where a moon is, in km on spacecraft axes, for (..., 3) torques. `side` is any vector within 90° of it.

    On principal axes the torque is k ((I_z - I_y) y z, (I_x - I_z) x z, (I_y - I_x) x y), with k = 3μ / r³ and
    (x, y, z) the unit vector. So with (a, b, c) = k (y z, x z, x y), k (x², y², z²) = (b c / a, a c / b, a b / c).
    """
    products, axes = _principal_products(np.asarray(torque_n_m), inertia_kg_m2)
    along = unit_vectors(1 / products) @ axes.T
    strength = np.abs(np.prod(products, axis=-1) * np.sum(1 / products**2, axis=-1))
    return along * (np.sign(along @ side) * np.cbrt(3 * gm_km3_s2 / strength))[..., None]


class TorquePosition(NamedTuple):
    figures: dict[str, Figure]
    """The moon's distance, and its direction on spacecraft axes."""
    time_s: float
    sigmas_from_arc: float
    misfit: float


def fit_position(torque: Torque, settings: Telemetry, actual: FlybySamples | None) -> TorquePosition:
    """Where the moon is when the torque shows that best. The whole path is moved, as one piece, until it fits.

    One torque gives a position in closed form, but smoothing blurs it. So that is only where the fit starts.
    """
    flyby, inertia = torque.flyby, inertia_of(settings)

    def modelled(offset_km: Floats | float) -> Floats:
        return gravity_torque_n_m(flyby.gm_km3_s2, onto(flyby.attitudes, flyby.positions_km + offset_km), inertia)

    expected = interpolate(torque.times_s, flyby.times_s, modelled(0.0))
    sharpened = torque.values_n_m + expected - torque.seen(modelled(0.0))
    row = _clearest_row(expected, sharpened, torque.errors_n_m, inertia)
    time_s = torque.times_s[[row]]
    axes = flyby.attitudes_at(time_s)[0]

    def moon_km(path: FlybySamples) -> Floats:
        return -interpolate(time_s, path.times_s, onto(path.attitudes, path.positions_km))[0]

    def seen(place: Floats) -> Floats:
        return torque.seen(modelled((expected_km - place[0] * direction(*np.radians(place[1:]))) @ axes))

    expected_km = moon_km(flyby)
    start = _spherical(position_from_torque(sharpened[row], flyby.gm_km3_s2, inertia, expected_km))
    found = _fit_torque(torque, seen, start, np.array([0.02 * start[0], 1.0, 1.0]), settings.budget.inertia)
    truths = [None] * 3 if actual is None else _spherical(moon_km(actual), found.values[1]).tolist()
    figures = {name: found.figure(index, truths[index]) for index, name in enumerate(_PLACE)}
    moves = found.values[:3] - _spherical(expected_km, found.values[1])
    sigmas_from_arc = np.abs(moves / [each.sigma for each in figures.values()]).max()
    return TorquePosition(figures, float(time_s[0]), float(sigmas_from_arc), found.misfit)


def _clearest_row(expected_n_m: Floats, found_n_m: Floats, errors_n_m: Floats, inertia_kg_m2: Floats) -> int:
    """Where all three components should stand clearest of the noise. Those that were found must do so there."""
    moments = np.linalg.eigvalsh(inertia_kg_m2)
    if np.diff(moments).min() < 1e-6 * moments[-1]:
        raise CannotShowError("two of the spacecraft's principal moments are equal. Check `inertia`")
    sigmas = spread(_principal_products(errors_n_m.transpose(0, 2, 1), inertia_kg_m2)[0].transpose(0, 2, 1))
    expected, found = (_principal_products(each, inertia_kg_m2)[0] / sigmas for each in (expected_n_m, found_n_m))
    row = int(np.abs(expected).min(axis=1).argmax())
    if np.abs(found[row]).min() < _LEAST_COMPONENT_SIGMAS:
        raise CannotShowError(
            "the torque about one principal axis does not stand clear of the noise: the moon is too far away, or "
            "stays near a principal axis or plane of the spacecraft. Check the attitude and `window`"
        )
    if found[row].prod() < 0:
        raise CannotShowError(f"no place of the moon gives a torque with these signs. {_CHECK_SIGNS}")
    return row


def _principal_products(torques_n_m: Floats, inertia_kg_m2: Floats) -> tuple[Floats, Floats]:
    """k (y z, x z, x y), and the right-handed principal axes as columns."""
    moments, axes = np.linalg.eigh(inertia_kg_m2)
    axes = axes * np.linalg.det(axes)
    return torques_n_m @ axes / (np.roll(moments, 1) - np.roll(moments, -1)), axes


def _spherical(position_km: Floats, near_deg: float = 180.0) -> Floats:
    """Distance, azimuth and elevation, with the azimuth within half a turn of `near_deg`."""
    azimuth_deg, elevation_deg = np.degrees(ra_dec_rad(position_km))
    return np.array([np.linalg.norm(position_km), (azimuth_deg - near_deg + 180) % 360 + near_deg - 180, elevation_deg])
