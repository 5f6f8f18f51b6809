"""Reading text as people save it, and writing files that are never half there."""

import codecs
import fcntl
import gzip
import os
import secrets
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from wfst_asr.errors import InputError, Place, log

PathLike = str | os.PathLike[str]
T = TypeVar("T")

_BYTE_ORDER_MARKS = (  # UTF-32's begin as UTF-16's do, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turns the operating system's refusal to read `path` into an InputError."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    with reading(path):
        data = Path(path).read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is cut off or damaged; copy it again") from None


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
    """Text with composed accents and `\\n` line ends.

    The encoding is the first of: what the bytes mark, the one `declared`, UTF-8, and (with a
    warning, since it is a guess) Windows-1252.
    """
    encoding = _marked_encoding(data) or declared
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise Place(source, 1).error(f"unknown encoding '{encoding}'; use UTF-8") from None
    except UnicodeError as error:
        place = Place(source, data.count(b"\n", 0, getattr(error, "start", 0)) + 1)
        text = data.decode("cp1252", "replace")
        if encoding or "\ufffd" in text or "\0" in text:
            problem = f"this is not {encoding or 'UTF-8'} text"
            raise place.error(f"{problem}; check the file, and save it as UTF-8") from None
        log.warning("%s: not UTF-8, so read as Windows-1252; save it as UTF-8 to be sure", place)
    if "\0" in text:
        raise Place(source).error("this is binary data, not text; check the path")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:16:2], data[1:16:2]  # UTF-16 with no mark shows in its zero bytes
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if odd and not any(even) and all(odd):
        return "utf-16-be"
    return None


def listed(items: Iterable[T]) -> list[T]:
    """A lone path or text counts as a list of one, not as its letters."""
    return [items] if isinstance(items, str | os.PathLike) else list(items)  # type: ignore[list-item]


def bare(word: str) -> str:
    """Without the punctuation of the sentence around it."""
    return word.strip('.,;:!?"“”„«»()¿¡…—–')


def fold(word: str) -> str:
    """The form in which words are compared: lower case, with plain apostrophes."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word).lower().replace("’", "'").replace("‘", "'")


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Leaves either the whole new file or whatever was there before."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device
            with open(path, "wb") as device:
                yield device
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another path"
        ) from None


def write_atomically(path: PathLike, data: bytes | str) -> None:
    with writing(path) as file:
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
