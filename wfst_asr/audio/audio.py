"""Audio from files, arrays and tensors, as one channel of floats between -1 and 1."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from wfst_asr.audio import raw
from wfst_asr.audio.files import Blocks, file_blocks, name_of
from wfst_asr.audio.formats import HEAD_BYTES, kind_of, refuse_playlist
from wfst_asr.audio.samples import as_samples, checked_rate, one_channel
from wfst_asr.errors import InputError
from wfst_asr.util.files import PathLike

# What a folder is searched for, the plainest first. A file is then told by its content.
AUDIO_SUFFIXES = (
    ".wav", ".flac", ".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".mpga", ".sph", ".nist",
    ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64", ".wv", ".m4a", ".m4b", ".aac",
    ".amr", ".awb", ".3ga", ".wma", ".weba", ".mka", ".ac3", ".webm", ".mp4", ".m4v", ".mkv",
    ".mov", ".3gp", ".3g2", ".3gpp", ".avi", ".ogv", ".wmv", ".flv", ".mpg", ".mpeg", ".m2ts",
    ".mts", *raw.COMPANDED_SUFFIXES,
)  # fmt: skip
LONG_SECONDS = 60.0
_MOST_HELD = 1 << 29  # samples

Mixer = Callable[[np.ndarray], np.ndarray]  # makes one channel of samples by channels


@dataclass(frozen=True, eq=False)
class Audio:
    samples: np.ndarray
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def at_rate(self, rate: int) -> np.ndarray:
        if rate == self.rate:
            return self.samples
        import soxr

        return soxr.resample(self.samples, self.rate, rate)


class LongAudio:
    """Audio that is not held in memory, so its `blocks` can be read once.

    `seconds` is the length of those that have been read.
    """

    def __init__(self, rate: int, blocks: Iterator[np.ndarray]) -> None:
        self.rate, self.seconds = rate, 0.0
        self.blocks = self._counted(blocks)

    def _counted(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        count = 0
        for block in blocks:
            count += len(block)
            self.seconds = count / self.rate
            yield block


def open_audio(
    source: Any, sample_rate: int | None = None, mix: Mixer = one_channel
) -> Audio | LongAudio:
    """Returns the audio of a file, or of samples with their rate apart or as `(samples, rate)`.

    A file is a path, "-" for standard input, a file object, or bytes that begin with a header. One
    of over LONG_SECONDS is read as it is used. With a rate, other bytes and `.raw` or `.pcm` files
    are 16-bit little-endian samples.
    """
    if isinstance(source, Audio | LongAudio):
        return source
    if isinstance(source, tuple) and len(source) == 2 and _is_samples(source[0]):
        source, sample_rate = source
    if _is_file(source, sample_rate):
        return from_blocks(file_blocks(source, sample_rate, name := name_of(source)), name, mix)
    if sample_rate is None:
        raise InputError(
            "this is no audio file, and samples need their rate; pass sample_rate=16000, or "
            "whatever it is"
        )
    rate = checked_rate(sample_rate, "the samples")
    return Audio(as_samples(source), rate)


def from_blocks(blocks: Blocks, name: str, mix: Mixer = one_channel) -> Audio | LongAudio:
    head, count = [], 0
    for rate, block in blocks:
        head.append(block)
        if (count := count + len(block)) > LONG_SECONDS * rate:
            rest = (block for _, block in blocks)
            return LongAudio(rate, (as_samples(mix(b), name) for b in chain(head, rest)))
    return Audio(as_samples(mix(np.concatenate(head) if len(head) > 1 else block), name), rate)


def as_audio(source: Any, sample_rate: int | None = None) -> Audio:
    """Returns what `open_audio` does, but all in memory."""
    audio = open_audio(source, sample_rate)
    if isinstance(audio, Audio):
        return audio
    blocks = []
    for block in audio.blocks:
        blocks.append(block)
        if audio.seconds * audio.rate > _MOST_HELD:
            raise InputError(
                f"{name_of(source)}: this needs the whole recording in memory, and it has over "
                f"{_MOST_HELD:,} samples; cut it, as with segments"
            )
    return Audio(np.concatenate(blocks), audio.rate)


def read_audio(path: PathLike, raw_rate: int | None = None) -> Audio:
    return as_audio(path, raw_rate)


def audio_blocks(source: Any, sample_rate: int | None = None) -> Iterator[Audio]:
    """Yields the audio of anything that `open_audio` takes, in one block or more.

    A long file is never in memory as a whole.
    """
    audio = open_audio(source, sample_rate)
    if isinstance(audio, Audio):
        yield audio
    else:
        yield from (Audio(block, audio.rate) for block in audio.blocks)


def _is_samples(item: Any) -> bool:
    return isinstance(item, bytes) or bool(np.ndim(item))


def _is_file(source: Any, sample_rate: int | None) -> bool:
    if isinstance(source, bytes | bytearray | memoryview):
        if len(source) and raw.encoding_of(sample_rate) != raw.PLAIN:
            return True
        head = bytes(source[:HEAD_BYTES])
        refuse_playlist(head, name_of(source))
        return kind_of(head) is not None
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")
