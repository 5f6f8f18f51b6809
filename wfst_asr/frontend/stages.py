"""The stages of a front end, which take their input in pieces of any size."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError

_FRAMES_AT_ONCE = 1024  # keeps them in the processor's cache


class Stage(Protocol):
    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        """The frames, one a row, that are now certain. `last` ends the input and flushes."""


@dataclass(frozen=True)
class Windowed(ABC):
    """An analysis that makes `size` cepstra of each window. Coefficient 0 follows the energy."""

    sample_rate: int = 16000
    frame_step: float = 0.01
    window_length: float = 0.025
    preemphasis: float = 0.97
    size: int = 13

    def __post_init__(self) -> None:
        if not (1000 <= self.sample_rate <= 768_000 and 0 < self.size <= 1 << 16):
            raise InputError("the front end's sample rate or number of cepstra is impossible")
        if not (self.sample_rate / 2000 < self.step <= self.length <= 1 << 16 and self.length > 1):
            raise InputError("the front end needs a frame step of from 1 ms to its window's length")

    @property
    def length(self) -> int:
        return int(self.window_length * self.sample_rate + 1e-6)

    @property
    def step(self) -> int:
        return int(self.frame_step * self.sample_rate + 1e-6)

    @property
    def top_hz(self) -> float:
        """The highest frequency that it reads."""
        return self.sample_rate / 2

    @property
    @abstractmethod
    def energy_per_db(self) -> float:
        """How much coefficient 0 rises when the signal gets one decibel louder."""

    @abstractmethod
    def open(self) -> Stage: ...


class FrameWise:
    """Applies a function to blocks of frames.

    Such functions use einsum, not BLAS, so that a frame's result does not depend on its block.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        if len(piece) <= _FRAMES_AT_ONCE:
            return self._function(piece)
        starts = range(0, len(piece), _FRAMES_AT_ONCE)
        return np.concatenate([self._function(piece[at : at + _FRAMES_AT_ONCE]) for at in starts])


class Chain:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        for stage in self._stages:
            piece = stage.feed(piece, last)
        return piece


class Framer:
    """Pre-emphasised, overlapping frames on the scale of 16-bit samples.

    With `pad_last`, as in CMU Sphinx, what is left at the end makes one more frame.
    """

    def __init__(self, length: int, step: int, preemphasis: float, pad_last: bool) -> None:
        self.native = _core.Framer(length, step, preemphasis, pad_last)
        self._length, self._strides = length, (4 * step, 4)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        count, signal = self.native.feed(piece, last)
        return np.ndarray((count, self._length), np.float32, signal, strides=self._strides)
