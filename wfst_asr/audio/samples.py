"""Arrays, tensors and bytes as one channel of floats between -1 and 1."""

import math
from typing import Any

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError

MAX_CHANNELS = 16  # of an array, where more means that it is no audio
_RATES = range(1000, 768001)
_SIXTEEN_BIT_STEP = np.float32(2**-15)
_MOST_PLAIN = 16  # floats beyond it are on the scale of 16-bit or wider integers


def checked_rate(rate: Any, name: str) -> int:
    if not (isinstance(rate, int | float | np.integer) and rate % 1 == 0 and int(rate) in _RATES):
        raise InputError(f"{name}: a sample rate of {rate!r} is impossible; give it in hertz")
    return int(rate)


def as_samples(source: Any, name: str = "the samples") -> np.ndarray:
    """One channel of float32. Integers are scaled by the range of their type."""
    if isinstance(source, bytes | bytearray | memoryview):
        if len(data := bytes(source)) % 2:
            raise InputError(f"{name}: an odd number of bytes cannot be 16-bit samples")
        return np.frombuffer(data, "<i2") * _SIXTEEN_BIT_STEP
    if hasattr(source, "detach"):  # a tensor, told apart without importing torch
        source = source.detach().cpu()
        source = source.float() if source.is_floating_point() else source
    samples = np.asarray(source)
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError(f"{name}: expected a path, or numbers in one or two dimensions")
    if samples.ndim == 1 and samples.dtype == np.int16:  # a microphone's, which need no check
        return samples * _SIXTEEN_BIT_STEP
    if samples.dtype.kind != "f":
        # Python's integers become int64, which no recorder writes: take them for 16 bits.
        half = 2.0 ** (15 if samples.itemsize == 8 else 8 * samples.itemsize - 1)
        samples = samples.astype(np.float32) / half - (samples.dtype.kind == "u")
    if samples.ndim == 1 and samples.dtype == np.float32:  # the usual kind, checked in one pass
        low, high, total = _core.extent(samples)
        if -_MOST_PLAIN <= low <= high <= _MOST_PLAIN and math.isfinite(total):
            return samples
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: there are NaN or infinite values; remove them")
    if samples.ndim == 2:
        samples = samples if samples.shape[0] >= samples.shape[1] else samples.T
        if samples.shape[1] > MAX_CHANNELS:
            raise InputError(f"{name}: the shape {samples.shape} is not samples by channels")
        samples = one_channel(samples) if samples.size else samples.ravel()
    peak = float(max(samples.max(initial=0), -samples.min(initial=0)))
    if peak > _MOST_PLAIN:
        samples = samples / max(peak, 32768)
    return samples.astype(np.float32, copy=False)


def one_channel(channels: np.ndarray) -> np.ndarray:
    """The mean of the columns, or the loudest one where they would cancel."""
    if channels.shape[1] == 1:
        return channels[:, 0]
    mean = channels.mean(axis=1)
    energies = np.square(channels, dtype=np.float64).sum(axis=0)
    if np.square(mean, dtype=np.float64).sum() < 0.3 * energies.max():
        return channels[:, energies.argmax()]
    return mean
