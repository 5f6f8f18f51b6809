"""From an audio file, wherever its bytes are, to blocks of samples at one rate."""

import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
import soundfile

from wfst_asr.audio import raw
from wfst_asr.audio.formats import HEAD_BYTES, FilePart, broken, kind_of, parts, refuse_playlist
from wfst_asr.audio.missing_ends import MOST_SECONDS, MOST_SHARE, ShortFiles, note_missing_end
from wfst_asr.audio.ogg_pages import with_whole_packets
from wfst_asr.audio.samples import MAX_CHANNELS, checked_rate, one_channel
from wfst_asr.errors import InputError
from wfst_asr.util.files import reading

Blocks = Iterator[tuple[int, np.ndarray]]  # the rate, and samples by channels

STANDARD_INPUT = "-"
_BLOCK_FRAMES, _COPIED_AT_ONCE, _MOST_IN_MEMORY = 1 << 18, 1 << 20, 1 << 24
_FLAC_FRAME = 4608  # the most samples that usual encoders put in one
_LIBSNDFILE_KINDS = {None, "wav", "flac", "ogg", "mp3", "aiff", "au", "nistsphere", "caf", "w64"}


def name_of(source: Any) -> str:
    """Returns what messages call this source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if str(source) == STANDARD_INPUT else str(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the audio"


def file_blocks(
    source: Any, raw_rate: int | None, name: str, run: ShortFiles | None = None
) -> Blocks:
    """Yields blocks of the audio of a path, a file object or a file's bytes.

    There is at least one block.

    Given `raw_rate`, what has no header is 16-bit samples, unless its path says otherwise.
    """
    is_path = isinstance(source, str | os.PathLike) and str(source) != STANDARD_INPUT
    suffix = os.path.splitext(source)[1].lower() if is_path else ""
    with reading(name), _seekable(source, name) as file:
        if not (head := os.pread(file.fileno(), HEAD_BYTES, 0)):
            raise InputError(f"{name}: the file is empty; record or copy it again")
        if suffix in raw.COMPANDED_SUFFIXES and raw.encoding_of(raw_rate) == raw.PLAIN:
            raw_rate = raw.raw_format(raw_rate, raw.COMPANDED_SUFFIXES[suffix])
        may_be_raw = suffix in ("", ".raw", ".pcm", *raw.COMPANDED_SUFFIXES) or not kind_of(head)
        is_companded = raw.encoding_of(raw_rate) != raw.PLAIN and may_be_raw
        if is_companded and not head.startswith(raw.SURE_HEADERS):
            rate, encoding = checked_rate(raw_rate, name), raw.encoding_of(raw_rate)
            while data := file.read(_BLOCK_FRAMES):
                yield rate, raw.expanded(data, encoding)[:, None]
            return
        if not kind_of(head) and (suffix in (".raw", ".pcm") or (raw_rate and not suffix)):
            refuse_playlist(head, name)
            yield from _raw_blocks(file, raw_rate, name)
            return
        # All headers are checked first, so that a long file is refused before it is searched.
        found = list(parts(file.fileno(), name))
        decoded = (block for part in found for block in _nearly_whole(file, part, name, run))
        yield from _gathered(at_first_rate(decoded, name), name)


def at_first_rate(blocks: Iterable[tuple[int, np.ndarray]], name: str) -> Blocks:
    """Joined files may differ in rate and channels. All are given those of the first."""
    first = None
    for (own, _), run in groupby(blocks, lambda block: (block[0], block[1].shape[1])):
        resampler = None
        for _, samples in run:
            rate, channels = first = first or (checked_rate(own, name), samples.shape[1])
            if samples.shape[1] > MAX_CHANNELS * 4:
                raise InputError(
                    f"{name}: over {MAX_CHANNELS * 4} channels; extract the one wanted"
                )
            if samples.shape[1] != channels:
                samples = one_channel(samples)[:, None].repeat(channels, axis=1)
            if own != rate:
                import soxr

                resampler = resampler or soxr.ResampleStream(
                    checked_rate(own, name), rate, channels
                )
                samples = resampler.resample_chunk(samples)
            yield rate, samples
        if resampler:
            yield rate, resampler.resample_chunk(samples[:0], last=True)


def _gathered(blocks: Blocks, name: str) -> Blocks:
    """Packets are too short to judge a level or a channel by."""
    rate, held, count = 0, [], 0
    for rate, samples in blocks:
        held.append(samples)
        if (count := count + len(samples)) >= _BLOCK_FRAMES:
            yield rate, np.concatenate(held) if len(held) > 1 else samples
            held, count = [], 0
    if not rate:
        raise broken(name, "it has no samples")
    if held:
        yield rate, np.concatenate(held)


@contextmanager
def scratch_file(size: int | None = None) -> Iterator[BinaryIO]:
    """Decoders would read a BytesIO through callbacks, which swallow Ctrl-C."""
    in_memory = size is not None and size < _MOST_IN_MEMORY and hasattr(os, "memfd_create")
    with open(os.memfd_create("audio"), "w+b") if in_memory else tempfile.TemporaryFile() as file:
        yield file


@contextmanager
def _seekable(source: Any, name: str) -> Iterator[BinaryIO]:
    if isinstance(source, str | os.PathLike) and str(source) != STANDARD_INPUT:
        with open(source, "rb") as file:
            mode = os.fstat(file.fileno()).st_mode
            if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
                raise InputError(f"{name}: this is a device; name a file, or use listen")
            if stat.S_ISREG(mode):
                yield file
            else:
                with _seekable(file, name) as copy:
                    yield copy
        return
    if isinstance(source, str | os.PathLike):
        source = sys.stdin.buffer
    if isinstance(source, io.TextIOBase) or getattr(source, "closed", False):
        raise InputError(f"{name}: the file is closed or in text mode; open it with 'rb'")
    if isinstance(source, io.BytesIO):
        source = source.read() or source.getvalue()  # one that was just written is at its end
    with scratch_file(None if hasattr(source, "read") else len(source)) as copy:
        if hasattr(source, "read"):
            shutil.copyfileobj(source, copy, _COPIED_AT_ONCE)
        else:
            copy.write(source)
        copy.seek(0)
        yield copy


def _raw_blocks(file: BinaryIO, rate: int | None, name: str) -> Blocks:
    if rate is None:
        raise InputError(f"{name}: raw audio does not state its rate; give the sample rate")
    if os.fstat(file.fileno()).st_size % 2:
        raise InputError(f"{name}: an odd number of bytes cannot be 16-bit samples")
    while data := file.read(2 * _BLOCK_FRAMES):
        yield checked_rate(rate, name), np.frombuffer(data, "<i2")[:, None] / np.float32(32768)


def _nearly_whole(whole: BinaryIO, part: FilePart, name: str, run: ShortFiles | None) -> Blocks:
    """Decodes a part. If it lacks a little of its end that is a warning, and otherwise an error."""
    seconds, stated = 0.0, _Stated()
    for rate, block in _decoded(whole, part, name, stated):
        seconds += len(block) / max(rate, 1)
        yield rate, block
    missing = max(seconds * part.missing / (1 - part.missing), stated.seconds - seconds)
    if missing < 1e-6 and not part.missing:
        return
    is_little = missing <= min(MOST_SECONDS, MOST_SHARE * (seconds + missing))
    if not (is_little or (seconds and missing <= stated.last_frame + 1e-6)):
        raise broken(name, f"it has {seconds:.2f} of {seconds + missing:.2f} seconds")
    note_missing_end(name, missing, run)


@dataclass
class _Stated:
    """The seconds that a header promises, and those of a last frame that any cut would spoil."""

    seconds: float = 0.0
    last_frame: float = 0.0

    def read(self, sound: soundfile.SoundFile, head: bytes) -> None:
        if sound.format in ("FLAC", "MP3", "OGG"):
            self.seconds = sound.frames / sound.samplerate
        if sound.format == "FLAC" and 0 < (size := int.from_bytes(head[10:12])) <= _FLAC_FRAME:
            self.last_frame = (sound.frames % size or size) / sound.samplerate


def _decoded(whole: BinaryIO, part: FilePart, name: str, stated: _Stated) -> Blocks:
    too_long = part.length_at is not None and part.end - part.start >= 1 << 32
    with _alone(whole, part) as file:
        if part.kind in _LIBSNDFILE_KINDS and part.measured and not too_long:
            os.lseek(file.fileno(), 0, os.SEEK_SET)
            try:
                sound = soundfile.SoundFile(os.dup(file.fileno()))  # closes it, also if it fails
            except soundfile.LibsndfileError:
                pass
            else:
                with sound:
                    if sound.frames < 1 << 60 and (sound.frames or part.end - part.start < 1 << 10):
                        stated.read(sound, os.pread(file.fileno(), 12, 0))
                        yield from _sound_blocks(sound, name)
                        return
        from wfst_asr.audio import ffmpeg  # slow to import

        with io.FileIO(file.fileno(), closefd=False) as raw:
            raw.seek(0)
            yield from ffmpeg.decoded(raw, part.kind, name)


@contextmanager
def _alone(whole: BinaryIO, part: FilePart) -> Iterator[BinaryIO]:
    """The part as a file of its own, with an open length filled in and a cut page mended."""
    size = part.end - part.start
    if size == os.fstat(whole.fileno()).st_size and part.length_at is part.cut_page is None:
        yield whole
        return
    with scratch_file(size) as file:
        for at in range(part.start, part.end, _COPIED_AT_ONCE):
            file.write(os.pread(whole.fileno(), min(_COPIED_AT_ONCE, part.end - at), at))
        if part.length_at is not None:
            file.seek(part.length_at)
            is_big = os.pread(whole.fileno(), 4, part.start) == b"RIFX"
            length = min(size - part.length_at - 4, 0xFFFFFFFF)
            file.write(length.to_bytes(4, "big" if is_big else "little"))
        if part.cut_page is not None:
            file.seek(part.cut_page)
            page = with_whole_packets(file.read())
            file.seek(part.cut_page)
            file.write(page)
            file.truncate()
        file.flush()
        yield file


def _sound_blocks(sound: soundfile.SoundFile, name: str) -> Blocks:
    """Yields at least one block. A FLAC file ends where it can no longer be decoded."""
    count, size = 0, min(_BLOCK_FRAMES // max(sound.channels // 8, 1), sound.frames + 1)
    while True:
        room = np.full((size, sound.channels), np.nan, np.float32)
        try:
            block = sound.read(out=room)
        except soundfile.LibsndfileError as error:
            block = room[~np.isnan(room[:, 0])]  # what was decoded before the error
            if sound.format != "FLAC" or count + len(block) >= sound.frames:
                reason = error.error_string.removeprefix("Error : ").rstrip(".")
                raise broken(name, reason) from None
            yield sound.samplerate, block
            return
        if len(block) or not count:
            yield sound.samplerate, block
        if not len(block):
            return
        count += len(block)
