"""Offset, level and bandwidth: what is measured of samples before a front end reads them.

A recording is heard whole, and then corrected. A stream is corrected by what has been heard so far.
"""

import math
from dataclasses import dataclass

import numpy as np

from wfst_asr import _core
from wfst_asr.audio.audio import Audio

TELEPHONE_HZ = 4000
_NOTABLE_OFFSET, _SILENT, _QUIET = 0.05, 1e-9, 0.01  # of the range of the samples
_OFFSET_SECONDS = 10.0  # how long a stream's mean remembers
_GAIN_TOLERANCE = 10.0  # front ends take the level out, unless it comes near their floors
_PROBES, _PROBE_SECONDS = 24, 0.016  # the loudest blocks, whose spectrum shows the bandwidth
_EMPTY_DB = -42.0  # how far an empty upper band lies below the octave under it


@dataclass(frozen=True)
class Condition:
    """`bandwidth` is the audio's highest frequency, if the front end expects higher ones."""

    offset: float = 0.0
    gain: float = 1.0
    bandwidth: int | None = None

    def corrected(self, samples: np.ndarray) -> np.ndarray:
        samples = samples - np.float32(self.offset) if self.offset else samples
        return samples if self.gain == 1 else samples * np.float32(self.gain)


class Conditioner:
    """Measures audio at `rate`, for a front end that reads up to `top_hz` or does not mind."""

    def __init__(self, rate: int, top_hz: float | None = None) -> None:
        self.rate = rate
        self._top = top_hz if top_hz and top_hz >= 1.2 * min(rate / 2, TELEPHONE_HZ) else 0.0
        self._low, self._high, self._sum, self._count = np.inf, -np.inf, 0.0, 0.0
        self.judges_band, self._telephone = bool(self._top) and rate > 2 * TELEPHONE_HZ, False

    def hear(self, samples: np.ndarray) -> None:
        """Adds to what is known of the offset and the level."""
        if not len(samples):
            return
        low, high, total = _core.extent(samples)
        self._low, self._high = min(self._low, low), max(self._high, high)
        leak = math.exp(-len(samples) / self.rate / _OFFSET_SECONDS)
        self._sum = leak * self._sum + total
        self._count = leak * self._count + len(samples)

    def judge_band(self, samples: np.ndarray) -> None:
        """Sees whether these samples alone are telephone audio that has been resampled."""
        size = round(self.rate * _PROBE_SECONDS)
        if not self.judges_band or len(samples) // size < _PROBES // 3:
            return
        blocks = samples[: len(samples) // size * size].reshape(-1, size)
        blocks = Condition(self._level()[0]).corrected(blocks)
        loudest = blocks[np.einsum("bs,bs->b", blocks, blocks).argsort()[-_PROBES:]]
        power = (abs(np.fft.rfft(loudest * np.blackman(size))) ** 2).sum(axis=0)
        hz = np.fft.rfftfreq(size, 1 / self.rate)
        upper, lower = power[(hz > 4400) & (hz < self._top)], power[(hz > 1700) & (hz < 3400)]
        self._telephone = bool(len(upper) and upper.mean() < lower.mean() * 10 ** (_EMPTY_DB / 10))

    @property
    def is_quiet(self) -> bool:
        return self._high - self._low < _QUIET

    def condition(self) -> Condition:
        """An offset that rivals the sound is removed, and very quiet audio is made louder."""
        return Condition(*self._level(), self._bandwidth())

    def revised(self, old: Condition) -> Condition:
        """`old`, unless what has been heard since differs from it enough to matter."""
        offset, gain = self._level()
        if not (
            abs(self._mean - old.offset) > _NOTABLE_OFFSET * (self._high - self._low) > 0
            or max(gain / old.gain, old.gain / gain) > _GAIN_TOLERANCE
            or gain == 1 != old.gain
        ):
            offset, gain = old.offset, old.gain
        bandwidth = self._bandwidth()
        is_same = (offset, gain, bandwidth) == (old.offset, old.gain, old.bandwidth)
        return old if is_same else Condition(offset, gain, bandwidth)

    @property
    def _mean(self) -> float:
        return self._sum / max(self._count, 1)

    def _level(self) -> tuple[float, float]:
        span = self._high - self._low
        offset = self._mean if abs(self._mean) > _NOTABLE_OFFSET * span else 0.0
        return offset, _QUIET / span if _SILENT < span < _QUIET else 1.0

    def _bandwidth(self) -> int | None:
        if self._telephone:
            return TELEPHONE_HZ
        return self.rate // 2 if self.rate / 2 < 0.9 * self._top else None


def conditioned(audio: Audio, top_hz: float | None = None) -> tuple[Audio, int | None]:
    """A whole recording with its offset and level corrected, and its bandwidth."""
    conditioner = Conditioner(audio.rate, top_hz)
    conditioner.hear(audio.samples)
    conditioner.judge_band(audio.samples)
    condition = conditioner.condition()
    return Audio(condition.corrected(audio.samples), audio.rate), condition.bandwidth
