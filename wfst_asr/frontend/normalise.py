"""Cepstral mean normalisation over an utterance."""

from collections.abc import Callable

import numpy as np

from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB, speech_probability

# Silence is moved this share of the way to its own training mean, and otherwise as speech is.
# Moving it all the way puts steps into the deltas at the edges of words.
_SILENCE_SHARE = 0.5


class WholeUtterance:
    """A stage that waits for the end of the utterance and then transforms all of it."""

    def __init__(self, transform: Callable[[np.ndarray], np.ndarray]) -> None:
        self._transform = transform
        self._pieces: list[np.ndarray] = []

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        self._pieces.append(piece)
        cepstra = np.concatenate(self._pieces) if last else piece[:0]
        return self._transform(cepstra).astype(np.float32) if len(cepstra) else cepstra


def subtract_mean(cepstra: np.ndarray, energy_per_db: float) -> np.ndarray:
    heard = cepstra[:, 0] / energy_per_db > DIGITAL_SILENCE_DB
    return cepstra - (cepstra[heard] if heard.any() else cepstra).mean(axis=0)


def subtract_two_means(
    cepstra: np.ndarray, energy_per_db: float, speech_mean: np.ndarray, silence_mean: np.ndarray
) -> np.ndarray:
    """Moves speech and silence to their means in the training data (Watson, Whisper).

    So the amount of silence in a recording has no effect on its speech. Digital silence, which
    no model has seen, becomes the model's average silence.
    """
    energy = cepstra[:, 0] / energy_per_db
    heard = (energy > DIGITAL_SILENCE_DB)[:, None]
    speech = speech_probability(energy)[:, None]

    def mean(weights: np.ndarray) -> np.ndarray:
        return (weights * cepstra).sum(axis=0, dtype=np.float64) / max(weights.sum(), 1e-9)

    for_speech = mean(speech * heard) - speech_mean
    for_silence = mean((1 - speech) * heard) - silence_mean
    for_silence = _SILENCE_SHARE * for_silence + (1 - _SILENCE_SHARE) * for_speech
    return np.where(heard, cepstra - speech * for_speech - (1 - speech) * for_silence, silence_mean)
