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
from odp.core.compiled import compiled
from odp.core.constants import BARYCENTER, EARTH, LIGHT_KM_S, SUN
from odp.core.maths.chebyshev import Piecewise, evaluate_vector
from odp.core.vectors import Vector, add, dot, norm, subtract, times, unit

NO_UPLINK = -1
_MOST_STEPS = 10
_STRAIGHT_S = 1e-5
"""Over so short a time, motion is straight to 1e-13 km."""
_SUN_LIGHT_S = 499.0
"""The Sun is taken where it is this long from the station, which in a conjunction is when the signal passes it."""
_NEIGHBOUR_S = 3600.0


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
    """(points, 2, 2, 3): unit vectors to the spacecraft, from the receiver and from the transmitter; if asked for."""


class Position(NamedTuple):
    origin: Vector
    offset: Vector
    velocity: Vector


class RoundTrip(NamedTuple):
    receiver: Position
    spacecraft: Position
    transmitter: Position
    down_s: float
    up_s: float
    """The legs' light times."""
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
def _moved(place: Position, time_s: float) -> Position:
    return Position(place.origin, add(place.offset, times(time_s, place.velocity)), place.velocity)


@compiled
def _newton_step_s(start: Position, end: Position, light_s: float, shapiro_s: float) -> float:
    """What a leg's light time lacks, if its start was taken `light_s` before its end."""
    line = _apart(start, end)
    return (norm(line) / LIGHT_KM_S + shapiro_s - light_s) / (1.0 + dot(unit(line), start.velocity) / LIGHT_KM_S)


@compiled
def _solve_round_trip(
    geometry: Geometry, links: Links, row: int, shift_s: float, down_s: float, up_s: float
) -> RoundTrip:
    """The trip that ends `shift_s` after a point's time tag, from guesses of its legs' light times, or zeros."""
    base_s, receiver, transmitter = links.times_s[row], links.receivers[row], links.transmitters[row]
    planets, stations = geometry.planets, geometry.stations
    clock_s = _clock_s(geometry.clocks, receiver, base_s + shift_s)
    arrival_s = shift_s - links.downlink_delays_s[row] + clock_s
    antenna = _near(_planet(planets, EARTH, base_s, arrival_s), stations, 3 * receiver, base_s, arrival_s)
    sun = _planet(planets, SUN, base_s, arrival_s - _SUN_LIGHT_S)
    craft = system = sender = antenna
    down_shapiro_s = up_shapiro_s = step_s = 0.0
    for _ in range(_MOST_STEPS):
        system = _planet(planets, BARYCENTER, base_s, arrival_s - down_s)
        craft = _near(system, geometry.spacecraft, 0, base_s, arrival_s - down_s)
        down_shapiro_s = _shapiro_s(geometry, sun, system, craft, antenna)
        step_s = _newton_step_s(craft, antenna, down_s, down_shapiro_s)
        down_s += step_s
        if abs(step_s) < _STRAIGHT_S:
            break
    craft, system, bounce_s = _moved(craft, -step_s), _moved(system, -step_s), arrival_s - down_s
    if transmitter == NO_UPLINK:
        return RoundTrip(antenna, craft, craft, down_s, 0.0, bounce_s, down_shapiro_s - clock_s)

    delay_s = links.transponder_delays_s[row]
    caught, caught_s, up_s = _moved(craft, -delay_s), bounce_s - delay_s, up_s if up_s else down_s
    sun = _moved(sun, 2 * (_SUN_LIGHT_S - down_s))
    for _ in range(_MOST_STEPS):
        earth = _planet(planets, EARTH, base_s, caught_s - up_s)
        sender = _near(earth, stations, 3 * transmitter, base_s, caught_s - up_s)
        up_shapiro_s = _shapiro_s(geometry, sun, system, sender, caught)
        step_s = _newton_step_s(sender, caught, up_s, up_shapiro_s)
        up_s += step_s
        if abs(step_s) < _STRAIGHT_S:
            break
    sender = _moved(sender, -step_s)
    clocks_s = _clock_s(geometry.clocks, transmitter, base_s + caught_s - up_s) - clock_s
    delay_s *= 1.0 - dot(unit(_apart(craft, sender)), craft.velocity) / LIGHT_KM_S
    return RoundTrip(antenna, craft, sender, down_s, up_s, bounce_s, down_shapiro_s + up_shapiro_s + clocks_s + delay_s)


@compiled
def _solve_after(
    geometry: Geometry, links: Links, row: int, shift_s: float, known: RoundTrip, later_s: float
) -> RoundTrip:
    """A trip that ends `later_s` after a known one. Their rates make the guesses so good that one step is enough."""
    down, up = unit(_apart(known.spacecraft, known.receiver)), unit(_apart(known.spacecraft, known.transmitter))
    down_rate = dot(down, subtract(known.spacecraft.velocity, known.receiver.velocity)) / LIGHT_KM_S
    up_rate = (
        dot(up, subtract(known.spacecraft.velocity, known.transmitter.velocity)) / LIGHT_KM_S if known.up_s else 0.0
    )
    guesses_s = known.down_s + down_rate * later_s, known.up_s + up_rate * later_s
    return _solve_round_trip(geometry, links, row, shift_s, guesses_s[0], guesses_s[1])


@compiled
def _is_same_link(links: Links, row: int, other: int) -> bool:
    return bool(
        links.receivers[row] == links.receivers[other]
        and links.transmitters[row] == links.transmitters[other]
        and links.downlink_delays_s[row] == links.downlink_delays_s[other]
        and links.transponder_delays_s[row] == links.transponder_delays_s[other]
    )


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
        if len(trips.directions):
            trips.directions[row, end, 0, axis], trips.directions[row, end, 1, axis] = down[axis], up[axis]


@compiled
def solve_trips(geometry: Geometry, links: Links, order: Ints, trips: RoundTrips) -> None:
    """Where a count starts as the one before it ends, they share that trip."""
    before, last, last_half_s = order[0], _solve_round_trip(geometry, links, order[0], 0.0, 0.0, 0.0), 0.0
    for row in order:
        half_s, one_way = links.counts_s[row] / 2, links.transmitters[row] == NO_UPLINK
        apart_s = links.times_s[row] - links.times_s[before]
        gap_s = apart_s - (half_s + last_half_s) if _is_same_link(links, row, before) else math.inf
        if gap_s == 0.0:
            first, first_base_s = last, links.times_s[before]
        elif abs(gap_s) < _NEIGHBOUR_S:
            first, first_base_s = _solve_after(geometry, links, row, -half_s, last, gap_s), links.times_s[row]
        else:
            first, first_base_s = _solve_round_trip(geometry, links, row, -half_s, 0.0, 0.0), links.times_s[row]
        last = _solve_after(geometry, links, row, half_s, first, 2 * half_s) if half_s or not gap_s else first
        before, last_half_s = row, half_s
        down, up = _apart(first.spacecraft, first.receiver), _apart(first.spacecraft, first.transmitter)
        moved = _apart(last.spacecraft, first.spacecraft)
        longer_km = _lengthening_km(down, subtract(moved, _apart(last.receiver, first.receiver)))
        if not one_way:
            longer_km += _lengthening_km(up, subtract(moved, _apart(last.transmitter, first.transmitter)))
        trips.round_trips_s[row] = (norm(down) + norm(up)) / LIGHT_KM_S + first.small_terms_s
        trips.changes_s[row] = longer_km / LIGHT_KM_S + (last.small_terms_s - first.small_terms_s)
        trips.bounces_s[row, 0] = first_base_s + first.bounce_shift_s
        trips.bounces_s[row, 1] = links.times_s[row] + last.bounce_shift_s
        for end, trip in enumerate((first, last)):
            _record(trip, one_way, trips, row, end)


def solve_light_time(geometry: Geometry, links: Links, with_directions: bool = True) -> RoundTrips:
    count = len(links.times_s)
    shapes = (count,), (count,), (count, 2), (count, 2, 3), (count * with_directions, 2, 2, 3)
    trips = RoundTrips(*map(np.empty, shapes))
    if count:
        solve_trips(geometry, links, np.argsort(links.receivers, kind="stable"), trips)
    return trips
