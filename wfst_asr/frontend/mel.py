"""Mel cepstra, with the variations that CMU Sphinx models were trained on."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.frontend.filter_bank import FilterBankCepstra, mel_corners
from wfst_asr.frontend.stages import Chain, Framer, FrameWise, Stage

_POWER_FLOOR = 1e-4


@dataclass(frozen=True)
class MelCepstra(FilterBankCepstra):
    """Coefficient 0 is the energy: a multiple of the mean log power of the filters."""

    window_length: float = 0.025625
    fft_size: int = 512
    remove_dc: bool = False
    low_hz: float = 133.33334
    high_hz: float = 6855.4976
    round_filters: bool = True
    unit_area: bool = True
    remove_noise: bool = False
    transform: Literal["dct", "htk", "legacy"] = "dct"
    lifter: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.length <= self.fft_size <= 1 << 16 or self.fft_size.bit_count() > 1:
            raise InputError(
                "the front end needs an FFT of 2, 4, 8... points, no shorter than its window"
            )
        if not 0 <= self.low_hz < self.high_hz <= self.sample_rate / 2 + 1:
            raise InputError("the front end's filters must lie below half the sample rate")
        if not 0 < self.size <= self.filters <= self.fft_size:
            raise InputError("the front end needs at least as many filters as cepstra")
        if self.transform not in ("dct", "htk", "legacy"):
            raise InputError(f"unknown transform '{self.transform}'; use dct, htk or legacy")

    @property
    def length(self) -> int:
        return _rounded(self.window_length * self.sample_rate)

    @property
    def step(self) -> int:
        return _rounded(self.frame_step * self.sample_rate)

    def open(self) -> Stage:
        noise = _core.NoiseSuppressor(self.filters) if self.remove_noise else None
        framer = Framer(self.length, self.step, self.preemphasis, pad_last=True)
        return Chain([framer, FrameWise(partial(self._cepstra, noise))])

    @cached_property
    def window(self) -> np.ndarray:
        return np.hamming(self.length).astype(np.float32)

    @cached_property
    def corners(self) -> np.ndarray:
        return mel_corners(self.low_hz, self.high_hz, self.filters)

    @cached_property
    def filter_bank(self) -> np.ndarray:
        corners, bin_width = self.corners, self.sample_rate / self.fft_size
        if self.round_filters:
            corners = np.floor(corners / bin_width + 0.5) * bin_width
        if not np.diff(corners).all():
            raise InputError("the front end's filters are narrower than an FFT bin; use fewer")
        low, centre, high = corners[:-2, None], corners[1:-1, None], corners[2:, None]
        hz = np.arange(self.fft_size // 2 + 1) * bin_width
        bank = np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre)).clip(0)
        bank[:, -1] = 0
        return (bank * 2 / (high - low) if self.unit_area else bank).astype(np.float32)

    @cached_property
    def cosines(self) -> np.ndarray:
        order = np.arange(self.size)[:, None]
        matrix = np.cos(np.pi / self.filters * order * (np.arange(self.filters) + 0.5))
        if self.transform == "legacy":
            matrix[:, 0] /= 2
            matrix /= self.filters
        else:
            matrix *= np.sqrt(2 / self.filters)
            matrix[0] /= np.sqrt(2) if self.transform == "dct" else 1
        if self.lifter:
            matrix *= 1 + self.lifter // 2 * np.sin(order * np.pi / self.lifter)
        return matrix.astype(np.float32)

    @property
    def energy_per_db(self) -> float:
        return float(self.cosines[0].sum() * np.log(10) / 10)

    def _cepstra(self, noise: _core.NoiseSuppressor | None, frames: np.ndarray) -> np.ndarray:
        if self.remove_dc:
            frames = frames - frames.mean(axis=1, keepdims=True)
        powers = self.powers(frames)
        if noise and len(powers):
            noise.apply(powers)
        return np.einsum("tf,cf->tc", np.log(powers + _POWER_FLOOR), self.cosines)


def energy_alone(rate: int, frame_step: float) -> MelCepstra:
    """An analysis to detect speech by, for a front end that has no cepstra."""
    window = max(0.025, frame_step)
    return MelCepstra(
        rate, frame_step, window, size=1, filters=16,
        fft_size=1 << round(window * rate).bit_length(), high_hz=min(6800, 0.45 * rate),
    )  # fmt: skip


def _rounded(samples: float) -> int:
    """Halves go up, as in Sphinx: 10 ms at 22,050 Hz are 221 samples."""
    return int(samples + 0.5 + 1e-6)
