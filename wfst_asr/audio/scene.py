"""How loud the user is, and whether someone else is talking in the background."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wfst_asr.audio.recent import RecentAudio

FARTHER_DB = 9.0  # what is so much quieter than the user is someone else
_MASKING_DB = (-32.0, -14.0)  # the least and the most noise to add, against the user's level


class Scene(NamedTuple):
    """The level of the user's voice, and of the noise to add if any, in decibels.

    A model writes down a faint talker's words, but is at ease in steady noise. So noise as loud as
    that talker is added, which hides the talker and hardly touches the user.
    """

    user: float
    mask: float | None = None

    @classmethod
    def around(cls, audio: RecentAudio, start: float, end: float) -> "Scene":
        """Returns the scene in which the user speaks from `start` to `end`."""
        user = float(audio.levels(start, end).max())
        before = audio.levels(start - 3, start - 0.2)
        floor, others = np.percentile(before, [10, 85])
        is_talk = others > floor + 6 and _MASKING_DB[0] < others - user < -FARTHER_DB
        return cls(user, min(others + 2, user + _MASKING_DB[1]) if is_talk else None)

    def samples(
        self, audio: RecentAudio, start: float, end: float = np.inf
    ) -> tuple[np.ndarray, float]:
        """Returns what `audio.between` does, with the noise added."""
        samples, start = audio.between(start, end)
        if self.mask is not None:
            places = round(start * audio.rate) + np.arange(len(samples))
            noise = _noise(audio.rate).take(places, mode="wrap")
            samples = samples + noise * np.float32(10 ** (self.mask / 20))
        return samples, start


@lru_cache(4)
def _noise(rate: int) -> np.ndarray:
    """Returns some seconds of noise at 0 dB, whose spectrum is roughly that of speech."""
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=4 * rate))
    noise = np.fft.irfft(spectrum / np.hypot(1, np.fft.rfftfreq(4 * rate, 1 / rate) / 500))
    return (noise / noise.std()).astype(np.float32)
