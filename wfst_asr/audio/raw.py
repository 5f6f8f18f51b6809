"""Audio without a header: 16-bit samples, or the telephone's mu-law and A-law (ITU-T G.711)."""

from functools import cache
from typing import Any

import numpy as np

from wfst_asr.errors import InputError

PLAIN, TELEPHONE_RATE = "pcm16", 8000
ENCODINGS = (PLAIN, "mulaw", "alaw")
COMPANDED_SUFFIXES = {
    ".ulaw": "mulaw", ".mulaw": "mulaw", ".ul": "mulaw", ".alaw": "alaw", ".al": "alaw",
}  # fmt: skip
# Companded silence looks like the start of an MP3 frame, so only these headers are believed.
SURE_HEADERS = (b"RIFF", b"fLaC", b"OggS", b".snd", b"NIST")


class RawRate(int):
    """A sample rate that also tells the encoding of raw audio, wherever a rate is passed."""

    encoding = PLAIN


def raw_format(rate: Any, encoding: str | None) -> Any:
    """Returns the rate with this encoding. Mu-law and A-law are at 8 kHz unless it says more."""
    if encoding in (None, PLAIN):
        return rate
    if encoding not in ENCODINGS:
        raise InputError(f"{encoding!r:.40} is no raw encoding; use one of: {', '.join(ENCODINGS)}")
    if not isinstance(rate, int | np.integer | None):
        raise InputError(f"a sample rate of {rate!r:.40} is impossible; give a whole number")
    found = RawRate(TELEPHONE_RATE if rate is None else rate)
    found.encoding = encoding
    return found


def encoding_of(rate: Any) -> str:
    return rate.encoding if isinstance(rate, RawRate) else PLAIN


def expanded(data: Any, encoding: str) -> np.ndarray:
    """Returns the samples, from -1 to 1, of mu-law or A-law bytes."""
    return _levels(encoding)[np.frombuffer(data, np.uint8)]


@cache
def _levels(encoding: str) -> np.ndarray:
    """A byte has a sign, a segment of three bits and a step of four."""
    codes = np.arange(256) ^ (0xFF if encoding == "mulaw" else 0xD5)
    segment, step = codes >> 4 & 7, codes & 15
    if encoding == "mulaw":
        sizes = ((8 * step + 132) << segment) - 132
    else:
        sizes = np.where(segment, (16 * step + 264) << segment >> 1, 16 * step + 8)
    return (np.where(codes & 128, -sizes, sizes) / 32768).astype(np.float32)
