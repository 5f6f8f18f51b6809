"""A word lattice as one array of arcs, and what is summed or chosen along its paths."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.grammar.linker import Linked
from wfst_asr.network.context import Part
from wfst_asr.util.files import fold
from wfst_asr.util.sharing import DropsCaches

_PLACES = [(name, "i4") for name in ("source", "target", "word", "start", "end")]
WORD_ARC = np.dtype([("acoustic", "f8"), ("graph", "f8"), *_PLACES], align=True)
_ENDS_WORD, _ENDS_PAUSE = 1, 2  # the core's boundaries
_ROUNDING = 1e-6
MOST_CELLS = 10**8  # of an alignment: states times words


class Timing(NamedTuple):
    """What a traceback needs to become a lattice with frames and separate costs.

    Attributes:
        parts: the `Part` of each unit, or None if the units do not show where words end.
        frames: the number in the audio of each row of scores, as silence may have been left out.
        step: the seconds of a row.
    """

    parts: np.ndarray | None
    frames: np.ndarray
    step: float
    acoustic_scale: float


@dataclass(frozen=True, eq=False)
class ArcTable(DropsCaches):
    """Arcs are sorted by source and lead to later states. All lie on paths from the first state
    to the last, and there are none if there is no sentence.

    Attributes:
        words: by label. Label 0 is a pause, or the way to the end.
        step: the seconds of a frame. It is 0 if frames are not known; then all costs are `graph`.
    """

    arcs: np.ndarray
    words: tuple[str, ...]
    step: float = 0.0
    acoustic_scale: float = 1.0

    @classmethod
    def from_traceback(
        cls, steps: np.ndarray, linked: Linked, beam: float, timing: Timing | None
    ) -> ArcTable:
        labels, relabel = {EPSILON: 0}, np.zeros(len(linked.symbols), np.int32)
        for label in np.flatnonzero(np.bincount(steps["output"])).tolist():
            if label and label not in linked.markers:
                relabel[label] = labels.setdefault(linked.symbols[label], len(labels))
        written = relabel[steps["output"]]

        def cut_at(boundaries: np.ndarray) -> bytes:
            return _core.word_lattice(steps.view(np.uint8), written, boundaries.astype("u1"), beam)

        found = None
        if timing and timing.parts is not None:
            ends = _ENDS_WORD * (timing.parts == Part.LAST)
            boundaries = np.append(0, ends + _ENDS_PAUSE * (timing.parts == Part.PAUSE))
            with suppress(ValueError):  # a user's machine may write words far from their phones
                found = cut_at(boundaries[steps["unit"]])
        if found is None:
            found = cut_at(_ENDS_WORD * (written > 0))
        arcs = np.frombuffer(found, WORD_ARC).copy()  # `acoustic` holds the whole cost so far
        if not timing:
            arcs["graph"], arcs["acoustic"] = arcs["acoustic"], 0
            arcs["start"] = arcs["end"] = 0
            return cls(arcs, tuple(labels)).pruned(beam)
        arcs["acoustic"] = (arcs["acoustic"] - arcs["graph"]) / timing.acoustic_scale
        ends = np.append(0, timing.frames + 1)
        arcs["start"] = np.append(timing.frames, ends[-1])[arcs["start"]]
        arcs["end"] = ends[arcs["end"]]
        return cls(arcs, tuple(labels), timing.step, timing.acoustic_scale).pruned(beam)

    @property
    def states(self) -> int:
        return int(self.arcs["target"].max(initial=-1)) + 1

    @cached_property
    def costs(self) -> np.ndarray:
        return self.arcs["graph"] + self.acoustic_scale * self.arcs["acoustic"]

    @cached_property
    def ends(self) -> np.ndarray:
        return np.stack([self.arcs["source"], self.arcs["target"]], axis=1)

    def distances(self, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The costs from the start and to the end: of the best path, or of all together."""
        before, after = _core.lattice_distances(self.ends, self.costs, summed)
        return np.frombuffer(before), np.frombuffer(after)

    def excesses(self, summed: bool = False) -> np.ndarray:
        """How much more the paths through each arc cost than any path."""
        before, after = self.distances(summed)
        return before[self.arcs["source"]] + self.costs + after[self.arcs["target"]] - after[0]

    def posteriors(self) -> np.ndarray:
        return np.exp(-self.excesses(summed=True).clip(0))

    def best_path(self) -> np.ndarray:
        """Returns the arcs of the cheapest path."""
        onward = self.costs + self.distances()[1][self.arcs["target"]]
        leaving, path, state = self._leaving(), [], 0
        while state < len(leaving):
            path.append(leaving[state].start + onward[leaving[state]].argmin())
            state = self.arcs["target"][path[-1]]
        return self.arcs[path]

    def nearest(self, said: Sequence[str]) -> list[str]:
        """The words of a path with the least edit distance to these, which are folded."""
        if self.states * len(said) > MOST_CELLS:
            raise InputError("the lattice is too large to align with its reference; prune it")
        differs = np.array([*map(fold, self.words)])[:, None] != np.array(said, str)
        labels, targets, leaving = self.arcs["word"], self.arcs["target"], self._leaving()
        # The fewest errors from each state to the end, against the reference from each word on.
        rest = np.arange(len(said), -1, -1, dtype=np.int32)
        errors = np.tile(rest, (self.states, 1))

        def ways(arcs: slice) -> np.ndarray:
            """[whether its word takes one of the reference, arc, place in the reference]"""
            after = errors[targets[arcs]]
            both = np.stack([after + (labels[arcs, None] > 0), after + 1])
            both[1, :, :-1] = after[:, 1:] + differs[labels[arcs]]
            return both

        for state in reversed(range(len(leaving))):
            least = ways(leaving[state]).min(axis=(0, 1))
            errors[state] = np.minimum.accumulate((least - rest)[::-1])[::-1] + rest  # deletions
        found, state, at = [], 0, 0
        while state < len(leaving):
            fitting = np.argwhere(ways(leaving[state])[:, :, at] == errors[state, at])
            if not len(fitting):
                at += 1
                continue
            taken, arc = fitting[0] + (0, leaving[state].start)
            found.append(labels[arc])
            state, at = targets[arc], at + taken
        return [self.words[label] for label in found if label]

    def _leaving(self) -> list[slice]:
        """The arcs of each state but the last."""
        first = self.arcs["source"].searchsorted(np.arange(self.states)).tolist()
        return list(map(slice, first, first[1:]))

    def pruned(self, beam: float) -> ArcTable:
        kept = self.excesses() <= beam + _ROUNDING
        # Rounding can part an arc at the very edge from the rest of its path.
        before, after = _core.lattice_distances(self.ends, np.where(kept, 0.0, np.inf), False)
        kept &= np.frombuffer(before)[self.arcs["source"]] == 0
        kept &= np.frombuffer(after)[self.arcs["target"]] == 0
        return self.with_arcs(self.arcs[kept])

    def with_arcs(self, arcs: np.ndarray) -> ArcTable:
        """States and words are numbered again, without gaps and in the same order."""
        arcs, states = arcs.copy(), np.union1d(arcs["source"], arcs["target"])
        labels = np.union1d(0, arcs["word"])
        for field, numbers in (("source", states), ("target", states), ("word", labels)):
            arcs[field] = numbers.searchsorted(arcs[field])
        return replace(self, arcs=arcs, words=tuple(self.words[n] for n in labels.tolist()))

    def parted(self) -> ArcTable:
        """Returns it with a chain of arcs for each word such as "one 40 two 75 three".

        The numbers are the frames at which the words meet. A word that ends before its arc begins
        is left out, and the first one bears all the costs.
        """
        is_many = np.array([" " in word for word in self.words])[self.arcs["word"]]
        if not is_many.any():
            return self
        labels, arcs = {word: n for n, word in enumerate(self.words)}, self.arcs.copy()
        # The new states of an arc are numbered between its source and the next state.
        added = np.array([word.count(" ") for word in self.words])[arcs["word"]]
        before = np.append(0, added.cumsum())
        inner = arcs["source"] + before[:-1]
        for field in ("target", "source"):
            arcs[field] += before[self.arcs["source"].searchsorted(self.arcs[field])]
        chains = [arcs[~is_many]]
        for arc, last in zip(arcs[is_many], inner[is_many], strict=True):
            parts = self.words[arc["word"]].split(" ")
            meetings = [frame for frame in map(int, parts[1::2]) if frame > arc["start"]]
            words = parts[::2][-1 - len(meetings) :]
            chain = np.repeat(arc, len(words))
            chain["start"][1:] = chain["end"][:-1] = meetings
            chain["source"][1:] = chain["target"][:-1] = last + np.arange(1, len(words))
            chain["word"] = [labels.setdefault(word or EPSILON, len(labels)) for word in words]
            chain["acoustic"][1:] = chain["graph"][1:] = 0
            chains.append(chain)
        arcs = np.concatenate(chains, dtype=WORD_ARC)
        arcs = arcs[arcs["source"].argsort(kind="stable")]
        return replace(self, words=tuple(labels)).with_arcs(arcs)

    def flat(
        self, inputs: np.ndarray, outputs: np.ndarray, weights: np.ndarray | float, final: float = 0
    ) -> FlatFst:
        """A machine with the same states, and with these labels and weights on its arcs."""
        finals = np.where(np.arange(self.states) == self.states - 1, final, np.inf)
        arcs = make_arcs(inputs, outputs, weights, self.arcs["target"])
        return FlatFst.from_arrays(finals, self.arcs["source"], arcs)

    def acceptor(self) -> FlatFst:
        """The best cost is the final weight. That leaves the arcs small weights, which are exact
        enough in 32 bits."""
        after, words = self.distances()[1], self.arcs["word"]
        weights = self.costs + after[self.arcs["target"]] - after[self.arcs["source"]]
        return self.flat(words, words, weights, after[0])
