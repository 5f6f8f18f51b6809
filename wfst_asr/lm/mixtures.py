"""Several n-gram models as one, and the costs of a text under them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.lm.backoff import NGrams, Table

_ROUNDS, _SETTLED = 200, 1e-5


def mixed(models: Sequence[NGrams], weights: Sequence[float]) -> NGrams:
    """Returns one back-off model with the n-grams of all, as SRILM's `-mix-lm` does.

    Each of those has the weighted sum of its probabilities. Others back off. A model gives no
    probability to a word that it lacks.
    """
    if len(models) == 1:
        return models[0]
    numbers: dict[str, int] = {}
    own = [np.array([numbers.setdefault(w, len(numbers)) for w in m.vocabulary]) for m in models]
    tables = []
    for order in range(1, max(model.order for model in models) + 1):
        parts = [
            its[model.words_of(span)].astype(np.int32)
            for model, its in zip(models, own, strict=True)
            for span in model.blocks(order, order)
        ]
        rows = np.concatenate([np.zeros((0, order), np.int32), *parts])
        tables.append(Table(rows, *np.zeros((2, len(rows)), np.float32)))
    whole = NGrams.from_tables(list(numbers), tables)
    sums = np.zeros(len(whole.keys))
    for model, its, weight in zip(models, own, weights, strict=True):
        theirs, states = np.full(len(numbers), -1), np.zeros(len(whole.keys), np.int32)
        theirs[its] = np.arange(len(its))
        for span in whole.blocks(1):
            parents, words = np.divmod(whole.keys[span], len(numbers))
            known = np.flatnonzero(theirs[words] >= 0)
            reached, costs = model.step(states[parents[known]], theirs[words[known]])
            states[span.start + known] = reached
            sums[span.start + known] += weight * np.exp(-costs.astype(float))
    with np.errstate(divide="ignore"):
        whole = replace(whole, costs=-np.log(sums).astype(np.float32))
    whole.normalise()
    return whole


def text_costs(model: NGrams, text: np.ndarray, begins: np.ndarray) -> np.ndarray:
    """Returns the cost of each word of a text, given as the model's numbers or -1 for unknown.

    `begins` is true at the first place of each sentence.
    """
    known, costs = np.flatnonzero(text >= 0), np.full(len(text), np.inf, np.float32)
    states = np.zeros(len(text), np.int32)
    for _ in range(model.order):  # each round lets the histories grow by a word
        histories = np.where(begins, 0, np.roll(states, 1))
        states[known], costs[known] = model.step(histories[known], text[known])
    return costs


def fitted_weights(costs: np.ndarray) -> np.ndarray:
    """Returns the weights under which a text is likeliest, from its `[models, words]` costs."""
    chances = np.exp(-costs[:, np.isfinite(costs).any(axis=0)].astype(float))
    weights = np.full(len(costs), 1 / len(costs))
    for _ in range(_ROUNDS):
        shares = weights[:, None] * chances
        before, weights = weights, (shares / shares.sum(axis=0)).mean(axis=1)
        if abs(weights - before).max() < _SETTLED:
            break
    return weights
