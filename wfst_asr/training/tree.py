"""Tying context-dependent states with decision trees (Young, Odell and Woodland)."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import parts
from wfst_asr.training.units import UnitLayout
from wfst_asr.util.files import PathLike, read_lines

_LEAST_FRAMES, _LEAST_GAIN = 80.0, 100.0
# Sets of positions in a word: begins it, ends it, is inside it, is all of it.
_POSITION_QUESTIONS = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [1, 0, 0, 0], [0, 0, 0, 1]], bool)


class _Node(NamedTuple):
    root: int  # the context-independent state
    rows: np.ndarray  # of the statistics
    allowed: tuple[np.ndarray, ...]  # the positions, left classes and right classes that lead here


def context_shape(units: UnitLayout) -> tuple[int, int, int, int]:
    """Statistics are kept by [context-independent state, position, left class, right class]."""
    return int(units.first_state[-1]), 4, len(units.classes), len(units.classes)


def read_questions(path: PathLike, classes: list[str]) -> np.ndarray:
    """A set of phones a line, which may begin with a name and a colon."""
    questions = []
    for place, line in read_lines(path):
        phones = line.rpartition(": ")[2].split()
        if unknown := set(phones) - set(classes):
            raise place.error(f"the dictionary has no phone '{min(unknown)}'; remove it")
        questions.append(np.isin(classes, phones))
    return np.vstack([*questions, np.eye(len(classes), dtype=bool)])


def _likelihood(statistics: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of the frames under their own Gaussian, less a constant for each frame."""
    counts, _, variances = parts(statistics)
    return -0.5 * counts[..., 0] * np.log(variances + floor).sum(axis=-1)


def _cluster(statistics: np.ndarray, floor: np.ndarray) -> list[np.ndarray]:
    """Every set that arises as the most similar phones are merged, bottom up."""
    counts = statistics[:, -1:]
    items = list(statistics / np.maximum(counts, 1))  # rare phones count as much as common ones
    members = list(np.eye(len(statistics), dtype=bool))
    found = list(members)
    while len(items) > 2:
        table = np.array(items)
        own = _likelihood(table, floor)
        loss = own[:, None] + own - _likelihood(table[:, None] + table, floor)
        np.fill_diagonal(loss, np.inf)
        a, b = sorted(divmod(int(loss.argmin()), len(items)))
        items[a], members[a] = items[a] + items.pop(b), members[a] | members.pop(b)
        found.append(members[a])
    return found


def automatic_questions(units: UnitLayout, by_root: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Phones are clustered by how they begin, by their middles, and by how they end."""
    first, last = units.first_state[:-1], units.first_state[1:] - 1
    found = []
    for states, classes in (
        (first, units.right_class),
        ((first + last) // 2, units.right_class),
        (last, units.left_class),
    ):
        totals = np.zeros((len(units.classes), by_root.shape[1]))
        np.add.at(totals, classes, by_root[states])
        found += _cluster(totals, floor)
    return np.unique(found, axis=0)


def grow_trees(
    units: UnitLayout,
    keys: np.ndarray,
    statistics: np.ndarray,
    leaves: int,
    questions: np.ndarray | None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Makes the best split of any tree until there are `leaves`, or none is worth making.

    `keys` are flat indices into `context_shape`. Returns each unit's tied states by [position,
    left, right, state], and the statistics of each tied state. A root that is not split stays
    its context-independent state.
    """
    shape = context_shape(units)
    roots, *context = np.unravel_index(keys, shape)
    by_root = np.zeros((shape[0], statistics.shape[1]))
    np.add.at(by_root, roots, statistics)
    floor = 0.01 * parts(by_root.sum(axis=0))[2] + 1e-8
    phone_sets = automatic_questions(units, by_root, floor) if questions is None else questions
    asked = (_POSITION_QUESTIONS, phone_sets, phone_sets)

    nodes: dict[int, _Node] = {}
    queue: list[tuple[float, int, int, int]] = []
    numbers = itertools.count()

    def add(node: _Node) -> None:
        nodes[number := next(numbers)] = node
        own = statistics[node.rows]
        whole = own.sum(axis=0)
        for side, sets in enumerate(asked):
            yes = sets[:, context[side][node.rows]] @ own
            gains = (
                _likelihood(yes, floor)
                + _likelihood(whole - yes, floor)
                - _likelihood(whole, floor)
            )
            gains[np.minimum(yes[:, -1], whole[-1] - yes[:, -1]) < _LEAST_FRAMES] = 0
            if gains.max() > _LEAST_GAIN:
                heapq.heappush(queue, (-gains.max(), number, side, int(gains.argmax())))

    for root in range(units.first_state[1], shape[0]):  # silence has no context
        add(_Node(root, np.flatnonzero(roots == root), tuple(np.ones(n, bool) for n in shape[1:])))
    while queue and len(nodes) < leaves:
        _, number, side, question = heapq.heappop(queue)
        if node := nodes.pop(number, None):
            for answer in (asked[side][question], ~asked[side][question]):
                allowed = tuple(a & answer if n == side else a for n, a in enumerate(node.allowed))
                add(_Node(node.root, node.rows[answer[context[side][node.rows]]], allowed))

    tied = np.broadcast_to(np.arange(shape[0])[:, None, None, None], shape).copy()
    split = sorted(
        (n for n in nodes.values() if not all(map(np.all, n.allowed))), key=lambda n: n.root
    )
    for state, node in enumerate(split, shape[0]):
        tied[node.root][np.ix_(*node.allowed)] = state
    tables = [np.moveaxis(part, 0, -1) for part in np.split(tied, units.first_state[1:-1])]
    for unit, table in enumerate(tables):  # a side that is not heard counts as silence
        deaf_left, deaf_right = ~units.hears_left[:, unit], ~units.hears_right[:, unit]
        table[deaf_left] = table[deaf_left, :1]
        table[deaf_right] = table[deaf_right, :, :1]
    return tables, np.vstack([by_root, *(statistics[node.rows].sum(axis=0) for node in split)])
