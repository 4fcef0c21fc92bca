"""The light-time solution: a radio signal's round trip, and its change over a Doppler count.

Each leg, from its start at t₁ to its end at t₂, satisfies

    t₂ - t₁ = |r₂(t₂) - r₁(t₁)| / c + Σ Shapiro delays

and the round trip on the stations' clocks adds TDB - TT at each station, and the transponder's delay.
Frame: J2000 about the solar system's barycentre, in TDB. Units: km and s.
Reference: Moyer (2003), Formulation for Observed and Computed Values of Deep Space Network Data Types for
Navigation, sections 8 (the solution), 11 (precision light times) and 12 (their partials).

Plain doubles would leave noise as large as the data's in a difference of two 9,000 s light times. So a
position is an origin plus an offset, and a change of distance is computed from the changes of its ends:

    |a + d| - |a| = (2 a·d + d·d) / (|a + d| + |a|)
"""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import any_int, compiled
from odp.core.constants import BARYCENTER, EARTH, LIGHT_KM_S, SUN
from odp.core.maths.chebyshev import Piecewise, evaluate_vector
from odp.core.vectors import Vector, add, dot, norm, subtract, times, unit

NO_UPLINK = -1


class Geometry(NamedTuple):
    planets: Piecewise
    spacecraft: Piecewise
    stations: Piecewise
    clocks: Piecewise
    sun_gm_km3_s2: float
    system_gm_km3_s2: float
    """Of the planet and its moons, which delay the signal as one mass at their barycentre."""


class Links(NamedTuple):
    times_s: Floats
    """The middle of each count on the receiver's clock, as TT less the epoch's TDB."""
    counts_s: Floats
    receivers: Ints
    transmitters: Ints
    """Indices of stations. The transmitter of a one-way signal is NO_UPLINK."""
    downlink_delays_s: Floats
    transponder_delays_s: Floats


class RoundTrips(NamedTuple):
    """Where there is a second axis of two, it is the count's start and its end.

    A one-way signal's trip is its down leg, from TDB on board to the station's clock.
    """

    round_trips_s: Floats
    """At the count's start, from antenna to antenna on the stations' clocks, in a vacuum."""
    changes_s: Floats
    """How much longer it is at the count's end."""
    bounces_s: Floats
    """When the signal left the spacecraft, in TDB."""
    gradients_s_km: Floats
    """(points, 2, 3): the round trip's partials for the spacecraft's position then."""
    directions: Floats
    """(points, 2, 2, 3): unit vectors to the spacecraft, from the receiver and from the transmitter."""


class Position(NamedTuple):
    origin: Vector
    offset: Vector
    velocity: Vector


class RoundTrip(NamedTuple):
    receiver: Position
    spacecraft: Position
    transmitter: Position
    bounce_shift_s: float
    small_terms_s: float
    """The Shapiro delays, the clocks' offsets and the transponder's delay."""


@compiled
def shapiro_delay_s(gm_km3_s2: float, start_km: float, end_km: float, length_km: float) -> float:
    """(2μ / c³) ln((r₁ + r₂ + r) / (r₁ + r₂ - r)), for a leg of length r whose ends are r₁ and r₂ from the mass."""
    ends_km = start_km + end_km
    return 2.0 * gm_km3_s2 / LIGHT_KM_S**3.0 * math.log((ends_km + length_km) / max(ends_km - length_km, 1e-3))


@compiled
def _apart(a: Position, b: Position) -> Vector:
    return add(subtract(a.origin, b.origin), subtract(a.offset, b.offset))


@compiled
def _planet(planets: Piecewise, first: int, base_s: float, shift_s: float) -> Position:
    origin, offset, velocity = evaluate_vector(planets, base_s, shift_s, first)
    return Position(origin, offset, velocity)


@compiled
def _near(planet: Position, table: Piecewise, first: int, base_s: float, shift_s: float) -> Position:
    """A point that a table gives about a planet. A time beyond the table takes its nearest end."""
    shift_s = min(max(shift_s, table.knots_s[0] - base_s), table.knots_s[-1] - base_s)
    origin, offset, velocity = evaluate_vector(table, base_s, shift_s, first)
    return Position(planet.origin, add(planet.offset, add(origin, offset)), add(planet.velocity, velocity))


@compiled
def _clock_s(clocks: Piecewise, station: int, time_s: float) -> float:
    origin, offset, _ = evaluate_vector(clocks, time_s, 0.0, 3 * station)
    return origin[0] + offset[0]


@compiled
def _shapiro_s(geometry: Geometry, sun: Position, system: Position, start: Position, end: Position) -> float:
    length_km = norm(_apart(start, end))
    by_sun = shapiro_delay_s(geometry.sun_gm_km3_s2, norm(_apart(start, sun)), norm(_apart(end, sun)), length_km)
    start_km, end_km = norm(_apart(start, system)), norm(_apart(end, system))
    return by_sun + shapiro_delay_s(geometry.system_gm_km3_s2, start_km, end_km, length_km)


@compiled
def _solve_leg(
    geometry: Geometry,
    planet: int,
    table: Piecewise,
    first: int,
    base_s: float,
    arrival_s: float,
    end: Position,
    guess_s: float,
) -> tuple[Position, float, float]:
    """The start of a leg that reaches `end` at base + arrival: its position, light time and Shapiro delay."""
    sun = _planet(geometry.planets, any_int(SUN), base_s, arrival_s - guess_s / 2)
    system = _planet(geometry.planets, any_int(BARYCENTER), base_s, arrival_s)
    start, light_s, shapiro_s = end, guess_s, 0.0
    for _ in range(8):
        center = _planet(geometry.planets, planet, base_s, arrival_s - light_s)
        start = _near(center, table, first, base_s, arrival_s - light_s)
        shapiro_s = _shapiro_s(geometry, sun, center if planet == BARYCENTER else system, start, end)
        line = _apart(start, end)
        miss_s = (norm(line) / LIGHT_KM_S + shapiro_s - light_s) / (1.0 + dot(unit(line), start.velocity) / LIGHT_KM_S)
        light_s += miss_s
        if abs(miss_s) < 1e-5:  # over so short a time, the motion is straight to 1e-13 km
            return (
                Position(start.origin, add(start.offset, times(-miss_s, start.velocity)), start.velocity),
                light_s,
                shapiro_s,
            )
    return start, light_s, shapiro_s


@compiled
def _solve_round_trip(geometry: Geometry, links: Links, row: int, shift_s: float) -> RoundTrip:
    base_s, receiver, transmitter = links.times_s[row], links.receivers[row], links.transmitters[row]
    clock_s = _clock_s(geometry.clocks, receiver, base_s + shift_s)
    arrival_s = shift_s - links.downlink_delays_s[row] + clock_s
    earth, system, zero = any_int(EARTH), any_int(BARYCENTER), any_int(0)
    antenna = _near(
        _planet(geometry.planets, earth, base_s, arrival_s), geometry.stations, 3 * receiver, base_s, arrival_s
    )
    guess_s = norm(_apart(_planet(geometry.planets, system, base_s, arrival_s), antenna)) / LIGHT_KM_S
    craft, down_s, down_shapiro_s = _solve_leg(
        geometry, system, geometry.spacecraft, zero, base_s, arrival_s, antenna, guess_s
    )
    if transmitter == NO_UPLINK:
        return RoundTrip(antenna, craft, craft, arrival_s - down_s, down_shapiro_s - clock_s)
    delay_s = links.transponder_delays_s[row]
    caught = Position(craft.origin, add(craft.offset, times(-delay_s, craft.velocity)), craft.velocity)
    caught_s = arrival_s - down_s - delay_s
    sender, up_s, up_shapiro_s = _solve_leg(
        geometry, earth, geometry.stations, 3 * transmitter, base_s, caught_s, caught, down_s
    )
    clocks_s = _clock_s(geometry.clocks, transmitter, base_s + caught_s - up_s) - clock_s
    delay_s *= 1.0 - dot(unit(_apart(craft, sender)), craft.velocity) / LIGHT_KM_S
    return RoundTrip(antenna, craft, sender, arrival_s - down_s, down_shapiro_s + up_shapiro_s + clocks_s + delay_s)


@compiled
def _lengthening_km(line: Vector, change: Vector) -> float:
    return (2.0 * dot(line, change) + dot(change, change)) / (norm(add(line, change)) + norm(line))


@compiled
def _record(trip: RoundTrip, one_way: bool, trips: RoundTrips, row: int, end: int) -> None:
    """A shift of the spacecraft changes each leg, and with it the times at which the earlier ends are taken."""
    down = unit(_apart(trip.spacecraft, trip.receiver))
    up = down if one_way else unit(_apart(trip.spacecraft, trip.transmitter))
    by_down = times(1.0 / (LIGHT_KM_S + dot(down, trip.spacecraft.velocity)), down)
    closing = dot(up, subtract(trip.transmitter.velocity, trip.spacecraft.velocity))
    by_up = times(1.0 / (LIGHT_KM_S - dot(up, trip.transmitter.velocity)), add(up, times(closing, by_down)))
    for axis in range(3):
        trips.gradients_s_km[row, end, axis] = by_down[axis] + (0.0 if one_way else by_up[axis])
        trips.directions[row, end, 0, axis], trips.directions[row, end, 1, axis] = down[axis], up[axis]


@compiled
def _solve_all(geometry: Geometry, links: Links, trips: RoundTrips) -> None:
    for row in range(len(links.times_s)):
        half_s, one_way = links.counts_s[row] / 2, links.transmitters[row] == NO_UPLINK
        first = _solve_round_trip(geometry, links, row, -half_s)
        last = _solve_round_trip(geometry, links, row, half_s) if half_s > 0.0 else first
        down, up = _apart(first.spacecraft, first.receiver), _apart(first.spacecraft, first.transmitter)
        moved = _apart(last.spacecraft, first.spacecraft)
        longer_km = _lengthening_km(down, subtract(moved, _apart(last.receiver, first.receiver)))
        if not one_way:
            longer_km += _lengthening_km(up, subtract(moved, _apart(last.transmitter, first.transmitter)))
        trips.round_trips_s[row] = (norm(down) + norm(up)) / LIGHT_KM_S + first.small_terms_s
        trips.changes_s[row] = longer_km / LIGHT_KM_S + (last.small_terms_s - first.small_terms_s)
        for end, trip in enumerate((first, last)):
            trips.bounces_s[row, end] = links.times_s[row] + trip.bounce_shift_s
            _record(trip, one_way, trips, row, end)


def solve_light_time(geometry: Geometry, links: Links) -> RoundTrips:
    count = len(links.times_s)
    trips = RoundTrips(*(np.empty((count, *shape)) for shape in ((), (), (2,), (2, 3), (2, 2, 3))))
    _solve_all(geometry, links, trips)
    return trips
