"""Audio that lacks the upper part of the band which a model was trained on."""

from dataclasses import dataclass, field, replace

import numpy as np

from wfst_asr.frontend.filter_bank import FilterBankCepstra
from wfst_asr.frontend.stages import Chain, FrameWise, Stage, Windowed

_ROUGHNESS = 0.02  # the variance of a filter's own, beside that of the spectrum's smooth shapes


def spectral_covariance(analysis: FilterBankCepstra) -> np.ndarray:
    """Returns a covariance of log filter outputs for any speech: finer ripples are smaller."""
    order = np.arange(analysis.filters)
    shapes = np.cos(np.pi / analysis.filters * order[:, None] * (order + 0.5))
    shapes /= np.maximum(order[:, None], 0.5)
    return shapes.T @ shapes + _ROUGHNESS * np.eye(analysis.filters)


def band_filling(analysis: FilterBankCepstra, hz: int) -> np.ndarray:
    """Keeps the log outputs of the filters below `hz`, and predicts the others from them."""
    kept = max(1, int((analysis.corners[2:] <= hz).sum()))
    covariance, filling = spectral_covariance(analysis), np.eye(analysis.filters)
    predicted = np.linalg.solve(covariance[:kept, :kept], covariance[:kept, kept:]).T
    filling[kept:] = 0
    filling[kept:, :kept] = predicted + (1 - predicted.sum(axis=1, keepdims=True)) / kept
    return filling


@dataclass(frozen=True)
class NarrowCepstra(Windowed):
    """The cepstra of `wide`, made as if nothing above `hz` could be heard."""

    wide: FilterBankCepstra = field(kw_only=True)
    hz: int = field(kw_only=True)

    @classmethod
    def of(cls, wide: FilterBankCepstra, hz: int) -> "NarrowCepstra":
        return cls(
            wide.sample_rate, wide.frame_step, wide.window_length, size=wide.size, wide=wide, hz=hz
        )

    @property
    def step(self) -> int:
        return replace(self.wide, frame_step=self.frame_step).step

    @property
    def energy_per_db(self) -> float:
        return self.wide.energy_per_db

    def open(self) -> Stage:
        # With a cepstrum for each filter, their log outputs can be had back.
        whole = replace(self.wide, size=self.wide.filters, frame_step=self.frame_step)
        matrix = self.wide.cosines @ band_filling(self.wide, self.hz) @ np.linalg.inv(whole.cosines)
        matrix = matrix.astype(np.float32)
        return Chain([whole.open(), FrameWise(lambda x: np.einsum("ti,oi->to", x, matrix))])
