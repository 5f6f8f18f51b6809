"""Decoding with FFmpeg, through PyAV: what libsndfile cannot read, or would read short."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from wfst_asr.audio.formats import SIGNATURES, broken
from wfst_asr.errors import InputError, log
from wfst_asr.util.extras import installed

with installed():
    import av

# FFmpeg may use these readers and no protocol, so a file cannot lead it to another or to a host.
_READERS = (*SIGNATURES, "mp3", "aac", "ac3", "eac3", "tta", "shn")
_OPTIONS = {"format_whitelist": ",".join(_READERS), "protocol_whitelist": "none"}
_LIVE_OPTIONS = {"probesize": "32", "analyzeduration": "1"}
_WITH_CLOCK = {"mov", "matroska", "mpegts", "mpeg", "flv", "asf"}
_LEAST_GAP, _MOST_SILENCE = 0.1, 3600.0  # seconds


def decoded(
    file: Any, kind: str | None, source: str, live: bool = False
) -> Iterator[tuple[int, np.ndarray]]:
    """The rate and the samples, by channels, of each packet of the file's sound."""
    options = _OPTIONS | (_LIVE_OPTIONS if live else {})
    options |= {"ignore_length": "1"} if kind == "wav" else {}
    try:
        container = av.open(
            file, "r", kind, container_options=options, metadata_errors="replace", io_open=_refuse
        )
    except (av.FFmpegError, ValueError, EOFError) as error:
        if kind is None:
            raise InputError(
                f"{source}: not readable as audio; convert it to WAV, FLAC, Ogg, MP3 or M4A"
            ) from None
        raise broken(source, _reason(error)) from None
    with container:
        try:
            yield from _on_time(container, _track(container, source), source)
        except av.FFmpegError as error:
            raise broken(source, _reason(error)) from None


def _refuse(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise ValueError("it names another file")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", error)).lower()


def _track(container: Any, source: str) -> Any:
    """The one that a player would choose."""
    if not (tracks := container.streams.audio):
        raise InputError(f"{source}: it has no sound track; give a recording with sound")
    track = max(tracks, key=lambda track: bool(track.disposition & track.disposition.default))
    if track.codec_context is None:
        raise InputError(f"{source}: its sound is in an unknown codec; convert it to WAV or FLAC")
    if len(tracks) > 1:
        log.warning(
            "%s has %d sound tracks; number %d is read",
            source, len(tracks), tracks.index(track) + 1,
        )  # fmt: skip
    track.codec_context.thread_count = 1
    return track


def _on_time(container: Any, track: Any, source: str) -> Iterator[tuple[int, np.ndarray]]:
    """Sound that starts late or pauses is filled with silence, so that times are the video's."""
    has_clock = container.format.name.partition(",")[0] in _WITH_CLOCK
    origin = container.start_time and container.start_time / av.time_base
    now, filled = 0.0, 0.0
    for frame in _frames(container, track, source):
        samples, rate = _samples(frame), frame.sample_rate
        if has_clock and frame.time is not None and rate > 0:
            origin = frame.time if origin is None else origin
            if (gap := frame.time - origin - now) > _MOST_SILENCE - filled + _LEAST_GAP:
                log.warning("%s: its clock jumps at %.1f s; later times ignore that", source, now)
                origin += gap
            elif gap > _LEAST_GAP:
                now, filled, missing = now + gap, filled + gap, round(gap * rate)
                for at in range(0, missing, rate):
                    yield rate, np.zeros((min(rate, missing - at), samples.shape[1]), np.float32)
            now += len(samples) / rate
        yield rate, samples


def _frames(container: Any, track: Any, source: str) -> Iterator[Any]:
    """A packet that cannot be decoded is passed over. At either end, that is usual."""
    heard, bad, warned = False, 0, False
    for packet in container.demux(track):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            is_tag = bytes(packet)[:3] in (b"ID3", b"TAG")
            bad += not is_tag
            continue
        if frames and heard and bad and not warned:
            log.warning("%s: the audio is damaged in places, which are passed over", source)
            warned = True
        heard, bad = heard or bool(frames), 0 if frames else bad
        yield from frames
    if bad > int(heard):
        raise broken(source, f"{'its end' if heard else 'it'} cannot be decoded")


def _samples(frame: Any) -> np.ndarray:
    """Read from the planes, since `to_ndarray` knows neither all types nor many channels."""
    kind = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
    dtype, channels = np.dtype(kind[frame.format.packed.name]), len(frame.layout.channels)
    if frame.format.is_planar:
        planes = frame.planes[:channels]
        samples = np.stack([np.frombuffer(p, dtype, frame.samples) for p in planes], axis=1)
    else:
        samples = np.frombuffer(frame.planes[0], dtype, frame.samples * channels)
    samples = samples.reshape(-1, channels).astype(np.float32)
    if dtype.kind == "f":
        return samples
    return samples / np.float32(2.0 ** (8 * dtype.itemsize - 1)) - (dtype.kind == "u")
