"""The runs that a study is made of: their names, arcs and folders."""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from odp.arc.schema import Arc
from odp.core.errors import InputError
from odp.core.limits import MAX_STUDY_RUNS
from odp.core.spelling.names import nearest
from odp.studies.sweeps import Setting, read_sweep

BASE = "base"
"""The name of the arc's own run, without any case."""

_LONGEST_FOLDER = 100
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.(json|jsonl|csv|html|png|pdf|svg|nc)", re.IGNORECASE)
"""Windows's devices, and what could be one of the study's own files."""


@dataclass(frozen=True)
class Run:
    name: str
    case: str | None
    settings: tuple[Setting, ...]
    """What a sweep changes."""
    arc: Arc | InputError
    """Or why there is none: one bad run must not lose the others."""

    @property
    def swept(self) -> dict[str, object]:
        return {each.path: each.value for each in self.settings}


def plan_study(
    arc: Arc,
    cases: Sequence[str],
    sweeps: Mapping[str, str | Iterable[object]],
    overrides: Mapping[str, object],
    grid: bool,
    monte_carlo: bool,
) -> list[Run]:
    """Sweeps and Monte Carlo leave the cases out, unless they are named. Monte Carlo draws about the last run."""
    if cases and arc.source.case is not None:
        raise InputError(f"the arc is already its case {arc.source.case!r}. Load it without one, to choose others.")
    if monte_carlo and len(cases) > 1:
        raise InputError("a Monte Carlo study tests one arc. Name one case, or none.")
    if arc.source.case is not None or (not cases and (sweeps or monte_carlo or not arc.cases)):
        chosen: list[str | None] = [None]
    else:
        chosen = [*(cases or arc.cases)]
    runs = _plan(arc, chosen, [read_sweep(path, values) for path, values in sweeps.items()], grid, overrides)
    return runs + (_plan(arc, chosen, [], False, overrides) if monte_carlo and sweeps else [])


def _plan(
    arc: Arc, cases: Sequence[str | None], sweeps: Sequence[list[Setting]], grid: bool, overrides: Mapping[str, object]
) -> list[Run]:
    """Each case with each swept value. The overrides come after a case's changes, and a sweep's after those."""
    for case in cases:
        if case is not None and case not in arc.cases:
            raise arc.error("cases", f"there is no case {case!r}. {nearest(case, arc.cases)}")
    count = len(cases) * (math.prod if grid else sum)(map(len, sweeps))
    if count > MAX_STUDY_RUNS:
        raise InputError(f"the study would have {count} runs, and the limit is {MAX_STUDY_RUNS}. Sweep fewer values.")
    points = list(itertools.product(*sweeps)) if grid or not sweeps else [(each,) for own in sweeps for each in own]
    runs = []
    for case in cases:
        base, named = _changed(arc, case, overrides), arc.source.case if case is None else case
        for settings in points:
            label = [BASE if named is None else named] if len(cases) > 1 or not settings else []
            swept = {each.path: each.value for each in settings}
            changed = _changed(base, None, swept, "sweep") if isinstance(base, Arc) else base
            runs.append(Run(",".join(label + [each.name for each in settings]), named, settings, changed))
    # A slip in a path spoils all its runs. That is better told at once than after the others have run.
    for path in (own[0].path for own in sweeps):
        own = [run.arc for run in runs if path in run.swept]
        if isinstance(own[0], InputError) and not any(isinstance(each, Arc) for each in own):
            raise own[0]
    return runs


def _changed(arc: Arc, case: str | None, changes: Mapping[str, object], origin: str = "override") -> Arc | InputError:
    try:
        chosen = arc if case is None else arc.case(case)
        return chosen.override(changes, origin) if changes else chosen
    except InputError as error:
        return error


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """For each run, a folder inside the study's that no other run has, on any system."""
    safe = {name: re.sub(r"[^A-Za-z0-9_+=,.-]+", "_", name)[:_LONGEST_FOLDER].strip("._") for name in names}
    counts = Counter(folder.lower() for folder in safe.values())
    return {
        name: folder
        if folder and counts[folder.lower()] == 1 and not _RESERVED.fullmatch(folder)
        else _marked(name, folder)
        for name, folder in safe.items()
    }


def _marked(name: str, folder: str) -> str:
    """No plain folder name has a tilde."""
    return f"{folder.replace('.', '_') or 'run'}~{hashlib.sha256(ascii(name).encode()).hexdigest()[:12]}"
