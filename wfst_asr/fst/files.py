"""Reading OpenFst's binary files without trusting them."""

import numpy as np
import pynini
import pywrapfst

from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FST_MAGIC, FlatFst
from wfst_asr.util.binary import Cursor

_HAS_TABLES = (1, 2)  # flags for the input and the output symbols
_IS_ALIGNED = 4
_ARC_BYTES = {"standard": 16, "log": 16, "log64": 20}


def read_fst(data: bytes, source: str) -> pywrapfst.Fst:
    """OpenFst allocates and reads what a file's counts say, so they are checked first."""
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
    for flag in _HAS_TABLES:
        if flags & flag:
            _skip_symbol_table(file)
    if fst_type == "vector":
        states, words = _vector_arcs(file, states, _ARC_BYTES[arc_type])
    else:
        words = _const_arcs(file, states, arcs, _ARC_BYTES[arc_type], bool(flags & _IS_ALIGNED))
    if (words[:, [0, 1, -1]] < 0).any() or (words[:, -1] >= states).any():
        raise file.damaged("an arc has a negative label, or leads to a state that does not exist")
    if not -1 <= start < states:
        raise file.damaged("the start state does not exist")
    # Stored properties may lie as well: keep "expanded" alone, and let OpenFst work out the rest.
    data = data[:properties_at] + (1).to_bytes(8, "little") + data[properties_at + 8 :]
    try:
        return pynini.Fst.from_pywrapfst(
            pywrapfst.convert(pywrapfst.Fst.read_from_string(data), "vector")
        )
    except pywrapfst.FstError:
        raise file.damaged("OpenFst cannot read it") from None


def checked_flat(fst: pywrapfst.Fst, source: str) -> FlatFst:
    """For our own kinds of file: standard arcs, sound weights, and a symbol for each label."""
    tables = fst.input_symbols(), fst.output_symbols()
    try:
        if fst.arc_type() != "standard" or None in tables:
            raise ValueError("it lacks standard arcs or symbols")
        flat = FlatFst.from_fst(fst)
        _ = flat.machine
        for side, table in zip(("input", "output"), tables, strict=True):
            labels = [label for label, _ in table]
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


def _skip_symbol_table(file: Cursor) -> None:
    file.int32()
    texts = [file.take(file.int32())]
    for _ in range(file.array("i8", 2)[1]):
        texts.append(file.take(file.int32()))
        file.take(8)
    try:
        b" ".join(texts).decode()
    except UnicodeDecodeError:
        raise file.damaged("its symbols are not UTF-8") from None


def _vector_arcs(file: Cursor, states: int, arc_bytes: int) -> tuple[int, np.ndarray]:
    """The number of states, which a pipe's header gives as -1, and each arc's 32-bit words."""
    pieces: list[bytes] = []
    while len(pieces) < states or (states == -1 and file.at < len(file.data)):
        file.take(arc_bytes - 12)
        pieces.append(file.take(arc_bytes * int(file.array("i8", 1)[0])))
    words = np.frombuffer(b"".join(pieces), "<i4").reshape(-1, arc_bytes // 4)
    return len(pieces) if states >= -1 else -1, words


def _const_arcs(file: Cursor, states: int, arcs: int, arc_bytes: int, aligned: bool) -> np.ndarray:
    """In memory, a 64-bit weight pads both a state and an arc."""
    size = 6 if arc_bytes > 16 else 4
    file.take(-file.at % 16 if aligned else 0)
    table = file.array("u4", states * (arc_bytes // 4 + 1)).reshape(-1, arc_bytes // 4 + 1)
    file.take(-file.at % 16 if aligned else 0)
    if (table[:, -4].astype(np.int64) + table[:, -3] > arcs).any():
        raise file.damaged("a state has arcs that do not exist")
    return file.array("i4", arcs * size).reshape(-1, size)[:, : arc_bytes // 4]
