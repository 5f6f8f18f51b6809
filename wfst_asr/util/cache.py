"""Arrays on disk, found by the content that they were made from, and mapped into memory.

Entries are written atomically and carry a checksum, so processes can share the cache, and one
that is damaged, read-only or absent only costs time. docs/formats.md has their layout.
"""

import contextlib
import functools
import hashlib
import json
import math
import mmap
import os
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any
from weakref import WeakValueDictionary

import numpy as np
import platformdirs

from wfst_asr import _core
from wfst_asr.errors import log
from wfst_asr.util.files import reading, writing

Entry = tuple[Mapping[str, np.ndarray], Any]

VERSION = 2
_MAGIC = b"wfst-asr cache %d" % VERSION
_ALIGNMENT = 64
_MAX_BYTES, _MAX_ENTRIES = 2 << 30, 1000
_NOTICED_SECONDS = 1.0
# A map holds a file descriptor, so small entries are read, and each large one is mapped once.
_LEAST_MAPPED_BYTES = 1 << 20
_MAPS: WeakValueDictionary[tuple[int, int], mmap.mmap] = WeakValueDictionary()


def cache_folder() -> Path:
    return Path(os.environ.get("WFST_ASR_CACHE") or platformdirs.user_cache_dir("wfst-asr"))


def cached(
    kind: str, inputs: Iterable[bytes | str], make: Callable[[], Entry], code: Sequence[str]
) -> Entry:
    """What `make` returns for these inputs: read-only arrays, and notes that fit JSON.

    `code` names the packages that `make` runs, besides the core and `util`. An entry that was
    made by other code is out of date.
    """
    digest = hashlib.sha256(b"".join([_MAGIC, _core_digest(), *map(_code_digest, ["util", *code])]))
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    path = cache_folder() / f"{kind}-{digest.hexdigest()[:32]}.cache"
    with contextlib.suppress(OSError, ValueError):
        return _read(path)
    start = time.thread_time()
    made = make()
    try:
        _write(path, *made)
        _evict(path.parent)
        return _read(path)
    except (OSError, ValueError):
        if time.thread_time() - start > _NOTICED_SECONDS:
            log.info("%s cannot be written; to start sooner, set WFST_ASR_CACHE", path.parent)
        return made


def installed_input(path: Path) -> str:
    """Stands among the inputs for a large file that came with a package, without holding it."""
    with reading(path), path.open("rb") as file:
        return f"{path.name} {_checksum(file)} {file.tell()}"


@functools.cache
def _core_digest() -> bytes:
    with open(_core.__file__, "rb") as file:
        return _checksum(file).to_bytes(4)


@functools.cache
def _code_digest(package: str) -> bytes:
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(Path(__file__).parents[1] / package):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb") as file:
                digest.update(file.read())
    return digest.digest()


def _checksum(file: IO[bytes]) -> int:
    """Of the rest of the file. Reading it through a map would make all of it resident."""
    total = 0
    while block := file.read(1 << 16):
        total = zlib.crc32(block, total)
    return total


def _write(path: Path, arrays: Mapping[str, np.ndarray], notes: Any) -> None:
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    header = json.dumps({"arrays": layout, "notes": notes}).encode()
    parts: list[Any] = [len(header).to_bytes(4, "little"), header]
    at = len(_MAGIC) + 8 + len(header)
    for array in arrays.values():
        parts += [bytes(-at % _ALIGNMENT), array.ravel().view(np.uint8).data]
        at += -at % _ALIGNMENT + array.nbytes
    checksum = functools.reduce(lambda total, part: zlib.crc32(part, total), parts, 0)
    with writing(path, disposable=True) as file:
        file.writelines([_MAGIC, checksum.to_bytes(4, "little"), *parts])


def _read(path: Path) -> Entry:
    with path.open("rb") as file:
        magic, checksum = file.read(len(_MAGIC)), int.from_bytes(file.read(4), "little")
        if magic != _MAGIC or checksum != _checksum(file):
            raise ValueError("damaged")
        file.seek(len(_MAGIC) + 4)
        header = json.loads(file.read(int.from_bytes(file.read(4), "little")))
        at, data = file.tell(), _content(file)
    arrays = {}
    for name, (dtype, shape) in header["arrays"].items():
        at += -at % _ALIGNMENT
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), at).reshape(shape)
        at += arrays[name].nbytes
    with contextlib.suppress(OSError):
        os.utime(path)
    return arrays, header["notes"]


def _content(file: IO[bytes]) -> bytes | mmap.mmap:
    status = os.fstat(file.fileno())
    if status.st_size < _LEAST_MAPPED_BYTES:
        file.seek(0)
        return file.read()
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return _MAPS.setdefault((status.st_dev, status.st_ino), mapped)


def _evict(folder: Path) -> None:
    """Removes the entries that were used longest ago."""
    with contextlib.suppress(OSError):  # another process may be doing the same
        total = 0
        entries = sorted(folder.glob("*.cache"), key=lambda path: -path.stat().st_mtime)
        for count, path in enumerate(entries):
            if total > _MAX_BYTES or count >= _MAX_ENTRIES:
                path.unlink()
            else:
                total += path.stat().st_size
