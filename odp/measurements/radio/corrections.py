"""Parameters on which radio data depend linearly: biases, station and ephemeris offsets, the corona."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.core.arrays import Floats, Ints
from odp.core.constants import EARTH, LIGHT_KM_S, SUN
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Parameter, ParameterKind
from odp.ephemeris.stations import Network
from odp.measurements.radio.light_time import RoundTrips
from odp.measurements.radio.media import Leg, corona_delay_s
from odp.measurements.radio.selection import Passes


class CorrectionTerm(NamedTuple):
    """The computed values of some rows grow by partials · the parameter's value."""

    parameter: Parameter
    rows: Ints
    partials: Floats


def saturn_offsets(arc: Arc) -> list[Parameter]:
    """The correction to Saturn's ephemeris: an offset, and its rate."""
    saturn = arc.bodies.get("saturn")
    tables = {"offset": saturn.offset, "offset_rate": saturn.offset_rate} if saturn else {}
    return [
        table.parameter(f"bodies.saturn.{key}", ParameterKind.PLANET_EPHEMERIS, np.zeros(3), body="saturn")
        for key, table in tables.items()
        if table is not None
    ]


def bias_terms(table: Estimable | None, path: str, owners: Ints, names: dict[int, str]) -> Iterator[CorrectionTerm]:
    """A bias for each pass or station."""
    if table is not None:
        for owner, rows in _grouped(owners):
            yield CorrectionTerm(
                table.parameter(f"{path}.{names[owner]}", ParameterKind.TRACKING_BIAS, 0.0),
                rows,
                np.ones((len(rows), 1)),
            )


class PathTerms(NamedTuple):
    """Terms whose (rows, 2, components) partials are of the round trip, in s, at each count's start and end."""

    arc: Arc
    network: Network
    planets: Piecewise
    trips: RoundTrips
    legs: tuple[Leg, Leg]
    """Down, and up."""

    def ephemeris(self) -> Iterator[CorrectionTerm]:
        for parameter in saturn_offsets(self.arc):
            ages_s = self.trips.bounces_s[..., None] if parameter.path.endswith("rate") else 1.0
            yield CorrectionTerm(parameter, np.arange(len(self.trips.bounces_s)), self.trips.gradients_s_km * ages_s)

    def station_positions(self) -> Iterator[CorrectionTerm]:
        if (table := self.arc.stations.position_error) is None:
            return
        for leg in self.legs:
            turns = self.network.rotation.at(leg.times_s.ravel())[0].reshape(-1, 2, 3, 3)
            partials = -np.einsum("nei,neij->nej", leg.directions, turns) / LIGHT_KM_S
            for station, rows in _grouped(leg.stations):
                path = f"stations.position_error.dss{self.network.numbers[station]}"
                yield CorrectionTerm(
                    table.parameter(path, ParameterKind.STATION_POSITION, np.zeros(3)), rows, partials[rows]
                )

    def zenith_delays(self, passes: Passes, holding: Ints, wet_factors: list[Floats]) -> Iterator[CorrectionTerm]:
        """A pass's delay acts on its down leg, and on the up leg too when that is the same station's."""
        if (table := self.arc.stations.zenith_delay) is None:
            return
        factors = wet_factors[0] + wet_factors[1] * (self.legs[0].stations == self.legs[1].stations)[:, None]
        for index, rows in _grouped(holding):
            parameter = table.parameter(f"stations.zenith_delay.{passes.name(index)}", ParameterKind.MEDIA, 0.0)
            yield CorrectionTerm(parameter, rows, factors[rows, :, None] / LIGHT_KM_S)

    def corona(self, sign: float) -> Iterator[CorrectionTerm]:
        if (corona := self.arc.tracking.corona) is None:
            return
        length_km = self.trips.round_trips_s[:, None] * LIGHT_KM_S / 2
        for key, table, power, usual_per_cm3 in (("a", corona.a, 6, 1.3e8), ("b", corona.b, 2, 0.5e6)):
            delays_s = np.zeros_like(self.trips.bounces_s)
            for leg in self.legs:
                sun_km = sun_from_earth_km(self.planets, leg.times_s)
                delays_s += corona_delay_s(power, sun_km, leg.directions, length_km, leg.frequencies_hz[:, None])
            parameter = table.parameter(f"tracking.corona.{key}", ParameterKind.MEDIA, usual_per_cm3)
            yield CorrectionTerm(parameter, np.arange(len(delays_s)), sign * delays_s[..., None])


def sun_from_earth_km(planets: Piecewise, times_s: Floats) -> Floats:
    sun_km, earth_km = (planets.at(times_s.ravel(), first, 3)[0] for first in (SUN, EARTH))
    return (sun_km - earth_km).reshape(*times_s.shape, 3)


def _grouped(owners: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(owners, kind="stable")
    distinct, firsts = np.unique(owners[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)
