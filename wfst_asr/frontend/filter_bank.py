"""What Mel cepstra of any school have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wfst_asr import _core
from wfst_asr.frontend.stages import Windowed


@dataclass(frozen=True)
class FilterBankCepstra(Windowed):
    """Cepstra that are linear in the log outputs of triangular filters."""

    filters: int = 40

    @property
    @abstractmethod
    def corners(self) -> np.ndarray:
        """In hertz: filter `n` rises from corner `n` to the next, and falls to the one after."""

    @property
    @abstractmethod
    def cosines(self) -> np.ndarray:
        """From log powers to liftered cepstra: cepstra by filters."""

    @property
    @abstractmethod
    def window(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def filter_bank(self) -> np.ndarray:
        """Filters by FFT bins."""

    @property
    def top_hz(self) -> float:
        return float(self.corners[-1])

    def powers(self, frames: np.ndarray) -> np.ndarray:
        powers = np.empty((len(frames), self.filters), np.float32)
        if len(frames):
            _native_bank(self).apply(frames, powers)
        return powers


@lru_cache(maxsize=8)  # kept apart from the analysis, which workers are sent by pickling
def _native_bank(analysis: FilterBankCepstra) -> _core.FilterBank:
    return _core.FilterBank(analysis.window, analysis.filter_bank)


def mel_corners(low_hz: float, high_hz: float, filters: int) -> np.ndarray:
    return 700 * np.expm1(np.linspace(np.log1p(low_hz / 700), np.log1p(high_hz / 700), filters + 2))
