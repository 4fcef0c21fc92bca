"""A simulation as files: its tracking, and the truth behind it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc, require_arc
from odp.core.constants import MM_PER_KM
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.records import Record, optional, unwritten
from odp.fitting.building import build_problem
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.images import images_text
from odp.geometry.bplane import QUANTITIES, find_flyby
from odp.measurements.radio.selection import kind_masks
from odp.products.export import offset_remarks, write_trajectory
from odp.results.drag import drag_dv_km_s
from odp.results.types import SUMMARY_FORMAT
from odp.simulation.from_arc import simulate_contacts, simulate_images, simulate_tracking
from odp.simulation.truth import Truth


@dataclass(frozen=True, kw_only=True)
class TrueFlyby(Record):
    """A flyby as the simulation has it."""

    body: str
    """The body that is passed."""
    tca: str
    """The time of closest approach."""
    b_dot_t_km: float
    """B·T."""
    b_dot_r_km: float
    """B·R."""
    linearized_tca_tdb_s: float
    """The time at which it would pass a body with no mass."""
    tca_tdb_s: float
    """The time of closest approach, in TDB seconds from J2000."""
    altitude_km: float
    """At closest approach, above the sphere of the body's radius."""
    v_inf_km_s: float
    """The speed on the asymptote."""


@dataclass(frozen=True)
class TrueDrag(Record):
    dv_mm_s: float
    """The Δv that drag takes."""


@dataclass(frozen=True)
class TrueValue(Record):
    value: float | list[float]
    """The true value."""
    unit: str
    """The unit of these numbers."""


@dataclass(frozen=True, kw_only=True)
class SimulationTruth(Record):
    """What truth.json holds."""

    format: int = SUMMARY_FORMAT
    """The version of the file's layout."""
    arc: str
    """The arc's title."""
    case: str | None
    """The arc's case, if it is one."""
    simulated: bool = True
    """Whether the data are simulated."""
    seed: int
    """Of every draw."""
    epoch: str
    """The truth's own."""
    points: dict[str, int]
    """How many were simulated, by kind."""
    notes: list[str]
    """What else a user should know."""
    targets: dict[str, TrueFlyby]
    """By the target's name."""
    drag: dict[str, TrueDrag]
    """By body."""
    parameters: dict[str, TrueValue]
    """By path."""
    stochastics_km_s2: dict[str, list[list[float]]]
    """For each set, by batch and axis."""
    occultations: dict[str, list[str]] | None = optional()
    """Each one's ingress and egress, as they were timed."""
    files: list[str] = unwritten(default_factory=list)
    """The names of those that were written."""


def simulate(arc: Arc, out: str | Path) -> SimulationTruth:
    """Write tracking.tdm, any images.csv, truth.bsp and truth.json into the folder `out`; give what the last holds."""
    require_arc(arc, "simulate")
    if arc.simulation is None:
        remedy = (
            "Extend it in a file that has a [simulation] table, and empties its lists of data files."
            if arc.tracking.files or arc.positions or (arc.opnav and arc.opnav.files)
            else "Add a [simulation] table, or --set simulation.seed=1"
        )
        raise arc.error("simulation", f"the arc is not simulated. {remedy}")
    with results_folder(Path(out), arc) as scratch:
        return replace(_write(arc, scratch), files=sorted(path.name for path in scratch.iterdir()))


def _write(arc: Arc, folder: Path) -> SimulationTruth:
    problem = build_problem(arc)
    truth, notes = problem.truth, list(problem.edit_log.notes)
    assert truth is not None
    tracking, (sightings, _) = simulate_tracking(truth), simulate_images(truth)
    counts = {kind: int(np.count_nonzero(rows)) for kind, rows in kind_masks(tracking.points).items()}
    contacts = simulate_contacts(truth)
    others = {"sightings": len(sightings), "occultation": len(contacts)}
    if not (counts := {kind: count for kind, count in (counts | others).items() if count}):
        raise arc.error("simulation", "there are no data to write. Check its stations, its span and its gaps.")
    units = {each.path: each for each in (*truth.dynamics.parameters, *problem.parameters)}
    record = SimulationTruth(
        arc=arc.title,
        case=arc.source.case,
        seed=truth.simulation.seed,
        epoch=format_time(truth.arc.epoch),
        points=counts,
        notes=notes,
        targets={name: flyby for name in arc.targets if (flyby := _flyby(truth, arc, name, notes))},
        drag={
            body: TrueDrag(drag_dv_km_s(truth.dynamics, truth.values, truth.trajectory, body) * MM_PER_KM)
            for body in truth.arc.drag
        },
        parameters={
            path: TrueValue((value / units[path].unit_size).squeeze().tolist(), units[path].unit)
            for path, value in truth.values.items()
            if path in units
        },
        occultations={name: [format_time(t, "TDB", 6) for own, t in contacts if own == name] for name, _ in contacts}
        or None,
        stochastics_km_s2={each.path: truth.values[each.path].tolist() for each in truth.dynamics.stochastics},
    )
    comments = [f"SIMULATED by odp, from the arc {arc.title} with seed {truth.simulation.seed}. Not real data."]
    if len(sightings):
        (folder / "images.csv").write_text(images_text(sightings, comments), encoding="utf-8", newline="\n")
    if len(tracking.points):
        (folder / "tracking.tdm").write_text(tdm_text(tracking, comments), encoding="ascii", newline="\n")
    (folder / "truth.json").write_text(json.dumps(record.to_json(), indent=2) + "\n", encoding="utf-8")
    write_trajectory(folder / "truth.bsp", truth.trajectory, [*comments, *offset_remarks(truth.arc)], truth.arc.catalog)
    return record


def _flyby(truth: Truth, arc: Arc, name: str, notes: list[str]) -> TrueFlyby | None:
    try:
        flyby = find_flyby(truth.dynamics, truth.values, truth.trajectory, name, arc.targets[name])
    except InputError as error:
        notes.append(f"The truth has no flyby for this target: {error}")
        return None
    values = dict(zip(QUANTITIES, flyby.values.tolist(), strict=True))
    return TrueFlyby(body=flyby.body, tca=format_time(values["tca_tdb_s"]), **values)
