"""The work that one worker does at a time. A job needs nothing but itself and its files, and gives back its results."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from odp.core.errors import InputError
from odp.core.ownership import MANIFEST
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import FitResult, one_thread
from odp.estimation.problem import Problem
from odp.fitting.apriori.scaling import rescaled
from odp.fitting.building import build_problem
from odp.results.summary import summarize_fit
from odp.results.types import FitSummary, LinearizedAbout
from odp.results.verdict import OWN_KINDS
from odp.solutions.solution import Solution
from odp.studies.execution.inputs import RunInputs
from odp.studies.linear import LinearSolution, ReferenceFit
from odp.studies.linear_range import within_range
from odp.studies.monte_carlo import fit_draw, with_settled_weights
from odp.studies.results import DrawResult, FailedRun

Writer = Callable[[Solution, Path], None]
"""Writes a run's folder."""


class Outcome(NamedTuple):
    name: str
    result: FitSummary | DrawResult | FailedRun | None
    """None if the run cannot be linearized, and must be fitted in full."""
    files: tuple[tuple[str, bytes], ...] = ()


class Job(Protocol):
    @property
    def names(self) -> list[str]: ...

    def outcomes(self, store: Path | None) -> Iterator[Outcome]:
        """One for each name. `store` holds the files, on another machine."""


def failure(name: str, error: BaseException) -> Outcome:
    bad_input = isinstance(error, InputError)
    text = str(error) if bad_input else f"{type(error).__name__}: {error}"
    return Outcome(name, FailedRun(error=text, bad_input=bad_input))


def perform(job: Job, store: Path | None = None) -> Iterator[Outcome]:
    """Whatever goes wrong fails this job's runs, and no others."""
    left = dict.fromkeys(job.names)
    try:
        with one_thread():
            for outcome in job.outcomes(store):
                del left[outcome.name]
                yield outcome
    except Exception as error:
        yield from (failure(name, error) for name in left)


@dataclass(frozen=True)
class FitJob:
    name: str
    inputs: RunInputs
    writer: Writer | None
    sweeps_cutoff: bool = False
    """If so, a cut-off before all the data gives the prior."""

    @property
    def names(self) -> list[str]:
        return [self.name]

    def outcomes(self, store: Path | None) -> Iterator[Outcome]:
        yield self.fit(store)[1]

    def fit(self, store: Path | None) -> tuple[FitResult, Outcome]:
        converged = fit_problem(
            build_problem(self.inputs.unpack(store), self.inputs.prior, may_cut_all=self.sweeps_cutoff)
        )
        summary = summarize_fit(converged)
        if self.writer is None:
            return converged, Outcome(self.name, summary)
        with tempfile.TemporaryDirectory(prefix="odp-") as scratch:
            self.writer(Solution(converged.estimate, summary, self.inputs.checksums), Path(scratch))
            paths = [path for path in sorted(Path(scratch).rglob("*")) if path.is_file() and path.name != MANIFEST]
            files = tuple((path.relative_to(scratch).as_posix(), path.read_bytes()) for path in paths)
        return converged, Outcome(self.name, summary, files)


@dataclass(frozen=True)
class Family:
    """One run fitted in full, and others that are linearized about it."""

    first: FitJob
    others: dict[str, RunInputs]

    @property
    def names(self) -> list[str]:
        return [self.first.name, *self.others]

    def outcomes(self, store: Path | None) -> Iterator[Outcome]:
        left = dict.fromkeys(self.others)
        for outcome in self._linearized(store):
            left.pop(outcome.name, None)
            yield outcome
        yield from (Outcome(name, None) for name in left)

    def _linearized(self, store: Path | None) -> Iterator[Outcome]:
        try:
            converged, outcome = self.first.fit(store)
        except Exception as error:
            yield failure(self.first.name, error)
            return
        yield outcome
        if not converged.estimate.converged or not isinstance(outcome.result, FitSummary):
            return
        if converged.linearization.problem.faults:  # each run must find its own repairs
            return
        reference = ReferenceFit(converged, outcome.result)
        answers, about = dict(self._answers(reference, store)), self.first.name
        shared = [
            replace(each, message=f"In the run {about}: {each.message}")
            for each in outcome.result.doubts
            if each.kind not in OWN_KINDS
        ]
        for name, check in within_range(reference, answers):
            summary = reference.summary(answers[name]).with_findings(shared, outcome.result.repairs)
            summary = summary.with_remarks(notes=[f"Linearized about the run {about}, and not fitted in full."])
            yield Outcome(name, replace(summary, linearized=LinearizedAbout(about=about, check=check._asdict())))

    def _answers(self, reference: ReferenceFit, store: Path | None) -> Iterator[tuple[str, LinearSolution]]:
        for name, inputs in self.others.items():
            try:
                if inputs.prior is None:
                    answer = reference.answer(rescaled(reference.problem, inputs.arc))
                else:
                    answer = reference.answer(build_problem(inputs.unpack(store), inputs.prior))
            except (InputError, np.linalg.LinAlgError):  # its own fit will tell what is wrong
                continue
            if answer is not None:
                yield name, answer


_drawn_from: dict[str, Problem] = {}
"""The problem of this process's last draw, by its key."""


@dataclass(frozen=True)
class Draw:
    number: int
    seed: int
    inputs: RunInputs
    key: str

    @property
    def names(self) -> list[str]:
        return [str(self.number)]

    def outcomes(self, store: Path | None) -> Iterator[Outcome]:
        if (problem := _drawn_from.get(self.key)) is None:
            _drawn_from.clear()
            problem = with_settled_weights(build_problem(self.inputs.unpack(store), self.inputs.prior))
            _drawn_from[self.key] = problem
        yield Outcome(str(self.number), fit_draw(problem, self.seed, self.number))
