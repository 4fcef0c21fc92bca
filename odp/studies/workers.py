"""Where jobs run: in this process, until a cluster is asked for or would pay."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from odp.core.errors import InputError
from odp.studies.jobs import Job, Outcome, perform

if TYPE_CHECKING:
    from odp.studies.cluster import Cluster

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
        waiting, seconds = iter(jobs), math.inf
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
        told = self._count is not None
        if self._scheduler is None and (
            min(self._count or left, left) == 1 or not (told or _START_S < left * seconds < math.inf)
        ):
            return None
        from odp.studies import cluster

        if self._scheduler is not None:
            return self.enter_context(cluster.remote(self._scheduler, self._files))
        count = min(self._count or cluster.room_for_workers(), left)
        if not told and (left - math.ceil(left / count)) * seconds < _START_S:
            return None
        return self.enter_context(cluster.local(count))
