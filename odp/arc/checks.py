"""Checks that span several tables of an arc."""

from typing import Any

from odp.arc.fields import BadKey
from odp.arc.tables.bodies import State
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.limits import MAX_ARC_DAYS

_PLANET_ONLY = ("pole_ra", "pole_dec", "offset", "offset_rate")


def check_consistency(arc: Any) -> None:
    """Raise BadKey at the first contradiction. `arc` is an Arc, whose module imports this one."""
    _check_times(arc)
    for name, body in arc.bodies.items():
        for key in (*State.model_fields, *_PLANET_ONLY, "k2") if name in arc.catalog.visitable else ():
            if key in body.model_fields_set:
                remedy = f'Remove it, or write system = "{arc.catalog.bodies[name].system}".'
                raise BadKey(f"bodies.{name}.{key}", f"in cruise, {name} follows the planetary ephemeris. {remedy}")
        for key in State.model_fields if name == arc.planet else _PLANET_ONLY:
            if key in body.model_fields_set:
                planet = arc.catalog.title(arc.planet)
                reason = f"it is {planet}'s"
                if name == arc.planet:
                    reason = f"{planet} is placed by the barycentre"
                raise BadKey(f"bodies.{name}.{key}", f"does not apply here: {reason}. Remove it.")
    if arc.moons is not None and not arc.catalog.moons:
        raise BadKey("moons", f"the catalog has no moon of {arc.catalog.title(arc.planet)}. Remove this table.")
    if arc.moons is not None and (
        arc.moons.position.value or arc.moons.velocity.value or arc.moons.orbit or arc.moons.elements
    ):
        raise BadKey("moons", "one state cannot serve every moon. Give it in the moon's own [bodies.NAME] table.")
    if arc.spacecraft.built_in:
        raise BadKey("spacecraft.built_in", "only moons have built-in states. Remove it.")
    if arc.simulation is not None and arc.tracking.files:
        raise BadKey("tracking.files", "a simulated arc makes its own tracking. Set simulation.enabled = false.")
    if arc.simulation is not None and (arc.positions or arc.user_data or (arc.opnav and arc.opnav.files)):
        key = "positions" if arc.positions else "user_data" if arc.user_data else "opnav.files"
        raise BadKey(key, "real data cannot be fitted with a simulated truth's. Set simulation.enabled = false.")


def _check_times(arc: Any) -> None:
    times = {"cutoff": arc.cutoff, "end": arc.end}
    times |= {f"targets.{name}.near": target.near for name, target in arc.targets.items()}
    times |= {f"targets.{name}.window": target.near + target.window for name, target in arc.targets.items()}
    times |= {f"occultations.{name}.near": each.near for name, each in arc.occultations.items()}
    times |= {f"impulses.{name}.time": impulse.time.value[0] for name, impulse in arc.impulses.items()}
    times |= {f"burns.{name}.start": burn.start.value[0] for name, burn in arc.burns.items()}
    times |= {f"drag.{name}.impulse.time": drag.impulse.time for name, drag in arc.drag.items() if drag.impulse}
    if arc.spacecraft.encounter is not None:
        times["spacecraft.encounter.time"] = arc.spacecraft.encounter.time
    for key, time in times.items():
        if time is not None and time < arc.epoch:
            raise BadKey(
                key,
                f"{format_time(time)} is before the epoch, {format_time(arc.epoch)}. "
                "Move it or the epoch, or drop its table with enabled = false.",
            )
        if time is not None and time - arc.epoch > MAX_ARC_DAYS * DAY_S:
            raise BadKey(key, f"is more than {MAX_ARC_DAYS} days after the epoch, the limit. Check the year.")
