"""An arc for a flyby that is only imagined: its state is a B-plane, and its tracking is simulated."""

import math
from dataclasses import dataclass

import numpy as np

from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.maths.frames import ra_dec_rad, rtn_axes, unit_vectors
from odp.dynamics.built_in_moons import built_in_moons, circle_state, tabulated_moons
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.spk import loaded_states
from odp.planning.starter.draft import Draft, time_text
from odp.planning.starter.moons import MoonSources
from odp.planning.starter.request import Request

_LEAD_S, _AFTER_S, _WINDOW_S = 3 * DAY_S, DAY_S, 6 * 3600.0
_AXIS_RADII = 2.5
"""The orbit before a moon's flyby has this many times the moon's semi-major axis, and so four times its period."""


@dataclass(frozen=True)
class PlannedFlyby:
    altitude_km: float
    v_inf_km_s: float
    b_angle_rad: float
    asymptote_rad: tuple[float, float] | None
    """Its J2000 right ascension and declination, if they are given."""


def planned_draft(request: Request, flyby: PlannedFlyby, moons: MoonSources) -> Draft:
    catalog, body, tdb_s = request.catalog(), request.body, request.near_tdb_s
    kernels, has_circle = request.kernels(catalog), body in built_in_moons(catalog, tdb_s)
    if body != catalog.planet and not (has_circle or body in moons.centers):
        raise InputError(f"odp has no state of {catalog.title(body)} at that time. Give a kernel of it with --moons.")
    state = _state_of(body, kernels, moons, tdb_s)
    period_s = math.tau * float(np.linalg.norm(state[:3]) / np.linalg.norm(state[3:]))
    # Days before a flyby of a fast moon, the spacecraft could be anywhere, and might have met another.
    lead_s, after_s = min(_LEAD_S, 2 * period_s), min(_AFTER_S, period_s / 2)
    epoch, cutoff = (3600 * math.floor(each / 3600) for each in (tdb_s - lead_s, tdb_s + after_s))
    draft = request.begin(catalog, epoch, "Tracking is simulated up to the cut-off.", cutoff=cutoff)
    draft.remarks.append("It is for planning: the tracking is simulated, and the a priori sigmas are placeholders.")
    if flyby.asymptote_rad is None:
        draft.remarks.append("The asymptote's direction was not given, so it is one of an ordinary inbound flyby.")
    ra_rad, dec_rad = flyby.asymptote_rad or ra_dec_rad(_asymptote(body, kernels, state, flyby.v_inf_km_s))
    sigma_km = min(10.0, flyby.altitude_km / 100)
    request.add_spacecraft(
        draft,
        catalog,
        "Its state comes from the encounter below. These are the a priori sigmas at the epoch.",
        None,
        position={"sigma": f"{sigma_km:g} km"},
        velocity={"sigma": f"{10 * sigma_km:g} mm/s"},
    )
    draft.add(
        "spacecraft.encounter",
        "The flyby, from which the state is propagated back. ra and dec are the incoming asymptote's, in J2000. "
        "b_angle runs from T, which lies in the ecliptic, toward R.",
        body=body,
        time=time_text(tdb_s),
        altitude=f"{flyby.altitude_km:.12g} km",
        v_inf=f"{flyby.v_inf_km_s:.12g} km/s",
        **{key: f"{math.degrees(each):.10g} deg" for key, each in (("ra", round(float(ra_rad), 12)), ("dec", dec_rad))},
        b_angle=f"{math.degrees(flyby.b_angle_rad):.10g} deg",
    )
    if catalog.moons and body != catalog.planet:
        moons.add_tables(draft, built_in_moons(catalog, epoch), body, sigma_km)
        if body not in (*moons.centers, *tabulated_moons(catalog.planet, epoch)) and not _is_in_ephemeris(
            catalog, body
        ):
            draft.remarks.append(
                "The moons are on their mean circles. For their true orbits, give a kernel with --moons."
            )
    request.add_forces(draft, catalog, flyby.altitude_km)
    draft.add(
        "simulation",
        "One pass a day, by these stations in turn. With draw = true, the truth is drawn from the a priori sigmas.",
        stations=[14, 43, 63],
        pass_length="8 h",
        doppler_count="60 s",
        doppler_noise="0.1 mm/s",
        range_noise="1 m",
        draw=False,
    )
    for station in (14, 43, 63):
        around = {"start": time_text(tdb_s - after_s / 2), "end": time_text(cutoff)}
        comment = "Around the flyby, each station tracks whenever it can." * (station == 14)
        draft.add(f"simulation.passes.dss{station}", comment, station=station, **around)
    draft.add("tracking.doppler", "The weights of the fit.", sigma="0.1 mm/s")
    draft.add("tracking.range", "", sigma="1 m", pass_bias={"sigma": "3 m"})
    request.add_target(draft, tdb_s, min(_WINDOW_S, period_s / 16))
    return draft


def _is_in_ephemeris(catalog: Catalog, body: str) -> bool:
    return body == catalog.planet or catalog.bodies[body].state_from_ephemeris


def _state_of(body: str, kernels: Kernels, moons: MoonSources, tdb_s: float) -> Floats:
    """Roughly: a planet's about the Sun, or a moon's about its planet."""
    catalog = kernels.catalog
    if body in moons.centers:
        return moons.state(body, tdb_s)
    if not _is_in_ephemeris(catalog, body):
        return (
            circle_state(kernels, body, tdb_s)
            if catalog.bodies[body].synchronous
            else moons.built_in_state(body, tdb_s)
        )
    with kernels.loaded():
        pair = ("barycenter", "sun") if body == catalog.planet else (body, catalog.planet)
        return loaded_states(*pair, np.array([tdb_s]), "the planets", catalog)[0]


def _asymptote(body: str, kernels: Kernels, state: Floats, v_inf_km_s: float) -> Floats:
    """An inbound direction that keeps the spacecraft clear of the planet.

    The pump angle α, from the moon's velocity, sets the orbit's energy: v² = v_moon² + V∞² + 2 v_moon V∞ cos α. The
    crank angle, out of the moon's plane, is the least that leaves the periapsis well above the planet.
    """
    radial, transverse, normal = rtn_axes(state)
    planet = kernels.catalog.planet
    if body == planet:
        return -radial
    gm, (distance_km, speed_km_s) = kernels.constant(planet, "GM"), np.linalg.norm(state.reshape(2, 3), axis=1)
    wanted = gm / distance_km * (2 - 1 / _AXIS_RADII)
    pump = np.arccos(np.clip((wanted - speed_km_s**2 - v_inf_km_s**2) / (2 * speed_km_s * v_inf_km_s), -0.95, 0.95))
    for crank in np.radians([0, 30, 60, 85]):
        asymptote = np.cos(pump) * transverse + np.sin(pump) * (np.sin(crank) * normal - np.cos(crank) * radial)
        velocity = state[3:] + v_inf_km_s * asymptote
        momentum = np.cross(state[:3], velocity)
        eccentricity = np.linalg.norm(np.cross(velocity, momentum) / gm - unit_vectors(state[:3]))
        if momentum @ momentum / gm / (1 + eccentricity) > min(
            2.5 * kernels.constant(planet, "RADII"), 0.8 * distance_km
        ):
            break
    return asymptote
