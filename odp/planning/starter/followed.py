"""An arc that follows a given trajectory through a flyby, and fits any tracking of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Records
from odp.core.constants import DAY_S, LIGHT_KM_S
from odp.core.epochs import format_time, tdb_s_from_tai_ns
from odp.core.errors import InputError, TrajectoryError
from odp.dynamics.built_in_moons import planet_offset_km, tabulated_moons
from odp.dynamics.model import Dynamics
from odp.ephemeris.pool import loaded_files, only_loaded
from odp.ephemeris.spk import coverage, describe_spans, loaded_states
from odp.formats.read import read_tracking
from odp.formats.tracking import Kind, join
from odp.planning.starter.burns import FoundBurn, find_burns
from odp.planning.starter.draft import Draft, time_text, vector_text
from odp.planning.starter.moons import MoonSources
from odp.planning.starter.reference import ReferenceTrajectory, nearest_inside, read_reference
from odp.planning.starter.request import Request

_SEARCH_S, _WINDOW_S, _LONGEST_S = 1.5 * DAY_S, 6 * 3600.0, 30 * DAY_S
_LEADS_S = (3 * DAY_S, DAY_S, 6 * 3600.0, 3600.0)
"""Without tracking, the arc begins as long before the flyby as it can and still pass within `_CLOSE_KM`."""
_CLOSE_KM = 1.0
_KERNEL_SIGMA_KM = 10.0


class Approach(NamedTuple):
    tdb_s: float
    window_s: float
    altitude_km: float


@dataclass(frozen=True)
class Follower:
    request: Request
    reference: ReferenceTrajectory
    moons: MoonSources
    tracking: Sequence[Path]
    points: Records
    first_tdb_s: float
    """The span in which the trajectory and the moons are both known."""
    last_tdb_s: float

    def draft(
        self, epoch: float, approach: Approach, burns: Sequence[FoundBurn] = (), end: float | None = None
    ) -> Draft:
        request, catalog, body = self.request, self.reference.catalog, self.request.body
        is_long = len(self.points) and self._tracked_tdb_s[1] > approach.tdb_s + _LONGEST_S
        cutoff = math.ceil(approach.tdb_s + _LONGEST_S) if is_long else None
        draft = request.begin(
            catalog, epoch, "Add `cutoff` to leave later data out." * bool(self.tracking), cutoff=cutoff, end=end
        )
        self._add_state(draft, epoch)
        tabulated = tabulated_moons(catalog.planet, epoch)
        is_built_in = body in tabulated and body not in self.moons.centers
        sigma_km = catalog.bodies[body].table_error_km if is_built_in else _KERNEL_SIGMA_KM * bool(self.tracking)
        self.moons.add_tables(draft, tabulated, body, sigma_km)
        if is_built_in:
            draft.remarks.append(f"{catalog.title(body)}'s state is built in, and may be off by {sigma_km:g} km.")
        absent = [moon for moon in catalog.moons if moon not in (*tabulated, *self.moons.centers)]
        if body == catalog.planet and (offset_km := planet_offset_km(request.kernels(catalog), absent)) > _CLOSE_KM:
            draft.remarks.append(
                f"Without its moons, {catalog.title(body)} is misplaced by up to {offset_km:,.0f} km, and the flyby "
                "with it. Give a kernel of them with --moons."
            )
        request.add_forces(draft, catalog, approach.altitude_km)
        for number, (time_s, dv_km_s) in enumerate(burns, start=1):
            sigma = f"{5 + 5e4 * np.linalg.norm(dv_km_s):.0f} mm/s"
            dv = {"value": vector_text(1e6 * dv_km_s, "mm/s", 3), "sigma": sigma}
            comment = "Changes of velocity that were found in the trajectory." * (number == 1)
            draft.add(f"impulses.found{number}", comment, time=time_text(round(epoch + time_s, 1)), dv=dv)
        if self.tracking:
            self._add_tracking(draft)
        request.add_target(draft, round(approach.tdb_s), approach.window_s)
        return draft

    def _add_state(self, draft: Draft, epoch: float) -> None:
        reference = self.reference
        sigmas = ("50 km", "1 m/s") if self.tracking else ("1 km", "10 mm/s")
        keys: dict[str, dict[str, str] | None] = {"position": {"sigma": sigmas[0]}, "velocity": {"sigma": sigmas[1]}}
        comment = "The a priori sigmas are placeholders."
        if reference.key is None:
            position, velocity = reference.states(np.array([epoch])).reshape(2, 3)
            keys["position"] = {"value": vector_text(position, "km", 6), "sigma": sigmas[0]}
            keys["velocity"] = {"value": vector_text(velocity, "km/s", 12), "sigma": sigmas[1]}
            comment = f"The J2000 state is that of {reference.path.name}, moved to this system. {comment}"
        elif any(abs(time - epoch) < 1e-6 for time in reference.covariance_tdb_s):
            keys, comment = {}, "The file gives the covariance too."
        source = {reference.key: draft.name_of(reference.path)} if reference.key else {}
        self.request.add_spacecraft(
            draft, reference.catalog, comment, reference.mass, **source, center=reference.center, **keys
        )

    def _add_tracking(self, draft: Draft) -> None:
        points = self.points
        files = [*map(draft.name_of, self.tracking)]
        draft.add(
            "tracking", "List any troposphere and ionosphere files in `media`.", files=files, min_elevation="7 deg"
        )
        draft.add(
            "tracking.doppler",
            "With no sigma, each pass is weighted by its own scatter.",
            count="60 s",
            three_way_bias={"sigma": "0.3 mm/s"} if (points["receiver"] != points["transmitter"]).any() else None,
        )
        draft.add("tracking.range", "", pass_bias={"sigma": "3 m"})
        draft.add("stations", "What the seasonal troposphere misses, for each pass.", zenith_delay={"sigma": "5 cm"})
        if np.isin(points["kind"], (Kind.DISTANCE, Kind.RANGE_RATE)).any():
            draft.remarks.append('Before it runs, set tracking.km_convention to "one-way" or "round-trip".')
        if not points["transmitter"].all():
            draft.remarks.append("Some data do not name their uplink. Before it runs, add [tracking.uplinks.NAME].")

    @property
    def _tracked_tdb_s(self) -> Floats:
        return tdb_s_from_tai_ns(np.array([self.points["tai_ns"].min(), self.points["tai_ns"].max()]))

    def given(self, dynamics: Dynamics, times_s: Floats) -> Floats:
        """The reference's barycentric states."""
        states = self.reference.states(dynamics.arc.epoch + times_s)
        center = self.reference.center
        return states if center == "barycenter" else states + _body_states(dynamics, center, times_s)

    def approach(self) -> Approach:
        """Of the closest approaches that are about as low as the lowest, the nearest to the time asked for."""
        near, body = self.request.near_tdb_s, self.request.body
        epoch = self.first_tdb_s if self.reference.is_one_state else self._whole(near - _SEARCH_S)
        end = max(min(self.last_tdb_s, near + _SEARCH_S), epoch + 60)
        dynamics = Dynamics(self.draft(epoch, Approach(math.ceil(epoch), 0.0, math.inf), end=end).arc())
        times_s = np.arange(max(near - _SEARCH_S - epoch, 0.0), end - epoch, 60.0)
        trajectory = dynamics.propagate(stop_at_impact=True) if self.reference.is_one_state else None

        def about_body(at_s: Floats) -> Floats:
            if trajectory is not None:
                return trajectory.states("spacecraft", at_s, body)
            return self.given(dynamics, at_s) - _body_states(dynamics, body, at_s)

        times_s = times_s if trajectory is None else times_s[times_s <= trajectory.end_s]
        states = about_body(times_s)
        closing = np.sum(states[:, :3] * states[:, 3:], axis=1)
        rows = np.flatnonzero((closing[:-1] < 0) & (closing[1:] >= 0))
        if not len(rows):
            raise InputError(
                f"{self.reference.path}: has no closest approach to {self.reference.catalog.title(body)} between "
                f"{format_time(epoch, decimals=0)} and {format_time(end, decimals=0)}. Check the target and the time."
            )
        ahead_s = 60 * closing[rows] / (closing[rows] - closing[rows + 1])
        minima = epoch + times_s[rows] + ahead_s
        distances_km = np.linalg.norm(about_body(times_s[rows] + ahead_s)[:, :3], axis=1)
        best = int(np.argmin(np.where(distances_km < 2 * distances_km.min(), np.abs(minima - near), np.inf)))
        window_s = np.abs(np.delete(minima, best) - minima[best]).min(initial=4 * _WINDOW_S) / 4
        return Approach(minima[best], window_s, distances_km[best] - dynamics.system.radii_km[body])

    def _whole(self, tdb_s: float) -> float:
        """A whole minute no later than this, if the trajectory has begun by then."""
        return max(60 * math.floor(tdb_s / 60), math.ceil(self.first_tdb_s))

    def epochs(self, approach: Approach) -> list[float]:
        if self.reference.is_one_state:
            return [self.first_tdb_s]
        if not self.tracking:
            return list(dict.fromkeys(self._whole(approach.tdb_s - lead_s) for lead_s in _LEADS_S))
        first, last = self._tracked_tdb_s
        if first > approach.tdb_s + _LONGEST_S or last < max(approach.tdb_s - _LONGEST_S, self.first_tdb_s):
            raise InputError(
                f"the tracking runs from {describe_spans([(first, last)])}, which is before the trajectory or over "
                f"{_LONGEST_S / DAY_S:g} days from the flyby. Check the files and the time."
            )
        catalog = self.reference.catalog
        with self.request.kernels(catalog).loaded():
            earth_km = loaded_states("barycenter", "earth", np.array([first]), "the planets", catalog)[0, :3]
        sent = first - np.linalg.norm(earth_km) / LIGHT_KM_S - 900
        return [self._whole(np.clip(sent, approach.tdb_s - _LONGEST_S, approach.tdb_s - _LEADS_S[-1]))]

    def followed(self, epoch: float, approach: Approach) -> tuple[Draft, float]:
        """The draft from this epoch, and by how many km it misses the reference's flyby."""
        tracked = self._tracked_tdb_s[1] if len(self.points) else epoch
        end = min(max(approach.tdb_s, min(tracked, approach.tdb_s + _LONGEST_S)), self.last_tdb_s)
        dynamics = Dynamics(self.draft(epoch, approach, end=math.ceil(end)).arc())
        burns = find_burns(dynamics, partial(self.given, dynamics), end - epoch)
        draft, at_s = self.draft(epoch, approach, burns), np.array([approach.tdb_s - epoch])
        dynamics, body = Dynamics(draft.arc()), self.request.body
        try:
            own = dynamics.propagate(end_s=at_s[0]).states("spacecraft", at_s, body)
        except TrajectoryError:
            return draft, math.inf
        given = self.given(dynamics, at_s) - _body_states(dynamics, body, at_s)
        if self.moons.centers.get(body) == self.reference.center:
            given = self.reference.states(epoch + at_s) - self.moons.state(body, approach.tdb_s)
        return draft, float(np.linalg.norm((own - given)[0, :3]))


def followed_draft(request: Request, trajectory: Path, tracking: Sequence[Path], kernel: Path | None) -> Draft:
    """`kernel` holds the moons. Without it they are the trajectory's own, or else built in."""
    points = join([read_tracking(path) for path in tracking]).points
    if tracking and not len(points):
        raise InputError(f"{tracking[0]}: there is no two- or three-way Doppler or range to fit. See `odp inspect`.")
    numbers = set(np.unique(points["spacecraft"]).tolist()) - {0}
    reference = read_reference(trajectory, request, next(iter(numbers)) if len(numbers) == 1 else None)
    try:
        follower = _follower(request, reference, kernel, tracking, points)
        approach = follower.approach()
    except InputError:
        last = math.floor(reference.spans[-1][1] - 1.0)
        if reference.is_one_state or not -_SEARCH_S < request.near_tdb_s - last < _LONGEST_S:
            raise
        follower = _follower(request, replace(reference, spans=[(last, last)]), kernel, tracking, points)
        draft = follower.draft(last, follower.approach())
        draft.remarks.insert(0, f"{trajectory.name} ends before the flyby. Its last state is propagated, with no burn.")
        return draft
    if reference.is_one_state:
        return follower.draft(follower.first_tdb_s, approach)
    for epoch in follower.epochs(approach):
        draft, miss_km = follower.followed(epoch, approach)
        if miss_km < _CLOSE_KM:
            break
    how = f"passes {miss_km:.2f} km from it" if math.isfinite(miss_km) else "hits a body first: check the forces"
    flyby = f"{approach.altitude_km:,.0f} km up at {format_time(approach.tdb_s, 'UTC', 0)}"
    draft.remarks.insert(0, f"{trajectory.name} has its flyby {flyby}. The a priori trajectory of this arc {how}.")
    return draft


def _follower(
    request: Request, reference: ReferenceTrajectory, kernel: Path | None, tracking: Sequence[Path], points: Records
) -> Follower:
    catalog, body, near = reference.catalog, request.body, request.near_tdb_s
    inside = nearest_inside(reference.spans, near)
    first, last = next(span for span in reference.spans if span[0] <= inside <= span[1])
    if first > near + _SEARCH_S or (last < near - _SEARCH_S and not reference.is_one_state):
        raise InputError(
            f"{reference.path}: has nothing near {format_time(near, decimals=0)}. It covers "
            f"{describe_spans(reference.spans)}. Check the time."
        )
    moons = MoonSources.of(kernel or (reference.path if reference.is_spk else None), catalog, inside)
    if kernel and not moons.centers:
        raise InputError(
            f"{kernel}: holds no moon of {catalog.title(catalog.planet)} at {format_time(inside, decimals=0)}."
        )
    is_placed = body == catalog.planet or catalog.bodies[body].state_from_ephemeris
    if not is_placed and body not in (*moons.centers, *tabulated_moons(catalog.planet, inside)):
        raise InputError(
            f"{reference.path}: has no ephemeris of {catalog.title(body)}. Give a kernel of it with --moons."
        )
    if moons.kernel is not None:
        with only_loaded([moons.kernel]):
            for moon in moons.centers:
                starts = [
                    start for start, _ in coverage(catalog.naif_ids[moon], loaded_files("SPK")) if start <= inside
                ]
                first = max([first, *starts])
    follower = Follower(request, reference, moons, tracking, points, first, last)
    return replace(follower, last_tdb_s=math.inf) if reference.is_one_state else follower


def _body_states(dynamics: Dynamics, body: str, times_s: Floats) -> Floats:
    table = dynamics.moons(dynamics.prior_values(), dynamics.end_s).table
    return np.hstack(table.at(times_s, 3 * dynamics.system.index(body, "spacecraft.center"), 3))
