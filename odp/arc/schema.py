"""The Arc: everything that an arc file says, checked and in internal units."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PrivateAttr, ValidationError

from odp.arc.checks import check_consistency
from odp.arc.fields import BadKey, BodyName, File, FileName, In, Keys, Moon, Positive, Table, Time, default, nearest
from odp.arc.plausibility import check_plausible
from odp.arc.sizes import check_sizes
from odp.arc.source import Source, in_force, read_source
from odp.arc.tables.bodies import Body, Forces, Integrator, Spacecraft, State
from odp.arc.tables.drag import Drag
from odp.arc.tables.maneuver import Engines
from odp.arc.tables.occultation import Occultation
from odp.arc.tables.optical import Opnav, Positions
from odp.arc.tables.prior import PriorTable
from odp.arc.tables.targets import Target
from odp.arc.tables.telemetry import Telemetry
from odp.arc.tables.thrust import (
    Attitude,
    Burn,
    Generator,
    Impulse,
    Profile,
    SmallForces,
    Stochastics,
    Sunlight,
    Thrust,
)
from odp.arc.tables.tracking import Simulation, Stations, Tracking
from odp.core.errors import InputError
from odp.core.folders import find_file, near_file_name, stand_in_warning


class Filter(Table):
    """How the fit iterates."""

    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 30
    """The most iterations."""
    tolerance: Positive = 0.01
    """Converged when the next step would be shorter than this many sigmas."""
    edit_outliers: bool = True
    """Whether to reject outliers."""
    outlier_sigmas: Positive = 5.0
    """Reject a point this many sigmas out: its own, or its pass's scatter if that is larger."""
    scan: bool = True
    """Whether to scan the residuals for an unmodelled impulse or thrust."""
    scan_false_alarm: Annotated[float, In("", positive=True), Field(le=0.5)] = default("1 %")
    """The scan names an event if noise alone would give one as good no more often than this."""


class Arc(Table):
    """One encounter. Times are TDB seconds from J2000, and quantities are in km, s, kg and radians."""

    format: Literal[1]
    """The version of the file format."""
    name: str = ""
    """The arc's name in reports; the file's by default."""
    description: str = ""
    """A line for the report."""
    epoch: Time
    """When the states hold, and the trajectory begins."""
    cutoff: Time | None = None
    """Use no data received after this. It does not limit the trajectory."""
    end: Time | None = None
    """Propagate at least this far."""
    kernels: list[File] = default([])
    """SPICE kernels or meta-kernels. They override the built-in constants, planets and stations."""
    spacecraft: Spacecraft
    """Cassini."""
    moons: State | None = None
    """Defaults for all nine moons: one `spk` for their states, say, or one sigma."""
    bodies: dict[BodyName, Body] = default({})
    """Saturn and the moons."""
    prior: PriorTable | None = None
    """A priori values and covariance from an earlier solution or a file, and their scale."""
    forces: Forces = default({})
    """Third bodies and relativity."""
    attitude: Attitude = default({})
    """The spacecraft's attitude."""
    drag: dict[Moon, Drag] = default({})
    """Drag, by moon."""
    impulses: dict[str, Impulse] = default({})
    """Impulsive manoeuvres."""
    burns: dict[str, Burn] = default({})
    """Finite burns."""
    thrust: dict[str, Thrust] = default({})
    """Constant thrust over a span."""
    profiles: dict[str, Profile] = default({})
    """Thrusting from telemetry."""
    small_forces: dict[str, SmallForces] = default({})
    """Small-forces files."""
    generator: Generator | None = None
    """Thermal radiation from the radioisotope generators (RTGs)."""
    sunlight: Sunlight | None = None
    """Solar radiation pressure."""
    stochastics: dict[str, Stochastics] = default({})
    """Stochastic accelerations."""
    stations: Stations = default({})
    """Ground stations."""
    tracking: Tracking = default({})
    """Radio data."""
    opnav: Opnav | None = None
    """Images of the moons."""
    positions: dict[str, Positions] = default({})
    """Positions from SPKs, used as data."""
    targets: dict[str, Target] = default({})
    """Flybys to map to."""
    occultations: dict[str, Occultation] = default({})
    """Stellar occultations, for `odp occult`."""
    engines: Engines = default({})
    """Execution errors, for `odp maneuver`."""
    filter: Filter = default({})
    """Iteration and editing."""
    integrator: Integrator = default({})
    """Step control."""
    simulation: Simulation | None = None
    """Simulated data."""
    telemetry: Telemetry | None = None
    """Attitude-control telemetry, for `odp telemetry`."""
    cases: dict[str, Keys] = default({})
    """Named sets of overrides, by dotted path, for `odp study` and `--case`."""

    _source: Source = PrivateAttr()

    @property
    def source(self) -> Source:
        return self._source

    @property
    def title(self) -> str:
        return self.name or self._source.path.stem

    def override(self, overrides: Mapping[str, Any], origin: str = "override") -> "Arc":
        """A copy with values changed by dotted path."""
        return build_arc(self._source.overridden(overrides, origin), like=self)

    def case(self, name: str) -> "Arc":
        """The arc as one of its cases changes it."""
        if name not in self.cases:
            raise self.error("cases", f"there is no case {name!r}. {nearest(name, self.cases)}")
        return build_arc(replace(self._source.overridden(self.cases[name], f"case {name}"), case=name), like=self)

    def truth(self) -> "Arc":
        """The arc that a simulation propagates: the files as written, changed only by `[simulation]`."""
        if self.simulation is None:
            raise self.error("simulation", "the arc is not simulated. Add a [simulation] table.")
        document = {**self._source.written, "simulation": self._source.document["simulation"]}
        return build_arc(replace(self._source, document=document).overridden(self.simulation.truth, "simulation.truth"))

    def find(self, name: str) -> Path:
        """The path of a file that the arc names."""
        if name in self._source.copies:
            return self._source.copies[name]
        path = find_file(name, self._folder_of(name))
        if path is None:
            key = next((key for key, named in self.file_names() if named == name), "files")
            near = near_file_name(name, self._source.folders.get(name, self._source.path.parent))
            opening = f"Did you mean {near!r}? If not, put" if near else "Put"
            raise self.error(
                key,
                f"cannot find {name!r}. {opening} it beside the arc, add its folder to ODP_DATA, "
                f"or run `odp fetch {self._source.path}` if it is a public file.",
            )
        return path

    def _folder_of(self, name: str) -> Path:
        """That of the file that wrote the name. An override's is the arc's, or else the working folder."""
        if name in self._source.folders:
            return self._source.folders[name]
        folders = (self._source.path.parent, Path.cwd())
        return next((folder for folder in folders if os.path.isfile(folder / name)), folders[0])  # noqa: PTH113

    def file_warnings(self) -> list[str]:
        """Of named files for which another may be read."""
        warnings = []
        for key, name in (pair for pair in self.file_names() if pair[1] not in self._source.copies):
            folder = self._folder_of(name)
            if doubt := stand_in_warning(name, folder):
                warnings.append(f"{key}: {doubt}")
            elif name not in self._source.folders and os.path.isfile(name) and not self.find(name).samefile(name):  # noqa: PTH113
                warnings.append(f"{key}: {self.find(name)} is read, and not the {name} in the working folder.")
        return warnings

    def file_names(self) -> list[tuple[str, str]]:
        """(key, name) for each file that the arc names."""
        return list(_file_names(self, ""))

    def error(self, key: str, message: str) -> InputError:
        """An error that names the key, and the file that it came from."""
        return self._source.provenance.error(key, message)


def load_arc(path: str | Path, overrides: Mapping[str, Any] | None = None, *, case: str | None = None) -> Arc:
    """Read and check an arc file. `overrides` changes values by dotted path, after the case's changes."""
    source = read_source(Path(path))
    overridden = source.overridden(overrides or {}, "override")
    if case is None:
        return build_arc(overridden)
    # An override may make sense only within the case, or may be what makes the case or the arc whole.
    cases = in_force(overridden.document).get("cases")
    if not isinstance(cases, dict) or not isinstance(cases.get(case), dict):
        return build_arc(overridden).case(case)
    cased = replace(source.overridden(cases[case], f"case {case}"), case=case)
    return build_arc(cased.overridden(overrides or {}, "override"))


def build_arc(source: Source, like: Arc | None = None, *, stored: bool = False) -> Arc:
    """The tables that the source shares with the arc `like` are not read again.

    An arc that is `stored` in a solution has been fitted, so its values and its size are not questioned.
    """
    kept = {
        key: getattr(like, key)
        for key, table in source.document.items()
        if like and isinstance(table, dict) and table is like.source.document.get(key) and key in like.model_fields_set
    }
    try:
        arc = Arc.model_validate(in_force({k: v for k, v in source.document.items() if k not in kept}) | kept)
    except ValidationError as error:
        raise InputError(_explain(error, source)) from None
    arc._source = source
    try:
        check_consistency(arc)
    except BadKey as fault:
        raise arc.error(fault.key, str(fault)) from None
    if not stored:
        check_plausible(arc)
        check_sizes(arc)
    return arc


_PLAINER = {
    "missing": "this key is required. Add it",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list. Write it in square brackets",
    "bool_type": "must be true or false, without quotes",
}


def _explain(error: ValidationError, source: Source) -> str:
    first = error.errors()[0]
    keys = [str(key) for key in first["loc"] if key not in ("harmonics", "[key]") and not isinstance(key, int)]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        keys.append(cause.key)
    path = ".".join(keys)
    message = str(cause) if cause else _PLAINER.get(first["type"], first["msg"])
    return f"{source.origin(path)}: {path}: {message}{'' if message[-1] in '.?' else '.'}"


def _file_names(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, FileName):
        yield path, str(value)
    elif isinstance(value, list):
        for item in value:
            yield from _file_names(item, path)
    elif isinstance(value, BaseModel | dict):
        for key, item in dict(value).items():
            yield from _file_names(item, f"{path}.{key}" if path else key)
