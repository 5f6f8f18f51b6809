"""Mapping a function over many items: here, in worker processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from wfst_asr.errors import InputError

if TYPE_CHECKING:  # one job needs none of this
    from concurrent.futures import Executor, Future

Item = TypeVar("Item")
Value = TypeVar("Value")
_SET_PARENT_DEATH_SIGNAL = 1


class Workers(ExitStack):
    """`jobs` local processes or, given a `scheduler` address, a cluster that shares the files."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        super().__init__()
        self._executor: Executor | None = None
        self.jobs, self._in_flight = jobs, 4 * jobs
        self._scheduler = scheduler
        if scheduler is not None:
            client = self.enter_context(_connect(scheduler))
            self._executor = client.get_executor(pure=False)
            self._in_flight = max(8, 4 * sum(client.nthreads().values()))
        elif jobs > 1:  # forked at the first task, so they inherit what is loaded by then
            import multiprocessing
            from concurrent.futures import ProcessPoolExecutor

            self._executor = ProcessPoolExecutor(
                jobs, multiprocessing.get_context("fork"), _start_worker
            )
            self.callback(self._executor.shutdown, cancel_futures=True)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """Yields the results in order, with a bounded number of them waiting."""
        if self._executor is None:
            yield from map(function, items)
            return
        from concurrent.futures.process import BrokenProcessPool

        pending: deque[Future[Value]] = deque()
        try:
            for item in items:
                pending.append(self._executor.submit(function, item))
                if len(pending) > self._in_flight:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BrokenProcessPool:
            raise InputError("a worker was killed, perhaps for memory; try fewer --jobs") from None
        except BaseException as error:
            if self._scheduler is None or not (trouble := _cluster_trouble(error)):
                raise
            raise InputError(f"the Dask cluster at {self._scheduler} {trouble}") from None


class PerProcess(Generic[Value]):
    """A value too big to send. Only its recipe travels, and each process makes it once."""

    _made: dict[str, Any] = {}  # noqa: RUF012
    _lock = threading.Lock()

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make, self._key = make, os.urandom(16).hex()

    def get(self) -> Value:
        with self._lock:
            if self._key not in self._made:
                self._made.clear()
                self._made[self._key] = self._make()
            return self._made[self._key]


def _connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install wfst-asr's extra [cluster]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask cluster with workers at {address} ({error}); start one"
        ) from None
    return client


def _cluster_trouble(error: BaseException) -> str | None:
    from asyncio import CancelledError
    from concurrent import futures

    from dask.distributed import KilledWorker
    from distributed.comm import CommClosedError

    if isinstance(error, KilledWorker):
        return (
            "lost a worker each time that it tried one task, perhaps for memory; give the "
            "workers more (--memory-limit), or see their logs"
        )
    is_closed = type(error).__name__ in ("ClosedClientError", "FutureCancelledError")
    if is_closed or isinstance(error, CommClosedError | CancelledError | futures.CancelledError):
        return "has stopped; start it, and run this again"
    return None


def _start_worker() -> None:
    import ctypes

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "linux":  # or a worker would outlive a parent that is killed
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if "torch" in sys.modules:  # its thread pool does not survive a fork
        sys.modules["torch"].set_num_threads(1)
