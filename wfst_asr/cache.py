"""Compiled machines on disk, found by the content that they were made from.

Entries are written atomically and carry a checksum, so processes can share the cache, and one
that is damaged, read-only or absent only costs time.
"""

import contextlib
import functools
import hashlib
import json
import mmap
import os
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from wfst_asr.errors import InputError
from wfst_asr.files import write_atomically
from wfst_asr.fst.flat import ARC, FlatFst

_MAX_BYTES = 2 << 30


def cache_folder() -> Path:
    return Path(os.environ.get("WFST_ASR_CACHE") or platformdirs.user_cache_dir("wfst-asr"))


def cached_fst(
    kind: str, inputs: Iterable[bytes | str], make: Callable[[], tuple[FlatFst, Any]]
) -> tuple[FlatFst, Any]:
    """What `make` returns for these inputs: a machine, memory-mapped, and notes that fit JSON."""
    digest = hashlib.sha256(_code_digest())
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    path = cache_folder() / f"{kind}-{digest.hexdigest()[:32]}.cache"
    with contextlib.suppress(OSError, ValueError):
        return _read(path)
    made = make()
    with contextlib.suppress(OSError, InputError):
        _write(path, *made)
        _evict(path.parent)
    return made


@functools.cache
def _code_digest() -> bytes:
    """Entries made by other code are out of date."""
    package = Path(__file__).parent
    sources = [
        path for part in ("fst", "grammar", "lexicon") for path in (package / part).rglob("*.py")
    ]
    return hashlib.sha256(
        b"".join(map(Path.read_bytes, sorted([Path(__file__), *sources])))
    ).digest()


def _write(path: Path, fst: FlatFst, notes: Any) -> None:
    """A checksum and a header's length, that header, and the three arrays."""
    header = json.dumps([fst.start, len(fst.finals), len(fst.arcs), notes]).encode()
    header += b" " * (-len(header) % 8)
    arrays = [array.view(np.uint8).data for array in (fst.offsets, fst.arcs, fst.finals)]
    parts: list[Any] = [len(header).to_bytes(4, "little"), header, *arrays]
    checksum = functools.reduce(lambda total, part: zlib.crc32(part, total), parts, 0)
    write_atomically(path, b"".join([checksum.to_bytes(4, "little"), *parts]))


def _read(path: Path) -> tuple[FlatFst, Any]:
    with path.open("rb") as file:
        data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    if int.from_bytes(data[:4], "little") != zlib.crc32(data[4:]):
        raise ValueError("damaged")
    at = 8 + int.from_bytes(data[4:8], "little")
    start, states, arc_count, notes = json.loads(bytes(data[8:at]))
    offsets = np.frombuffer(data, np.int64, states + 1, at)
    arcs = np.frombuffer(data, ARC, arc_count, at + offsets.nbytes)
    finals = np.frombuffer(data, np.float32, states, at + offsets.nbytes + arcs.nbytes)
    with contextlib.suppress(OSError):
        os.utime(path)
    return FlatFst(start, finals, offsets, arcs), notes


def _evict(folder: Path) -> None:
    """Removes the entries that were used longest ago."""
    total = 0
    for path in sorted(folder.glob("*.cache"), key=lambda path: -path.stat().st_mtime):
        if total > _MAX_BYTES:
            path.unlink()
        else:
            total += path.stat().st_size
