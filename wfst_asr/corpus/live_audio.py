"""Audio as it comes: from a pipe or a microphone."""

import os
import queue
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from wfst_asr.corpus.audio import as_file, one_channel
from wfst_asr.errors import InputError, log

# WAV's format tag and bits, and libsndfile's name for them.
_SUBTYPES = {
    (1, 8): "PCM_U8", (1, 16): "PCM_16", (1, 24): "PCM_24", (1, 32): "PCM_32", (3, 32): "FLOAT",
    (3, 64): "DOUBLE", (6, 8): "ALAW", (7, 8): "ULAW",
}  # fmt: skip
_EXTENSIBLE, _MAX_HEADER = 0xFFFE, 1 << 24


def piped_audio(pipe: BinaryIO, raw_rate: int) -> tuple[int, Iterator[np.ndarray]]:
    """The rate and the samples of WAV, whose stated length is ignored, or of raw 16-bit audio."""
    head = pipe.read(12)
    if head[:4] in (b"fLaC", b"OggS", b"NIST") or head[:3] == b"ID3":
        raise InputError(
            "standard input: only WAV and raw audio can be streamed; convert it, as with sox"
        )
    if head[:4] != b"RIFF":
        return raw_rate, _blocks(pipe, head, raw_rate, 1, "PCM_16", 2)
    layout = None
    while len(chunk := pipe.read(8)) == 8 and chunk[:4] != b"data":
        size = min(int.from_bytes(chunk[4:], "little"), _MAX_HEADER)
        body = pipe.read(size + size % 2)
        if chunk[:4] == b"fmt " and len(body) >= 16:
            tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
            if (tag, bits) in _SUBTYPES and 0 < channels <= 16:
                layout = rate, channels, _SUBTYPES[tag, bits], channels * bits // 8
    if layout is None or len(chunk) < 8:
        raise InputError("standard input: the WAV header is cut off or unusual; send 16-bit PCM")
    return layout[0], _blocks(pipe, b"", *layout)


def _blocks(
    pipe: BinaryIO, data: bytes, rate: int, channels: int, subtype: str, width: int
) -> Iterator[np.ndarray]:
    while data := data + (more := pipe.read(width * max(rate // 20, 1))):
        whole = len(data) - len(data) % width
        if whole:
            with as_file(data[:whole]) as file:
                samples, _ = soundfile.read(
                    os.dup(file.fileno()), dtype="float32", always_2d=True, format="RAW",
                    samplerate=rate, channels=channels, subtype=subtype, endian="LITTLE",
                )  # fmt: skip
            yield one_channel(samples)
        data = data[whole:]
        if not more:
            return


def microphone_audio(rate: int, device: str | None = None) -> Iterator[np.ndarray]:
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
        blocks.put(samples[:, 0].copy())

    chosen = int(device) if device and device.isdecimal() else device
    try:
        with sounddevice.InputStream(rate, rate // 20, chosen, 1, "float32", callback=deliver):
            while True:
                yield blocks.get()
    except (sounddevice.PortAudioError, ValueError) as error:
        raise InputError(
            f"the microphone cannot be opened ({error}); try --microphone, or pipe audio to -"
        ) from None
