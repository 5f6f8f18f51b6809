"""The frames of MP3 and AAC streams, which tell such a file's kind and its true length."""

import os
import re
from typing import NamedTuple

_ID3 = re.compile(rb"ID3[\x02-\x04]\0(.)([\0-\x7f]{4})", re.DOTALL)
_SYNC = re.compile(rb"\xff[\xe2-\xff]|ID3[\x02-\x04]\0")
_RATES = (44100, 48000, 32000)
_KILOBITS = {  # by whether it is MPEG 1, and by layer
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_IN_A_ROW = 4  # frames, since raw samples can look like one or two
_SEARCHED_AT_ONCE = 1 << 16


class Frame(NamedTuple):
    kind: str
    size: int
    layout: tuple[int, ...]  # equal for the frames of one stream


class FrameRun(NamedTuple):
    """Frames that follow each other. `stated` is their number by a Xing, Info or VBRI header."""

    end: int
    frames: int
    stated: int | None


def tag_size(head: bytes) -> int:
    """Returns the size in bytes of the ID3v2 tag that `head` begins with, or 0."""
    if not (tag := _ID3.match(head)):
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[2])))
    return 10 + size + 10 * bool(tag[1][0] & 16)


def frame_at(head: bytes) -> Frame | None:
    if len(head) < 6 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    version, layer = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3)
    if layer == 4:  # ADTS, which frames AAC
        size = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
        is_frame = version > 1 and size > 7 and head[2] >> 2 & 15 < 13 and head[2] >> 6 < 2
        return Frame("aac", size, (head[1], head[2], head[3] >> 6)) if is_frame else None
    speed, rate = head[2] >> 4, head[2] >> 2 & 3
    if version == 1 or layer == 1 or speed in (0, 15) or rate == 3:
        return None
    hz = _RATES[rate] >> {3: 0, 2: 1, 0: 2}[version]
    samples = 576 if layer == 3 and version < 3 else 1152
    size = samples * 125 * _KILOBITS[version == 3, layer][speed - 1] // hz + (head[2] >> 1 & 1)
    return Frame("mp3", size, (hz, layer, head[3] >> 6 == 3))


def framed_kind(head: bytes) -> str | None:
    """Either "mp3" or "aac", if `head` begins with a few frames, or is nothing but some."""
    if (first := frame_at(head)) is None:
        return None
    at, bodies = 0, set()
    for count in range(_IN_A_ROW):
        if at == len(head) and count > 1:
            break
        if (frame := frame_at(head[at : at + 6])) is None or frame.layout != first.layout:
            return None
        bodies.add(head[at + 4 : at + 8] == head[at : at + 4])
        at += frame.size
    return None if bodies == {True} else first.kind  # one sample held for long is no stream


def run_at(fd: int, start: int, size: int) -> FrameRun:
    """It ends at whatever is no such frame, and where the next stream has a header of its own."""
    head = os.pread(fd, 64, start)
    first, stated = frame_at(head), _stated_frames(head)
    assert first is not None
    at, count = start + first.size, int(stated is None)
    while (frame := frame_at(head := os.pread(fd, 64, at))) and frame.layout == first.layout:
        if at + frame.size > size or _stated_frames(head) is not None:
            break
        at, count = at + frame.size, count + 1
    return FrameRun(min(at, size), count, stated or None)


def next_frames(fd: int, at: int) -> int | None:
    """Where frames begin again, after any tags and padding."""
    while data := os.pread(fd, 2 * _SEARCHED_AT_ONCE, at):
        step = _SEARCHED_AT_ONCE
        for sync in _SYNC.finditer(data, 0, step + 4):
            if skipped := tag_size(data[sync.start() : sync.start() + 10]):
                step = sync.start() + skipped
                break
            if frame_at(data[sync.start() : sync.start() + 6]) and framed_kind(
                data[sync.start() :]
            ):
                return at + sync.start()
        at += step
    return None


def _stated_frames(head: bytes) -> int | None:
    """None for a frame of sound, and 0 for a header that gives no number."""
    if head[36:40] == b"VBRI":
        return int.from_bytes(head[50:54])
    for at in (13, 21, 36):  # after the side information, whose size depends on the stream
        if head[at : at + 7] in (b"Xing\0\0\0", b"Info\0\0\0"):
            has_count = int.from_bytes(head[at + 4 : at + 8]) & 1
            return int.from_bytes(head[at + 8 : at + 12]) * has_count
    return None
