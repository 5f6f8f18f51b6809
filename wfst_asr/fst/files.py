"""Reading OpenFst's binary files without trusting them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.flat import ARC, FST_MAGIC, FlatFst
from wfst_asr.util.binary import Cursor
from wfst_asr.util.extras import installed

if TYPE_CHECKING:
    import pywrapfst

_HAS_TABLES = (1, 2)  # flags for the input and the output symbols
_IS_ALIGNED = 4
_ARC_BYTES = {"standard": 16, "log": 16, "log64": 20}


class Symbols(NamedTuple):
    """A symbol table as it was stored. It has the methods of OpenFst's that reading needs."""

    title: str
    words: dict[int, str]

    def name(self) -> str:
        return self.title

    def find(self, label: int) -> str:
        return self.words.get(label, "")


class StoredFst(NamedTuple):
    """`flat` is None unless its arcs are standard. `properties_at` is an offset in the file."""

    flat: FlatFst | None
    inputs: Symbols | None
    outputs: Symbols | None
    properties_at: int


def read_stored(data: bytes, source: str) -> StoredFst:
    """Returns what a file holds, once its counts and labels are checked. It needs no OpenFst."""
    file = Cursor(data, source)
    if file.take(4) != FST_MAGIC:
        raise file.damaged("it does not begin as an OpenFst file does")
    fst_type, arc_type = (file.take(file.int32()).decode("latin-1") for _ in range(2))
    if fst_type not in ("vector", "const") or arc_type not in _ARC_BYTES:
        raise file.damaged(f"a {fst_type!r} FST of {arc_type!r} arcs is not read; use fstconvert")
    version, flags = file.ints(2)
    if version not in (1, 2) or (
        version == 1 and (fst_type == "vector" or not flags & _IS_ALIGNED)
    ):
        raise file.damaged(f"its OpenFst version is {version}")
    properties_at = file.at
    _, start, states, arcs = file.array("i8", 4).tolist()
    tables = [_symbol_table(file) if flags & flag else None for flag in _HAS_TABLES]
    if fst_type == "vector":
        states, finals, counts, words = _vector_arcs(file, states, _ARC_BYTES[arc_type])
    else:
        finals, counts, words = _const_arcs(
            file, states, arcs, _ARC_BYTES[arc_type], bool(flags & _IS_ALIGNED)
        )
    if (words[:, [0, 1, -1]] < 0).any() or (words[:, -1] >= states).any():
        raise file.damaged("an arc has a negative label, or leads to a state that does not exist")
    if not -1 <= start < states:
        raise file.damaged("the start state does not exist")
    flat = None
    if arc_type == "standard":
        offsets = np.append(0, np.cumsum(counts, dtype=np.int64))
        flat = FlatFst(start, finals.view("<f4").copy(), offsets, words.copy().view(ARC)[:, 0])
    return StoredFst(flat, tables[0], tables[1], properties_at)


def read_fst(data: bytes, source: str) -> pywrapfst.Fst:
    """OpenFst allocates and reads what a file's counts say, so they are checked first."""
    with installed():
        import pynini
        import pywrapfst

    properties_at = read_stored(data, source).properties_at
    # Stored properties may lie as well: keep "expanded" alone, and let OpenFst work out the rest.
    data = data[:properties_at] + (1).to_bytes(8, "little") + data[properties_at + 8 :]
    try:
        return pynini.Fst.from_pywrapfst(
            pywrapfst.convert(pywrapfst.Fst.read_from_string(data), "vector")
        )
    except pywrapfst.FstError:
        raise Cursor(data, source).damaged("OpenFst cannot read it") from None


def checked_flat(stored: StoredFst, source: str) -> FlatFst:
    """Returns a machine that we stored, after checking its arcs, weights and symbols."""
    try:
        if not ((flat := stored.flat) and stored.inputs and stored.outputs):
            raise ValueError("it lacks standard arcs or symbols")
        _ = flat.machine
        for side, table in (("input", stored.inputs), ("output", stored.outputs)):
            labels = list(table.words)
            if labels != list(range(len(labels))) or flat.arcs[side].max(initial=0) >= len(labels):
                raise ValueError("a label has no symbol")
    except ValueError as error:
        raise InputError(f"{source}: damaged ({error}); make it again") from None
    return flat


def stored_name(table_name: str, form: str, version: int, source: str) -> str | None:
    """Our files call their symbol table 'format version name'. None for anyone else's."""
    fields = table_name.split(" ", 2)
    if len(fields) < 3 or fields[0] != form:
        return None
    if not fields[1].isdecimal() or len(fields[1]) > 9 or int(fields[1]) > version:
        raise InputError(
            f"{source}: this file has format version {fields[1]}, and this release reads up to "
            f"{version}; upgrade wfst-asr"
        )
    return fields[2]


def _symbol_table(file: Cursor) -> Symbols:
    file.int32()
    try:
        name, words = file.take(file.int32()).decode(), {}
        for _ in range(file.array("i8", 2)[1]):
            word = file.take(file.int32()).decode()
            words[int.from_bytes(file.take(8), "little", signed=True)] = word
    except UnicodeDecodeError:
        raise file.damaged("its symbols are not UTF-8") from None
    return Symbols(name, words)


def _vector_arcs(
    file: Cursor, states: int, arc_bytes: int
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Returns the number of states, which a pipe's header gives as -1, their final weights and
    numbers of arcs, and each arc's 32-bit words.
    """
    pieces: list[bytes] = []
    finals = bytearray()
    while len(pieces) < states or (states == -1 and file.at < len(file.data)):
        finals += file.take(arc_bytes - 12)
        pieces.append(file.take(arc_bytes * int(file.array("i8", 1)[0])))
    words = np.frombuffer(b"".join(pieces), "<i4").reshape(-1, arc_bytes // 4)
    counts = np.array([len(piece) // arc_bytes for piece in pieces], np.int64)
    return len(pieces) if states >= -1 else -1, np.frombuffer(finals, "<u4"), counts, words


def _const_arcs(
    file: Cursor, states: int, arcs: int, arc_bytes: int, aligned: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_vector_arcs`. In memory, a 64-bit weight pads both a state and an arc."""
    size = 6 if arc_bytes > 16 else 4
    file.take(-file.at % 16 if aligned else 0)
    table = file.array("u4", states * (arc_bytes // 4 + 1)).reshape(-1, arc_bytes // 4 + 1)
    file.take(-file.at % 16 if aligned else 0)
    firsts, counts = table[:, -4:-2].astype(np.int64).T
    if (firsts != np.cumsum(counts) - counts).any() or counts.sum() > arcs:
        raise file.damaged("a state has arcs that do not exist")
    words = file.array("i4", arcs * size).reshape(-1, size)[: counts.sum(), : arc_bytes // 4]
    return table[:, 0].copy(), counts, words
