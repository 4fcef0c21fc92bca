"""The check command."""

from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from odp.cli.options import ArcFile, Case, Set, read_arc

if TYPE_CHECKING:
    from odp.arc.schema import Arc
    from odp.formats.tracking import Tracking


def check(
    arc: ArcFile,
    /,
    *,
    set: Set = None,
    case: Case = None,
    propagate: Annotated[bool, Parameter(name=["--propagate", "--fly"])] = False,
) -> int:
    """Check an arc, its cases and its files, with no fit.

    Parameters
    ----------
    propagate
        Also load every kernel, and propagate each case's a priori state. It is slower, and finds more.
    """
    loaded = read_arc(arc, set, case)

    from odp.core.epochs import format_time
    from odp.formats.read import read_tracking
    from odp.report.render.terminal import say, show_remarks
    from odp.report.render.wording import run_name

    variants = [*variants_of(loaded)]
    files = {(each.find(name), key) for each in variants for key, name in each.file_names()}
    tracking = {path: read_tracking(path) for path, key in sorted(files) if key == "tracking.files"}
    contents = {path: _read(path, key) for path, key in sorted(files)}
    contents |= {path: f"{len(each.points):,} points" for path, each in tracking.items()}
    warnings = []
    for each in variants:
        _check_states(each)
        warnings += _review(each, {name: tracking[each.find(name)] for name in each.tracking.files})
    if propagate:
        _propagate([loaded, *(map(loaded.case, loaded.cases) if case is None else [])])
    facts = {
        "epoch": format_time(loaded.epoch),
        "cut-off": "none" if loaded.cutoff is None else format_time(loaded.cutoff),
        "targets": ", ".join(f"{name} ({target.body.capitalize()})" for name, target in loaded.targets.items()),
        "cases": ", ".join(loaded.cases) if case is None else "",
        "files": ("\n" + " " * 9).join(f"{path}{what and f': {what}'}" for path, what in contents.items()),
    }
    say(run_name(SimpleNamespace(arc=loaded.title, case=case, simulated=loaded.simulation is not None)), "bold")
    for name, fact in facts.items():
        if fact:
            say(f"{name:<9}{fact}")
    has_data = loaded.simulation or loaded.tracking.files or loaded.opnav or loaded.positions or loaded.telemetry
    no_data = ["The arc has no data, so a run would only map its a priori covariance."]
    show_remarks(list(dict.fromkeys(warnings)), [] if has_data else no_data)
    say(f"{arc} can be run, but see the warnings." if warnings else f"{arc} is in order.")
    return 0


def variants_of(arc: "Arc") -> Iterator["Arc"]:
    """The arc, its cases unless it is one, their truths, and the earlier arcs that give their a priori values."""
    from odp.arc.schema import load_arc

    waiting, seen = (
        [arc, *(map(arc.case, arc.cases) if arc.source.case is None else [])],
        {(arc.source.path.resolve(), "")},
    )
    for each in waiting:
        for variant in [each, each.truth()] if each.simulation else [each]:
            yield variant
            for key, name in variant.file_names():
                case = variant.prior.case if variant.prior and key == "prior.solution" else None
                if name.lower().endswith(".toml") and (link := (variant.find(name), case or "")) not in seen:
                    seen.add(link)
                    waiting.append(load_arc(link[0], case=case))


def _check_states(arc: "Arc") -> None:
    """Whatever the arc names must have a state, unless an earlier solution may give one."""
    if arc.prior and (arc.prior.solution or arc.prior.values):
        return
    shared = arc.moons is not None and arc.moons.is_given
    placed = {name for name in arc.catalog.moons if shared or arc.catalog.bodies[name].state_from_ephemeris}
    placed |= {arc.planet, *arc.catalog.visitable}
    tables = {"spacecraft": arc.spacecraft}
    for key, table in (tables | {f"bodies.{n}": t for n, t in arc.bodies.items() if n not in placed}).items():
        if not table.is_given or (table.position.value and not (table.velocity.value or table.spk or table.orbit)):
            raise arc.error(key, "has no state. Give its position and velocity, or an `spk`, `orbit` or `solution`.")
    named = {f"targets.{name}.body": each.body for name, each in arc.targets.items()}
    for key, body in (named | {f"drag.{body}": body for body in arc.drag}).items():
        if body not in arc.bodies and body not in placed:
            raise arc.error(key, f"the arc has no state for {body}. Give one in [bodies.{body}].")


def _review(arc: "Arc", files: dict[str, "Tracking"]) -> list[str]:
    """What a run would say of the arc's files. The arc is as long as its tracking makes it."""
    from odp.core.epochs import clock_s
    from odp.fitting.review import review_inputs

    times_s = [clock_s(each.points["tai_ns"], arc.epoch) for each in files.values()]
    cutoff_s = float("inf") if arc.cutoff is None else arc.cutoff - arc.epoch
    data_end_s = max((float(each[each <= cutoff_s].max(initial=0.0)) for each in times_s), default=None)
    warnings = review_inputs(arc, None if arc.opnav or arc.positions else data_end_s)
    return [*(warning for name, each in files.items() for warning in each.warnings_as(arc.craft, name)), *warnings]


def _read(path: Path, key: str) -> str:
    """Read a file if that is quick, and say what it holds."""
    from odp.formats.ccsds.orbit_messages import read_orbit
    from odp.formats.jpl.media import read_media
    from odp.formats.jpl.small_forces import read_small_forces

    readers: dict[str, Callable[[], str]] = {
        "tracking.media": lambda: f"{len(read_media(path)):,} calibrations",
        "small_forces.": lambda: f"{len(read_small_forces(path)):,} events",
        ".orbit": lambda: f"an {read_orbit(path).kind}",
    }
    return next((read() for part, read in readers.items() if key.startswith(part) or key.endswith(part)), "")


def _propagate(variants: list["Arc"]) -> None:
    from odp.fitting.building import build_problem
    from odp.report.render.terminal import working

    with working("Propagating the a priori states"):
        for each in variants:
            build_problem(each).dynamics.propagate()
