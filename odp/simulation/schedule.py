"""When the DSN would track: daily passes, by what each station can really see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.constants import BARYCENTER, DAY_S, EARTH, LIGHT_KM_S
from odp.core.maths.frames import unit_vectors
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.stations import Network

_SURVEY_STEP_S = 300.0


class Pass(NamedTuple):
    station: int
    start_s: float
    end_s: float
    count_s: float
    extra: bool


@dataclass(frozen=True)
class TrackingSchedule:
    """Times are seconds from the epoch."""

    start_s: float
    end_s: float
    stations: Sequence[int]
    """They take turns by day."""
    pass_length_s: float
    count_s: float
    min_elevation_rad: float
    gaps_s: Sequence[tuple[float, float]] = ()
    extra_passes: Sequence[Pass] = ()

    @property
    def all_stations(self) -> list[int]:
        return sorted({*self.stations, *(extra.station for extra in self.extra_passes)})


def plan_passes(schedule: TrackingSchedule, trajectory: Trajectory, network: Network) -> Iterator[Pass]:
    """One a day, by each station in turn, about Saturn's highest elevation; and then the extra ones."""
    start_s, end_s = schedule.start_s, schedule.end_s
    for day in range(
        max(0, int(-start_s // DAY_S)), int(np.ceil((end_s - start_s) / DAY_S)) if schedule.stations else 0
    ):
        station = schedule.stations[day % len(schedule.stations)]
        opens_s = start_s + day * DAY_S
        # The zenith turns evenly, so one look fixes the transit, even one that falls past the tables' end.
        look_s = np.array([min(max(opens_s, 0.0), trajectory.end_s)])
        zenith = network.zeniths.at(look_s, 3 * network.numbers.index(station), 3)[0][0]
        saturn = _saturn_from_earth_km(trajectory, look_s)[0]
        hours_rad = np.arctan2(saturn[1], saturn[0]) - np.arctan2(zenith[1], zenith[0])
        transit_s = (look_s[0] - opens_s + hours_rad / (2 * np.pi) * 0.99727 * DAY_S) % DAY_S
        first_s = opens_s + _SURVEY_STEP_S * round((transit_s - schedule.pass_length_s / 2) / _SURVEY_STEP_S)
        yield Pass(station, first_s, first_s + schedule.pass_length_s, schedule.count_s, False)
    for extra in schedule.extra_passes:
        first_s = extra.start_s if np.isfinite(extra.start_s) else start_s
        yield extra._replace(start_s=first_s, end_s=min(extra.end_s, end_s))


def is_tracked(
    schedule: TrackingSchedule, trajectory: Trajectory, network: Network, plan: Pass, ends_s: Floats
) -> Mask:
    """Which of a pass's (points, 2) spans of reception are in view for both legs, and in no gap."""
    tracked = (ends_s[:, 0] >= max(schedule.start_s, 0.0)) & (ends_s[:, 1] <= schedule.end_s)
    taken_s = [] if plan.extra else [(extra.start_s, extra.end_s) for extra in schedule.extra_passes]
    for first_s, last_s in [*schedule.gaps_s, *taken_s]:
        tracked &= (ends_s[:, 1] <= first_s) | (ends_s[:, 0] >= last_s)
    times_s = ends_s[tracked].ravel()
    saturn_km = _saturn_from_earth_km(trajectory, times_s)
    craft_km = trajectory.states("spacecraft", np.maximum(times_s - np.linalg.norm(saturn_km, axis=1) / LIGHT_KM_S, 0))
    light_s = np.linalg.norm(saturn_km + craft_km[:, :3], axis=1) / LIGHT_KM_S
    sight, clear = unit_vectors(saturn_km + craft_km[:, :3]), times_s - light_s > 10.0
    for station_s in (times_s, times_s - 2 * light_s):
        zeniths = network.zeniths.at(station_s, 3 * network.numbers.index(plan.station), 3)[0]
        clear &= np.sum(zeniths * sight, axis=1) > np.sin(schedule.min_elevation_rad)
    for body, radius_km in trajectory.system.radii_km.items():
        apart_km = trajectory.states("spacecraft", np.maximum(times_s - light_s, 0), body)[:, :3]
        clear &= (np.sum(apart_km * sight, axis=1) < 0) | (
            np.linalg.norm(np.cross(apart_km, sight), axis=1) > radius_km
        )
    tracked[tracked] = clear.reshape(-1, 2).all(axis=1)
    return tracked


def _saturn_from_earth_km(trajectory: Trajectory, times_s: Floats) -> Floats:
    planets = trajectory.environment.planets
    return planets.at(times_s, BARYCENTER, 3)[0] - planets.at(times_s, EARTH, 3)[0]
