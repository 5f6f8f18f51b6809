"""Raw audio as clients send it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import soxr

from wfst_asr.audio import raw
from wfst_asr.audio.live import without_header
from wfst_asr.audio.samples import checked_rate, one_channel
from wfst_asr.errors import InputError
from wfst_asr.pipeline.endpointer import TICKS_A_SECOND

_MAX_CHANNELS = 64
# A model is fitted to each narrow band that it meets, so clients may choose among few.
_USUAL_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)


@dataclass(frozen=True)
class Pcm:
    """Interleaved little-endian integers of `width` bytes. As in WAV, single bytes are unsigned,
    unless their `encoding` is mu-law or A-law.
    """

    rate: int
    width: int = 2
    channels: int = 1
    encoding: str = raw.PLAIN

    @classmethod
    def checked(cls, rate: Any, width: Any = 2, channels: Any = 1, encoding: Any = None) -> "Pcm":
        if (encoding := raw.encoding_of(raw.raw_format(None, encoding))) != raw.PLAIN:
            return cls(checked_rate(rate, "the audio"), 1, 1, encoding)
        if width not in (1, 2, 3, 4):
            raise InputError(f"a width of {width!r:.40} is impossible; give 1, 2, 3 or 4 bytes")
        if not isinstance(channels, int) or not 1 <= channels <= _MAX_CHANNELS:
            raise InputError(
                f"there cannot be {channels!r:.40} channels; give 1 to {_MAX_CHANNELS}"
            )
        return cls(checked_rate(rate, "the audio"), int(width), channels)

    @property
    def tick_bytes(self) -> int:
        """A stream makes nothing of less."""
        return self.rate // TICKS_A_SECOND * self.width * self.channels

    def seconds(self, size: int) -> float:
        return size // (self.width * self.channels) / self.rate


class Converter:
    """To one channel of floats at `rate`, which is a usual one."""

    def __init__(self, pcm: Pcm) -> None:
        self._pcm, self._has_begun = pcm, False
        self.rate = max((r for r in _USUAL_RATES if r <= pcm.rate), default=_USUAL_RATES[0])
        self._resampler = None
        if self.rate != pcm.rate:
            self._resampler = soxr.ResampleStream(pcm.rate, self.rate, 1)

    def samples(self, data: bytes, last: bool) -> np.ndarray:
        """Bytes that are left over at the end are dropped."""
        if self._pcm.encoding != raw.PLAIN:
            samples = raw.expanded(data, self._pcm.encoding)
        elif (self._pcm.width, self._pcm.channels) == (2, 1):
            data = data if self._has_begun else self._without_header(data)
            samples = np.frombuffer(data, "<i2", len(data) // 2) * np.float32(2**-15)
        else:
            samples = self._mixed(data)
        self._has_begun = True
        return self._resampler.resample_chunk(samples, last) if self._resampler else samples

    def _mixed(self, data: bytes) -> np.ndarray:
        width, channels = self._pcm.width, self._pcm.channels
        count = len(data) // (width * channels) * channels
        wide = np.zeros((count, 4), np.uint8)
        wide[:, 4 - width :] = np.frombuffer(data, np.uint8, count * width).reshape(count, width)
        if width == 1:
            wide[:, 3] ^= 0x80
        frames = wide.view("<i4").reshape(-1, channels).astype(np.float32) / np.float32(2**31)
        return np.ascontiguousarray(one_channel(frames)) if count else frames.ravel()

    def _without_header(self, data: bytes) -> bytes:
        """Some clients send a WAV file as it is."""
        try:
            return without_header(data, self._pcm.rate)
        except InputError:
            raise InputError(
                f"this is an audio file, but not of 16-bit mono samples at {self._pcm.rate} Hz; "
                "send raw samples, and state their rate"
            ) from None
