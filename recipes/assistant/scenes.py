"""Simulated scenes, joined from real recordings of wake words, coffee orders and read books."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recipes.common import corpora
from wfst_asr.audio.audio import read_audio

RATE = 16000
CASES = ("one breath", "a 3 s pause", "talk before", "talk after", "a talker 15 dB down")
NO_WAKE = "no wake word"
_FRAME, _LEVEL, _HISS = 320, 0.1, 3e-4


class Scene(NamedTuple):
    """The order ends `end` seconds into the samples."""

    samples: np.ndarray
    phrase: str
    slots: dict[str, str]
    end: float


def energies(samples: np.ndarray) -> np.ndarray:
    """Returns the root mean square of each 20 ms."""
    return samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME).std(axis=1)


def trimmed(path: Path) -> np.ndarray:
    """Returns a recording at a fixed level, without the silence around its speech."""
    samples = read_audio(path).at_rate(RATE)
    levels = energies(samples)
    loud = np.flatnonzero(levels > max(levels.max() / 18, 3 * np.percentile(levels, 10)))
    first, last = (max(loud[0] - 4, 0), loud[-1] + 6) if len(loud) else (0, len(levels))
    return samples[first * _FRAME : last * _FRAME] * (_LEVEL / levels.max())


def scenes(folder: Path, case: str, half: int, count: int = 20) -> Iterator[Scene]:
    rng = np.random.default_rng(half)
    words, orders = corpora.wakewords(folder)[half::2], corpora.coffee(folder)[half::2]
    books = corpora.librispeech_halves(folder)[half]

    def talk(seconds: float) -> np.ndarray:
        chosen = (books[n].path for n in rng.permutation(len(books))[:8])
        return np.resize(np.concatenate(list(map(trimmed, chosen))), round(seconds * RATE))

    def pause(seconds: float) -> np.ndarray:
        return np.zeros(round(seconds * RATE))

    picks = (rng.permutation(len(items))[:count] for items in (words, orders))
    for word, order in ((words[w], orders[o]) for w, o in zip(*picks, strict=True)):
        parts = [pause(1), *([talk(4), pause(0.2)] if case == "talk before" else [])]
        parts += [] if case == NO_WAKE else [trimmed(word.path)]
        parts += [pause({"one breath": 0, "a 3 s pause": 3}.get(case, 0.3)), trimmed(order.path)]
        end = sum(map(len, parts)) / RATE
        samples = np.concatenate(
            [*parts, pause(0.2), talk(5) if case == "talk after" else pause(4)]
        )
        if case == CASES[-1]:
            samples += talk(len(samples) / RATE) * 10 ** (-15 / 20)
        samples += rng.normal(0, _HISS, len(samples))
        yield Scene(samples.astype(np.float32), word.truth, order.truth, end)
