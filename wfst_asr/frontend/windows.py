"""Front ends whose network looks both ways, and so hears audio in overlapping windows."""

from abc import abstractmethod
from itertools import pairwise

import numpy as np

from wfst_asr.frontend.front_end import LiveNormaliser, ModelFrontEnd
from wfst_asr.frontend.stages import Chain, Stage


class WindowedFrontEnd(ModelFrontEnd):
    """Its analysis only looks back. `encode` makes features of a window of analysed frames."""

    @property
    @abstractmethod
    def window_frames(self) -> tuple[int, int]:
        """The most frames that a window gives, and those that it also hears on each side."""

    @abstractmethod
    def encode(self, analysed: np.ndarray, start: int, end: int) -> np.ndarray:
        """Returns the features of the frames from `start` to `end`, heard with their neighbours.

        A network may give a few too few at the end of `analysed`, but not none.
        """

    def open(self) -> Stage:
        return Chain([self.open_analysis(), Windows(self, *self.window_frames)])

    def features(self, analysed: np.ndarray) -> np.ndarray:
        size, context = self.window_frames
        count = max(1, -(-(len(analysed) - 2 * context) // size))
        inner = np.linspace(context, len(analysed) - context, count + 1)[1:-1].astype(int)
        parts = pairwise([0, *inner.tolist(), len(analysed)])
        return np.concatenate([self.encode(analysed, start, end) for start, end in parts])


class Windows(LiveNormaliser):
    """Encodes frames as they arrive, once `step` of them have `ahead` more after them.

    In a pause, it encodes all that wait if there are at least `least`.
    """

    def __init__(self, front_end: WindowedFrontEnd, step: int, ahead: int, least: int = 1) -> None:
        self._front_end, self._step, self._ahead, self._least = front_end, step, ahead, least
        self._kept: list[np.ndarray] = []
        self._done = 0

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        analysed, start = np.concatenate([*self._kept, piece]), self._done
        waiting, (size, context) = len(analysed) - start, self._front_end.window_frames
        if last or (self.flushes and waiting >= self._least):
            end = len(analysed)
        else:
            end = start + max(waiting - self._ahead, 0) // self._step * self._step
        parts = pairwise([start, *range(start + size, end, size), end])
        frames = np.concatenate([self._front_end.encode(analysed, *part) for part in parts])
        dropped = end if last else max(end - context, 0)
        self._kept, self._done = [analysed[dropped:]], end - dropped
        return np.concatenate([frames, frames[-1:].repeat(end - start - len(frames), axis=0)])
