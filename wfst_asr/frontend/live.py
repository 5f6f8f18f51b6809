"""Watson's live normalisation: leaky means, and a look-ahead that collapses."""

from collections.abc import Callable

import numpy as np

from wfst_asr.frontend.front_end import LiveNormaliser
from wfst_asr.frontend.normalise import BY_FRAME, Means, corrected, speech_shares
from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB, MARGIN_FRAMES
from wfst_asr.frontend.stages import Stage, Windowed

_ENOUGH_SECONDS = 1.0  # of speech, for a mean that is worth using
_MOST_SECONDS_HELD = 2.0
_MEMORY_SECONDS = 10.0  # the leak's time constant
_PAUSE_SECONDS = 1.0  # that of a pause, after which someone else may speak


class LiveMeans(LiveNormaliser):
    """Normalises one utterance after another.

    A mean is the weighted sum of the past over its weight, so a new frame's coefficient starts
    near 1 and falls to the leak. Frames are held back until enough speech is behind the mean.
    """

    def __init__(
        self, analysis: Windowed, normalisation: str, means: Means, then: Callable[[], Stage]
    ) -> None:
        """`then` opens what follows the normalisation, for each utterance."""
        self._analysis, self._normalisation, self._means = analysis, normalisation, means
        self._open_next, self._next = then, then()
        self._past = np.zeros((2, analysis.size + 1))  # for speech and silence: sums, then weight
        self._frames = np.zeros((0, analysis.size), np.float32)
        self._released = 0

    def pause(self, frames: int) -> None:
        self._past *= np.exp(-frames * self._analysis.frame_step / _PAUSE_SECONDS)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        features = self._next.feed(self._normalised(piece, last), last)
        if last:
            self._next = self._open_next()
        return features

    def _normalised(self, piece: np.ndarray, last: bool) -> np.ndarray:
        frames = np.concatenate([self._frames, piece])
        if self._normalisation == "none" or not len(frames):
            return piece
        per_db, step = self._analysis.energy_per_db, self._analysis.frame_step
        by_frame = self._normalisation == BY_FRAME
        shares = speech_shares(frames, per_db, by_frame)
        if self._normalisation == "mean":
            shares = np.stack([frames[:, 0] / per_db > DIGITAL_SILENCE_DB, np.zeros(len(frames))])
        leak = np.exp(np.arange(-len(frames), 0) * step / _MEMORY_SECONDS)
        weights, sums = shares * leak, self._past * leak[0]
        sums[:, :-1] += weights @ frames
        sums[:, -1] += weights.sum(axis=1)

        flush = last or self.flushes
        ready = len(frames) if flush else max(len(frames) - MARGIN_FRAMES, self._released)
        may_wait = ready - self._released < _MOST_SECONDS_HELD / step
        if not flush and may_wait and sums[0, -1] < _ENOUGH_SECONDS / step:
            ready = self._released
        chosen = slice(self._released, ready)
        speech, silence = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-9)
        if self._normalisation == "mean":
            result = (frames[chosen] - speech).astype(np.float32)
        else:
            speech = self._means.with_channel(speech, sums[0, -1])
            result = corrected(
                frames[chosen], shares[:, chosen], speech, silence, self._means, by_frame
            )
        self._frames, self._released = (frames[:0], 0) if last else (frames, ready)
        if last:
            self._past = sums
        return result
