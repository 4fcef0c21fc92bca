"""A study from its plan to its results: what is kept from before, what is linearized, and what is fitted."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from odp.arc.schema import Arc
from odp.core.errors import InputError
from odp.results.types import FitSummary
from odp.studies.execution.checkpoints import Checkpoints
from odp.studies.execution.inputs import Packer, digest, own_text
from odp.studies.execution.jobs import Draw, Family, FitJob, Job, Outcome, Writer, failure
from odp.studies.execution.workers import Workers
from odp.studies.linear import is_linear, is_scale
from odp.studies.monte_carlo import Statistics
from odp.studies.plan import Run
from odp.studies.results import DrawResult, FailedRun, MonteCarloResult
from odp.studies.sweeps import axis_of

_LARGEST_FAMILY = 64
"""A longer sweep is cut into pieces, which run side by side and are each nearer to linear."""


@dataclass
class StudyRunner:
    packer: Packer
    checkpoints: Checkpoints
    workers: Workers
    writer: Writer | None
    variant: str
    """Whatever else decides what a run's folder holds."""
    advance: Callable[[], None]
    """Called for each run that is done, or was before."""

    def summaries(self, runs: Sequence[Run], iterate: bool) -> dict[str, FailedRun | FitSummary]:
        results: dict[str, FailedRun | FitSummary] = {}
        arcs = {run.name: run.arc for run in runs if isinstance(run.arc, Arc)}
        keys: dict[str, str] = {}

        def finish(outcome: Outcome) -> None:
            assert isinstance(outcome.result, FailedRun | FitSummary)
            if outcome.name not in results:
                if isinstance(outcome.result, FitSummary):
                    self.checkpoints.keep(outcome, keys[outcome.name])
                else:
                    self.checkpoints.forget(outcome.name)
                results[outcome.name] = outcome.result
                self.advance()

        def prepared(families: list[list[Run]]) -> list[Job]:
            jobs = []
            for family in families:
                try:
                    jobs.append(self._job(family, arcs))
                except InputError as error:
                    if len(family) > 1:
                        jobs += prepared([[run] for run in family if run.name not in results])
                    else:
                        finish(failure(family[0].name, error))
            return jobs

        for run in runs:
            if isinstance(run.arc, InputError):
                finish(failure(run.name, run.arc))
        families = [*_families([run for run in runs if run.name in arcs], iterate)]
        for family in families:
            keys |= self._keys(family, arcs)
            for run in family:
                if (kept := self.checkpoints.summary(run.name, keys[run.name])) is not None:
                    results[run.name] = kept
                    self.advance()
        # Runs beyond their family's linear range try once more among themselves, and are then fitted one by one.
        for alone in (False, True, True):
            jobs = prepared([family for family in families if any(run.name not in results for run in family)])
            beyond = set()
            for outcome in self.workers.outcomes(jobs, len(jobs)):
                if outcome.result is None:
                    beyond.add(outcome.name)
                else:
                    finish(outcome)
            families = [family for stretch in _stretches(runs, beyond) for family in _families(stretch, alone)]
        return {run.name: results[run.name] for run in runs}

    def _keys(self, family: list[Run], arcs: dict[str, Arc]) -> dict[str, str]:
        """A linearized run depends on all its family. They name the same files, so the first speaks for those."""
        if not self.checkpoints.keeps:
            return dict.fromkeys((run.name for run in family), "")
        try:
            shared = self.packer.key(arcs[family[0].name])
        except InputError:  # it will be told when the run is packed
            shared = ""
        key = digest(shared, self.variant, [own_text(arcs[run.name]) for run in family[1:]])
        return {run.name: digest(key, run.name) for run in family}

    def _job(self, family: list[Run], arcs: dict[str, Arc]) -> Job:
        first = FitJob(family[0].name, self.packer.pack(arcs[family[0].name]), self.writer, "cutoff" in family[0].swept)
        others = {
            run.name: replace(first.inputs, arc=arcs[run.name], prior=None)
            if _settings(run, is_scale) == _settings(family[0], is_scale)
            else self.packer.pack(arcs[run.name])
            for run in family[1:]
        }
        return Family(first, others) if others else first

    def monte_carlo(self, run: Run, count: int, seed: int | None) -> MonteCarloResult:
        if isinstance(arc := run.arc, InputError):
            raise arc
        if seed is None:
            seed = arc.simulation.seed if arc.simulation else 1
        inputs, key = self.packer.pack(arc), digest(self.packer.key(arc), seed)
        statistics, done = Statistics(seed), np.zeros(count + 1, dtype=bool)
        early: dict[int, DrawResult | FailedRun] = {}

        def finish(number: int, record: DrawResult | FailedRun) -> None:
            early[number], done[number] = record, True
            while statistics.runs + 1 in early:
                statistics.add(early.pop(statistics.runs + 1))
            self.advance()

        for number, record in self.checkpoints.draws(key):
            if number <= count and not done[number]:
                finish(number, record)
        numbers = (np.flatnonzero(~done[1:]) + 1).tolist()
        for name, drawn, _ in self.workers.outcomes((Draw(each, seed, inputs, key) for each in numbers), len(numbers)):
            assert isinstance(drawn, DrawResult | FailedRun)
            if isinstance(drawn, DrawResult):
                self.checkpoints.keep_draw(int(name), drawn, key)
            finish(int(name), drawn)
        return statistics.result(list(arc.targets), run.name)


def _settings(run: Run, left_out: Callable[[str], bool]) -> str:
    return json.dumps([each for each in run.settings if not left_out(each.path)], default=str)


def _stretches(runs: Sequence[Run], names: set[str]) -> list[list[Run]]:
    """The named runs, with neighbours together."""
    return [[*stretch] for is_named, stretch in groupby(runs, lambda run: run.name in names) if is_named]


def _families(runs: Sequence[Run], iterate: bool) -> Iterator[list[Run]]:
    """The runs that can share one linearization, with the one to fit in full first."""
    groups: dict[object, list[Run]] = {}
    for run in runs:
        paths = tuple(run.swept)
        groups.setdefault(run.name if iterate else (run.case, paths, _settings(run, is_linear)), []).append(run)
    for group in groups.values():
        for piece in np.array_split(np.arange(len(group)), -(-len(group) // _LARGEST_FAMILY)):
            family = [group[index] for index in piece]
            first = _reference(family)
            yield [first, *(run for run in family if run is not first)]


def _reference(family: list[Run]) -> Run:
    """The run to fit in full.

    The latest cut-off has all the others' data. The smallest scale has the least room for error, and a prior that
    strains against the data bends the fit most. Of any other value, the median is nearest to the rest.
    """
    for index, setting in enumerate(family[0].settings):
        axis = axis_of([run.settings[index].value for run in family])
        names = [run.settings[index].name for run in family]
        ordered = list(dict.fromkeys(names[i] for i in np.argsort(axis.numbers if axis else range(len(names)))))
        chosen = ordered[-1 if setting.path == "cutoff" else 0 if is_scale(setting.path) else len(ordered) // 2]
        family = [run for run, name in zip(family, names, strict=True) if name == chosen]
    return family[0]
