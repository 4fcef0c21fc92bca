"""When the DSN would track: daily passes, by what each station can really see."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odp.arc.tables.tracking import Simulation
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


def plan_passes(simulation: Simulation, trajectory: Trajectory, network: Network) -> Iterator[Pass]:
    """One a day, by each station in turn, about Saturn's highest elevation; and then the extra ones."""
    epoch_tdb_s = trajectory.epoch_tdb_s
    start_s, end_s = simulation.limits_s(epoch_tdb_s)
    start_s = 0.0 if simulation.start is None else start_s
    for day in range(
        max(0, int(-start_s // DAY_S)), int(np.ceil((end_s - start_s) / DAY_S)) if simulation.stations else 0
    ):
        station = simulation.stations[day % len(simulation.stations)]
        opens_s = start_s + day * DAY_S
        # The zenith turns evenly, so one look fixes the transit, even one that falls past the tables' end.
        look_s = np.array([min(max(opens_s, 0.0), trajectory.end_s)])
        zenith = network.zeniths.at(look_s, 3 * network.numbers.index(station), 3)[0][0]
        saturn = _saturn_from_earth_km(trajectory, look_s)[0]
        hours_rad = np.arctan2(saturn[1], saturn[0]) - np.arctan2(zenith[1], zenith[0])
        transit_s = (look_s[0] - opens_s + hours_rad / (2 * np.pi) * 0.99727 * DAY_S) % DAY_S
        first_s = opens_s + _SURVEY_STEP_S * round((transit_s - simulation.pass_length / 2) / _SURVEY_STEP_S)
        yield Pass(station, first_s, first_s + simulation.pass_length, simulation.doppler_count, False)
    for extra in simulation.passes.values():
        first_s, last_s = extra.limits_s(epoch_tdb_s)
        count_s = extra.doppler_count or simulation.doppler_count
        yield Pass(extra.station, start_s if extra.start is None else first_s, min(last_s, end_s), count_s, True)


def is_tracked(simulation: Simulation, trajectory: Trajectory, network: Network, plan: Pass, ends_s: Floats) -> Mask:
    """Which of a pass's (points, 2) spans of reception are in view for both legs, and in no gap."""
    start_s, end_s = simulation.limits_s(trajectory.epoch_tdb_s)
    tracked = (ends_s[:, 0] >= max(start_s, 0.0)) & (ends_s[:, 1] <= end_s)
    for span in [*simulation.gaps.values(), *([] if plan.extra else simulation.passes.values())]:
        first_s, last_s = span.limits_s(trajectory.epoch_tdb_s)
        tracked &= (ends_s[:, 1] <= first_s) | (ends_s[:, 0] >= last_s)
    times_s = ends_s[tracked].ravel()
    saturn_km = _saturn_from_earth_km(trajectory, times_s)
    craft_km = trajectory.states("spacecraft", np.maximum(times_s - np.linalg.norm(saturn_km, axis=1) / LIGHT_KM_S, 0))
    light_s = np.linalg.norm(saturn_km + craft_km[:, :3], axis=1) / LIGHT_KM_S
    sight, clear = unit_vectors(saturn_km + craft_km[:, :3]), times_s - light_s > 10.0
    for station_s in (times_s, times_s - 2 * light_s):
        zeniths = network.zeniths.at(station_s, 3 * network.numbers.index(plan.station), 3)[0]
        clear &= np.sum(zeniths * sight, axis=1) > np.sin(simulation.min_elevation)
    for body, radius_km in trajectory.system.radii_km.items():
        apart_km = trajectory.states("spacecraft", np.maximum(times_s - light_s, 0), body)[:, :3]
        clear &= (np.sum(apart_km * sight, axis=1) < 0) | (
            np.linalg.norm(np.cross(apart_km, sight), axis=1) > radius_km
        )
    tracked[tracked] = clear.reshape(-1, 2).all(axis=1)
    return tracked


def _saturn_from_earth_km(trajectory: Trajectory, times_s: Floats) -> Floats:
    planets = trajectory.world.planets
    return planets.at(times_s, BARYCENTER, 3)[0] - planets.at(times_s, EARTH, 3)[0]
