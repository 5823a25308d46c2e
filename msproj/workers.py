"""Spreads independent tasks over this process, local cores or a Dask cluster. Results come back in order."""

from __future__ import annotations

import io
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, MsprojError
from msproj.extras import require
from msproj.version import __version__

T = TypeVar("T")
Submit = Callable[[bytes], Callable[[], Any]]
_CONNECTING = 10  # seconds to wait for a scheduler
_MOST_THREADS = 4  # more is for the user to ask for, with --jobs
_PATIENCE = 120  # seconds to wait while a cluster has no worker


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or self.jobs < 1:
            raise InputError(f"--jobs is the number of processes, 1 or more, not {self.jobs}.")
        if self.scheduler and self.jobs > 1:
            raise InputError("give --jobs for local cores or --scheduler for a cluster, not both.")

    @property
    def in_process(self) -> bool:
        return self.jobs == 1 and not self.scheduler

    def map(
        self, function: Callable[[Any, Any], T], shared: Any, items: Iterable[Any], compiled: bool = False
    ) -> Generator[T]:
        """function(shared, item) for each item. Only a few are under way at a time, so memory stays bounded.

        A `compiled` function releases Python's lock, so within this process it runs on a few threads.
        """
        if self.in_process and not compiled:
            yield from (function(shared, item) for item in items)
            return
        with self._pool(function, shared) as (submit, width):
            waiting: deque[Callable[[], Any]] = deque()
            for item in items:
                waiting.append(submit(item if self.in_process else _packed(item)))
                if len(waiting) > 2 * width:
                    yield waiting.popleft()()
            while waiting:
                yield waiting.popleft()()

    def _pool(self, function: Callable[[Any, Any], Any], shared: Any) -> AbstractContextManager[tuple[Submit, int]]:
        if self.in_process:
            return _threads(partial(function, shared))
        # As bytes, the model travels whole, and Dask does not look inside it for tasks.
        payload = _packed((function, shared))
        return _cluster(self.scheduler, payload) if self.scheduler else _cores(self.jobs, payload)


@contextmanager
def _threads(task: Callable[[Any], Any]) -> Iterator[tuple[Submit, int]]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS))
    try:
        yield (lambda item: pool.submit(task, item).result), min(cores, _MOST_THREADS)
    finally:
        pool.shutdown(cancel_futures=True)


class _KeepingStrides(pickle.Pickler):
    """numpy would repack an array that is not contiguous. Sums over it would then round in another order."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=pickle.HIGHEST_PROTOCOL)
        self._memory: dict[int, Array] = {}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray or value.flags.forc or value.dtype.hasobject:
            return NotImplemented
        owner = value
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        memory = self._memory.setdefault(id(owner), owner.ravel(order="K"))
        if memory.ctypes.data != owner.ctypes.data:  # another library's memory, with gaps in it
            return NotImplemented
        return np.ndarray, (value.shape, value.dtype, memory, value.ctypes.data - memory.ctypes.data, value.strides)


def _packed(value: Any) -> bytes:
    file = io.BytesIO()
    _KeepingStrides(file).dump(value)
    return file.getvalue()


def _run(payload: bytes, item: bytes, version: str) -> Any:
    if version != __version__:
        raise MsprojError(f"a worker has msproj {__version__}, but this is {version}. Install the same on all of them.")
    function, shared = pickle.loads(payload)
    return function(shared, pickle.loads(item))


def _serve(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cores(jobs: int, payload: bytes) -> Iterator[tuple[Submit, int]]:
    import loky  # unlike multiprocessing, it does not run the caller's script again in each process

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(jobs, initializer=_serve, initargs=(os.getpid(),), env=one_thread)
    try:
        yield (lambda item: pool.submit(_run, payload, item, __version__).result), jobs
    except loky.BrokenProcessPool:
        raise MsprojError("a worker process died, perhaps for lack of memory. Try fewer --jobs.") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str, payload: bytes) -> Iterator[tuple[Submit, int]]:
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'no Dask scheduler answers at "{address}" ({error}). Check the address, such as tcp://host:8786.'
        ) from None

    def finished(future: Any) -> Any:
        alone = 0
        while alone < _PATIENCE:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                alone = 0 if client.nthreads() else alone + 2
        raise MsprojError(
            f"the cluster at {address} has had no worker for {_PATIENCE} seconds. Start one with: dask worker {address}"
        )

    with client:
        # Submitted and not scattered, so that the scheduler can send it again when a worker is lost.
        shared = client.submit(bytes, payload, pure=False)

        def submit(item: bytes) -> Callable[[], Any]:
            future = client.submit(_run, shared, item, __version__, pure=False)
            return lambda: finished(future)

        try:
            yield submit, max(2, sum(client.nthreads().values()))
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise MsprojError(f"the cluster could not finish a task: {error}") from None
