"""Pairing the words of a hypothesis with those of its reference, as NIST's sclite does."""

from collections.abc import Sequence

import numpy as np

Pair = tuple[str | None, str | None]  # None where a word was inserted or deleted
SUBSTITUTION, GAP = 4, 3
_PAIRED, _INSERTED, _DELETED = range(3)  # in the order in which sclite breaks ties
_MOST_CELLS = 1 << 26


def align_words(said: Sequence[str], found: Sequence[str]) -> list[Pair]:
    if list(said) == list(found):
        return list(zip(said, found, strict=True))
    if len(said) * len(found) > _MOST_CELLS:  # hours on one line: cut at a run of right words
        from rapidfuzz.distance import Levenshtein

        runs = Levenshtein.editops(said, found).as_matching_blocks()
        middle = [run for run in runs if len(said) < 4 * run.a < 3 * len(said)]
        run = max(middle, key=lambda run: run.size, default=None)
        a, b = (run.a, run.b) if run else (len(said) // 2, len(found) // 2)
        return align_words(said[:a], found[:b]) + align_words(said[a:], found[b:])

    numbers = {word: number for number, word in enumerate(found)}
    row, gaps = np.array([numbers[word] for word in found]), GAP * np.arange(len(found) + 1)
    moves, costs = np.full((len(said) + 1, len(found) + 1), _INSERTED, np.int8), gaps
    for i, word in enumerate(said, 1):
        paired = np.append(
            costs[0] + GAP + 1, costs[:-1] + SUBSTITUTION * (row != numbers.get(word, -1))
        )
        costs = np.minimum.accumulate(np.minimum(paired, costs + GAP) - gaps) + gaps
        inserted = np.append(False, costs[1:] == costs[:-1] + GAP)
        moves[i] = np.where(costs == paired, _PAIRED, np.where(inserted, _INSERTED, _DELETED))
    pairs: list[Pair] = []
    i, j = len(said), len(found)
    while i or j:
        from_said, from_found = int(moves[i, j] != _INSERTED), int(moves[i, j] != _DELETED)
        i, j = i - from_said, j - from_found
        pairs.append((said[i] if from_said else None, found[j] if from_found else None))
    return pairs[::-1]
