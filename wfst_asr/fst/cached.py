"""Machines in the disk cache."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.packed import PackedFst
from wfst_asr.util.cache import Entry, cached


def cached_fst(
    kind: str,
    inputs: Iterable[bytes | str],
    make: Callable[[], tuple[FlatFst, Any]],
    code: Sequence[str] = (),
) -> tuple[FlatFst, Any]:
    """Returns the machine and the notes that `make` gives. The arguments are those of `cached`."""

    def stored() -> Entry:
        fst, notes = make()
        return fst.stored(), notes

    arrays, notes = cached(kind, inputs, stored, ("fst", *code))
    return (PackedFst if "packed" in arrays else FlatFst).restored(arrays), notes
