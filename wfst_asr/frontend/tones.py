"""Finding a telephone keypad's tones (DTMF), within the tolerances of ITU-T Q.24.

A key is one tone of a low group and one of a high group. It is accepted if both are within 1.5% of
their frequencies for 40 ms, and refused at 3.5% or at 23 ms. The low tone may be 8 dB louder, and
the high one 4 dB. A gap of 10 ms does not end a key, and one of 40 ms does.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

KEYS = "123A456B789C*0#D"
TONES_HZ = (697, 770, 852, 941, 1209, 1336, 1477, 1633)
_WINDOW, _HOP = 0.024, 0.004  # seconds
_OFFSETS = np.arange(-4, 5) / 100  # of the frequencies that are tried around each tone
_MOST_OFFSET = 0.025
_LEAST_SHARE = 0.85  # of a window's power, which the two tones must have
_LEAST_POWER = 1e-6  # of a tone, where a sine at full scale has 0.5
_TWISTS_DB = (-6.0, 10.0)  # the low tone over the high
_ON_HOPS, _OFF_HOPS = 7, 9


@dataclass
class Key:
    """Times are in seconds. `end` grows for as long as the key is held."""

    name: str
    start: float
    end: float


class ToneDetector:
    """Takes samples at `rate` in pieces of any size. The first is number `first` of the audio."""

    def __init__(self, rate: int, first: int = 0) -> None:
        self._rate, self._size, self._hop = rate, round(_WINDOW * rate), round(_HOP * rate)
        self._samples, self._first = np.zeros(0, np.float32), first
        self._candidate, self._run, self._missing = -1, 0, 0
        self._held: Key | None = None

    def feed(self, samples: np.ndarray) -> list[Key]:
        """Returns the keys that have now lasted long enough. Each is returned once."""
        self._samples = np.concatenate([self._samples, samples])
        if len(self._samples) < self._size:
            return []
        windows = sliding_window_view(self._samples, self._size)[:: self._hop]
        self._samples, keys = self._samples[len(windows) * self._hop :], []
        for number in _keys_in(windows, self._rate).tolist():
            middle = (self._first + self._size / 2) / self._rate
            self._first += self._hop
            self._run = self._run + 1 if number == self._candidate else 1
            self._candidate, self._missing = number, self._missing + 1
            if self._held and number >= 0 and KEYS[number] == self._held.name:
                self._held.end, self._missing = middle, 0
            elif number >= 0 and self._run >= _ON_HOPS:
                self._held, self._missing = Key(KEYS[number], middle - _ON_HOPS * _HOP, middle), 0
                keys.append(self._held)
            elif self._missing >= _OFF_HOPS:
                self._held = None
        return keys


def _keys_in(windows: np.ndarray, rate: int) -> np.ndarray:
    """Returns the number of the key in each window, or -1."""
    weights, waves = _analysis(rate)
    windows = windows - (windows @ weights)[:, None]
    parts = np.square(windows @ waves).reshape(len(windows), 2, 2, -1)
    powers = 2 * parts.sum(axis=1)  # [windows, groups, frequencies]
    tones, offsets = np.divmod(powers.argmax(axis=2), len(_OFFSETS))
    low, high = powers.max(axis=2).T
    twist = 10 * np.log10((low + 1e-20) / (high + 1e-20))
    is_key = (abs(_OFFSETS[offsets]) < _MOST_OFFSET).all(axis=1)
    is_key &= low + high > _LEAST_SHARE * (np.square(windows) @ weights)
    is_key &= (np.minimum(low, high) > _LEAST_POWER) & (twist == twist.clip(*_TWISTS_DB))
    return np.where(is_key, 4 * tones[:, 0] + tones[:, 1], -1)


@lru_cache(8)
def _analysis(rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns a window that sums to 1, and the cosines and sines under it, one in each column."""
    weights = np.hanning(round(_WINDOW * rate) + 2)[1:-1]
    weights /= weights.sum()
    hz = np.outer(TONES_HZ, 1 + _OFFSETS).ravel()
    angles = np.outer(np.arange(len(weights)), 2 * np.pi * hz / rate)
    waves = weights[:, None] * np.hstack([np.cos(angles), np.sin(angles)])
    return weights.astype(np.float32), waves.astype(np.float32)
