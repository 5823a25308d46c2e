"""Spreads independent tasks over this process, local cores or a Dask cluster. Results come back in order."""

from __future__ import annotations

import io
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from msproj import filenames, interrupts
from msproj.arrays import Array
from msproj.errors import InputError, MsprojError
from msproj.extras import require
from msproj.version import __version__

T = TypeVar("T")
Submit = Callable[[bytes], Callable[[], Any]]
_CONNECTING = 10  # seconds to wait for a scheduler
_MOST_THREADS = 4  # more is for the user to ask for, with --jobs
_MOST_ON_WINDOWS = 60  # processes that it can wait for at once
_PATIENCE = 120  # seconds to wait while a cluster has no worker
# A task is text, so that a worker or a scheduler without msproj can unpack it, and lives to say what is missing.
_TASK = "__import__('msproj.workers').workers._run(*arguments)"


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
        self, function: Callable[[Any, Any], T], shared: Any, items: Iterable[Any], threaded: bool = False
    ) -> Generator[T]:
        """function(shared, item) for each item. Only a few are under way at a time, so memory stays bounded.

        A `threaded` function releases Python's lock for most of its time, so within this process it runs on a few
        threads. It must leave `shared` as it is: see `Copies`.
        """
        if self.in_process and not threaded:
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


class Copies(Generic[T]):
    """For threads: a value that remembers its last results, as a model's fields do, must not be shared among them."""

    def __init__(self, value: T) -> None:
        self._payload = _packed(value)

    def fresh(self) -> T:
        return pickle.loads(self._payload)


def _run(payload: bytes, item: bytes, version: str) -> Any:
    if version != __version__:
        raise MsprojError(f"a worker has msproj {__version__}, but this is {version}. Install the same on all of them.")
    function, shared = pickle.loads(payload)
    return function(shared, pickle.loads(item))


def _serve(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive it."""

    def watch() -> None:
        from multiprocessing import parent_process

        if filenames.WINDOWS and (process := parent_process()):  # there, getppid goes on naming a dead parent
            process.join()
        else:
            while os.getppid() == parent:
                time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _starting_workers() -> Iterator[None]:
    """They inherit this mask, so Ctrl-C cannot reach them while they load."""
    with interrupts.deferred():
        if sys.platform == "win32":
            yield
            return
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # now, since starting it lifts the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _cores(jobs: int, payload: bytes) -> Iterator[tuple[Submit, int]]:
    import loky  # unlike multiprocessing, it does not run the caller's script again in each process

    def submit(item: bytes) -> Callable[[], Any]:
        with _starting_workers():
            return pool.submit(_run, payload, item, __version__).result

    jobs = min(jobs, _MOST_ON_WINDOWS) if filenames.WINDOWS else jobs
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    with interrupts.deferred():
        pool = loky.ProcessPoolExecutor(jobs, initializer=_serve, initargs=(os.getpid(),), env=one_thread)
    try:
        yield submit, jobs
    except loky.BrokenProcessPool:
        raise MsprojError("a worker process died, perhaps for lack of memory. Try fewer --jobs.") from None
    finally:
        with interrupts.deferred():
            pool.shutdown(kill_workers=True)


@contextmanager
def _without_logs(*names: str) -> Iterator[None]:
    """Dask logs tracebacks of what we report in one line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in () if os.environ.get("MSPROJ_DEBUG") else levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _cluster(address: str, payload: bytes) -> Iterator[tuple[Submit, int]]:
    distributed = require("distributed", "cluster", "--scheduler")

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

    def submit(item: bytes) -> Callable[[], Any]:
        future = client.submit(eval, _TASK, {"arguments": [shared, item, __version__]}, pure=False)
        return lambda: finished(future)

    with _without_logs("distributed", "distributed.client", "tornado", "asyncio"):
        try:
            client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'no Dask scheduler answers at "{address}" ({error}). Check the address, such as tcp://host:8786.'
            ) from None
        try:
            # Submitted and not scattered, so that the scheduler can send it again when a worker is lost.
            shared = client.submit(bytes, payload, pure=False)
            yield submit, max(2, sum(client.nthreads().values()))
        except MsprojError:
            raise
        except ImportError as error:
            raise MsprojError(
                f"a worker of the cluster at {address} cannot load msproj ({error}). "
                f"Install msproj {__version__} on every worker, and start them again."
            ) from None
        except Exception as error:
            lost = distributed.comm.CommClosedError, distributed.client.FutureCancelledError
            if client.status != "running" or isinstance(error, lost):
                raise MsprojError(
                    f"the Dask scheduler at {address} has stopped, or dropped this run. "
                    "See that it is running, and run the command again."
                ) from None
            if isinstance(error, distributed.KilledWorker):
                raise MsprojError(
                    f"a task ended each worker at {address} that took it, perhaps for lack of memory. See their logs."
                ) from None
            raise
        finally:
            with suppress(OSError):
                client.close()
