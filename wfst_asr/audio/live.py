"""Audio as it comes: from a pipe or a microphone."""

import io
import os
import queue
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import soundfile
import soxr

from wfst_asr.audio import mp3_frames, raw
from wfst_asr.audio.files import Blocks, at_first_rate, file_blocks, name_of, scratch_file
from wfst_asr.audio.formats import HEAD_BYTES, SIGNATURES, kind_of, refuse_playlist
from wfst_asr.audio.samples import MAX_CHANNELS, checked_rate, one_channel
from wfst_asr.errors import InputError, log

# WAV's format tag and bits, and libsndfile's name for them.
_SUBTYPES = {
    (1, 8): "PCM_U8", (1, 16): "PCM_16", (1, 24): "PCM_24", (1, 32): "PCM_32", (3, 32): "FLOAT",
    (3, 64): "DOUBLE", (6, 8): "ALAW", (7, 8): "ULAW",
}  # fmt: skip
_EXTENSIBLE, _MAX_HEADER = 0xFFFE, 1 << 24
_SIGNATURE_BYTES, _READ_AT_ONCE = 24, 1 << 14
# The first bytes of the kinds whose files can follow each other in a pipe.
_FIRST_BYTES = {
    "wav": b"RIFF", "flac": b"fLaC", "ogg": b"OggS", "amr": b"#!AM",
    "matroska": b"\x1a\x45\xdf\xa3",
}  # fmt: skip
_OTHER_RATES = (48000, 44100, 32000, 16000, 22050, 96000, 8000)
_STALLED_SECONDS = 3.0


class _Pipe:
    """Reads what has arrived, and ends early where another file of its `kind` begins."""

    def __init__(self, file: BinaryIO) -> None:
        self._read = getattr(file, "read1", file.read)
        self._held, self._passed = b"", 0
        self.kind: str | None = None
        self.interruption: BaseException | None = None

    def peek(self, count: int) -> bytes:
        while len(self._held) < count and (more := self._read(_READ_AT_ONCE)):
            self._held += more
        return self._held[:count]

    def skip(self, count: int) -> None:
        while count > 0 and self.peek(1):
            step = min(count, len(self._held))
            self._held, self._passed, count = self._held[step:], self._passed + step, count - step

    def begin(self) -> str | None:
        """Tells the kind of the next file from as few bytes as will do."""
        while tag := mp3_frames.tag_size(self.peek(10)):
            self.skip(tag)
            while self.peek(1) == b"\0":
                self.skip(1)
        head = self.peek(_SIGNATURE_BYTES)
        if frame := mp3_frames.frame_at(head):
            while not kind_of(head) and len(head) < 12 * frame.size:  # later ones may be longer
                if len(longer := self.peek(len(head) + frame.size)) == len(head):
                    break
                head = longer
        elif head.startswith(b"G"):
            head = self.peek(1000)
        self.kind, self._passed = kind_of(head), 0
        return self.kind

    def take(self, count: int) -> bytes:
        data = self.peek(1) and self._held[:count]
        if first := _FIRST_BYTES.get(self.kind or ""):
            # Ogg streams that play together begin together, each with a short page.
            at = max((200 if self.kind == "ogg" else 1) - self._passed, 0)
            while (at := data.find(first[:1], at)) >= 0:
                could_be = first.startswith(self._held[at : at + len(first)])
                if could_be and SIGNATURES[self.kind or ""].match(self.peek(at + 16), at):
                    data = data[:at]
                at += 1
        self._held, self._passed = self._held[len(data) :], self._passed + len(data)
        return data

    def read(self, count: int) -> bytes:
        """Returns bytes for FFmpeg, and keeps a Ctrl-C for later, since FFmpeg would swallow it."""
        try:
            return b"" if self.interruption else self.take(count)
        except BaseException as error:
            self.interruption = error
            return b""


def piped_audio(file: BinaryIO, raw_rate: int) -> tuple[int, Iterator[np.ndarray]]:
    """The rate and the samples of any audio. What has no header is raw at `raw_rate`.

    A source that is live ends wherever it is stopped, so no stated length is checked.
    """
    name = "standard input" if name_of(file) in ("<stdin>", "the audio") else name_of(file)
    blocks = at_first_rate(_piped_blocks(_Pipe(file), raw_rate, name), name)
    if (first := next(blocks, None)) is None:
        return raw_rate, iter([])
    return first[0], (one_channel(block) for _, block in chain([first], blocks))


def without_header(data: bytes, rate: int) -> bytes:
    """The first bytes that a stream is fed. Only samples like its own may follow a header."""
    if (kind := kind_of(data)) is None:
        return data
    pipe = _Pipe(io.BytesIO(data))
    if kind != "wav" or _wav_layout(pipe, "the stream") != (rate, 1, "PCM_16", 2):
        raise InputError(
            f"the stream takes 16-bit mono samples at {rate} Hz, and this is an audio file of "
            "another kind; give it to transcribe"
        )
    return pipe.peek(len(data))


def _piped_blocks(pipe: _Pipe, raw_rate: int, name: str) -> Blocks:
    if raw.encoding_of(raw_rate) != raw.PLAIN and pipe.peek(4) not in raw.SURE_HEADERS:
        while data := pipe.take(_READ_AT_ONCE):
            yield (
                checked_rate(raw_rate, name),
                raw.expanded(data, raw.encoding_of(raw_rate))[:, None],
            )
    elif pipe.begin() is None:
        refuse_playlist(pipe.peek(_SIGNATURE_BYTES), name)
        yield from _plain_blocks(pipe, checked_rate(raw_rate, name), 1, "PCM_16", 2)
    while pipe.kind:
        if pipe.peek(4) == b"RIFF" and pipe.kind == "wav" and (layout := _wav_layout(pipe, name)):
            yield from _plain_blocks(pipe, *layout)
        elif _needs_its_end(pipe):
            yield from file_blocks(_Unsplit(pipe), None, name)
        else:
            from wfst_asr.audio import ffmpeg  # slow to import

            try:
                yield from ffmpeg.decoded(pipe, pipe.kind, name, live=True)
            finally:
                if pipe.interruption:
                    raise pipe.interruption
        while pipe.take(_READ_AT_ONCE):
            pass
        pipe.begin()


def _needs_its_end(pipe: _Pipe) -> bool:
    """An MP4 file keeps its index last, unless it is made of fragments."""
    if pipe.kind == "mov":
        head = pipe.peek(64)
        index = int.from_bytes(head[:4])
        if head[index + 4 : index + 8] != b"moov":
            return True
        size = int.from_bytes(head[index : index + 4])
        return size > HEAD_BYTES or b"mvex" not in pipe.peek(index + size)
    return pipe.kind in ("caf", "avi", "ape", "aiff", "nistsphere")


class _Unsplit:
    def __init__(self, pipe: _Pipe) -> None:
        self.read = pipe.take


def _wav_layout(pipe: _Pipe, name: str) -> tuple[int, int, str, int] | None:
    """Reads up to the samples, unless they are compressed."""
    at, layout = 12, None
    while len(chunk := pipe.peek(at + 8)[at:]) == 8 and chunk[:4] != b"data":
        size = int.from_bytes(chunk[4:], "little")
        if at + size > _MAX_HEADER or not re.match(rb"[ -~]{4}", chunk):
            break
        if chunk[:4] == b"fmt " and len(body := pipe.peek(at + 8 + size)[at + 8 :]) >= 16:
            tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
            if (tag, bits) not in _SUBTYPES or not 0 < channels <= MAX_CHANNELS:
                return None
            layout = checked_rate(rate, name), channels, _SUBTYPES[tag, bits], channels * bits // 8
        at += 8 + size + size % 2
    if layout is None or len(chunk) < 8 or chunk[:4] != b"data":
        raise InputError(f"{name}: the WAV header is cut off or unusual; send 16-bit PCM")
    pipe.skip(at + 8)
    return layout


def _plain_blocks(pipe: _Pipe, rate: int, channels: int, subtype: str, width: int) -> Blocks:
    data, wanted = b"", width * (rate // 20)
    while True:
        while len(data) < wanted and (more := pipe.take(wanted - len(data))):
            data += more
        if not (whole := len(data) - len(data) % width):
            return
        with scratch_file(whole) as file:
            file.write(data[:whole])
            file.seek(0)
            samples, _ = soundfile.read(
                os.dup(file.fileno()), dtype="float32", always_2d=True, format="RAW",
                samplerate=rate, channels=channels, subtype=subtype, endian="LITTLE",
            )  # fmt: skip
        yield rate, samples
        data = data[whole:]


def microphone_audio(rate: int, device: str | None = None) -> Iterator[np.ndarray]:
    """Samples at `rate`. A device that lacks it is opened at one that it has."""
    try:
        import sounddevice
    except (ImportError, OSError):
        raise InputError(
            "the microphone needs PortAudio; install libportaudio2, or pipe audio to -"
        ) from None
    blocks: queue.Queue[np.ndarray] = queue.Queue()

    def deliver(samples: np.ndarray, count: int, time: object, trouble: object) -> None:
        if trouble:
            log.warning("microphone: %s", trouble)
        blocks.put(samples.copy())

    chosen = int(device) if device and device.isdecimal() else device
    with ExitStack() as stack:
        reasons = []
        for own, channels in _settings(sounddevice, chosen, rate):
            try:
                settings = own, own // 20, chosen, channels, "float32"
                stream = stack.enter_context(sounddevice.InputStream(*settings, callback=deliver))
                break
            except (sounddevice.PortAudioError, ValueError) as error:
                reasons.append(error)
        else:
            raise InputError(
                f"the microphone cannot be opened ({reasons[0]}); try --microphone, or pipe "
                "audio to -"
            )
        resampler = None if own == rate else soxr.ResampleStream(own, rate, 1)
        while True:
            try:
                samples = one_channel(blocks.get(timeout=_STALLED_SECONDS))
            except queue.Empty:
                with suppress(Exception):  # stopping it in the usual way would wait for ever
                    stream.abort()
                raise InputError(
                    f"the microphone has delivered nothing for {_STALLED_SECONDS:g} seconds; "
                    "check that it is plugged in and that no other program holds it"
                ) from None
            yield resampler.resample_chunk(samples) if resampler else samples


def _settings(sounddevice: Any, device: int | str | None, rate: int) -> Iterator[tuple[int, int]]:
    """The rates and numbers of channels to try. Hardware often has only one of each."""
    yield rate, 1
    rates, counts = [*_OTHER_RATES], [1, 2]
    with suppress(sounddevice.PortAudioError, ValueError, KeyError):
        facts = sounddevice.query_devices(device, "input")
        rates.insert(0, round(facts["default_samplerate"]))
        counts.append(facts["max_input_channels"])
    yield from dict.fromkeys((own, count) for count in counts for own in rates)
