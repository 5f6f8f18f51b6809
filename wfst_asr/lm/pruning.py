"""Pruning an n-gram model by relative entropy (Stolcke, 1998)."""

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.lm.backoff import BEGIN, END, NGrams


def pruned(model: NGrams, limit: float) -> NGrams:
    """Returns the model without the n-grams that it needs least. Unigrams all stay.

    A `limit` below 1 is the share by which dropping one n-gram may raise the perplexity. From 1
    on, it is the number of n-grams to keep.
    """
    if not (isinstance(limit, int | float) and limit >= 0):
        raise InputError("prune takes a threshold such as 1e-8, or a number of n-grams")
    if 1 <= limit < model.ends[1] - 1:
        raise InputError(
            f"the model has {model.ends[1] - 1:,} words, which pruning keeps; allow more n-grams "
            "than that, or give a smaller vocabulary"
        )
    if limit >= model.ends[-1] - 1:
        return model
    worths = _worths(model)
    if limit < 1:
        kept = worths >= np.log1p(limit)
    else:
        kept = worths > np.partition(worths, -int(limit) - 2)[-int(limit) - 2]
    del worths
    numbers, size = np.cumsum(kept, dtype=np.int32), len(model.vocabulary)
    numbers -= 1
    parents, words = np.divmod(model.keys[kept], size)
    keys = numbers[parents] * np.int64(size) + words
    keys[0] = -1
    ends = list(dict.fromkeys(int(numbers[end - 1]) + 1 for end in model.ends))
    backoffs, shorter = np.zeros(len(keys), np.float32), numbers[model.shorter[kept]]
    small = NGrams(model.vocabulary, keys, model.costs[kept], backoffs, shorter, ends)
    small.normalise()
    return small


def _worths(model: NGrams) -> np.ndarray:
    """Returns the relative entropy that dropping each n-gram alone would cause.

    An n-gram is worth as much as any longer one that begins or ends with it.
    """
    words, size = model.keys[1 : model.ends[1]], len(model.vocabulary)
    history_costs = np.zeros(model.ends[-2] + len(words), np.float32)
    history_costs[1 : model.ends[1]] = model.costs[1 : model.ends[1]]
    if {BEGIN, END} <= set(model.vocabulary):  # as many sentences begin as end
        begin, end = (1 + words.searchsorted(model.vocabulary.index(w)) for w in (BEGIN, END))
        history_costs[begin] = history_costs[end]
    worths = np.full(model.ends[-1], np.inf, np.float32)
    for span in model.blocks(2):
        parents, lower, left, left_below = model.unseen_masses(span)
        costs = model.costs[span].astype(float).clip(max=200)
        if span.start < model.ends[-2]:
            history_costs[span] = history_costs[parents] + costs
        own = np.exp(-costs)
        weight = np.log((left + own) / (left_below + lower))  # of backing off, without it
        change = own * (np.log(lower.clip(1e-90)) + weight + costs)
        change += left * (weight - np.log(left / left_below))
        worths[span] = -np.exp(-history_costs[parents].astype(float)) * change
    for span in reversed(list(model.blocks(2))):
        for others in (model.keys[span] // size, model.shorter[span]):
            np.maximum.at(worths, others, worths[span].copy())
    return worths
