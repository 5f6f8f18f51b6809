"""A stored machine as three arrays, the form that the core reads and numpy can edit."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr import _core
from wfst_asr.util.extras import installed
from wfst_asr.util.sharing import DropsCaches

if TYPE_CHECKING:  # OpenFst is slow to import, and a list or an n-gram model needs none of it
    import pynini
    import pywrapfst

ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("weight", "<f4"), ("next", "<i4")])
# A row of the decoder's traceback.
STEP = np.dtype(
    [
        ("cost", "f8"), ("previous", "i4"), ("frame", "i4"), ("unit", "i4"), ("output", "i4"),
        ("weights", "f4"), ("rival", "i4"), ("rival_excess", "f4"), ("rival_weights", "f4"),
    ],
    align=True,
)  # fmt: skip
EPSILON = "<eps>"
UNSPOKEN = {EPSILON, "<epsilon>", "#0", "<s>", "</s>", "<sil>"}  # as Kaldi and Sphinx write them

# OpenFst's "const" file is a header and these two arrays, so whole machines cross in one copy.
_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("epsilons", "<u4", 2)])
FST_MAGIC = struct.pack("<i", 2125659606)
_CONST_PREFIX = FST_MAGIC + b"\5\0\0\0const" + b"\10\0\0\0standard"
_CONST_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs


@dataclass(frozen=True, eq=False)
class FlatFst(DropsCaches):
    """State `s` has `arcs[offsets[s]:offsets[s + 1]]`. Weights are tropical costs."""

    start: int
    finals: np.ndarray
    offsets: np.ndarray
    arcs: np.ndarray

    @classmethod
    def from_arrays(
        cls, finals: np.ndarray, sources: np.ndarray, arcs: np.ndarray, by: str = "input"
    ) -> FlatFst:
        """Starts in state 0. Each state's arcs get sorted by the label `by`."""
        order = np.argsort(sources.astype(np.int64) << 32 | arcs[by], kind="stable")
        offsets = np.zeros(len(finals) + 1, np.int64)
        np.cumsum(np.bincount(sources, minlength=len(finals)), out=offsets[1:])
        return cls(0 if len(finals) else -1, finals.astype(np.float32), offsets, arcs.take(order))

    @classmethod
    def from_arcs(
        cls, arcs: Sequence[tuple[int, int, int, float, int]], finals: Mapping[int, float]
    ) -> FlatFst:
        """Returns the machine of these (source, input, output, weight, next) tuples.

        Starts in state 0.
        """
        table = np.array(arcs, np.dtype([("source", "<i4"), *ARC.descr]))
        size = 1 + max(table["source"].max(initial=0), table["next"].max(initial=0), *finals)
        weights = np.full(size, np.inf, np.float32)
        weights[list(finals)] = list(finals.values())
        columns = (table[name] for name in ("input", "output", "weight", "next"))
        return cls.from_arrays(weights, table["source"], make_arcs(*columns))

    @classmethod
    def from_fst(cls, fst: pywrapfst.Fst) -> FlatFst:
        with installed():
            import pywrapfst

        data = pywrapfst.convert(fst, "const").write_to_string()
        *_, start, state_count, arc_count = _CONST_HEADER.unpack_from(data, len(_CONST_PREFIX))
        arcs_at = len(data) - arc_count * ARC.itemsize
        states = np.frombuffer(data, _STATE, state_count, arcs_at - state_count * _STATE.itemsize)
        offsets = np.append(states["first"].astype(np.int64), arc_count)
        arcs = np.frombuffer(data, ARC, arc_count, arcs_at).copy()
        return cls(start, states["final"].copy(), offsets, arcs)

    @classmethod
    def from_machine(cls, machine: _core.Machine, max_states: int) -> FlatFst | None:
        """A lazy machine written out, or None if it has more than `max_states`."""
        parts = machine.write_out(max_states)
        if parts is None:
            return None
        finals = np.frombuffer(parts[0], np.float32)
        offsets, arcs = np.frombuffer(parts[1], np.int64), np.frombuffer(parts[2], ARC)
        return cls(0 if len(finals) else -1, finals, offsets, arcs)

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray]) -> FlatFst:
        arcs = arrays["arcs"].view(ARC)[:, 0]
        return cls(int(arrays["start"]), arrays["finals"], arrays["offsets"], arcs)

    def stored(self) -> Mapping[str, np.ndarray]:
        """Plain arrays, for `restored`."""
        arrays = {"start": np.array(self.start), "finals": self.finals, "offsets": self.offsets}
        return arrays | {"arcs": self.arcs.view(np.int32).reshape(-1, 4)}

    def to_fst(self) -> pynini.Fst:
        with installed():
            import pynini
            import pywrapfst

        states = np.zeros(len(self.finals), _STATE)
        states["final"], states["first"] = self.finals, self.offsets[:-1]
        states["count"] = np.diff(self.offsets)
        header = _CONST_HEADER.pack(2, 0, 1, self.start, len(states), len(self.arcs))
        data = b"".join([_CONST_PREFIX, header, states.tobytes(), self.arcs.tobytes()])
        # The copy into a mutable machine counts the epsilons, which were left at zero.
        mutable = pywrapfst.convert(pywrapfst.Fst.read_from_string(data), "vector")
        return pynini.Fst.from_pywrapfst(mutable)

    @cached_property
    def machine(self) -> _core.StoredMachine:
        """The core's view of these arrays. Raises ValueError if they are no machine."""
        return _core.StoredMachine(self.start, self.finals, self.offsets, self.stored()["arcs"])

    def arcs_of(self, state: int) -> np.ndarray:
        return self.arcs[self.offsets[state] : self.offsets[state + 1]]

    @property
    def sources(self) -> np.ndarray:
        """The state that each arc leaves."""
        return np.repeat(np.arange(len(self.finals), dtype=np.int32), np.diff(self.offsets))

    def without_outputs(self, labels: Sequence[int]) -> FlatFst:
        """The same machine less the arcs that write one of these labels."""
        kept = ~np.isin(self.arcs["output"], labels)
        offsets = np.append(0, np.cumsum(kept))[self.offsets]
        return FlatFst(self.start, self.finals, offsets, self.arcs[kept])

    def relabelled(self, inputs: np.ndarray, outputs: np.ndarray) -> FlatFst:
        """The same machine with new labels for each arc, sorted by input."""
        arcs = make_arcs(inputs, outputs, self.arcs["weight"], self.arcs["next"])
        return replace(self.from_arrays(self.finals, self.sources, arcs), start=self.start)


def make_arcs(*columns: np.ndarray | float) -> np.ndarray:
    """An array of arcs from its inputs, outputs, weights and next states, which broadcast."""
    arcs = np.empty(np.broadcast(*columns).shape, ARC)
    arcs["input"], arcs["output"], arcs["weight"], arcs["next"] = columns
    return arcs.ravel()


def symbol_table(symbols: Iterable[str], name: str) -> pynini.SymbolTable:
    with installed():
        import pynini

    table = pynini.SymbolTable(name)
    for label, symbol in enumerate(symbols):
        table.add_symbol(symbol, label)
    return table


def labelled(
    fst: pynini.Fst, inputs: pynini.SymbolTable, outputs: pynini.SymbolTable
) -> pynini.Fst:
    fst.set_input_symbols(inputs)
    fst.set_output_symbols(outputs)
    return fst


def describe(fst: pynini.Fst) -> str:
    return f"{fst.num_states():,} states, {len(FlatFst.from_fst(fst).arcs):,} arcs"
