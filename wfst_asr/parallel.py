"""Mapping a function over many items, here or in worker processes."""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
_function: Callable[[Any], Any]


def map_in_order(
    function: Callable[[Item], Value], items: Iterable[Item], jobs: int = 1
) -> Iterator[Value]:
    """Workers are forked, so they share what `function` holds instead of loading it again."""
    if jobs == 1:
        yield from map(function, items)
        return
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("fork"), _start_worker, (function,)
    )
    try:
        pending: deque[Future[Value]] = deque()
        for item in items:
            pending.append(pool.submit(_call, item))
            if len(pending) > 8 * jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if "torch" in sys.modules:  # its thread pool does not survive a fork
        sys.modules["torch"].set_num_threads(1)


def _call(item: Any) -> Any:
    return _function(item)
