"""Audio from files, arrays and tensors, as one channel of floats between -1 and 1."""

import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
import soxr

from wfst_asr.errors import InputError
from wfst_asr.files import PathLike, reading

AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".aif", ".aiff", ".au"}
_RATES = range(1000, 768001)
_MAX_CHANNELS = 16
_LARGE_BYTES, _EDGE_BYTES = 4 << 20, 1 << 16
_UNKNOWN_LENGTH = 0x7FFF0000  # programs that write to a pipe declare about 2 GB, or 0


@dataclass(frozen=True, eq=False)
class Audio:
    samples: np.ndarray
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def at_rate(self, rate: int) -> np.ndarray:
        return self.samples if rate == self.rate else soxr.resample(self.samples, self.rate, rate)


def as_audio(source: Any, sample_rate: int | None = None) -> Audio:
    """From a path, or from samples with their rate given apart or as `(samples, rate)`.

    With a rate, bytes and `.raw` or `.pcm` files are 16-bit little-endian samples.
    """
    if isinstance(source, Audio):
        return source
    if isinstance(source, str | os.PathLike):
        return read_audio(source, sample_rate)
    if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[0]):
        source, sample_rate = source
    if sample_rate is None:
        raise InputError("samples need their rate; pass sample_rate=16000, or whatever it is")
    return _checked(source, sample_rate, "the samples")


def read_audio(path: PathLike, raw_rate: int | None = None) -> Audio:
    with reading(path):
        data = Path(path).read_bytes()
    if not data:
        raise InputError(f"{path}: the file is empty; record or copy it again")
    if _is_raw(path):
        if raw_rate is None:
            raise InputError(f"{path}: raw audio does not state its rate; give the sample rate")
        return _checked(data, raw_rate, str(path))
    return decode_audio(data, str(path))


def audio_blocks(source: Any, sample_rate: int | None = None) -> Iterator[Audio]:
    """As `as_audio`, in one block or more. A large file is never in memory as a whole."""
    if large_seconds(source):
        yield from _file_blocks(source)
    else:
        yield as_audio(source, sample_rate)


def large_seconds(source: Any) -> float:
    """The length of a large file that can be read in blocks. For anything else, 0."""
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)
    if not is_file or (size := os.path.getsize(source)) < _LARGE_BYTES or _is_raw(source):
        return 0
    with reading(source), open(source, "rb", buffering=0) as raw:
        head = os.pread(raw.fileno(), _EDGE_BYTES, 0)
        if _with_true_length(head, str(source), size) != head:
            return 0
        with _opened(raw, str(source)) as file:
            return file.frames / file.samplerate


def _is_raw(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".raw", ".pcm")


def _file_blocks(path: PathLike) -> Iterator[Audio]:
    with reading(path), open(path, "rb") as raw, _opened(raw, str(path)) as file:
        for block in _read_blocks(file, raw, str(path)):
            yield _checked(one_channel(block), file.samplerate, str(path))


@contextmanager
def as_file(data: bytes) -> Iterator[BinaryIO]:
    """libsndfile would read a BytesIO through callbacks, which swallow Ctrl-C."""
    in_memory = hasattr(os, "memfd_create")
    with open(os.memfd_create("audio"), "w+b") if in_memory else tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        yield file


def _opened(raw: BinaryIO, source: str) -> soundfile.SoundFile:
    try:
        return soundfile.SoundFile(os.dup(raw.fileno()))  # it closes this, also when it fails
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{source}: not readable as audio ({error.error_string.rstrip('.')}); "
            "convert it to WAV, FLAC, Ogg or MP3"
        ) from None


def _read_blocks(file: soundfile.SoundFile, raw: BinaryIO, source: str) -> Iterator[np.ndarray]:
    """A file that breaks off is refused, not half read."""
    count = 0
    try:
        while len(block := file.read(1 << 18, "float32", always_2d=True)):
            count += len(block)
            yield block
    except soundfile.LibsndfileError as error:
        raise _broken(source, error.error_string.removeprefix("Error : ").rstrip(".")) from None
    states_length = file.format == "FLAC" or (
        file.format == "MP3" and b"Xing" in os.pread(raw.fileno(), 4096, 0)
    )
    if states_length and count < file.frames < 1 << 60:
        raise _broken(source, f"it has {count} of {file.frames} samples")
    last_page = max(os.fstat(raw.fileno()).st_size - _EDGE_BYTES, 0)
    if file.format == "OGG" and not _ogg_is_whole(os.pread(raw.fileno(), _EDGE_BYTES, last_page)):
        raise _broken(source, "its last page is missing")


def decode_audio(data: bytes, source: str) -> Audio:
    """The audio in the bytes of a file."""
    with as_file(_with_true_length(data, source, len(data))) as raw, _opened(raw, source) as file:
        blocks = list(_read_blocks(file, raw, source)) or [np.zeros((0, file.channels), np.float32)]
        samples = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return _checked(one_channel(samples), file.samplerate, source)


def _broken(source: str, detail: str) -> InputError:
    return InputError(
        f"{source}: the audio is cut off or damaged ({detail}); copy it again, or save what "
        "can be read with a converter such as sox"
    )


def _ogg_is_whole(data: bytes) -> bool:
    """Whether the last page is complete and marks the end of the stream."""
    page = data[data.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _with_true_length(data: bytes, source: str, size: int) -> bytes:
    """Checks a WAV file against its declared length, and fills in one that was left open."""
    at = 12 if data[:4] == b"RIFF" and data[8:12] == b"WAVE" else len(data)
    while at + 8 <= len(data):
        name, declared = struct.unpack_from("<4sI", data, at)
        at += 8
        if name == b"data":
            present = size - at
            if declared == 0 or declared >= _UNKNOWN_LENGTH:
                return data[: at - 4] + struct.pack("<I", min(present, 0xFFFFFFFF)) + data[at:]
            if declared > present:
                raise _broken(source, f"it has {present} of {declared} bytes")
            break
        at += declared + declared % 2
    return data


def _checked(source: Any, rate: int, name: str) -> Audio:
    if not isinstance(rate, int | float | np.integer) or rate not in _RATES:
        raise InputError(f"{name}: a sample rate of {rate!r} is impossible; give it in hertz")
    return Audio(as_samples(source, name), int(rate))


def as_samples(source: Any, name: str = "the samples") -> np.ndarray:
    """One channel of float32. Integers are scaled by the range of their type."""
    if isinstance(source, bytes | bytearray | memoryview):
        if len(bytes(source)) % 2:
            raise InputError(f"{name}: an odd number of bytes cannot be 16-bit samples")
        source = np.frombuffer(source, "<i2")
    elif hasattr(source, "detach"):  # a tensor, told apart without importing torch
        source = source.detach().cpu()
        source = source.float() if source.is_floating_point() else source
    samples = np.asarray(source)
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError(f"{name}: expected a path, or numbers in one or two dimensions")
    if samples.dtype.kind != "f":
        # Python's integers become int64, which no recorder writes: take them for 16 bits.
        half = 2.0 ** (15 if samples.itemsize == 8 else 8 * samples.itemsize - 1)
        samples = samples.astype(np.float32) / half - (samples.dtype.kind == "u")
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: there are NaN or infinite values; remove them")
    if samples.ndim == 2:
        samples = samples if samples.shape[0] >= samples.shape[1] else samples.T
        if samples.shape[1] > _MAX_CHANNELS:
            raise InputError(f"{name}: the shape {samples.shape} is not samples by channels")
        samples = one_channel(samples) if samples.size else samples.ravel()
    peak = float(max(samples.max(initial=0), -samples.min(initial=0)))
    if peak > 16:  # floats on the scale of 16-bit or wider integers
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
