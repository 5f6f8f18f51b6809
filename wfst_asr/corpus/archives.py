"""Matrices in Kaldi's ark and scp files, and in .npy files.

kaldiio would also unpickle entries and run commands, so only its matrix readers are called.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.util.extras import installed
from wfst_asr.util.files import PathLike, reading, write_atomically, writing

# The first and the last row, and the first and the last column. None stands for all.
Ranges = tuple[tuple[int, int] | None, tuple[int, int] | None]
_ROWS_TOO_MANY = 3


def read_matrix(path: Path, offset: int = 0) -> np.ndarray:
    with reading(path), path.open("rb") as file:
        if path.suffix != ".npy":
            file.seek(offset)
            return _kaldi_matrix(file, path)
        try:
            return np.load(path, mmap_mode="r")
        except (ValueError, EOFError, TypeError, OverflowError, SyntaxError, TokenError):
            raise InputError(f"{path}: not a whole matrix; write it with numpy.save") from None


def part_of(matrix: np.ndarray, ranges: Ranges, source: str) -> np.ndarray:
    """Returns these ranges of a matrix.

    As in Kaldi, they include their last number, and the rows may end a little too late.
    """
    if matrix.ndim != 2:
        raise InputError(f"{source}: a range needs a matrix; remove it")
    for ends, size, slack in zip(ranges, matrix.shape, (_ROWS_TOO_MANY, 0), strict=True):
        if ends and not (ends[0] <= ends[1] < size + slack and ends[0] < size):
            raise InputError(
                f"{source}: the range {ends[0]}:{ends[1]} does not fit a matrix of "
                f"{len(matrix)} by {matrix.shape[1]}; correct it"
            )
    return matrix[tuple(slice(ends[0], ends[1] + 1) if ends else slice(None) for ends in ranges)]


def list_archive(path: Path) -> Iterator[tuple[str, int]]:
    """The id and the offset of each matrix."""
    with reading(path), path.open("rb") as file:
        while head := file.read(1024):
            name, space, _ = head.partition(b" ")
            if not name.strip():
                return
            offset = file.seek(len(name) + len(space) - len(head), 1)
            _kaldi_matrix(file, path)
            yield name.strip().decode(errors="replace"), offset


def write_archive(path: PathLike, matrices: Iterable[tuple[str, np.ndarray]]) -> None:
    """Writes an ark file, and the scp file that points into it."""
    with installed():
        from kaldiio.matio import write_array

    lines = []
    with writing(path) as file:
        for name, matrix in matrices:
            key = "_".join(name.split())
            file.write(f"{key} ".encode())
            lines.append(f"{key} {Path(path).resolve()}:{file.tell()}\n")
            write_array(file, np.ascontiguousarray(matrix, np.float32))
    write_atomically(Path(path).with_suffix(".scp"), "".join(lines))


def _kaldi_matrix(file: BinaryIO, path: Path) -> np.ndarray:
    with installed():
        from kaldiio.matio import read_ascii_mat, read_matrix_or_vector

    offset = file.tell()
    is_binary = file.read(2) == b"\0B"
    file.seek(offset)
    try:
        matrix = (read_matrix_or_vector if is_binary else read_ascii_mat)(file)
        if matrix.ndim == 2:
            return matrix.astype(np.float32)
    except (ValueError, AssertionError, RuntimeError, MemoryError, OverflowError, struct.error):
        pass
    raise InputError(f"{path}: there is no whole matrix at byte {offset}; write the archive again")
