"""Reading OpenFst's binary files without trusting them."""

import numpy as np
import pynini
import pywrapfst

from wfst_asr.binary import Cursor
from wfst_asr.errors import InputError

_HAS_TABLES = (1, 2)  # flags for the input and the output symbols
_IS_ALIGNED = 4
_ARC_BYTES = {"standard": 16, "log": 16, "log64": 20}


def read_fst(data: bytes, source: str) -> pywrapfst.Fst:
    """OpenFst allocates and reads what a file's counts say, so they are checked first."""
    file = Cursor(data, source)
    file.int32()
    fst_type, arc_type = (file.take(file.int32()).decode("latin-1") for _ in range(2))
    if fst_type not in ("vector", "const") or arc_type not in _ARC_BYTES:
        raise file.damaged(f"a {fst_type!r} FST of {arc_type!r} arcs is not read; use fstconvert")
    _, flags = file.ints(2)
    properties_at = file.at
    _, start, states, arcs = file.array("i8", 4).tolist()
    for flag in _HAS_TABLES:
        if flags & flag:
            _skip_symbol_table(file)
    if fst_type == "vector":
        states = _skip_vector_states(file, states, _ARC_BYTES[arc_type])
    else:
        _skip_const_states(file, states, arcs, _ARC_BYTES[arc_type], bool(flags & _IS_ALIGNED))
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


def stored_name(table_name: str, form: str, version: int, source: str) -> str | None:
    """Our files call their symbol table 'format version name'. None for anyone else's."""
    fields = table_name.split(" ", 2)
    if len(fields) < 3 or fields[0] != form:
        return None
    if not fields[1].isdecimal() or int(fields[1]) > version:
        raise InputError(
            f"{source}: this file has format version {fields[1]}, and this release reads up to "
            f"{version}; upgrade wfst-asr"
        )
    return fields[2]


def _skip_symbol_table(file: Cursor) -> None:
    file.int32()
    file.take(file.int32())
    for _ in range(file.array("i8", 2)[1]):
        file.take(file.int32())
        file.take(8)


def _skip_vector_states(file: Cursor, states: int, arc_bytes: int) -> int:
    """Returns their number, which the header of a file from a pipe gives as -1."""
    count = 0
    while count < states or (states == -1 and file.at < len(file.data)):
        file.take(arc_bytes - 12)
        file.array("u1", arc_bytes * int(file.array("i8", 1)[0]))
        count += 1
    return count if states >= -1 else -1


def _skip_const_states(file: Cursor, states: int, arcs: int, arc_bytes: int, aligned: bool) -> None:
    file.take(-file.at % 16 if aligned else 0)
    words = arc_bytes // 4 + 1
    table = file.array("u4", states * words).reshape(-1, words).astype(np.int64)
    file.take(-file.at % 16 if aligned else 0)
    file.array("u1", arcs * arc_bytes)
    if (table[:, -4] + table[:, -3] > arcs).any():
        raise file.damaged("a state has arcs that do not exist")
