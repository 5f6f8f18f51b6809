"""Watson's live normalisation: leaky means, and a look-ahead that collapses."""

import numpy as np

from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.normalise import corrected, speech_shares
from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB, MARGIN_FRAMES

_ENOUGH_FRAMES = 100  # of speech, for a mean that is worth using
_MOST_HELD = 200
_MEMORY_FRAMES = 1000.0  # the leak's time constant
_PAUSE_FRAMES = 100.0  # that of a pause, after which someone else may speak


class LiveMeans:
    """Normalises one utterance after another.

    A mean is the weighted sum of the past over its weight, so a new frame's coefficient starts
    near 1 and falls to the leak. Frames are held back until enough speech is behind the mean.
    """

    def __init__(self, front_end: CepstralFrontEnd) -> None:
        self._front_end, size = front_end, front_end.cepstra.size
        self._past = np.zeros((2, size + 1))  # for speech and silence: sums, then their weight
        self._frames = np.zeros((0, size), np.float32)
        self._released = 0
        self.hurry = False  # set in a pause, when there is no more speech to wait for

    def pause(self, frames: int) -> None:
        self._past *= np.exp(-frames / _PAUSE_FRAMES)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        """`last` ends the utterance."""
        front_end, frames = self._front_end, np.concatenate([self._frames, piece])
        if front_end.normalisation == "none" or not len(frames):
            return piece
        per_db = front_end.cepstra.energy_per_db
        shares = speech_shares(frames, per_db)
        if front_end.normalisation == "mean":
            shares = np.stack([frames[:, 0] / per_db > DIGITAL_SILENCE_DB, np.zeros(len(frames))])
        leak = np.exp(np.arange(-len(frames), 0) / _MEMORY_FRAMES)
        weights, sums = shares * leak, self._past * leak[0]
        sums[:, :-1] += weights @ frames
        sums[:, -1] += weights.sum(axis=1)

        flush = last or self.hurry
        ready = len(frames) if flush else max(len(frames) - MARGIN_FRAMES, self._released)
        if not flush and sums[0, -1] < _ENOUGH_FRAMES and ready - self._released < _MOST_HELD:
            ready = self._released
        chosen = slice(self._released, ready)
        speech, silence = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-9)
        if front_end.normalisation == "mean":
            result = (frames[chosen] - speech).astype(np.float32)
        else:
            speech = front_end.means.with_channel(speech, sums[0, -1])
            result = corrected(frames[chosen], shares[:, chosen], speech, silence, front_end.means)
        self._frames, self._released = (frames[:0], 0) if last else (frames, ready)
        if last:
            self._past = sums
        return result
