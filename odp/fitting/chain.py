"""An arc's prior from outside its own tables. Earlier arcs are fitted when they are needed, and kept."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc, load_arc
from odp.arc.source import in_force, read_source
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.fingerprint import program_hash
from odp.core.folders import cache_folder
from odp.core.limits import MAX_CHAIN_ARCS
from odp.core.records import to_json
from odp.dynamics.from_arc import state_table
from odp.dynamics.initial_state import SPACECRAFT, state_path
from odp.ephemeris.pool import with_members
from odp.estimation.apriori_summary import AprioriSummary, Lineage
from odp.estimation.estimate import Estimate
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import one_thread
from odp.fitting.apriori.covariance_file import read_covariance
from odp.fitting.apriori.external import ExternalApriori, column_scales, kept_correlation
from odp.fitting.apriori.inheritance import inherit, written_state
from odp.fitting.apriori.snapshot import Snapshot
from odp.fitting.apriori.summary import apriori_summary
from odp.fitting.assembly import assemble_problem
from odp.fitting.inputs import checksum, input_checksums
from odp.fitting.storage import (
    FILE_NAME,
    library_versions,
    read_solution,
    solution_contents,
    write_solution,
)
from odp.formats.covariance import number_name

_PROGRAM = program_hash()
"""Read as the code is imported, since an upgrade under a running notebook changes the files and not what runs."""
_KEPT_SNAPSHOTS = 64
_SLACK_S = 1e-6
_snapshots: dict[tuple[str, float], Snapshot] = {}


class Link(NamedTuple):
    """An earlier solution, or the arc that makes it."""

    path: Path
    case: str | None

    @property
    def is_arc(self) -> bool:
        return self.path.suffix.lower() == ".toml"

    def load(self) -> list[Arc]:
        """Its arc, and then its truth if it has one. Reading is quick, and only changed files are checked again."""
        source = read_source(self.path)
        return _checked(self, json.dumps([source.document, source.folders], default=str))


@lru_cache(maxsize=2 * MAX_CHAIN_ARCS)
def _checked(link: Link, _text: str) -> list[Arc]:
    return _with_truth(load_arc(link.path, case=link.case))


def _with_truth(arc: Arc) -> list[Arc]:
    return [arc, arc.truth()] if arc.simulation else [arc]


def prior_of(arc: Arc) -> ExternalApriori:
    """With this, `build_problem` reads and fits no earlier arc."""
    return replace(_own_prior(arc), truth=truth_prior_of(arc))


def truth_prior_of(arc: Arc) -> ExternalApriori | None:
    """What `truth_of` needs, if anything."""
    prior = _own_prior(arc.truth()) if arc.simulation else None
    return prior if prior and (prior.states or prior.origin) else None


def _own_prior(arc: Arc) -> ExternalApriori:
    states = {}
    for body in (SPACECRAFT, *arc.catalog.moons):
        table = state_table(arc, body)
        if table.solution is not None and not (table.position.value and table.velocity.value):
            key = f"{state_path(body)}.solution" if body in (SPACECRAFT, *arc.bodies) else "moons.solution"
            earlier = _snapshot(arc, key, table.solution)
            if body in earlier.states or key != "moons.solution":
                states[body] = written_state(arc, body, earlier, key, table.solution)[0]
    if arc.prior is None:
        return ExternalApriori(states=states)
    prior = ExternalApriori(states=states, scales=arc.prior.sigma_scale, origin=AprioriSummary())
    return _with_given(arc, _with_inherited(arc, prior))


def _with_inherited(arc: Arc, prior: ExternalApriori) -> ExternalApriori:
    table = arc.prior
    assert table is not None
    covariance = _snapshot(arc, "prior.solution", table.solution) if table.solution else None
    values = _snapshot(arc, "prior.values", table.values) if table.values else covariance
    if values is None:
        return prior
    taken = inherit(arc, covariance, values)
    earlier = covariance.lineage if covariance else Lineage()
    simulated = any(each.lineage.simulated for each in (covariance or values, values))
    warnings = [*(covariance.warnings if covariance else ()), *taken.warnings]
    if simulated and arc.simulation is None:
        warnings.append("The prior comes from simulated data, so these results are not real.")
    warnings += _idle_overrides(arc, {name.partition("[")[0] for name in taken.correlation[0]})
    restarted = {entry.lower() for entry in table.restart}
    lineage = replace(
        earlier,
        solution=table.solution and str(table.solution),
        values=table.values and str(table.values),
        simulated=simulated,
        contradictions=[each for each in earlier.contradictions if each.group not in restarted],
    )
    return replace(
        prior,
        states={**prior.states, **taken.states},
        parameters=taken.harmonics,
        apriori_values=taken.apriori_values,
        correlations=[taken.correlation],
        origin=AprioriSummary(lineage=lineage, warnings=warnings),
        notes=taken.notes,
    )


def _idle_overrides(arc: Arc, inherited: set[str]) -> Iterator[str]:
    """The solution's prior wins, so a case or --set that changes the arc's own would do nothing, unseen."""
    for key, origin in arc.source.origins.items():
        path = key.removesuffix(".sigma").removesuffix(".value")
        is_sigma = key.endswith(".sigma") or path.endswith((".position", ".velocity"))
        paths = [path.replace("moons.", f"bodies.{moon}.", 1) for moon in arc.catalog.moons]
        if is_sigma and origin.startswith(f"{arc.source.path} (") and inherited.intersection(paths):
            yield f"Setting {key} has no effect: its prior is the earlier solution's. List it in prior.restart."


def _with_given(arc: Arc, prior: ExternalApriori) -> ExternalApriori:
    table = arc.prior
    assert table is not None
    apriori_values, blocks, required, units = dict(prior.apriori_values), list(prior.correlations), {}, dict[str, str]()
    if table.covariance is not None:
        given, block, units = read_covariance(arc.find(table.covariance))
        for name, apriori in given.items():
            apriori_values[name] = (
                apriori._replace(value=apriori_values[name].value)
                if name in apriori_values and apriori.value is None
                else apriori
            )
        kept = [[i for i, name in enumerate(names) if name not in given] for names, _ in blocks]
        blocks = [([n[i] for i in at], m[np.ix_(at, at)]) for (n, m), at in zip(blocks, kept, strict=True)] + [block]
        required = dict.fromkeys(given, "prior.covariance")
    for first, second, correlation in table.correlations:
        names = [number_name(first), number_name(second)]
        blocks.append((names, np.array([[1.0, correlation], [correlation, 1.0]])))
        required |= dict.fromkeys(names, "prior.correlations")
    blocks = [(names, block * kept_correlation(column_scales(prior.scales, names))) for names, block in blocks]
    return replace(prior, apriori_values=apriori_values, correlations=blocks, required=required, units=units)


def link_of(arc: Arc, key: str, name: str) -> Link:
    beside = arc.source.folders.get(name, arc.source.path.parent) / name
    if beside.is_dir() or (name not in arc.source.folders and Path(name).is_dir()):
        raise arc.error(key, f"{name!r} is a folder. Name the {FILE_NAME} in it.")
    link = Link(arc.find(name), arc.prior.case if arc.prior and key == "prior.solution" else None)
    # Every run's file has the same name, so one that is found by name alone may be any run's.
    if link.path.name == FILE_NAME and not any(each.expanduser().is_file() for each in (beside, Path(name))):
        raise arc.error(key, f"cannot find {name!r}. Make it with `odp run`, or correct its path.")
    if link.case and not link.is_arc:
        raise arc.error("prior.case", f"{name} is a solution, and only an arc file has cases. Remove this key.")
    return link


def _links(arcs: list[Arc]) -> dict[Link, str]:
    """Each earlier solution that these arcs need, with the key that names it."""
    return {
        link_of(each, key, name): key
        for each in arcs[::-1]
        for key, name in each.file_names()
        if key.endswith(".solution") or key == "prior.values"
    }


def chain_digests(arc: Arc) -> list[str]:
    """They change whenever an earlier solution that the arc needs would."""
    return [_digest(link, (), {}) for link in _links(_with_truth(arc))]


def _digest(link: Link, trail: tuple[Link, ...], known: dict[Link, str]) -> str:
    """A hash of all that a solution depends on: its arc, its files, the solutions before it, and odp itself."""
    if not link.is_arc:
        return checksum(link.path)
    arcs, trail = link.load(), (*trail, link)
    arc = arcs[0]
    parts: list[object] = [_PROGRAM, library_versions(), arc.title]
    parts += [({**in_force(each.source.document), "cases": None}, _file_checksums(each)) for each in arcs]
    parts += [plugin.fingerprint for each in arcs for plugin in each.source.plugins.values()]
    for earlier, key in _links(arcs).items():
        if earlier in trail:
            loop = " -> ".join(each.path.name for each in (*trail[trail.index(earlier) :], earlier))
            raise arc.error(key, f"the chain loops: {loop}. One of these arcs must have a prior of its own.")
        if len(trail) >= MAX_CHAIN_ARCS:
            raise arc.error(key, f"the chain is over {MAX_CHAIN_ARCS} arcs long, the limit. Name a {FILE_NAME} here.")
        if earlier not in known:
            known[earlier] = _digest(earlier, trail, known)
        parts.append(known[earlier])
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def _file_checksums(arc: Arc) -> list[object]:
    """Of the files that an arc names, and of those that its meta-kernels list."""
    kernels = with_members([arc.find(name) for name in (*arc.kernels, *arc.attitude.ck)])
    return [input_checksums(arc), *map(checksum, kernels)]


def estimate_at(link: Link) -> Estimate:
    """Open a solution; or fit an arc, unless the cache holds that very fit."""
    if not link.is_arc:
        return read_solution(link.path).estimate
    digest = _digest(link, (), {})
    arc, path = link.load()[0], cache_folder() / "chains" / f"{digest[:32]}.nc"
    if path.is_file():
        with suppress(InputError):  # a damaged one is made again
            return replace(read_solution(path).estimate, arc=arc)
    with one_thread():
        estimate = fit_problem(assemble_problem(arc, prior_of(arc))).estimate
    apriori = apriori_summary(estimate)
    record = {
        "simulated": arc.simulation is not None,
        "converged": estimate.converged,
        "history": [each._asdict() for each in estimate.history],
        "skipped": estimate.edit_log.skipped,
        "notes": estimate.edit_log.notes,
        "doubts": to_json(estimate.doubts),
        "prior": apriori and apriori.to_json(),
    }
    with suppress(InputError, OSError):  # a cache that cannot be written only costs time
        if _digest(link, (), {}) == digest:  # or else a file was edited during the fit
            path.unlink(missing_ok=True)
            write_solution(solution_contents(estimate, record, input_checksums(arc)), path)
    return estimate


def _snapshot(arc: Arc, key: str, name: str) -> Snapshot:
    link = link_of(arc, key, name)
    label = _digest(link, (), {}), arc.epoch
    if label not in _snapshots:
        estimate = estimate_at(link)
        if not estimate.converged:
            raise arc.error(key, f"the fit of {name} did not converge, so it is no prior. Run it alone, and mend it.")
        start, end = estimate.arc.epoch, estimate.arc.epoch + estimate.trajectory.end_s
        if not start - _SLACK_S <= arc.epoch <= end + _SLACK_S:
            raise arc.error(
                key,
                f"{name} runs from {format_time(start)} to {format_time(end)}, and does not reach this epoch, "
                f"{format_time(arc.epoch)}. Set `end` in that arc, or move this `epoch`.",
            )
        if len(_snapshots) >= _KEPT_SNAPSHOTS:
            _snapshots.clear()
        with one_thread():
            _snapshots[label] = Snapshot.of(estimate, arc.epoch)
    return _snapshots[label]
