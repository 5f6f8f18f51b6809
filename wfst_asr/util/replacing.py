"""Putting a new file in the place of an old one, so that nothing is lost or left half written.

The new file is written as a draft beside its target, and is then renamed. Its writer holds a lock
on the draft, so a draft without a lock was left by a process that was killed.
"""

import errno
import fcntl
import itertools
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from wfst_asr.errors import log
from wfst_asr.util.runs import PathLike, is_own, note_written, refuse_input

_DRAFT = re.compile(r"\.[0-9a-f]{16}\.part")
# How the files begin that nobody types: OpenFst, PNG, PDF, NumPy, and Kaldi's binary archives.
_BINARY = re.compile(rb"(\xd6\xfd\xb2\x7e|\x89PNG|%PDF|\x93NUMPY)|\S+( \0B)")
_TENSORS = re.compile(rb'"format":"(wfst-asr [^"]*)"')
_BLOCK, _MOST_HEADER_BYTES, _MOST_REMEMBERED = 1 << 20, 1 << 27, 1000

_cleared: dict[Path, int] = {}  # folders, with their times after our last write in them


@contextmanager
def replacing(path: PathLike, private: bool, disposable: bool) -> Iterator[BinaryIO]:
    """Gives a draft that becomes the file `path` at the end. `files.writing` has the rules."""
    target = Path(os.path.realpath(path))  # unlike resolve, it takes a loop of links
    folder = target.parent
    folder.mkdir(parents=True, exist_ok=True)
    if _cleared.get(folder) != folder.stat().st_mtime_ns:
        _clear_drafts(folder)
    with _draft(folder, 0o600 if private or os.path.exists(target) else 0o666) as (draft, file):
        yield file
        file.flush()
        os.fsync(file.fileno())
        if old := (target.stat() if os.path.isfile(target) else None):
            if not disposable and not is_own(old):
                _protect(path, target, draft)
            with suppress(OSError):  # only root can give a file away
                os.fchown(file.fileno(), old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
            with suppress(OSError):  # some file systems have no modes
                os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))
        note_written(os.fstat(file.fileno()), old)
        draft.replace(target)
    if len(_cleared) > _MOST_REMEMBERED:
        _cleared.clear()
    _cleared[folder] = folder.stat().st_mtime_ns


def _protect(path: PathLike, target: Path, draft: Path) -> None:
    """Refuses to replace an input, and moves aside a file that may hold someone's work."""
    kind = _binary_kind(target)
    is_alike = kind is not None and kind == _binary_kind(draft)
    if not (is_alike and kind and kind.startswith(b"tensors")):  # as a profile that is added to
        refuse_input(path)
    if not is_alike and not _begins_with(draft, target):
        kept = _move_aside(target)
        shown = Path(path).with_name(kept.name) if not os.path.islink(path) else kept
        log.warning("%s was there already and differs; the old file is kept as %s", path, shown)


def _binary_kind(path: Path) -> bytes | None:
    """Returns a name for the format of a file that only programs make, and None for others."""
    with suppress(PermissionError), path.open("rb") as file:
        head = file.read(1024)
        if head[7:10] == b'\0{"':  # a 64-bit length, then a JSON header
            head += file.read(min(int.from_bytes(head[:8], "little"), _MOST_HEADER_BYTES))
            return b"tensors " + (named[1] if (named := _TENSORS.search(head)) else b"")
        if found := _BINARY.match(head):
            return found[1] or found[2]
    return None


def _begins_with(new: Path, old: Path) -> bool:
    """Whether the new file has all of the old one's bytes, so that nothing would be lost."""
    with suppress(PermissionError), new.open("rb") as ours, old.open("rb") as theirs:
        blocks = iter(lambda: theirs.read(_BLOCK), b"")
        return all(ours.read(len(block)) == block for block in blocks)
    return False


def _move_aside(target: Path) -> Path:
    """Gives the file the first free name of NAME.~1~, NAME.~2~ and so on, and returns that."""
    numbers = itertools.count(1)
    while True:
        kept = target.with_name(f"{target.name}.~{next(numbers)}~")
        with suppress(FileExistsError):
            try:
                os.link(target, kept)  # so the target is never absent
            except OSError as error:
                if error.errno == errno.EEXIST:
                    raise
                kept.touch(exist_ok=False)  # there are no hard links here
                target.replace(kept)
            return kept


@contextmanager
def _draft(folder: Path, mode: int) -> Iterator[tuple[Path, BinaryIO]]:
    """Gives a new, locked file, and removes it at the end unless it has been renamed."""
    while True:
        path = folder / f".{os.urandom(8).hex()}.part"
        try:
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                with suppress(OSError):  # where there are no locks, no draft is cleared either
                    fcntl.flock(file, fcntl.LOCK_EX)
                if path.exists():  # or another process cleared it before it was locked
                    yield path, file
                    return
        finally:
            path.unlink(missing_ok=True)


def _clear_drafts(folder: Path) -> None:
    """Removes the drafts that no living process is writing."""
    with suppress(OSError):
        for name in filter(_DRAFT.fullmatch, os.listdir(folder)):
            with suppress(OSError):
                draft = os.open(folder / name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                try:
                    fcntl.flock(draft, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    os.unlink(folder / name)
                finally:
                    os.close(draft)
