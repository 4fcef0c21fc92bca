"""Jobs on dask.distributed: a cluster on this machine's loopback, or someone's scheduler."""

import itertools
import logging
import os
import pickle
import sys
import threading
import types
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path

import dask.config
import dask.system
import distributed
import distributed.system
from distributed.utils import silence_logging_cmgr

from odp.core.errors import InputError
from odp.fitting.inputs import fill_store
from odp.studies.execution.inputs import program_digest
from odp.studies.execution.jobs import Job, Outcome, failure, perform

_LOOPBACK = "127.0.0.1"
_BYTES_PER_WORKER = 2 << 30
_CONNECT_S = 15
_JOBS_PER_WORKER = 8
"""How many wait at the scheduler: enough to keep workers busy, and few enough to keep memory flat."""
_LOCAL_SETTINGS = {
    "logging.distributed": "error",
    "distributed.worker.profile.enabled": False,
    # There is no dashboard to feed, and the workers need every core.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.start": False,
    # Or glibc gives freed arrays back to the system at once, and the page faults slow a fit.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}
_ONE_AT_A_TIME = threading.Lock()
"""Jobs share their process's caches, and matplotlib's settings."""


class _OtherProgramError(Exception):
    """A worker's odp is not the client's."""


class Cluster:
    def __init__(self, client: distributed.Client, files: Mapping[str, Path | bytes] | None) -> None:
        """`files` are those to send, by their place in a store; None if the workers share this disk."""
        self._client, self._files = client, files
        self._sent: dict[str, distributed.Future[bytes]] = {}

    def outcomes(self, jobs: Iterator[Job]) -> Iterator[Outcome]:
        names: dict[distributed.Future[list[Outcome]], list[str]] = {}
        finished = distributed.as_completed(loop=self._client.loop)
        try:
            while True:
                room = _JOBS_PER_WORKER * max(len(self._client.nthreads()), 1) - len(names)
                for job in itertools.islice(jobs, max(room, 0)):
                    future = self._submit(job)
                    names[future] = job.names
                    finished.add(future)
                if not names:
                    return
                future = next(finished)
                yield from _collect(future, names.pop(future))
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            reason = error if isinstance(error, OSError) else "its scheduler is gone"
            raise InputError(f"the cluster failed ({reason}). Finished runs are kept: run the study again.") from None

    def _submit(self, job: Job) -> "distributed.Future[list[Outcome]]":
        if self._files is None:
            return self._client.submit(_work, pickle.dumps(job), key=_new_key("run"))
        # As tasks, and not scattered data, files outlive the worker that held them, and go when this client does.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for place in self._files.keys() - self._sent.keys():
                content = self._files[place]
                data = content.read_bytes() if isinstance(content, Path) else content
                self._sent[place] = self._client.submit(bytes, data, key=_new_key("file"))
        return self._client.submit(
            _work_afar, pickle.dumps(job), program_digest(), dict(self._sent), key=_new_key("run")
        )


def _new_key(kind: str) -> str:
    return f"odp_{kind}-{uuid.uuid4().hex}"


def _collect(future: "distributed.Future[list[Outcome]]", names: list[str]) -> list[Outcome]:
    try:
        return future.result()
    except distributed.KilledWorker:
        lost = RuntimeError("each worker that took this run died, perhaps for lack of memory.")
        return [failure(name, lost) for name in names]
    except (_OtherProgramError, ImportError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"a worker has another odp than this one ({error}). Install the same on every machine."
        ) from None
    finally:
        future.release()


def _work(job: bytes, store: Path | None = None) -> list[Outcome]:
    with _ONE_AT_A_TIME:
        return list(perform(pickle.loads(job), store))


def _work_afar(job: bytes, program: str, files: dict[str, bytes]) -> list[Outcome]:
    worker = distributed.get_worker()
    if program != program_digest():
        raise _OtherProgramError(worker.address)
    fill_store(store := Path(worker.local_directory, "odp"), files)
    return _work(job, store)


def room_for_workers() -> int:
    return max(1, min(dask.system.CPU_COUNT, distributed.system.MEMORY_LIMIT // _BYTES_PER_WORKER))


@contextmanager
def local(count: int) -> Iterator[Cluster]:
    with (
        dask.config.set(_LOCAL_SETTINGS),
        _spawning(),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=0,
            host=_LOOPBACK,
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            worker_dashboard_address=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield Cluster(client, None)


@contextmanager
def _spawning() -> Iterator[None]:
    """Hide the user's script, which a new process would run again; and undo what dask sets in the environment."""
    environment = dict(os.environ)
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


@contextmanager
def remote(address: str, files: Mapping[str, Path | bytes]) -> Iterator[Cluster]:
    try:
        if not address.strip():  # dask would start a cluster of its own
            raise ValueError("the address is empty")
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot reach a scheduler at {address!r} ({error}). Check that it runs, and write it like tcp://HOST:8786"
        ) from None
    # Its log would only add tracebacks to the message for a lost scheduler.
    with silence_logging_cmgr(logging.CRITICAL), client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet. Waiting for one.", file=sys.stderr)
        yield Cluster(client, files)
