"""Where jobs run: in this process, until a cluster is asked for or would pay."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from odp.core.errors import InputError
from odp.studies.execution.jobs import Job, Outcome, perform

if TYPE_CHECKING:
    from odp.studies.execution.cluster import Cluster

_WARM_UP_S = 4.0
"""What a process's first job spends on imports, and on loading compiled code."""
_START_S = 10.0
"""What a local cluster costs before it gives anything back."""


class Workers(ExitStack):
    def __init__(self, count: int | None, scheduler: str | None, files: Mapping[str, Path | bytes]) -> None:
        super().__init__()
        if count is not None and scheduler is not None:
            raise InputError("a scheduler has its own workers. Give a number of workers or a scheduler, not both.")
        if count is not None and count < 1:
            raise InputError(f"there cannot be {count} workers. Give 1 or more.")
        self._count, self._scheduler, self._files = count, scheduler, files
        self._cluster: Cluster | None = None
        self._warm = False

    def outcomes(self, jobs: Iterable[Job], count: int) -> Iterator[Outcome]:
        """Those of `count` jobs, as they come."""
        waiting, seconds = iter(jobs), 0.0
        for left in range(count, 0, -1):
            if self._cluster is None:
                self._cluster = self._start(left, seconds)
            if self._cluster is not None:
                yield from self._cluster.outcomes(waiting)
                return
            start_s = time.perf_counter()
            yield from perform(next(waiting))
            seconds, self._warm = time.perf_counter() - start_s - _WARM_UP_S * (not self._warm), True

    def _start(self, left: int, seconds: float) -> "Cluster | None":
        """Unless it is told, it times a job here first. That also compiles once, for all the workers."""
        count = paying_count(left, seconds) if self._count is None else min(self._count, left)
        if self._scheduler is None and count == 1:
            return None
        from odp.studies.execution.cluster import local, remote

        return self.enter_context(local(count) if self._scheduler is None else remote(self._scheduler, self._files))


def paying_count(jobs: int, seconds_each: float) -> int:
    """How many local workers save more time than they take to start; or 1, for this process alone."""
    if jobs * seconds_each < _START_S:
        return 1
    from odp.studies.execution.cluster import room_for_workers

    count = min(room_for_workers(), jobs)
    return count if (jobs - math.ceil(jobs / count)) * seconds_each > _START_S else 1
