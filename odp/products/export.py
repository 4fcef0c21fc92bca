"""An estimate as standard files: SPK, OEM, OPM, TDM, and residuals as CSV."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from odp.arc.schema import Arc
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.epochs import format_time, format_times
from odp.core.errors import InputError
from odp.core.maths.chebyshev import Piecewise
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.spk_writer import write_spk
from odp.estimation.estimate import Estimate, Residuals
from odp.fitting.building import build_problem
from odp.formats.ccsds.orbit_messages import oem_text, opm_text
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.table import table_text
from odp.formats.tracking import Tracking
from odp.measurements.base import EditLog
from odp.measurements.radio.from_arc import RadioSource, read_radio_files
from odp.measurements.radio.observables import Radio
from odp.products.names import check_formats
from odp.products.sampling import sample_states
from odp.results.types import FitSummary
from odp.simulation.from_arc import simulate_tracking

_COVARIANCE_STEP_S = 6 * 3600.0


@dataclass(frozen=True)
class Export:
    estimate: Estimate
    summary: FitSummary
    folder: Path
    body: str = SPACECRAFT
    """Whose OEM and OPM."""
    center: str = "barycenter"
    at_tdb_s: float | None = None
    """The OPM's time; the epoch by default. The OEM has a covariance then too."""

    @property
    def comments(self) -> list[str]:
        summary = self.summary
        name = summary.arc + (f", case {summary.case}" if summary.case else "")
        what = "A fit" if self.estimate.residuals else "The prior, with no data fitted,"
        return [
            f"{what} of the arc {name}, by odp.",
            *["SIMULATED: the arc's data are not real."] * summary.simulated,
            *["NOT CONVERGED: do not use these results."] * (not summary.converged),
            *(f"NOT TRUSTED: {each.message}" for each in summary.doubts if summary.converged),
        ]

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text, encoding="utf-8", newline="\n")
        return name


def write_trajectory(path: Path, trajectory: Trajectory, comments: Iterable[str], catalog: Catalog) -> None:
    """An SPK of the spacecraft, the planet and the moons: the integrator's own polynomials."""
    knots_s, origins, series = trajectory.environment.bodies
    tables = {SPACECRAFT: trajectory.spacecraft} | {
        name: Piecewise(knots_s, origins[:, 3 * i : 3 * i + 3], series[:, :, 3 * i : 3 * i + 3])
        for i, name in enumerate(trajectory.system.names)
    }
    ids, title = catalog.naif_ids, catalog.title
    remarks = [f"States are about {title('barycenter')} ({ids['barycenter']}). Load a planetary ephemeris too."]
    if absent := ", ".join(trajectory.system.left_out):
        planet = catalog.planet
        remarks.append(f"{ids[planet]} is the barycenter of {title(planet)} and the moons left out: {absent}.")
    if not catalog.spacecraft.dsn_number:
        remarks.append(f"The arc has no spacecraft.id, so {ids[SPACECRAFT]} stands for {title(SPACECRAFT)}.")
    write_spk(path, trajectory.epoch_tdb_s, tables, [*comments, *remarks], catalog)


def offset_remarks(arc: Arc) -> list[str]:
    """What an SPK of the arc must say, if the arc corrects the planetary ephemeris."""
    offset = any(getattr(arc.bodies.get(arc.planet), key, None) for key in ("offset", "offset_rate"))
    return ["The arc's correction to the system's place about the Sun is not in this file."] * offset


def state_covariances(estimate: Estimate, body: str, center: str, tdb_s: Floats) -> dict[float, Floats]:
    """The 6×6 J2000 covariance at each time where it is not zero."""
    system = estimate.trajectory.system
    ends = [
        {SPACECRAFT: CRAFT, "barycenter": NOBODY}.get(name) or system.index(name, "bodies") for name in (body, center)
    ]
    times_s = np.repeat(np.clip(tdb_s - estimate.arc.epoch, 0.0, estimate.trajectory.end_s), 6)
    weights = np.tile(np.eye(6), (len(tdb_s), 1))
    mapped = estimate.map(Gradient.relative(ends[0], ends[1], times_s, weights, estimate.parameters.width))
    matrices = (mapped.rows(slice(6 * i, 6 * i + 6)).covariance(estimate.sqrt_covariance) for i in range(len(tdb_s)))
    return {time: matrix for time, matrix in zip(tdb_s.tolist(), matrices, strict=True) if matrix.any()}


def _spk(export: Export) -> str:
    comments = [*export.comments, *offset_remarks(export.estimate.arc)]
    write_trajectory(
        export.folder / "trajectory.bsp", export.estimate.trajectory, comments, export.estimate.arc.catalog
    )
    return "trajectory.bsp"


def _oem(export: Export) -> str:
    estimate = export.estimate
    tdb_s, states = sample_states(estimate.trajectory, export.body, export.center)
    marks = [tdb_s[0], tdb_s[-1], export.at_tdb_s, estimate.arc.cutoff]
    marks += [target.tca_tdb_s.value for target in export.summary.targets.values()]
    marks += np.arange(-(-tdb_s[0] // _COVARIANCE_STEP_S) * _COVARIANCE_STEP_S, tdb_s[-1], _COVARIANCE_STEP_S).tolist()
    inside = np.unique([mark for mark in marks if mark is not None and tdb_s[0] <= mark <= tdb_s[-1]])
    covariances = state_covariances(estimate, export.body, export.center, inside)
    text = oem_text(export.body, export.center, tdb_s, states, covariances, export.comments, estimate.arc.catalog)
    return export.write(f"{export.body}.oem", text)


def _opm(export: Export) -> str:
    estimate = export.estimate
    tdb_s = estimate.arc.epoch if export.at_tdb_s is None else export.at_tdb_s
    state = estimate.trajectory.states(export.body, tdb_s - estimate.arc.epoch, export.center)[0]
    covariance = state_covariances(estimate, export.body, export.center, np.array([tdb_s])).get(tdb_s)
    text = opm_text(export.body, export.center, tdb_s, state, covariance, export.comments, estimate.arc.catalog)
    return export.write(f"{export.body}.opm", text)


def _tdm(export: Export) -> str:
    problem = build_problem(export.estimate.arc)
    points = np.concatenate([data.points for data in problem.data if isinstance(data, Radio)])
    files = [simulate_tracking(problem.truth)] if problem.truth else read_radio_files(problem.arc)
    source = RadioSource(problem.arc, files, EditLog())
    tracking = Tracking(points, source.ramps, stations=source.stations)
    what = "The points that the fit was given, after selection and compression. Outliers are among them."
    return export.write("tracking.tdm", tdm_text(tracking, [*export.comments, what]))


def residual_text(residuals: Sequence[Residuals], epoch_tdb_s: float, comments: Iterable[str], fitted: bool) -> str:
    """A row for each number, in order of time."""
    parts: list[dict[str, ArrayLike]] = [
        {
            "time [UTC]": format_times(epoch_tdb_s + data.times_s, "UTC", 3),
            "type": [data.kind] * len(data.times_s),
            "source": np.array(data.source_names)[data.sources],
            "component": np.resize(data.components, len(data.times_s)),
            "residual": data.postfit,
            "unit": [data.unit] * len(data.times_s),
            **({"sigma": data.sigmas, "prefit": data.prefit, "used": data.used.astype(int)} if fitted else {}),
        }
        for data in residuals
    ]
    order = np.argsort(np.concatenate([data.times_s for data in residuals]), kind="stable")
    columns = {key: np.concatenate([part[key] for part in parts])[order].tolist() for key in parts[0]}
    return table_text(columns, [*comments, "A residual is observed less computed. Doppler and range are one-way."])


def _csv(export: Export) -> str:
    text = residual_text(export.estimate.residuals, export.estimate.arc.epoch, export.comments, fitted=True)
    return export.write("residuals.csv", text)


WRITERS: dict[str, Callable[[Export], str]] = {"spk": _spk, "oem": _oem, "opm": _opm, "tdm": _tdm, "csv": _csv}


def write_products(export: Export, formats: Sequence[str]) -> list[str]:
    """Write each into the export's folder, and give the files' names. "all" is all that the estimate can give."""
    estimate, kinds = export.estimate, {data.kind for data in export.estimate.residuals}
    check_formats(formats)
    meant = {"planet": estimate.arc.planet, "barycentre": "barycenter"}
    export = replace(export, body=meant.get(export.body, export.body), center=meant.get(export.center, export.center))
    if export.body == export.center:
        raise InputError(f"{export.body} cannot be its own centre. Choose another centre.")
    if export.at_tdb_s is not None and not 0 <= export.at_tdb_s - estimate.arc.epoch <= estimate.trajectory.end_s:
        span = " to ".join(format_time(estimate.arc.epoch + each) for each in (0, estimate.trajectory.end_s))
        raise InputError(f"{format_time(export.at_tdb_s)} is outside the trajectory, {span}. Give a later end.")
    lacking = {"tdm": "radio tracking"} if not kinds & {"doppler1", "doppler2", "doppler3", "range"} else {}
    lacking |= {"tdm": "single arc's tracking in a global solution"} if export.summary.combination else {}
    lacking |= {"csv": "residuals"} if not kinds else {}
    for name in {export.body, export.center} - {SPACECRAFT, "barycenter", *estimate.trajectory.system.names}:
        raise InputError(f"the arc has no body {name!r}. It has: {', '.join(estimate.trajectory.system.names)}.")
    if export.body == "barycenter" or export.center == SPACECRAFT:
        raise InputError("an orbit message is of the spacecraft or a body, about a body or the barycenter. Swap them.")
    for name in set(formats) & set(lacking):
        raise InputError(f"{estimate.arc.source.path}: no {lacking[name]} to export. Leave {name} out of the products.")
    return [write(export) for name, write in WRITERS.items() if {name, "all"} & set(formats) and name not in lacking]
