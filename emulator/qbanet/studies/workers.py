"""Where a study's jobs run: in processes that end with it however it ends, or on an executor."""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any
from weakref import WeakSet

from qbanet.errors import RunError, ScenarioError
from qbanet.studies.parcels import lacks_qbanet, pack
from qbanet.version import build

Workers = int | Executor
"""How many processes to start, or an executor that is the caller's to shut down."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers_of(executor: Any, default: int) -> Workers:
    """From what a user gave, which may also be a Dask client."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise ScenarioError(f"executor: expected a concurrent.futures.Executor, not {executor!r}.")
    return default if executor is None else executor


def is_death(error: BaseException | None) -> bool:
    """Whether a job failed because its worker died. The second is what Dask calls that."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


@contextmanager
def pool_of(workers: Workers, *, apart: bool = False) -> Iterator[Executor]:
    """One worker is this process, unless `apart`.

    Never cancel its jobs, as `map` does: Python 3.11 then prints a traceback at the end.
    """
    if workers == 1 and not apart:
        yield _Here()
        return
    pool = _Processes(workers) if isinstance(workers, int) else _Borrowed(workers)
    try:
        yield pool
    except CancelledError:
        raise RunError("The executor cancelled a job. Its cluster may have gone.") from None
    except Exception as error:
        if is_death(error):
            raise RunError("A worker process died. It may have run out of memory.") from None
        if lacks_qbanet(error):
            raise RunError(
                f"A worker has no qbanet, or an earlier build than this study's, {build()}. "
                "Install the same build there, and start the worker again."
            ) from None
        raise
    finally:
        pool.shutdown()


class _Lazy(Future[Any]):
    def __init__(self, job: Callable[[], Any]) -> None:
        super().__init__()
        self._job = job

    def result(self, timeout: float | None = None) -> Any:
        return self._job()


class _Here(Executor):
    """Does each job in this process, when its result is asked for."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return _Lazy(lambda: fn(*args, **kwargs))


class _Processes(Executor):
    """If a worker dies, the jobs under way fail, and later ones get new workers."""

    def __init__(self, count: int) -> None:
        context = _Context()
        lifeline, self._our_end = context.Pipe(duplex=False)
        self._start = partial(ProcessPoolExecutor, count, context, _start_worker, (lifeline,))
        self._pool = self._start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        job = pack(fn, args, kwargs)
        try:
            return self._pool.submit(pickle.loads, job)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._start()
            return self._pool.submit(pickle.loads, job)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._our_end.close()
        self._pool.shutdown()


class _Borrowed(Executor):
    """Shutting it down takes back only our own jobs."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._futures: WeakSet[Future[Any]] = WeakSet()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = self._executor.submit(pickle.loads, pack(fn, args, kwargs))
        self._futures.add(future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in list(self._futures):
            future.cancel()


class _Process(SpawnProcess):
    def start(self) -> None:
        """Hide the caller's script, or each worker would run it again, study and all."""
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the pool.
    gc.set_threshold(50_000)

    def follow_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
