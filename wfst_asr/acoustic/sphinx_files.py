"""Readers for the files of a CMU Sphinx acoustic model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.util.binary import Cursor
from wfst_asr.util.files import decode_text, numbered_lines, read_bytes

_BYTE_ORDER_MAGIC = 0x11223344
_POSITIONS = "ibes"  # in the order of lexicon.phones.Position


@dataclass(frozen=True, eq=False)
class Definition:
    """An `mdef` file. It lists each phone without context and then the triphones."""

    names: list[str]
    is_filler: np.ndarray
    triphones: np.ndarray  # rows of position, phone, left, right
    matrix: np.ndarray  # the transition matrix of each listed phone
    sequence: np.ndarray  # its row of `sequences`
    sequences: np.ndarray  # rows of tied states
    tied_states: int


def read_definition(path: Path) -> Definition:
    data = read_bytes(path)
    if data[:4] not in (b"BMDF", b"FDMB"):
        return _text_definition(decode_text(data, str(path)), str(path))
    file = Cursor(data, str(path), "<" if data[:4] == b"BMDF" else ">")
    file.take(file.ints(3)[2])  # the magic, the version, and prose about the format
    phones, listed, length, _, tied_states, _, _, _, tree_nodes, _ = file.ints(10)
    if length <= 0:
        raise InputError(f"{path}: HMMs of mixed lengths are not supported; retrain with one")
    if not 0 < tied_states <= 1 << 16:
        raise file.damaged("its number of tied states is impossible")
    names_at = file.at
    names = [file.until(b"\0").decode() for _ in range(phones)]
    file.take((names_at - file.at) % 4 + 8 * tree_nodes)
    entries = file.array(
        np.dtype([("sequence", "i4"), ("matrix", "i4"), ("about", "u1", 4)]), listed
    )
    sequences = file.array("u2", file.int32()).reshape(-1, length).astype(np.int32)
    about = entries["about"].astype(np.int32)
    return Definition(
        names, about[:phones, 0] > 0, about[phones:], entries["matrix"], entries["sequence"],
        sequences, tied_states,
    )  # fmt: skip


def _text_definition(text: str, source: str) -> Definition:
    counts: dict[str, int] = {}
    numbers: dict[str, int] = {}
    is_filler, triphones, matrix, states = [], [], [], []
    for place, line in numbered_lines(text, source):
        fields = line.split()
        try:
            if line.startswith("#") or line == "0.3":
                continue
            if len(fields) == 2:
                counts[fields[1]] = int(fields[0])
                continue
            name, left, right, position, kind, transitions, *tied, _ = fields
            if left == "-":
                numbers[name] = len(numbers)
                is_filler.append(kind == "filler")
            else:
                context = [numbers[phone] for phone in (name, left, right)]
                triphones.append([_POSITIONS.index(position), *context])
            matrix.append(int(transitions))
            states.append([int(state) for state in tied])
        except (ValueError, KeyError):
            raise place.error(
                "expected: phone, left, right, position, kind, matrix, states"
            ) from None
    if len(states) != counts.get("n_base", -1) + counts.get("n_tri", 0):
        raise InputError(f"{source}: its header counts other phones than it lists; copy it again")
    sequences, sequence = np.unique(np.array(states, np.int32), axis=0, return_inverse=True)
    return Definition(
        list(numbers), np.array(is_filler), np.array(triphones, np.int32).reshape(-1, 4),
        np.array(matrix), sequence.ravel(), sequences, counts["n_tied_state"],
    )  # fmt: skip


def _open_parameters(path: Path) -> Cursor:
    file = Cursor(read_bytes(path), str(path))
    file.until(b"endhdr\n")
    magic = file.take(4)
    if _BYTE_ORDER_MAGIC not in (int.from_bytes(magic, "little"), int.from_bytes(magic, "big")):
        raise file.damaged("the byte-order mark is missing")
    file.order = "<" if magic[0] == 0x44 else ">"
    return file


def read_array(path: Path) -> np.ndarray:
    """A three-dimensional array: mixture weights, transition matrices or a feature transform."""
    file = _open_parameters(path)
    *shape, size = file.ints(4)
    if min(shape) < 1:
        raise file.damaged("its array is empty")
    return file.array("f4", size).reshape(shape).astype(np.float32)


def read_gaussians(path: Path) -> list[np.ndarray]:
    """Means or variances: for each stream, [codebook, Gaussian, feature]."""
    file = _open_parameters(path)
    codebooks, streams, size = file.ints(3)
    widths = file.ints(streams)
    values = file.array("f4", file.int32()).reshape(codebooks, -1).astype(np.float32)
    parts = np.split(values, size * np.cumsum(widths)[:-1], axis=1)
    return [part.reshape(codebooks, size, w) for part, w in zip(parts, widths, strict=True)]


def read_sendump(path: Path, states: int, streams: int, size: int) -> np.ndarray:
    """Quantised mixture weights, as [tied state, stream, Gaussian]."""
    data = read_bytes(path)
    file = Cursor(data, str(path), "<" if any(data[:2]) else ">")
    header = {}
    while length := file.int32():
        key, _, value = file.take(length).rstrip(b"\0").decode("latin-1").partition(" ")
        header[key] = value
    levels = np.arange(256)
    if int(header.get("cluster_count", 0)):
        levels = file.array("u1", 16).astype(np.int64)
    else:
        size, states = file.ints(2)
    if int(header.get("cluster_bits", 8)) == 4:
        pairs = file.array("u1", streams * size * ((states + 1) // 2)).reshape(streams, size, -1)
        codes = np.stack([pairs & 15, pairs >> 4], axis=-1).reshape(streams, size, -1)[..., :states]
    else:
        codes = file.array("u1", streams * size * states).reshape(streams, size, states)
    weights = (1.0001 ** (-1024.0 * levels)).astype(np.float32)
    return weights[np.ascontiguousarray(codes.transpose(2, 0, 1))]
