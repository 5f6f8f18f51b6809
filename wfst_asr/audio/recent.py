"""The last seconds of a stream, so that they can be heard again."""

from collections import deque

import numpy as np

_LEVEL_SECONDS = 0.1


class RecentAudio:
    """Keeps about so many `seconds`. Times count from the start of the stream."""

    def __init__(self, rate: int, seconds: float) -> None:
        self.rate, self.seconds = rate, seconds
        self._pieces: deque[np.ndarray] = deque()
        self._first = self._end = 0

    @property
    def now(self) -> float:
        return self._end / self.rate

    def add(self, samples: np.ndarray) -> None:
        self._pieces.append(samples.copy())
        self._end += len(samples)
        while self._end - self._first - len(self._pieces[0]) > self.seconds * self.rate:
            self._first += len(self._pieces.popleft())

    def between(self, start: float, end: float = np.inf) -> tuple[np.ndarray, float]:
        """Returns what it has of that stretch, and when that begins."""
        first = min(max(round(start * self.rate), self._first), self._end)
        pieces, at = [np.zeros(0, np.float32)], self._end
        for piece in reversed(self._pieces):
            if at <= first:
                break
            pieces.append(piece)
            at -= len(piece)
        stop = max(round(min(end, self.now) * self.rate), first)
        return np.concatenate(pieces[::-1])[first - at : stop - at], first / self.rate

    def levels(self, start: float, end: float) -> np.ndarray:
        """Returns the level in decibels of each tenth of a second, and at least one."""
        samples, size = self.between(start, end)[0], round(_LEVEL_SECONDS * self.rate)
        blocks = samples[: len(samples) // size * size].reshape(-1, size)
        return 10 * np.log10(blocks.var(axis=1) + 1e-12) if len(blocks) else np.array([-120.0])
