"""When stations would track: daily passes, by what each station can really see."""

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
_LONG_LIGHT_S = 7200.0
"""Beyond this, a pass is later by the light time, so that its station is as well placed to send as to receive."""
_NEAR_SHARE = 0.05
"""Within this much of its planet's distance from the Earth, a spacecraft rises and sets with the planet."""


class Pass(NamedTuple):
    station: str
    start_s: float
    end_s: float
    count_s: float
    extra: bool


@dataclass(frozen=True)
class TrackingSchedule:
    """Times are seconds from the epoch."""

    start_s: float
    end_s: float
    stations: Sequence[str]
    """They take turns by day."""
    pass_length_s: float
    count_s: float
    min_elevation_rad: float
    gaps_s: Sequence[tuple[float, float]] = ()
    extra_passes: Sequence[Pass] = ()

    @property
    def all_stations(self) -> list[str]:
        return list(dict.fromkeys([*self.stations, *(extra.station for extra in self.extra_passes)]))


def plan_passes(schedule: TrackingSchedule, trajectory: Trajectory, network: Network) -> Iterator[Pass]:
    """One a day, by each station in turn, about the highest elevation; and then the extra ones."""
    start_s, end_s = schedule.start_s, schedule.end_s
    for day in range(
        max(0, int(-start_s // DAY_S)), int(np.ceil((end_s - start_s) / DAY_S)) if schedule.stations else 0
    ):
        station = schedule.stations[day % len(schedule.stations)]
        opens_s = start_s + day * DAY_S
        # The zenith turns evenly, so one look fixes the transit, even one that falls past the tables' end.
        look_s = np.array([min(max(opens_s, 0.0), trajectory.end_s)])
        zenith = network.zeniths.at(look_s, 3 * network.names.index(station), 3)[0][0]
        aim = _aim_km(trajectory, look_s)
        hours_rad = np.arctan2(aim[1], aim[0]) - np.arctan2(zenith[1], zenith[0])
        transit_s = (look_s[0] - opens_s + hours_rad / (2 * np.pi) * 0.99727 * DAY_S) % DAY_S
        if (light_s := float(np.linalg.norm(aim)) / LIGHT_KM_S) > _LONG_LIGHT_S:
            transit_s += light_s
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
    first = 3 * network.names.index(plan.station)
    system_km = _system_from_earth_km(trajectory, times_s) - network.positions.at(times_s, first, 3)[0]
    light_s = np.linalg.norm(system_km, axis=1) / LIGHT_KM_S
    for _ in range(2):
        line_km = system_km + trajectory.states("spacecraft", np.maximum(times_s - light_s, 0))[:, :3]
        light_s = np.linalg.norm(line_km, axis=1) / LIGHT_KM_S
    sight, clear = unit_vectors(line_km), times_s - light_s > 10.0
    for station_s in (times_s, times_s - 2 * light_s):
        clear &= np.sum(network.zeniths.at(station_s, first, 3)[0] * sight, axis=1) > np.sin(schedule.min_elevation_rad)
    craft_s, names = np.maximum(times_s - light_s, 0), trajectory.system.names
    bodies_km = trajectory.environment.bodies.at(craft_s)[0].reshape(len(craft_s), len(names), 3)
    apart_km = trajectory.states("spacecraft", craft_s)[:, None, :3] - bodies_km
    behind_km = np.einsum("nbi,ni->nb", apart_km, sight)
    between = (behind_km > 0) & (behind_km < light_s[:, None] * LIGHT_KM_S)
    aside_km = np.linalg.norm(apart_km - behind_km[..., None] * sight[:, None], axis=2)
    clear &= (~between | (aside_km > [trajectory.system.radii_km[name] for name in names])).all(axis=1)
    tracked[tracked] = clear.reshape(-1, 2).all(axis=1)
    return tracked


def _aim_km(trajectory: Trajectory, time_s: Floats) -> Floats:
    system_km, craft_km = _system_from_earth_km(trajectory, time_s)[0], trajectory.states("spacecraft", time_s)[0, :3]
    return system_km if np.linalg.norm(craft_km) < _NEAR_SHARE * np.linalg.norm(system_km) else system_km + craft_km


def _system_from_earth_km(trajectory: Trajectory, times_s: Floats) -> Floats:
    planets = trajectory.environment.planets
    return planets.at(times_s, BARYCENTER, 3)[0] - planets.at(times_s, EARTH, 3)[0]
