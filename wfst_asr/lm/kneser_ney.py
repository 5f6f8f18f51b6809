"""N-gram estimation with interpolated, modified Kneser-Ney smoothing (Chen and Goodman).

Counting takes 12 bytes for each word of the text, and the model 20 for each n-gram. The counts
wait in temporary files meanwhile, so that the two are never held together.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from tempfile import SpooledTemporaryFile

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.lm.backoff import NGrams
from wfst_asr.util.files import temporary_space

MAX_ORDER = 20
_AT_ONCE = 1 << 22  # places of the text
_COLUMNS = (np.int64, np.int32, np.int32)  # an n-gram's key, its suffix and its count


def estimate_from_numbers(vocabulary: list[str], text: np.ndarray, order: int) -> NGrams:
    """`text` has sentences end to end, each between word 0 (BEGIN) and word 1 (END)."""
    return estimate(vocabulary, lambda: text, order)


def estimate(
    vocabulary: list[str],
    read: Callable[[], np.ndarray],
    order: int,
    counted: Callable[[int, int], object] = lambda order, ngrams: None,
) -> NGrams:
    """Returns what `estimate_from_numbers` does, but frees the text of `read` early.

    `read` may also fill the vocabulary. `counted` is told the number of n-grams of each order.
    """
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"the order must be from 1 to {MAX_ORDER}")
    with temporary_space(), ExitStack() as stack:
        files = [stack.enter_context(SpooledTemporaryFile(1 << 25)) for _ in _COLUMNS]
        ends = [0] * (order + 1)
        for n, *columns in _counts(read(), len(vocabulary), order):
            for file, column, kind in zip(files, columns, _COLUMNS, strict=True):
                file.write(np.asarray(column, kind).data)
            ends[n:] = [ends[n] + len(columns[0])] * (order + 1 - n)
        keys, shorter, counts = arrays = [np.empty(ends[-1], kind) for kind in _COLUMNS]
        for file, array in zip(files, arrays, strict=True):
            file.seek(0)
            file.readinto(array.data)
    for n, (first, last) in enumerate(pairwise(ends), 1):
        counted(n, last - first)
    costs, backoffs = counts.view(np.float32), np.zeros(ends[-1], np.float32)
    model = NGrams(vocabulary, keys, costs, backoffs, shorter, ends)
    _adjust(model, counts)
    _smooth(model, counts)
    return model


def _counts(
    text: np.ndarray, size: int, order: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yields the n-grams in the order of `NGrams`: their order, keys, suffixes and counts."""
    starts = range(0, len(text), _AT_ONCE)
    counts = sum(np.bincount(text[at : at + _AT_ONCE], minlength=size) for at in starts)
    yield 0, np.array([-1]), np.zeros(1), np.zeros(1)
    yield 1, np.arange(size), np.zeros(size), np.asarray(counts)
    ending, total = text.astype(np.int32) + 1, 1 + size  # the node of the n-gram that ends there
    edges = [1, *_cuts(np.asarray(counts), 1, 0), total]
    for n in range(2, order + 1):
        longer, next_edges, filled = np.zeros_like(ending), [total], 0
        for low, high in pairwise(edges):  # the histories of some millions of places
            parts = ((at, ending[at : at + _AT_ONCE]) for at in starts)
            found = [at + np.flatnonzero((part >= low) & (part < high)) for at, part in parts]
            places = np.concatenate(found)
            places = places[text[places] != 1] + 1
            keys, inverse, counts = np.unique(
                ending[places - 1] * np.int64(size) + text[places], False, True, True
            )
            suffixes = np.empty(len(keys), np.int32)
            suffixes[inverse], longer[places] = ending[places], total + inverse
            yield n, keys, suffixes, counts
            next_edges += _cuts(counts, total, filled)
            total, filled = total + len(keys), filled + len(places)
        ending, edges = longer, [*next_edges, total]


def _cuts(counts: np.ndarray, first: int, before: int) -> list[int]:
    """Returns the nodes at which the running count passes a multiple of `_AT_ONCE`."""
    passed = (before + np.cumsum(counts)) // _AT_ONCE
    return (first + np.flatnonzero(np.diff(passed, prepend=before // _AT_ONCE))).tolist()


def _adjust(model: NGrams, counts: np.ndarray) -> None:
    """Below the top order, an n-gram counts the different words that come before it.

    Those that start with BEGIN, which are the first of their order, have none.
    """
    beginning = 2  # the node after the last of those
    for n in range(1, model.order):
        counts[beginning : model.ends[n]] = 0
        for span in model.blocks(n + 1, n + 1):
            np.add.at(counts, model.shorter[span], np.int32(1))
        beginning = int(model.keys.searchsorted(beginning * len(model.vocabulary)))
    counts[1] = 0  # BEGIN is never predicted


def _smooth(model: NGrams, counts: np.ndarray) -> None:
    """Turns the counts into the model's costs, which have the same memory."""
    size = len(model.vocabulary)
    model.costs[0] = np.log(size - 1)
    for n in range(1, model.order + 1):
        rare = (np.bincount(counts[span].clip(max=5), minlength=6) for span in model.blocks(n, n))
        discounts = _discounts(sum(rare, np.zeros(6)))
        for span in model.blocks(n, n):
            parents, count = model.keys[span] // size, counts[span].astype(float)
            family, discount = parents - parents[0], discounts[counts[span].clip(max=3)]
            totals = np.bincount(family, count)[family]
            left_over = np.bincount(family, discount)[family] / totals
            lower = np.exp(-model.costs[model.shorter[span]].astype(float))
            model.costs[span] = -np.log((count - discount) / totals + left_over * lower)
            model.backoffs[parents] = -np.log(left_over)
    model.costs[1], model.backoffs[0] = np.inf, 0


def _discounts(n: np.ndarray) -> np.ndarray:
    """Returns those for counts of 0, 1, 2 and more, from the number of n-grams with each count.

    Too little text gets fixed ones.
    """
    times = np.arange(1, 4)
    if n[1:5].all():
        discounts = times - (times + 1) * n[1] / (n[1] + 2 * n[2]) * n[2:5] / n[1:4]
        if (discounts > 0).all():
            return np.array([0, *discounts])
    return np.array([0, 0.5, 1, 1.5])
