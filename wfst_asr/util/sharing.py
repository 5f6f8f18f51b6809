"""What lets an object cross into another process, by fork or by pickle."""

import os
import threading
from functools import cached_property
from typing import Any
from weakref import WeakSet


class Lock:
    """A re-entrant lock that is free in a copy, and in a forked child that lacks its holder."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _LOCKS.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type["Lock"], tuple[()]]:
        return Lock, ()


class DropsCaches:
    """Is pickled without the values of its cached properties, which a copy makes again."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


def _free_locks() -> None:
    for lock in _LOCKS:
        if lock._lock.acquire(blocking=False):
            lock._lock.release()
        else:
            lock._lock = threading.RLock()


_LOCKS: WeakSet[Lock] = WeakSet()
os.register_at_fork(after_in_child=_free_locks)
