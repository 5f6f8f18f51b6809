"""A large machine in half the bytes, which the core reads without unpacking the whole."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.fst.flat import ARC, FlatFst

_LEAST_WEIGHT_BITS = 22  # which are exact to 1 part in 16,000
_ARCS_AT_ONCE = 1 << 16


class PackedFst(FlatFst):
    """`_core/fst/packed_machine.h` has the layout of an arc. `arcs` unpacks them all."""

    _stored: Mapping[str, np.ndarray]

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        vars(self).update(
            start=int(stored["start"]), finals=stored["finals"], offsets=stored["offsets"],
            _stored=stored,
        )  # fmt: skip

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray]) -> FlatFst:
        return cls(arrays)

    def stored(self) -> Mapping[str, np.ndarray]:
        return self._stored

    @property
    def machine(self) -> _core.PackedMachine:  # type: ignore[override]
        """A new one each time, since it has a cache, which serves one reader."""
        widths = tuple(self._stored["widths"].tolist())
        return _core.PackedMachine(
            self.start, self.finals, self.offsets, self._stored["packed"], widths
        )

    @cached_property
    def arcs(self) -> np.ndarray:
        arcs = np.empty(self.offsets[-1], ARC)
        for at in range(0, len(arcs), _ARCS_AT_ONCE):
            arcs[at : at + _ARCS_AT_ONCE] = self._unpacked(at, at + _ARCS_AT_ONCE)
        return arcs

    def arcs_of(self, state: int) -> np.ndarray:
        return self._unpacked(*self.offsets[state : state + 2])

    def _unpacked(self, first: int, last: int) -> np.ndarray:
        bits, shift = self._stored["packed"][first:last], 0
        arcs = np.empty(len(bits), ARC)
        for field, width in zip(
            ("next", "output", "input"), self._stored["widths"].tolist(), strict=True
        ):
            arcs[field] = bits >> shift & (1 << width) - 1
            shift += width
        arcs["input"] = np.where(arcs["input"], arcs["input"] - 1, arcs["output"])
        arcs["weight"] = (bits >> shift << shift >> 32).astype(np.uint32).view(np.float32)
        return arcs


def packed(fst: FlatFst) -> FlatFst:
    """Rounds the weights to the bits that the other fields leave. If those are too few, the
    machine stays as it is. Its arcs must be sorted by input."""
    arcs = fst.arcs
    own_inputs = arcs["input"].max(initial=-1, where=arcs["input"] != arcs["output"]) + 1
    largest = len(fst.finals), arcs["output"].max(initial=0), own_inputs
    widths = [int(value).bit_length() for value in largest]
    if sum(widths) > 64 - _LEAST_WEIGHT_BITS or len(arcs) >= 2**32:
        return fst
    bits = np.empty(len(arcs), np.uint64)
    for at in range(0, len(arcs), _ARCS_AT_ONCE):
        bits[at : at + _ARCS_AT_ONCE] = _packed(arcs[at : at + _ARCS_AT_ONCE], widths)
    return PackedFst(
        {
            "start": np.array(fst.start),
            "finals": fst.finals,
            "offsets": fst.offsets.astype(np.uint32),
            "widths": np.array(widths),
            "packed": bits,
        }
    )


def _packed(arcs: np.ndarray, widths: list[int]) -> np.ndarray:
    inputs = np.where(arcs["input"] == arcs["output"], 0, arcs["input"] + 1)
    bits, shift = np.zeros(len(arcs), np.uint64), 0
    for field, width in zip((arcs["next"], arcs["output"], inputs), widths, strict=True):
        bits |= field.astype(np.uint64) << shift
        shift += width
    weights = arcs["weight"].view(np.uint32).astype(np.uint64) << 32
    return bits | (weights + (1 << shift >> 1)) >> shift << shift
