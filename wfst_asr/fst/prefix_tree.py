"""The tree in which sequences of labels share their beginnings: the shape of lists and of L."""

from array import array
from collections.abc import Iterator

import numpy as np

from wfst_asr import _core

NODE = np.dtype([("parent", "<i4"), ("label", "<i4"), ("below", "<i4")])


class Sequences:
    """Sequences of labels, end to end in one array, since there may be very many."""

    def __init__(self) -> None:
        self._labels, self._ends = array("i"), array("q")

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, number: int) -> list[int]:
        return self._labels[self._ends[number - 1] if number else 0 : self._ends[number]].tolist()

    def __iter__(self) -> Iterator[list[int]]:
        return map(self.__getitem__, range(len(self)))

    def append(self, labels: list[int]) -> None:
        self._labels.fromlist(labels)
        self._ends.append(len(self._labels))

    def tree(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the tree's nodes, the root first, and the node at which each sequence ends.

        `below` counts the distinct sequences that end at a node or further on.
        """
        nodes, last = _core.prefix_tree(np.asarray(self._labels), np.asarray(self._ends))
        return np.frombuffer(nodes, NODE), np.frombuffer(last, np.int32)
