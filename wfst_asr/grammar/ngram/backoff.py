"""Back-off n-gram models as arrays, and as machines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs

BEGIN, END = "<s>", "</s>"


class Table(NamedTuple):
    """The n-grams of one order: rows of word numbers, with costs in natural logarithms."""

    words: np.ndarray
    costs: np.ndarray
    backoffs: np.ndarray


@dataclass(frozen=True, eq=False)
class NGrams:
    """A trie. Node 0 is the empty n-gram; the rest follow in order of length, parent and word.

    Attributes:
        keys: for each node, its parent times the size of the vocabulary, plus its last word.
        shorter: the node of its longest proper suffix.
        ends: for each order from 0, the node after its last.
    """

    vocabulary: list[str]
    keys: np.ndarray
    costs: np.ndarray
    backoffs: np.ndarray
    shorter: np.ndarray
    ends: list[int]

    @classmethod
    def from_tables(cls, vocabulary: list[str], tables: Sequence[Table]) -> NGrams:
        """Histories that pruning has removed are put back, at the cost that backing off gives."""
        size = len(vocabulary)
        nodes = [np.zeros(len(table.words), np.int32) for table in tables]
        levels, ends = [np.array([-1])], [1]
        for column in range(len(tables)):
            keys = [
                nodes[n] * np.int64(size) + tables[n].words[:, column]
                for n in range(column, len(tables))
            ]
            level = np.sort(np.concatenate(keys))
            level = level[np.diff(level, prepend=-1) > 0]
            nodes[column:] = [(ends[-1] + level.searchsorted(k)).astype(np.int32) for k in keys]
            levels.append(level)
            ends.append(ends[-1] + len(level))
        costs, backoffs = np.full(ends[-1], np.nan, np.float32), np.zeros(ends[-1], np.float32)
        for table, at in zip(tables, nodes, strict=True):
            costs[at], backoffs[at] = table.costs, table.backoffs
        backoffs[ends[-2] :] = 0
        costs[: ends[1]][np.isnan(costs[: ends[1]])] = np.inf

        model = cls(
            vocabulary, np.concatenate(levels), costs, backoffs, np.zeros(ends[-1], np.int32), ends
        )
        for order in range(2, len(ends)):
            span = slice(ends[order - 1], ends[order])
            parents, words = np.divmod(model.keys[span], size)
            model.shorter[span], lower = model.step(model.shorter[parents], words)
            costs[span] = np.where(np.isnan(costs[span]), backoffs[parents] + lower, costs[span])
        return model

    def step(self, histories: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The longest n-gram that ends in each word after its history, and the word's cost."""
        found, costs = np.zeros(len(words), np.int32), np.zeros(len(words), np.float32)
        rows = np.arange(len(words), dtype=np.int32)
        while len(rows):
            keys = histories * np.int64(len(self.vocabulary)) + words[rows]
            at = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
            hit = self.keys[at] == keys
            found[rows[hit]] = at[hit]
            costs[rows] += np.where(hit, self.costs[at], self.backoffs[histories])
            costs[rows[~hit & (histories == 0)]] = np.inf
            going = ~hit & (histories > 0)
            rows, histories = rows[going], self.shorter[histories[going]]
        return found, costs

    def to_flat(self, inputs: np.ndarray, outputs: np.ndarray) -> FlatFst:
        """A state for each history, with an epsilon arc for backing off.

        `inputs` and `outputs` are the labels of each word. As in Kaldi, a path may back off
        where it need not, so a sentence costs at most what the model says.
        """
        number = {word: at for at, word in enumerate(self.vocabulary) if word in (BEGIN, END)}
        parents, words = (a.astype(np.int32) for a in np.divmod(self.keys, len(self.vocabulary)))
        is_state = np.zeros(len(self.keys), bool)
        is_state[0] = is_state[parents[1:]] = True
        state_of = np.cumsum(is_state, dtype=np.int32) - 1

        # An n-gram that nothing extends backs off at once.
        target, toll = state_of.copy(), np.zeros(len(self.keys), np.float32)
        for first, last in zip(self.ends, self.ends[1:], strict=False):
            passing = first + np.flatnonzero(~is_state[first:last])
            target[passing] = target[self.shorter[passing]]
            toll[passing] = self.backoffs[passing] + toll[self.shorter[passing]]

        finals = np.full(state_of[-1] + 1, np.inf if END in number else 0, np.float32)
        ending = words == number.get(END, -1)
        ending[0] = False
        finals[state_of[parents[ending]]] = self.costs[ending]
        kept = ~ending & (words != number.get(BEGIN, -1)) & (self.costs < np.inf)
        kept[0] = False
        states = np.flatnonzero(is_state)[1:]
        lower = self.shorter[states]
        arcs = np.concatenate(
            [
                make_arcs(0, 0, self.backoffs[states] + toll[lower], target[lower]),
                make_arcs(
                    inputs[words[kept]],
                    outputs[words[kept]],
                    (self.costs + toll)[kept],
                    target[kept],
                ),
            ]
        )
        flat = FlatFst.from_arrays(finals, state_of[np.concatenate([states, parents[kept]])], arcs)
        begin = self.step(np.zeros(1, np.int32), np.array([number.get(BEGIN, -2)]))[0][0]
        return FlatFst(int(target[begin]), flat.finals, flat.offsets, flat.arcs)
