"""What one run has read and will write, so that no output takes the place of an input.

A run is one command, or one call that both reads and writes. Files are known by their device and
inode, so every path and link to a file is that file.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from wfst_asr.errors import InputError

PathLike = str | os.PathLike[str]
Identity = tuple[int, int]


@dataclass
class Run:
    """The files of one run.

    Attributes:
        inputs: the files that it reads, with their paths.
        outputs: the files that are there already, and that it has yet to replace.
        updated: the files that it reads and then adds to.
        written: the times and sizes of the files that it has written itself.
    """

    inputs: dict[Identity, str] = field(default_factory=dict)
    outputs: dict[Identity, str] = field(default_factory=dict)
    updated: set[Identity] = field(default_factory=set)
    written: dict[Identity, tuple[int, int]] = field(default_factory=dict)


_current: ContextVar[Run | None] = ContextVar("run", default=None)
_outside = Run()  # remembers what a program writes between runs
_MOST_REMEMBERED = 100_000


@contextmanager
def one_run() -> Iterator[None]:
    """Refuses, meanwhile, to write over a file that is read. Inside a run, it changes nothing."""
    token = _current.set(_current.get() or Run())
    try:
        yield
    finally:
        _current.reset(token)


def note_inputs(paths: Iterable[PathLike]) -> None:
    """Records files that the run reads, now or later. `files.reading` does so for each."""
    if (run := _current.get()) is None:
        return
    for path in paths:
        if (key := identity(path)) and key not in run.updated:
            run.inputs[key] = os.fspath(path)
            if key in run.outputs:
                refuse_input(run.outputs[key])


def note_outputs(paths: Iterable[PathLike]) -> None:
    """Records files that the run will write, so that a clash shows before the work is done."""
    if (run := _current.get()) is None:
        return
    for path in paths:
        refuse_input(path)
        if key := identity(path):
            run.outputs[key] = os.fspath(path)


def note_update(path: PathLike) -> None:
    """Lets the run read this file and write it again, unless it is an input already."""
    refuse_input(path)
    if (run := _current.get()) and (key := identity(path)):
        run.updated.add(key)


def note_written(new: os.stat_result, old: os.stat_result | None) -> None:
    """Records that the run has written a file, perhaps in the place of an `old` one."""
    run = _current.get() or _outside
    if old:
        run.outputs.pop((old.st_dev, old.st_ino), None)
    if len(run.written) > _MOST_REMEMBERED:
        run.written.clear()
    run.written[new.st_dev, new.st_ino] = new.st_mtime_ns, new.st_size


def is_own(file: os.stat_result) -> bool:
    """Whether this run wrote the file as it stands, as it does a plot that it keeps up to date."""
    written = (_current.get() or _outside).written
    return written.get((file.st_dev, file.st_ino)) == (file.st_mtime_ns, file.st_size)


def refuse_input(path: PathLike) -> None:
    """Raises an InputError if the output `path` is one of the run's inputs."""
    run, key = _current.get(), identity(path)
    # The second look is for an input that has been deleted, and whose inode is in use again.
    if run and key and (source := run.inputs.get(key)) and identity(source) == key:
        what = "this is" if source == os.fspath(path) else f"this is the same file as {source},"
        raise InputError(f"{path}: {what} an input, which would be lost; choose another output")


def identity(path: PathLike) -> Identity | None:
    """Returns the device and the inode of a regular file, and None for anything else."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := os.stat(path)).st_mode):
            return status.st_dev, status.st_ino
    return None
