"""Cepstra of a linear prediction (Atal), which Watson uses for telephone speech."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.stages import Chain, Framer, FrameWise, Stage, Windowed


@dataclass(frozen=True)
class LpcCepstra(Windowed):
    """Coefficient 0 is the log energy; the others are liftered by a raised sine."""

    order: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.order < self.length:
            raise InputError("the order of a linear prediction must be below the window's samples")

    @property
    def energy_per_db(self) -> float:
        return float(np.log(10) / 10)

    def open(self) -> Stage:
        framer = Framer(self.length, self.step, self.preemphasis, pad_last=False)
        return Chain([framer, FrameWise(self._cepstra)])

    def _cepstra(self, frames: np.ndarray) -> np.ndarray:
        x = frames * np.hamming(self.length)
        lags = np.stack(
            [(x[:, n:] * x[:, : self.length - n]).sum(axis=1) for n in range(self.order + 1)], 1
        )
        lags[:, 0] = lags[:, 0] * (1 + 1e-6) + 1e-4  # a trace of white noise keeps it stable
        a = np.pad(predictor(lags), ((0, 0), (1, self.size)))
        cepstra = np.zeros((len(x), self.size))
        for n in range(1, self.size):
            earlier = np.arange(1, n) / n * cepstra[:, 1:n] * a[:, n - 1 : 0 : -1]
            cepstra[:, n] = a[:, n] + earlier.sum(axis=1)
        cepstra *= 1 + (self.size - 1) / 2 * np.sin(np.pi * np.arange(self.size) / self.size)
        cepstra[:, 0] = np.log(lags[:, 0])
        return cepstra.astype(np.float32)


def predictor(lags: np.ndarray) -> np.ndarray:
    """Returns the weights of past samples for each row of autocorrelations (Levinson-Durbin)."""
    weights, error = np.zeros((len(lags), 0)), lags[:, :1]
    for n in range(1, lags.shape[1]):
        explained = (weights * lags[:, n - 1 : 0 : -1]).sum(axis=1, keepdims=True)
        reflection = (lags[:, n, None] - explained) / error
        weights = np.hstack([weights - reflection * weights[:, ::-1], reflection])
        error = error * (1 - reflection**2)
    return weights
