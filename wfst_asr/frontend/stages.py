"""The front-end interface: stages that take their input in pieces of any size."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Stage(Protocol):
    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        """The frames, one a row, that are now certain. `last` ends the input and flushes."""


class FrontEnd(Protocol):
    @property
    def sample_rate(self) -> int:
        """The rate at which it takes samples, which are floats between -1 and 1."""

    @property
    def frame_step(self) -> float:
        """Seconds from one frame to the next."""

    def open(self) -> Stage:
        """Starts an utterance."""


class Chain:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        for stage in self._stages:
            piece = stage.feed(piece, last)
        return piece


class Framer:
    """Pre-emphasised, overlapping frames on the scale of 16-bit samples.

    As in CMU Sphinx, what is left at the end makes one more frame, padded with zeros.
    """

    def __init__(self, length: int, step: int, preemphasis: float) -> None:
        self._length, self._step, self._preemphasis = length, step, preemphasis
        self._previous = np.zeros(1, np.float32)
        self._pending = np.zeros(0, np.float32)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        samples = np.concatenate([self._previous, piece * 32768], dtype=np.float32)
        self._previous = samples[-1:]
        signal = np.concatenate([self._pending, samples[1:] - self._preemphasis * samples[:-1]])
        count = max(0, (len(signal) - self._length) // self._step + 1)
        if last and len(signal) > count * self._step:
            signal = np.pad(signal, (0, self._length))
            count += 1
        self._pending = signal[count * self._step :]
        strides = (self._step * signal.itemsize, signal.itemsize)
        return np.lib.stride_tricks.as_strided(
            signal, (count, self._length), strides, writeable=False
        )
