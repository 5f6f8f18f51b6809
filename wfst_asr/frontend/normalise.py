"""Cepstral mean normalisation over an utterance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB, above_noise, speech_probability

# Silence is moved this share of the way to its own training mean, and otherwise as speech is.
# Moving it all the way puts steps into the deltas at the edges of words.
_SILENCE_SHARE = 0.5
BY_FRAME = "two-means-by-frame"


@dataclass(frozen=True)
class Means:
    """What a model knows of its training data's cepstra.

    Attributes:
        speech, silence: their means after normalisation.
        channel: the usual mean of speech before it, if that is known.
        channel_frames: how many frames of evidence `channel` counts for. The mean of one word
            tells more about the word than about the channel.
    """

    speech: tuple[float, ...] = ()
    silence: tuple[float, ...] = ()
    channel: tuple[float, ...] = ()
    channel_frames: float = 0.0

    def with_channel(self, speech: np.ndarray, frames: float) -> np.ndarray:
        """A measured mean, drawn towards `channel`. Not its energy: any gain is as likely."""
        if not self.channel:
            return speech
        trust = frames / (frames + self.channel_frames + 1e-9)
        return np.append(speech[0], trust * speech[1:] + (1 - trust) * np.array(self.channel[1:]))


class WholeUtterance:
    """A stage that waits for the end of the utterance and then transforms all of it."""

    def __init__(self, transform: Callable[[np.ndarray], np.ndarray]) -> None:
        self._transform = transform
        self._pieces: list[np.ndarray] = []

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        self._pieces.append(piece)
        cepstra = np.concatenate(self._pieces) if last else piece[:0]
        return self._transform(cepstra)


def subtract_mean(cepstra: np.ndarray, energy_per_db: float) -> np.ndarray:
    heard = cepstra[:, 0] / energy_per_db > DIGITAL_SILENCE_DB
    return cepstra - (cepstra[heard] if heard.any() else cepstra).mean(axis=0)


def speech_shares(cepstra: np.ndarray, energy_per_db: float, by_frame: bool = False) -> np.ndarray:
    """How much each frame counts as speech and as silence. Digital silence counts as neither."""
    energy = cepstra[:, 0] / energy_per_db
    chance = above_noise(energy) if by_frame else speech_probability(energy)
    return np.array([chance, 1 - chance]) * (energy > DIGITAL_SILENCE_DB)


def utterance_means(
    cepstra: np.ndarray, energy_per_db: float, by_frame: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `speech_shares`, and the means of speech and of silence."""
    shares = speech_shares(cepstra, energy_per_db, by_frame)
    totals = shares.astype(float) @ cepstra
    speech, silence = totals / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
    return shares, speech, silence


def subtract_two_means(
    cepstra: np.ndarray, energy_per_db: float, means: Means, by_frame: bool = False
) -> np.ndarray:
    """Moves speech and silence to their means in the training data (Watson, Whisper).

    So the amount of silence in a recording has no effect on its speech. `by_frame`, as in
    Whisper, the weak frames within words count as noise too, and are moved all the way. That
    restores the range which noise takes from speech, if the model was trained so.
    """
    shares, speech, silence = utterance_means(cepstra, energy_per_db, by_frame)
    speech = means.with_channel(speech, shares[0].sum())
    return corrected(cepstra, shares, speech, silence, means, by_frame)


def corrected(
    cepstra: np.ndarray,
    shares: np.ndarray,
    speech: np.ndarray,
    silence: np.ndarray,
    means: Means,
    by_frame: bool,
) -> np.ndarray:
    """Digital silence, which no model has seen, becomes the model's average silence."""
    for_speech, share = speech - means.speech, 1.0 if by_frame else _SILENCE_SHARE
    for_silence = share * (silence - means.silence) + (1 - share) * for_speech
    moved = cepstra - shares.T.astype(np.float32) @ np.array([for_speech, for_silence], np.float32)
    moved[~shares.any(axis=0)] = means.silence
    return moved
