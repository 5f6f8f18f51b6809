"""Reading text as people save it, and writing files that are never half there."""

import errno
import fcntl
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TypeVar

from wfst_asr.errors import InputError, Place
from wfst_asr.util.encodings import decoded
from wfst_asr.util.replacing import replacing
from wfst_asr.util.runs import note_inputs

PathLike = str | os.PathLike[str]
T = TypeVar("T")

_MAX_BYTES = 8 << 30
_MAX_PACKING, _ALWAYS_UNPACKED = 100, 1 << 25  # times the packed size, and bytes
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,20}m")  # left by saving what a terminal showed
_FIELD = re.compile(r"[^ \t\n\r\f\v]+")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_observer: ContextVar[Callable[[PathLike], None] | None] = ContextVar("observer", default=None)


Stamps = dict[str, tuple[int, ...] | None]  # by path; None for a file that is missing


def stamps_of(paths: Iterable[str]) -> Stamps:
    """Returns, for each file or folder, some numbers that differ once it has changed."""
    stamps: Stamps = dict.fromkeys(paths)
    for path in stamps:
        with suppress(OSError):
            facts = os.stat(path)
            stamps[path] = facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size, facts.st_ino
    return stamps


@contextmanager
def noting_stamps(stamps: Stamps) -> Iterator[None]:
    """Adds each file or folder that is about to be read, such as a grammar's imports."""

    def note(path: PathLike) -> None:
        paths = [os.fspath(path), *(folder for folder, _, _ in os.walk(path))]
        stamps.update(stamps_of(map(os.path.abspath, paths)) | stamps)

    token = _observer.set(note)
    try:
        yield
    finally:
        _observer.reset(token)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turns the operating system's refusal to read `path` into an InputError.

    It also records the file as an input of the run, which no output may then replace.
    """
    note_inputs([path])
    if observe := _observer.get():
        observe(path)
    try:
        with temporary_space():  # reading needs room only for a copy
            yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


@contextmanager
def temporary_space() -> Iterator[None]:
    """Turns a lack of room for temporary files into an InputError."""
    try:
        yield
    except OSError as error:
        has_none = "No usable temporary directory" in str(error.strerror)
        if error.errno not in _NO_ROOM and not has_none:
            raise
        import tempfile

        problem = (
            "no temporary folder can be written"
            if has_none
            else f"the temporary folder {tempfile.gettempdir()} is full ({error.strerror})"
        )
        raise InputError(f"{problem}; make room, or set TMPDIR to another folder") from None


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    with reading(path):
        if os.stat(path).st_size > _MAX_BYTES:
            raise InputError(f"{path}: it is over {_MAX_BYTES >> 30} GB; check the path")
        data = Path(path).read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    import gzip

    unpacked, most = io.BytesIO(), max(len(data) * _MAX_PACKING, _ALWAYS_UNPACKED)
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while unpacked.write(file.read(1 << 20)) and unpacked.tell() <= most:
                pass
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is cut off or damaged; copy it again") from None
    if unpacked.tell() > most:
        raise InputError(
            f"{path}: it unpacks to over {_MAX_PACKING} times its size; if that is right, unpack "
            "it first"
        )
    return unpacked.getvalue()


def read_text(path: PathLike) -> str:
    return decode_text(read_bytes(path), str(path))


def read_lines(path: PathLike) -> Iterator[tuple[Place, str]]:
    """The lines that are not blank, stripped, each with its place."""
    return numbered_lines(read_text(path), str(path))


def numbered_lines(text: str, source: str) -> Iterator[tuple[Place, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield Place(source, number), line


def decode_text(data: bytes, source: str, declared: str | None = None) -> str:
    """Text with composed accents and `\\n` line ends. `declared` is the file's own encoding."""
    text = decoded(data, source, declared)
    if "\0" in text:
        raise Place(source).error("this is binary data, not text; check the path")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", _COLOUR.sub("", text))


def blank_separated(line: str) -> list[str]:
    """The fields of a line as Kaldi and Sphinx see them: a no-break space separates nothing."""
    return line.split() if line.isascii() else _FIELD.findall(line)


def listed(items: Iterable[T]) -> list[T]:
    """A lone path or text counts as a list of one, not as its letters."""
    return [items] if isinstance(items, str | os.PathLike) else list(items)  # type: ignore[list-item]


def bare(word: str) -> str:
    """Returns the word without the punctuation of the sentence around it."""
    return word.strip('.,;:!?"“”„«»()¿¡…—–')


def fold(word: str) -> str:
    """The form in which words are compared: lower case, with plain apostrophes."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word).lower().replace("’", "'").replace("‘", "'")


@contextmanager
def writing(
    path: PathLike, *, private: bool = False, disposable: bool = False
) -> Iterator[BinaryIO]:
    """Leaves either the whole new file or whatever was there before.

    A file that is there already passes on its mode. If it is an input of the run, it is refused.
    If it differs, it is moved aside, unless both are binary files of one format.

    Args:
        private: whether a new file is for its owner's eyes only.
        disposable: whether the file is the program's own record, which is simply replaced.
    """
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device
            with open(path, "wb") as device:
                yield device
        else:
            with replacing(path, private, disposable) as file:
                yield file
    except OSError as error:
        cure = "make room, or " * (error.errno in _NO_ROOM) + "choose another path"
        raise InputError(f"{path}: cannot be written ({error.strerror}); {cure}") from None


def write_atomically(
    path: PathLike, data: bytes | str, *, private: bool = False, disposable: bool = False
) -> None:
    """Writes a whole file, by the rules of `writing`."""
    with writing(path, private=private, disposable=disposable) as file:
        file.write(data.encode(errors="backslashreplace") if isinstance(data, str) else data)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Waits until no other process holds this lock file. One that dies lets go of it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot be written ({error.strerror}); choose another"
        ) from None
    with file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
