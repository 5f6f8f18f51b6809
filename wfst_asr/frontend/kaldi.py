"""Mel cepstra as Kaldi's compute-mfcc-feats makes them, without its dither."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.filter_bank import FilterBankCepstra, mel_corners
from wfst_asr.frontend.stages import Chain, Framer, FrameWise, Stage

_FLOOR = np.finfo(np.float32).eps


@dataclass(frozen=True)
class KaldiCepstra(FilterBankCepstra):
    """`high_hz` counts down from half the sample rate unless it is positive.

    With `use_energy`, coefficient 0 is the log energy of the frame before its window.
    """

    filters: int = 23
    low_hz: float = 20.0
    high_hz: float = 0.0
    lifter: float = 22.0
    use_energy: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (
            0 <= self.low_hz < self._top <= self.sample_rate / 2
            and self.size <= self.filters <= self.length
        ):
            raise InputError("the front end needs a filter for each cepstrum, below half the rate")

    @property
    def _top(self) -> float:
        return self.high_hz if self.high_hz > 0 else self.sample_rate / 2 + self.high_hz

    @property
    def energy_per_db(self) -> float:
        return float(np.log(10) / 10 * (1 if self.use_energy else np.sqrt(self.filters)))

    def open(self) -> Stage:
        framer = Framer(self.length, self.step, preemphasis=0, pad_last=False)
        return Chain([framer, FrameWise(self._cepstra)])

    @cached_property
    def corners(self) -> np.ndarray:
        return mel_corners(self.low_hz, self._top, self.filters)

    @cached_property
    def cosines(self) -> np.ndarray:
        order = np.arange(self.size)[:, None]
        cosines = np.cos(np.pi / self.filters * order * (np.arange(self.filters) + 0.5))
        cosines *= np.sqrt(np.where(order, 2, 1) / self.filters)
        if self.lifter:
            cosines *= 1 + self.lifter / 2 * np.sin(np.pi * order / self.lifter)
        return cosines.astype(np.float32)

    @cached_property
    def window(self) -> np.ndarray:
        """Povey's."""
        return (np.hanning(self.length) ** 0.85).astype(np.float32)

    @cached_property
    def filter_bank(self) -> np.ndarray:
        """Triangles in Mel, not in hertz."""
        bins = 1 << (self.length - 1).bit_length()
        mels = np.log1p(np.arange(bins // 2 + 1) * self.sample_rate / bins / 700)
        corners = np.log1p(self.corners / 700)
        bank = (1 - abs(mels - corners[1:-1, None]) / (corners[1] - corners[0])).clip(0)
        return bank.astype(np.float32)

    def _cepstra(self, frames: np.ndarray) -> np.ndarray:
        frames = frames - frames.mean(axis=1, keepdims=True)
        emphasised = frames - self.preemphasis * np.hstack([frames[:, :1], frames[:, :-1]])
        powers = self.powers(emphasised)
        cepstra = np.einsum("tf,cf->tc", np.log(np.maximum(powers, _FLOOR)), self.cosines)
        if self.use_energy:
            cepstra[:, 0] = np.log(np.maximum(np.square(frames).sum(axis=1), _FLOOR))
        return cepstra
