"""N-gram estimation with interpolated, modified Kneser-Ney smoothing (Chen and Goodman)."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.lm.backoff import BEGIN, END, NGrams

MAX_ORDER = 20


def estimate(sentences: Iterable[Sequence[str]], order: int) -> NGrams:
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"the order must be from 1 to {MAX_ORDER}")
    numbers = {BEGIN: 0, END: 1}
    text: list[int] = []
    for sentence in sentences:
        words = [numbers.setdefault(w, len(numbers)) for w in sentence if w not in (BEGIN, END)]
        text += [0, *words, 1] if words else []
    if not text:
        raise InputError("there are no words to learn from; give one sentence a line")
    return estimate_from_numbers(list(numbers), np.array(text), order)


def estimate_from_numbers(vocabulary: list[str], text: np.ndarray, order: int) -> NGrams:
    """`text` has sentences end to end, each between word 0 (BEGIN) and word 1 (END)."""
    size = len(vocabulary)
    keys, shorter, ends = [np.array([-1])], [np.zeros(1, np.int32)], [1]
    counts: list[np.ndarray] = [np.zeros(1)]
    begins = [np.zeros(1, bool)]  # whether each n-gram starts with BEGIN
    node = np.zeros(len(text), np.int64)  # of the n-gram that ends at each position
    at = np.arange(len(text))
    for n in range(order):
        if n:
            at = at[text[at] != 1] + 1
        level, first, inverse, count = np.unique(
            node[at - 1] * size + text[at],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        keys.append(level)
        counts.append(count)
        shorter.append(node[at[first]].astype(np.int32))
        begins.append(text[at[first] - n] == 0)
        node[at] = ends[-1] + inverse
        ends.append(ends[-1] + len(level))

    all_keys, suffix = np.concatenate(keys), np.concatenate(shorter)
    # Below the top order, an n-gram counts the different words that come before it.
    raw = np.concatenate(begins) | (np.arange(ends[-1]) >= ends[-2])
    adjusted = np.where(raw, np.concatenate(counts), np.bincount(suffix, minlength=ends[-1]))
    adjusted[1] = 0  # BEGIN is never predicted

    probability, left_over = np.full(ends[-1], 1 / (ends[1] - 2)), np.ones(ends[-1])
    for first_node, last_node in pairwise(ends):
        span = slice(first_node, last_node)
        parents, count = all_keys[span] // size, adjusted[span]
        discount = _discounts(count)[count.clip(max=3).astype(int)]
        totals = np.bincount(parents, count)
        left_over[parents] = np.bincount(parents, discount)[parents] / totals[parents]
        own = (count - discount) / totals[parents]
        probability[span] = own + left_over[parents] * probability[suffix[span]]
    costs, backoffs = (-np.log(p).astype(np.float32) for p in (probability, left_over))
    costs[1], backoffs[0] = np.inf, 0
    return NGrams(vocabulary, all_keys, costs, backoffs, suffix, ends)


def _discounts(counts: np.ndarray) -> np.ndarray:
    """For counts of 0, 1, 2 and more. Too little text gets fixed ones."""
    n = np.array([np.count_nonzero(counts == times) for times in range(5)], float)
    times = np.arange(1, 4)
    if n[1:].all():
        discounts = times - (times + 1) * n[1] / (n[1] + 2 * n[2]) * n[2:] / n[1:4]
        if (discounts > 0).all():
            return np.array([0, *discounts])
    return np.array([0, 0.5, 1, 1.5])
