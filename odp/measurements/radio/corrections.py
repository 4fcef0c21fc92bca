"""Parameters on which radio data depend linearly: biases, station and ephemeris offsets, the corona.

Reference: Moyer (2003), section 12.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints, Records
from odp.core.constants import EARTH, LIGHT_KM_S, SUN
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Parameter
from odp.ephemeris.stations import Network
from odp.measurements.radio.light_time import RoundTrips
from odp.measurements.radio.media import SignalLeg, corona_delay_s
from odp.measurements.radio.selection import Passes


class CorrectionTerm(NamedTuple):
    """The computed values of some rows grow by partials · the parameter's value."""

    parameter: Parameter
    rows: Ints
    partials: Floats


@dataclass(frozen=True)
class PathParameters:
    """What lengthens the signal's path. None is left out."""

    planet_offset: Parameter | None = None
    """Of the system's barycentre from its ephemeris: km, J2000, at the epoch."""
    planet_offset_rate: Parameter | None = None
    station_offset: Parameter | None = None
    """Km, ITRF93. Each station gets a copy, with its name added to the path."""
    zenith_delay: Parameter | None = None
    """Km, wet. Each pass gets a copy."""
    corona: Sequence[tuple[int, Parameter]] = ()
    """Each power n, with the electrons per cm³ at the Sun's surface that fall as r⁻ⁿ."""


def copy_for(template: Parameter, owner: str) -> Parameter:
    return replace(template, path=f"{template.path}.{owner}")


def bias_terms(template: Parameter | None, owners: Ints, name: Callable[[int], str]) -> Iterator[CorrectionTerm]:
    """A bias for each pass or station."""
    if template is not None:
        for owner, rows in _grouped(owners):
            yield CorrectionTerm(copy_for(template, name(owner)), rows, np.ones((len(rows), 1)))


def zenith_terms(
    template: Parameter | None, passes: Passes, points: Records, round_trips_s: Floats, wet_factors: Floats
) -> Iterator[CorrectionTerm]:
    """A pass's delay acts on every leg at its station. A transmitter that received nothing gets its own passes.

    `wet_factors` are (legs, points, 2). The partials are as those of `PathTerms`.
    """
    if template is None:
        return

    def terms(among: Passes, owners: Ints, rows: Ints, factors: Floats) -> Iterator[CorrectionTerm]:
        for index, own in _grouped(owners):
            partials = factors[rows[own], :, None] / LIGHT_KM_S
            yield CorrectionTerm(copy_for(template, among.name(index)), rows[own], partials)

    two_way = points["transmitter"] == points["receiver"]
    factors = wet_factors[0] + wet_factors[-1] * two_way[:, None]
    yield from terms(passes, passes.holding(points), np.arange(len(points)), factors)
    if len(wet_factors) > 1 and (rows := np.flatnonzero(~two_way)).size:
        sending = passes.sending(points[rows], round_trips_s[rows])
        yield from terms(passes, sending[sending >= 0], rows[sending >= 0], wet_factors[1])
        silent = points[rows[sending < 0]]
        silent["receiver"] = silent["transmitter"]
        others = Passes.of(silent, passes.gap_s, passes.codes)
        yield from terms(others, others.holding(silent), rows[sending < 0], wet_factors[1])


class PathTerms(NamedTuple):
    """Terms whose (rows, 2, components) partials are of the round trip, in s, at each count's start and end."""

    parameters: PathParameters
    network: Network
    planets: Piecewise
    trips: RoundTrips
    legs: Sequence[SignalLeg]
    """Down, and up if there is an uplink."""

    def ephemeris(self) -> Iterator[CorrectionTerm]:
        rows, gradients_s_km = np.arange(len(self.trips.bounces_s)), self.trips.gradients_s_km
        if (offset := self.parameters.planet_offset) is not None:
            yield CorrectionTerm(offset, rows, gradients_s_km)
        if (rate := self.parameters.planet_offset_rate) is not None:
            yield CorrectionTerm(rate, rows, gradients_s_km * self.trips.bounces_s[..., None])

    def station_positions(self) -> Iterator[CorrectionTerm]:
        if (template := self.parameters.station_offset) is None:
            return
        for leg in self.legs:
            turns = self.network.rotation.at(leg.times_s.ravel())[0].reshape(-1, 2, 3, 3)
            partials = -np.einsum("nei,neij->nej", leg.directions, turns) / LIGHT_KM_S
            for station, rows in _grouped(leg.stations):
                yield CorrectionTerm(copy_for(template, self.network.names[station]), rows, partials[rows])

    def corona(self, sign: float) -> Iterator[CorrectionTerm]:
        for power, parameter in self.parameters.corona:
            delays_s = self.corona_delays_s(power)
            yield CorrectionTerm(parameter, np.arange(len(delays_s)), sign * delays_s[..., None])

    def corona_delays_s(self, power: int) -> Floats:
        length_km = self.trips.round_trips_s[:, None] * LIGHT_KM_S / len(self.legs)
        delays_s = np.zeros_like(self.trips.bounces_s)
        for leg in self.legs:
            sun_km = sun_from_earth_km(self.planets, leg.times_s)
            delays_s += corona_delay_s(power, sun_km, leg.directions, length_km, leg.frequencies_hz[:, None])
        return delays_s

    def nears_sun(self) -> bool:
        """Whether any line of sight lies within 30° of the Sun."""
        leg = self.legs[0]
        sun_km = sun_from_earth_km(self.planets, leg.times_s)
        cosines = np.sum(sun_km * leg.directions, axis=-1) / np.linalg.norm(sun_km, axis=-1)
        return bool(np.any(cosines > np.cos(np.radians(30.0))))


def sun_from_earth_km(planets: Piecewise, times_s: Floats) -> Floats:
    sun_km, earth_km = (planets.at(times_s.ravel(), first, 3)[0] for first in (SUN, EARTH))
    return (sun_km - earth_km).reshape(*times_s.shape, 3)


def _grouped(owners: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(owners, kind="stable")
    distinct, firsts = np.unique(owners[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)
