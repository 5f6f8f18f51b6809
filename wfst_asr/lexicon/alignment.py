"""Aligning the letters of words with their phones, by expectation maximisation.

Each letter stands for no phone, one or two: a chunk. All words of one length are done at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np

_ROUNDS, _SAMPLE = 8, 12_000


class _Batch:
    """Words with one number of letters. Numbers count from 1; phones are padded with 0."""

    def __init__(self, entries: Sequence[tuple[list[int], list[int]]], base: int) -> None:
        self.letters = np.array([letters for letters, _ in entries])
        self.lengths = np.array([len(phones) for _, phones in entries])
        width = self.lengths.max()
        phones = np.array([[0, 0, *p, *[0] * (width - len(p))] for _, p in entries])
        # For k = 0, 1, 2: the chunk of the k phones before each position.
        self.chunks = [0 * phones[:, 1:], phones[:, 1:], phones[:, :-1] * base + phones[:, 1:]]
        self._base = base

    def pairs(self, at: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yields each k, with the pair of letter `at` and the chunk from position j to j + k."""
        for k, chunks in enumerate(self.chunks):
            yield k, self.letters[:, at, None] * self._base**2 + chunks[:, k:]

    def sweep(self, chances: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """The chance of each [letters read, word, phones read]."""
        table = np.zeros((self.letters.shape[1] + 1, *self.chunks[0].shape))
        table[0, :, 0] = 1
        for at in range(self.letters.shape[1]):
            for k, pairs in self.pairs(at):
                into = table[at + 1, :, k:]
                combine(into, table[at, :, : pairs.shape[1]] * chances[pairs], out=into)
        return table

    def add_counts(self, chances: np.ndarray, counts: np.ndarray) -> None:
        forward, rows = self.sweep(chances, np.add), np.arange(len(self.lengths))
        backward = np.zeros(forward.shape[1:])
        backward[rows, self.lengths] = 1 / forward[-1, rows, self.lengths].clip(1e-300)
        for at in reversed(range(self.letters.shape[1])):
            earlier = np.zeros_like(backward)
            for k, pairs in self.pairs(at):
                onward = chances[pairs] * backward[:, k:]
                earlier[:, : pairs.shape[1]] += onward
                np.add.at(
                    counts, pairs.ravel(), (forward[at, :, : pairs.shape[1]] * onward).ravel()
                )
            backward = earlier

    def best(self, chances: np.ndarray) -> np.ndarray:
        """The pair of each letter of each word that can be aligned."""
        table, rows = self.sweep(chances, np.maximum), np.arange(len(self.lengths))
        aligned, position = np.zeros_like(self.letters), self.lengths.copy()
        for at in reversed(range(self.letters.shape[1])):
            pairs = np.array(
                [self.letters[:, at] * self._base**2 + c[rows, position] for c in self.chunks]
            )
            ways = [
                table[at, rows, position - k] * (position >= k)
                for k in range(min(3, table.shape[2]))
            ]
            steps = np.argmax(ways * chances[pairs[: len(ways)]], axis=0)
            aligned[:, at], position = pairs[steps, rows], position - steps
        return aligned[table[-1, rows, self.lengths] > 0]


def align(
    entries: Sequence[tuple[list[int], list[int]]], letters: int, base: int
) -> list[np.ndarray]:
    """Matrices with a row a word, of (letter * base + first phone) * base + second phone.

    Entries are (letters, phones). Letters are numbered below `letters`, phones below `base`.
    """

    def batches(chosen: Sequence[tuple[list[int], list[int]]]) -> list[_Batch]:
        by_length: dict[int, list[tuple[list[int], list[int]]]] = {}
        for entry in chosen:
            if len(entry[1]) <= 2 * len(entry[0]):
                by_length.setdefault(len(entry[0]), []).append(entry)
        return [_Batch(group, base) for group in by_length.values()]

    prior = np.tile(np.repeat([0.3, 1.0, 0.02], [1, base - 1, base**2 - base]), letters)
    chances, sample = prior, batches(entries[:: 1 + len(entries) // _SAMPLE])
    for _ in range(_ROUNDS):
        counts = 1e-4 * prior  # what the sample lacks stays possible
        for batch in sample:
            batch.add_counts(chances, counts)
        rows = counts.reshape(letters, -1)
        chances = (rows / rows.sum(axis=1, keepdims=True)).ravel()
    return [batch.best(chances) for batch in batches(entries)]
