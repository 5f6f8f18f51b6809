"""What kind an audio file is, whether it is whole, and which files were joined to make it.

Decoders read as far as a file goes and stop after its first stream, both in silence. So headers
are held to the lengths that they state, and each joined file is given to its decoder alone.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from wfst_asr.audio import mp3_frames
from wfst_asr.audio.missing_ends import MOST_SHARE
from wfst_asr.errors import InputError, log

HEAD_BYTES = 1 << 15  # enough to tell any kind
# How each kind begins, by the name of FFmpeg's reader for it.
SIGNATURES = {
    kind: re.compile(pattern, re.DOTALL)
    for kind, pattern in {
        "wav": rb"R(?:IFF|IFX|F64)....WAVE",
        "flac": rb"fLaC[\0\x80]\0\0\x22",
        "ogg": rb"OggS\0[\x02\x06]",
        "mov": rb"\0\0..(?:ftyp|wide)|....(?:moov\0\0|mdat)",
        "matroska": rb"\x1a\x45\xdf\xa3.{1,9}?\x42[\x82\x86]",
        "aiff": rb"FORM....AIF[FC]",
        "au": rb"\.snd\0\0|dns\...\0\0",
        "nistsphere": rb"NIST_1A\n",
        "amr": rb"#!AMR(?:-WB)?\n",
        "caf": rb"caff\0\x01",
        "w64": rb"riff\x2e\x91\xcf\x11",
        "avi": rb"RIFF....AVI ",
        "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
        "flv": rb"FLV\x01.\0\0\0",
        "mpeg": rb"\0\0\x01\xba[\x21-\x7f].{7,9}\0\0\x01[\xbb\xc0\xe0]",
        "mpegts": rb"G\x40[\0\x11][\x10-\x3f].{184}(?:G.{187}){3}G",
        "wv": rb"wvpk....[\x02-\x10]\x04",
        "ape": rb"MAC .\x0f",
    }.items()
}
_PLAYLIST = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|ffconcat |\[playlist\]|file ['\w/]|v=0\r?\n"
    rb"|(?:<\?xml[^>]*>\s*)?<(?:MPD|playlist|asx|smil)\b)",
    re.IGNORECASE,
)
# The others' signatures recur within a file.
_SEARCHED_FOR = SIGNATURES.keys() - {"mov", "mpeg", "mpegts", "wv", "ape", "au"}
_UNKNOWN_LENGTH = 0x7F000000  # programs that write to a pipe declare about 2 GB, or 4, or 0
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_MOST_BYTES_MISSING = 1 << 17  # with more, a file is refused before it is decoded
_MOST_FRAMES_MISSING = 5  # of MP3
_MOST_CHUNKS = 1000  # before the samples
_SEARCHED_AT_ONCE, _UNEXPLAINED_BYTES = 1 << 20, 1 << 12


class FilePart(NamedTuple):
    """The bytes of one of the joined files.

    Attributes:
        kind: a key of SIGNATURES, "mp3", "aac", or None if it is unknown.
        measured: whether libsndfile can trust its header for its length.
        length_at: the place in it of a WAV length that was left open.
        missing: the share of its stated length that it lacks.
        cut_page: the place in it of an Ogg page that is cut off.
    """

    kind: str | None
    start: int
    end: int
    measured: bool = True
    length_at: int | None = None
    missing: float = 0.0
    cut_page: int | None = None


def kind_of(head: bytes) -> str | None:
    """Returns the format of a file that begins with these HEAD_BYTES, or None if it is unknown.

    Raw samples have none.
    """
    for kind, signature in SIGNATURES.items():
        if signature.match(head):
            return kind
    if tag := mp3_frames.tag_size(head):
        return kind_of(head[tag:]) if not mp3_frames.tag_size(head[tag:]) and head[tag:] else "mp3"
    return mp3_frames.framed_kind(head)


def refuse_playlist(head: bytes, source: str) -> None:
    if _PLAYLIST.match(head):
        raise InputError(
            f"{source}: this is a playlist, and the files that it names are never opened; "
            "give those themselves"
        )


def broken(source: str, detail: str) -> InputError:
    return InputError(
        f"{source}: the audio is cut off or damaged ({detail}); copy it again, or save what "
        "can be read with a converter such as sox or ffmpeg"
    )


def parts(fd: int, source: str) -> Iterator[FilePart]:
    """Yields the joined files, and raises an error for one much shorter than its header says."""
    file = _File(fd, source)
    at: int | None = 0
    refuse_playlist(file.read(0, HEAD_BYTES), source)
    while at is not None:
        part, at = file.part_at(at)
        yield part


class _File:
    def __init__(self, fd: int, source: str) -> None:
        self._fd, self._source, self._size = fd, source, os.fstat(fd).st_size

    def read(self, at: int, count: int) -> bytes:
        return os.pread(self._fd, count, min(at, self._size))

    def part_at(self, start: int) -> tuple[FilePart, int | None]:
        """Returns the part of the file that begins at `start`, and where the next one begins."""
        tagged = start
        while tag := mp3_frames.tag_size(self.read(start, 10)):
            start += tag
        kind = kind_of(self.read(start, HEAD_BYTES))
        if kind is None and (start > tagged or mp3_frames.frame_at(self.read(start, 6))):
            start = mp3_frames.next_frames(self._fd, start) or start
            kind = kind_of(self.read(start, HEAD_BYTES))
        if kind is None:
            return FilePart(None, tagged, self._size), None
        if kind in ("mp3", "aac"):
            return self._frames(kind, start)
        stated, length_at = self._wav(start) if kind == "wav" else (self._end(kind, start), None)
        if stated is not None and stated > self._size:
            return self._cut_off(kind, start, stated), None
        following = self._following(kind, stated or start + 8, stated is not None)
        end = following or self._size
        if kind == "wav" and stated and end - stated > _UNEXPLAINED_BYTES:
            self._note_rest(stated, end)
        return FilePart(kind, start, end, length_at=length_at), following

    def _cut_off(self, kind: str, start: int, stated: int) -> FilePart:
        """Returns the last part if it lacks little, and raises an error otherwise."""
        missing = (stated - self._size) / (stated - start)
        if missing > MOST_SHARE or stated - self._size > _MOST_BYTES_MISSING:
            raise broken(self._source, f"it has {self._size} of {stated} bytes")
        part = FilePart(kind, start, self._size, missing=missing)
        if kind == "ogg":
            return part._replace(cut_page=self._last_ogg_page(start)[0] - start)
        if kind == "caf":
            return part._replace(measured=False)
        return part

    def _following(self, kind: str, at: int, is_end: bool) -> int | None:
        """Where another file begins: one of any kind at the stated end, or of this kind later."""
        head = self.read(at, HEAD_BYTES)
        if is_end and kind_of(head) and not self._is_last_tag(at):
            return at
        while kind in _SEARCHED_FOR and len(data := self.read(at, _SEARCHED_AT_ONCE + 32)) > 8:
            if found := SIGNATURES[kind].search(data):
                return at + found.start()
            at += _SEARCHED_AT_ONCE
        return None

    def _is_last_tag(self, at: int) -> bool:
        tag = mp3_frames.tag_size(self.read(at, 10))
        return bool(tag) and not kind_of(self.read(at + tag, HEAD_BYTES))

    def _note_rest(self, stated: int, end: int) -> None:
        rest = self.read(stated, _UNEXPLAINED_BYTES)
        if any(rest) and not re.match(rb"\0?(?:ID3|TAG|[\w ]{4}...\0)", rest, re.DOTALL):
            log.warning(
                "%s: %d bytes after the length that its header states are not read; if they are "
                "sound, mend the header, as with sox --ignore-length", self._source, end - stated,
            )  # fmt: skip

    def _frames(self, kind: str, start: int) -> tuple[FilePart, int | None]:
        run = mp3_frames.run_at(self._fd, start, self._size)
        is_in_frame = mp3_frames.frame_at(self.read(run.end, 6))
        spared = 0 if is_in_frame and not kind_of(self.read(run.end, HEAD_BYTES)) else 1
        missing = 0.0
        if run.stated and run.frames < run.stated - spared:  # some count the header as a frame
            missing = 1 - run.frames / run.stated
            if missing > MOST_SHARE or run.stated - run.frames > _MOST_FRAMES_MISSING:
                raise broken(self._source, f"it has {run.frames} of {run.stated} frames")
        following: int | None = run.end
        if self._is_last_tag(run.end) or not kind_of(self.read(run.end, HEAD_BYTES)):
            following = mp3_frames.next_frames(self._fd, run.end)
        measured = run.frames == run.stated and b"VBRI" not in self.read(start, 40)
        return FilePart(kind, start, run.end, measured, missing=missing), following

    def _end(self, kind: str, start: int) -> int | None:
        """Where its header says that it ends, if it says so."""
        measures: dict[str, Callable[[int], int | None]] = {
            "ogg": self._ogg, "mov": self._mov, "matroska": self._matroska, "aiff": self._aiff,
            "au": self._au, "nistsphere": self._sphere, "caf": self._caf, "w64": self._w64,
            "avi": self._avi, "asf": self._asf,
        }  # fmt: skip
        return measures[kind](start) if kind in measures else None

    def _number(self, at: int, size: int, order: Literal["big", "little"] = "big") -> int:
        return int.from_bytes(self.read(at, size), order)

    def _chunk(
        self, at: int, name: bytes, order: Literal["big", "little"], width: int = 4
    ) -> tuple[int, int]:
        """The start and the stated size of this chunk's body."""
        for _ in range(_MOST_CHUNKS):
            if at + 4 + width > self._size:
                break
            size = self._number(at + 4, width, order)
            if self.read(at, 4) == name:
                return at + 4 + width, size
            at += 4 + width + size + size % 2 * (width == 4)
        return 0, 0

    def _wav(self, start: int) -> tuple[int | None, int | None]:
        """Its end, or else the place of the length that was left open."""
        form = self.read(start, 4)
        body, size = self._chunk(start + 12, b"data", "big" if form == b"RIFX" else "little")
        if body and form == b"RF64":
            size = self._number(start + 28, 8, "little")
            return (body + size, None) if size else (None, body - 4 - start)
        # A long recording can truly have the length that stands for none.
        if body and (size == 0 or (size >= _UNKNOWN_LENGTH and body + size != self._size)):
            is_true = size and body + size < self._size < start + (1 << 32)
            return (body + size, None) if is_true else (None, body - 4 - start)
        return body + size or None, None

    def _aiff(self, start: int) -> int | None:
        body, size = self._chunk(start + 12, b"SSND", "big")
        return body + size if 8 < size < _UNKNOWN_LENGTH else None

    def _au(self, start: int) -> int | None:
        order: Literal["big", "little"] = "big" if self.read(start, 1) == b"." else "little"
        offset, size = (self._number(start + at, 4, order) for at in (4, 8))
        return start + offset + size if 0 < size < _UNKNOWN_LENGTH else None

    def _sphere(self, start: int) -> int | None:
        head = self.read(start, HEAD_BYTES).partition(b"end_head")[0]
        fields = {k: int(v) for k, v in re.findall(rb"(\w+) -\w+ (\d{1,18})\s", head)}
        size = re.match(rb"NIST_1A\s+(\d{1,9})\s", head)
        if b"embedded-" in head or not size or not fields.get(b"sample_count"):  # compressed
            return None
        width = fields.get(b"channel_count", 1) * fields.get(b"sample_n_bytes", 1)
        return start + int(size[1]) + fields[b"sample_count"] * width

    def _caf(self, start: int) -> int | None:
        body, size = self._chunk(start + 8, b"data", "big", 8)
        return body + size if 4 < size < 1 << 63 else None

    def _w64(self, start: int) -> int | None:
        size = self._number(start + 16, 8, "little")
        return start + size if 40 < size < 1 << 62 else None

    def _avi(self, start: int) -> int | None:
        size = self._number(start + 4, 4, "little")
        return start + 8 + size if 0 < size < _UNKNOWN_LENGTH else None

    def _asf(self, start: int) -> int | None:
        at = self.read(start, HEAD_BYTES).find(_ASF_PROPERTIES)
        is_broadcast = self._number(start + at + 88, 1) & 1
        size = 0 if at < 0 or is_broadcast else self._number(start + at + 40, 8, "little")
        return start + size if size > at > 0 else None

    def _ogg(self, start: int) -> int:
        return self._last_ogg_page(start)[1]

    def _last_ogg_page(self, start: int) -> tuple[int, int]:
        """Returns its start and stated end. Streams that begin together are one file."""
        at, playing = start, set()
        while (page := self.read(at, 27 + 255))[:5] == b"OggS\0" and len(page) >= 27:
            if page[5] & 2:
                playing.add(page[14:18])
            if page[5] & 4:
                playing.discard(page[14:18])
            last, at = at, at + 27 + page[26] + sum(page[27 : 27 + page[26]])
            if not playing and len(page) >= 27 + page[26]:
                return last, at
        raise broken(self._source, "its last page is missing")

    def _mov(self, start: int) -> int:
        at, names = start, set[bytes]()
        while len(box := self.read(at, 8)) == 8 and box[4:].isalnum():
            size, name = struct.unpack(">I4s", box)
            size = self._number(at + 8, 8) if size == 1 else size or self._size - at
            if size < 8 or (name == b"ftyp" and b"moov" in names):
                break
            if at + size > self._size and {b"moov", b"mdat"} <= names and b"moof" not in names:
                break  # something was appended, as some phones do
            if at + size > self._size and name == b"moov" and not self._has_whole_tracks(at):
                raise broken(self._source, "its index is incomplete")
            if at + size > self._size and name in (b"moof", b"mdat") and b"moof" in names:
                raise broken(self._source, "it ends within a fragment")  # more may have followed
            at, names = at + size, names | {name}
        if b"moov" not in names and at <= self._size:
            raise broken(self._source, "its index is missing, as when a recorder is interrupted")
        return at

    def _has_whole_tracks(self, index: int) -> bool:
        """Returns whether an MP4 index that is cut off lacks only the tags at its end."""
        at = index + 8
        while (size := self._number(at, 4)) >= 8 and at + size <= self._size:
            at += size
        return self.read(at + 4, 4) in (b"udta", b"meta")

    def _matroska(self, start: int) -> int | None:
        at = start
        for _ in range(2):  # the header, then the segment
            width = 9 - self._number(at + 4, 1).bit_length()
            size = self._number(at + 4, width) & (1 << 7 * width) - 1
            if width > 8 or size in (0, (1 << 7 * width) - 1):  # a browser leaves it open
                return None
            at += 4 + width + size
        return at
