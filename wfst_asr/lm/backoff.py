"""Back-off n-gram models as arrays, and as machines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr.fst.flat import ARC, FlatFst, make_arcs

BEGIN, END, UNKNOWN_WORD = "<s>", "</s>", "<unk>"
# Large models are worked on in blocks, which bounds the memory and keeps to the processor's cache.
_ROWS_AT_ONCE = 1 << 17
_LEAST_MASS = 1e-7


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
            level = np.concatenate(keys)
            level.sort()
            level = level[np.append(True, level[1:] > level[:-1])[: len(level)]]
            nodes[column:] = [ends[-1] + _places(level, own) for own in keys]
            del keys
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
        del levels, nodes
        for span in model.blocks(2):
            parents, words = np.divmod(model.keys[span], size)
            model.shorter[span], lower = model.step(model.shorter[parents], words)
            costs[span] = np.where(np.isnan(costs[span]), backoffs[parents] + lower, costs[span])
        return model

    @property
    def order(self) -> int:
        return len(self.ends) - 1

    def blocks(self, first: int, last: int | None = None) -> Iterator[slice]:
        """Yields the nodes of these orders. A block has one order, and keeps siblings together."""
        size = len(self.vocabulary)
        for at, end in pairwise(self.ends[first - 1 : None if last is None else last + 1]):
            while at < end:
                parent = self.keys[min(at + _ROWS_AT_ONCE, end) - 1] // size
                yield slice(at, at := int(self.keys.searchsorted((parent + 1) * size)))

    def words_of(self, span: slice) -> np.ndarray:
        """Returns the word numbers of a block's n-grams, as `[n-grams, order]`."""
        parents, words = np.divmod(self.keys[span], len(self.vocabulary))
        columns = [words]
        while parents[0]:
            parents, words = np.divmod(self.keys[parents], len(self.vocabulary))
            columns.append(words)
        return np.stack(columns[::-1], axis=1)

    def unseen_masses(self, span: slice) -> tuple[np.ndarray, ...]:
        """Returns four arrays with an entry for each n-gram of a block, from bigrams on.

        They are its history, its probability after the next shorter history, and the probability
        of all the words that its history does not list: after that, and after the shorter one.
        """
        parents, words = np.divmod(self.keys[span], len(self.vocabulary))
        lower = np.exp(-self.step(self.shorter[parents], words)[1].astype(float))
        own, family = np.exp(-self.costs[span].astype(float)), parents - parents[0]
        left = ((1 - np.bincount(family, p)[family]).clip(_LEAST_MASS) for p in (own, lower))
        return parents, lower, *left

    def normalise(self) -> None:
        """Sets the back-off weights so that the words after each history sum to one."""
        self.backoffs[: self.ends[-2]] = 0
        for span in self.blocks(2):
            parents, _, left, left_below = self.unseen_masses(span)
            self.backoffs[parents] = np.log(left_below / left)

    def step(self, histories: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The longest n-gram that ends in each word after its history, and the word's cost."""
        found, costs = np.zeros(len(words), np.int32), np.zeros(len(words), np.float32)
        rows = np.arange(len(words), dtype=np.int32)
        while len(rows):
            keys = histories * np.int64(len(self.vocabulary)) + words[rows]
            at = _places(self.keys, keys).clip(max=len(self.keys) - 1)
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
        size = len(self.vocabulary)
        is_state = np.zeros(len(self.keys), bool)
        is_state[0] = True
        for span in self.blocks(1):
            is_state[self.keys[span] // size] = True
        states = np.flatnonzero(is_state)

        # An n-gram that nothing extends backs off at once.
        target, toll = np.cumsum(is_state, dtype=np.int32), np.zeros(len(self.keys), np.float32)
        target -= 1
        for span in self.blocks(1):
            passing = span.start + np.flatnonzero(~is_state[span])
            target[passing] = target[self.shorter[passing]]
            toll[passing] = self.backoffs[passing] + toll[self.shorter[passing]]

        finals = np.full(len(states), np.inf if END in number else 0, np.float32)
        offsets, arcs = (
            np.zeros(len(states) + 1, np.int64),
            np.empty(len(self.keys) + len(states), ARC),
        )
        children = np.append(self.keys.searchsorted(states * size), len(self.keys))
        edges = np.flatnonzero(np.diff(children[:-1] // _ROWS_AT_ONCE, prepend=-1)).tolist()
        for first, last in pairwise([*edges, len(states)]):
            nodes = np.arange(children[first], children[last])
            parents, words = np.divmod(self.keys[nodes], size)
            ending = words == number.get(END, -1)
            finals[target[parents[ending]]] = self.costs[nodes[ending]]
            kept = ~ending & (words != number.get(BEGIN, -1)) & (self.costs[nodes] < np.inf)
            nodes, words, backing = nodes[kept], words[kept], states[max(first, 1) : last]
            lower = self.shorter[backing]
            own = [
                make_arcs(0, 0, self.backoffs[backing] + toll[lower], target[lower]),
                make_arcs(
                    inputs[words], outputs[words], self.costs[nodes] + toll[nodes], target[nodes]
                ),
            ]
            sources = target[np.append(backing, parents[kept])] - first
            block = FlatFst.from_arrays(finals[first:last], sources, np.concatenate(own))
            offsets[first : last + 1] = offsets[first] + block.offsets
            arcs[offsets[first] : offsets[last]] = block.arcs
        begin = self.step(np.zeros(1, np.int32), np.array([number.get(BEGIN, -2)]))[0][0]
        return FlatFst(int(target[begin]), finals, offsets, arcs[: offsets[-1]])


def _places(known: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """As `known.searchsorted(keys)`, which is several times faster for keys in order."""
    places = np.empty(len(keys), np.int32)
    for at in range(0, len(keys), _ROWS_AT_ONCE):
        order = at + keys[at : at + _ROWS_AT_ONCE].argsort()
        places[order] = known.searchsorted(keys[order])
    return places
