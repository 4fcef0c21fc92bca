"""What an arc asks of one design: which burns, which aim, which data, and which burn comes next."""

from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.maneuver import Design
from odp.arc.tables.occultation import Occultation
from odp.arc.tables.targets import TargetTable
from odp.arc.tables.thrust import Burn, Impulse
from odp.core.arrays import Floats, Mask
from odp.core.constants import MM_PER_KM
from odp.core.epochs import format_time
from odp.core.maths.frames import direction
from odp.core.spelling.names import nearest
from odp.maneuvers.dispersion import GatesModel
from odp.results.small_forces import LARGEST_IMPULSE_KM_S

_MAIN_THRUST_N, _MAIN_DV_KM_S = 50.0, 0.3e-3
_DV_KEYS = ("dv", "magnitude", "direction", "ra", "dec")


@dataclass(frozen=True, eq=False)
class DesignBurn:
    """A burn or an impulse, as a place for a designed Δv. Its vectors are on its own table's axes."""

    group: str
    name: str
    table: Burn | Impulse

    @property
    def path(self) -> str:
        return f"{self.group}.{self.name}"

    @property
    def design(self) -> Design:
        return self.table.design or Design()

    @property
    def tdb_s(self) -> float:
        time = self.table.start if isinstance(self.table, Burn) else self.table.time
        assert time.value is not None
        return time.value[0]

    @property
    def written_km_s(self) -> Floats:
        """The Δv that the arc gives it."""
        table = self.table
        if table.dv is not None:
            return np.array(table.dv.value or (0.0, 0.0, 0.0))
        size, ra, dec = (
            each.value[0] if each and each.value else 0.0 for each in (table.magnitude, table.ra, table.dec)
        )
        return size * np.array(table.direction or direction(ra, dec))

    @property
    def kept_km_s(self) -> Floats:
        """The part of its Δv that a design leaves alone."""
        return self.written_km_s * self.design.keep

    def uses_main_engine(self, sizes_km_s: Floats) -> Mask:
        thrust_n = self.table.thrust.value if isinstance(self.table, Burn) and self.table.thrust else None
        if self.design.engine:
            return np.full(sizes_km_s.shape, self.design.engine == "main")
        return np.full(sizes_km_s.shape, thrust_n[0] > _MAIN_THRUST_N) if thrust_n else sizes_km_s > _MAIN_DV_KM_S

    def engine(self, dv_km_s: Floats) -> str:
        return "main" if self.uses_main_engine(np.array(np.linalg.norm(dv_km_s))) else "thrusters"

    def gates(self, arc: Arc, dv_km_s: Floats) -> GatesModel:
        if (engine := getattr(arc.engines, name := self.engine(dv_km_s))) is None:
            raise arc.error(
                f"engines.{name}",
                f"the catalog has no execution errors for {arc.craft.name}. Add this table, with the sigmas "
                "`fixed`, `proportional`, `pointing_fixed` and `pointing`.",
            )
        return GatesModel.of(engine)

    def rewritten(self, arc: Arc, dv_km_s: Floats) -> dict[str, object]:
        """Its table with this Δv, and with no sigmas: the engine's errors take their place."""
        table = {k: v for k, v in arc.source.document[self.group][self.name].items() if k not in _DV_KEYS}
        fixed = {key: table[key]["value"] for key in ("start", "time", "thrust") if isinstance(table.get(key), dict)}
        return {**table, **fixed, "replace": True, "dv": f"{(dv_km_s * MM_PER_KM).tolist()} mm/s"}


@dataclass(frozen=True)
class Plan:
    burns: list[DesignBurn]
    """The burn, and any that is chosen with it."""
    target: str
    """The key of its target or occultation, like `targets.t5`."""

    @property
    def target_name(self) -> str:
        return self.target.partition(".")[2]


def find_burn(arc: Arc, name: str, key: str = "burns") -> DesignBurn:
    """By name, or by path where a burn and an impulse share one."""
    burns = _all_burns(arc)
    found = [burn for burn in burns if name in (burn.name, burn.path)]
    if not found:
        raise arc.error(key, f"there is no burn or impulse {name!r}. {nearest(name, (burn.name for burn in burns))}")
    if len(found) > 1:
        raise arc.error(key, f"{name!r} is both a burn and an impulse. Write {found[0].path} or {found[1].path}.")
    return found[0]


def plan_design(arc: Arc, burn: DesignBurn, otherwise: str | None = None) -> Plan:
    """`otherwise` is the target to take if the burn names none."""
    burns = [burn]
    if (partner := burn.design.together_with) is not None:
        burns.append(_later_burn(arc, burn, partner, "together_with"))
    tables, key = aimable(arc), f"{burn.path}.design.target"
    if (wanted := burn.design.target) is not None:
        found = [path for path in tables if wanted in (path, path.partition(".")[2])]
        if not found:
            names = (path.partition(".")[2] for path in tables)
            raise arc.error(key, f"there is no target or occultation {wanted!r}. {nearest(wanted, names)}")
        if len(found) > 1:
            raise arc.error(key, f"{wanted!r} is both a target and an occultation. Write {found[0]} or {found[1]}.")
        target = found[0]
    elif otherwise is not None:
        target = otherwise
    else:
        aimed = [path for path, table in tables.items() if table.aim is not None]
        if not aimed:
            raise arc.error(
                "targets", 'no target or occultation has an `aim`. Give one, like aim = { altitude = "1000 km" }.'
            )
        target = next((path for path in aimed if tables[path].near > burns[-1].tdb_s), aimed[-1])
    for each in burns:
        check_before(arc, each, target, tables[target].near)
    return Plan(burns, target)


def plan_next(arc: Arc, plan: Plan) -> Plan | str:
    """The design that would mend this one's miss, or the reason that there is none."""
    first, tables = plan.burns[0], aimable(arc)
    if first.design.next is not None:
        burn = _later_burn(arc, first, first.design.next, "next")
    else:
        later = [each for each in maneuvers_of(arc) if each.tdb_s > first.tdb_s]
        if not later and len(plan.burns) == 1:
            return f"The arc has no burn after {first.name}."
        burn = min([*later, *plan.burns[1:]], key=lambda each: each.tdb_s)
    partner = burn.design.together_with
    last = _later_burn(arc, burn, partner, "together_with") if partner else burn
    ahead = [path for path, table in tables.items() if table.near > last.tdb_s]
    choices = [path for path in ahead if path == plan.target]
    choices += [path for path in ahead if tables[path].aim is not None]
    choices += [path for path in ahead if path.startswith("targets.")]
    if not choices:
        return f"The arc has no target after {last.name}, the next burn."
    return plan_design(arc, burn, choices[0])


def design_cutoff(arc: Arc, burn: DesignBurn) -> float:
    """The arc's own cut-off holds if it is earlier."""
    design = burn.design
    if design.cutoff is not None and not arc.epoch <= design.cutoff <= burn.tdb_s:
        raise arc.error(
            f"{burn.path}.design.cutoff",
            f"must lie between the epoch and the burn, at {format_time(burn.tdb_s)}. Move it.",
        )
    cutoff = max(burn.tdb_s - design.lead, arc.epoch) if design.cutoff is None else design.cutoff
    return cutoff if arc.cutoff is None else min(cutoff, arc.cutoff)


def cut_arc(arc: Arc, cutoff_tdb_s: float | None, target: str, burns: list[DesignBurn]) -> Arc:
    """The arc with its data up to a cut-off, its trajectory up to a target, and no sigmas on these burns."""
    tables = aimable(arc)
    epoch = arc.source.document["epoch"]
    changes: dict[str, object] = {} if arc.end is None else {"end": epoch}
    if cutoff_tdb_s is not None and cutoff_tdb_s != arc.cutoff:
        changes["cutoff"] = format_time(cutoff_tdb_s, decimals=6) if cutoff_tdb_s > arc.epoch else epoch
    changes |= {f"{path}.enabled": False for path, table in tables.items() if table.near > tables[target].near}
    return arc.override(changes | {burn.path: burn.rewritten(arc, burn.written_km_s) for burn in burns}, "design")


def aimable(arc: Arc) -> dict[str, TargetTable | Occultation]:
    """Targets and occultations by key, in order of time."""
    tables: dict[str, TargetTable | Occultation] = {f"targets.{name}": table for name, table in arc.targets.items()}
    tables |= {f"occultations.{name}": table for name, table in arc.occultations.items()}
    return dict(sorted(tables.items(), key=lambda item: item[1].near))


def check_before(arc: Arc, burn: DesignBurn, target: str, tdb_s: float) -> None:
    if burn.tdb_s >= tdb_s:
        raise arc.error(
            burn.path,
            f"the burn, at {format_time(burn.tdb_s, decimals=0)}, comes after its target, {target}, at "
            f"{format_time(tdb_s, decimals=0)}. Design an earlier burn, or give a later target an `aim`.",
        )


def maneuvers_of(arc: Arc) -> list[DesignBurn]:
    """The finite burns, and the impulses with a `design` table. Other impulses are taken for small forces."""
    return [burn for burn in _all_burns(arc) if burn.group == "burns" or burn.table.design]


def executed_burns(arc: Arc) -> list[DesignBurn]:
    """`maneuvers_of`, and the impulses that are too large for small forces."""
    planned = {burn.path for burn in maneuvers_of(arc)}
    return [b for b in _all_burns(arc) if b.path in planned or np.linalg.norm(b.written_km_s) >= LARGEST_IMPULSE_KM_S]


def _all_burns(arc: Arc) -> list[DesignBurn]:
    finite = [DesignBurn("burns", name, table) for name, table in arc.burns.items()]
    return finite + [DesignBurn("impulses", name, table) for name, table in arc.impulses.items()]


def _later_burn(arc: Arc, burn: DesignBurn, name: str, key: str) -> DesignBurn:
    later = find_burn(arc, name, f"{burn.path}.design.{key}")
    if later.tdb_s <= burn.tdb_s:
        raise arc.error(f"{burn.path}.design.{key}", f"{name} does not come after {burn.name}. Name a later burn.")
    return later
