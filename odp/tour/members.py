"""The results that make up a tour, each read once: which reconstruct a stretch of it, and which only deliver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from odp.arc.schema import Arc
from odp.arc.tables.maneuver import Engines
from odp.arc.tables.targets import AimTable
from odp.catalog.system import Catalog
from odp.core.epochs import format_time
from odp.core.errors import InputError, NoDataError
from odp.maneuvers.delivery import design_folder, read_delivery
from odp.maneuvers.design import Maneuver
from odp.maneuvers.flybys import Flybys
from odp.maneuvers.plan import design_cutoff, executed_burns
from odp.planning.arc_geometry import targets_with_geometry
from odp.planning.timeline import Event, conjunction_events
from odp.results.types import BPlaneResult
from odp.solutions.derived import SolutionSource, arc_or_solution, as_solution
from odp.solutions.solution import Solution, estimate_of
from odp.tour.digest import Digest, digest
from odp.tour.results import TourArc

TourSource = SolutionSource | Maneuver
_SAME_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Member:
    arc: TourArc
    catalog: Catalog
    flybys: Flybys
    aims: dict[str, AimTable | None]
    conjunctions: list[Event]
    small_force_tables: list[str]
    """The arc's keys that take a small force's sigma."""
    fixed_weights: list[str]
    """The tables, of doppler and range, that give a sigma."""
    engines: Engines
    doubts: list[str]
    digest: Digest | None
    """None for a design, or a fit at a burn's cut-off: those only deliver."""

    @property
    def planet(self) -> str:
        return self.catalog.planet

    @property
    def spacecraft(self) -> str:
        return self.catalog.spacecraft.name

    def has_seen(self, flyby: BPlaneResult) -> bool:
        return self.arc.data_end_tdb_s > flyby.tca_tdb_s.value


def read_members(sources: Iterable[TourSource], progress: Callable[[str], None]) -> list[Member]:
    """In order of time. Of the fits of one arc, only that with the most data keeps its digest."""
    members: list[Member] = []
    for source in sources:
        progress(str(source) if isinstance(source, str | Path) else type(source).__name__)
        for member in _members_of(source):
            _check(member, members)
            members.append(member)
    members.sort(key=lambda each: (each.arc.epoch_tdb_s, each.arc.data_end_tdb_s))
    fits = [each for each in members if each.digest]
    return [
        replace(each, digest=None)
        if any(_same_epoch(each, other) and _is_longer(other, each) for other in fits)
        else each
        for each in members
    ]


def _same_epoch(first: Member, second: Member) -> bool:
    return abs(first.arc.epoch_tdb_s - second.arc.epoch_tdb_s) < _SAME_S


def _is_longer(first: Member, second: Member) -> bool:
    return first.arc.data_end_tdb_s > second.arc.data_end_tdb_s + _SAME_S


def _check(member: Member, earlier: list[Member]) -> None:
    for other in earlier:
        pair = f"{other.arc.source} and {member.arc.source}"
        if other.planet != member.planet:
            raise InputError(
                f"{pair} are of different systems, {other.planet.capitalize()}'s and {member.planet.capitalize()}'s. "
                "Give the solutions of one tour."
            )
        if other.spacecraft != member.spacecraft:
            raise InputError(
                f"{pair} are of {other.spacecraft} and {member.spacecraft}. Give one spacecraft's solutions."
            )
        is_alike = _same_epoch(member, other) and not (_is_longer(member, other) or _is_longer(other, member))
        if is_alike and (bool(member.digest), member.flybys.burn) == (bool(other.digest), other.flybys.burn):
            raise InputError(
                f"{pair} are the same arc twice: they have one epoch, and their data end together. "
                "Its data would count double. Leave one out; `odp study` compares the cases of one arc."
            )


def _members_of(source: TourSource) -> Iterator[Member]:
    where = str(source) if isinstance(source, str | Path) else None
    if isinstance(source, Maneuver) or (where and design_folder(Path(where))):
        delivered = read_delivery(source)
        assert delivered.design is not None
        member = _member(delivered.solution, where, whole=False)
        yield replace(member, flybys=Flybys.of(member.arc.source, delivered.design.to_json()))
        return
    opened = arc_or_solution(source)
    member = _member(as_solution(opened), where, whole=True)
    yield member
    if isinstance(opened, Arc):
        for cutoff_tdb_s in _delivery_cutoffs(opened, member):
            yield _member(_fitted_to(opened, cutoff_tdb_s), member.arc.source, whole=False)


def _delivery_cutoffs(arc: Arc, member: Member) -> list[float]:
    """For each flyby that the arc reconstructs, the cut-off of the last burn before it."""
    burns = sorted(executed_burns(arc), key=lambda burn: burn.tdb_s)
    lasts = [
        next((burn for burn in reversed(burns) if arc.epoch < burn.tdb_s < flyby.tca_tdb_s.value), None)
        for flyby in filter(member.has_seen, member.flybys.targets.values())
    ]
    return sorted({design_cutoff(arc, burn) for burn in lasts if burn})


def _fitted_to(arc: Arc, cutoff_tdb_s: float) -> Solution:
    """The burn keeps its a priori sigmas, which stand for its execution errors. The whole fit has had the checks."""
    unchecked = arc.override({"filter.scan": False, "filter.audit": False}, "delivery")
    try:
        return as_solution(unchecked.override({"cutoff": format_time(cutoff_tdb_s, decimals=6)}, "delivery"))
    except NoDataError:
        return as_solution(unchecked.override({"cutoff": arc.source.document["epoch"]}, "delivery"))


def _member(solution: Solution, where: str | None, *, whole: bool) -> Member:
    arc, estimate, summary = solution.arc, estimate_of(solution), solution.result
    source = where or f"{arc.source.path} ({summary.arc})"
    flybys, whole = Flybys.of(source, solution.summary), whole and bool(estimate.residuals)
    return Member(
        arc=TourArc(
            name=flybys.label,
            source=source,
            epoch_tdb_s=arc.epoch,
            data_end_tdb_s=arc.epoch + (estimate.data_end_s or 0.0),
            trusted=summary.trusted,
            points=sum(each.used for each in summary.residuals.values()),
        ),
        catalog=arc.catalog,
        flybys=replace(flybys, targets=dict(targets_with_geometry(solution))) if whole else flybys,
        aims={name: target.aim for name, target in arc.targets.items()},
        conjunctions=conjunction_events(estimate.dynamics.system, estimate.trajectory) if whole else [],
        small_force_tables=[
            f"small_forces.{name}.{'dv' if table.magnitude is None else 'magnitude'}"
            for name, table in arc.small_forces.items()
        ],
        fixed_weights=[name for name in ("doppler", "range") if getattr(arc.tracking, name).sigma],
        engines=arc.engines,
        doubts=[doubt.message for doubt in summary.doubts],
        digest=digest(estimate, summary.optical or {}) if whole else None,
    )
