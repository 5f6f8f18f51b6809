"""One recording of a corpus, and how its audio or its matrix is read."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from wfst_asr.audio.audio import Audio, LongAudio, as_audio, from_blocks
from wfst_asr.audio.files import Blocks, file_blocks, name_of
from wfst_asr.audio.missing_ends import Notice, ShortFiles
from wfst_asr.audio.spool import Spool
from wfst_asr.corpus.archives import Ranges, part_of, read_matrix
from wfst_asr.errors import InputError, Place, log
from wfst_asr.util.files import reading

_MOST_OVERSHOOT, _SHORTEST = 0.5, 0.1  # seconds, as for Kaldi's extract-segments


class Unusable(InputError):
    """A fault that spoils only the recordings with these `ids`, and not the rest of a corpus."""

    def __init__(self, problem: InputError | str, *ids: str) -> None:
        super().__init__(str(problem))
        self.ids = ids


@contextmanager
def spoiling(*ids: str) -> Iterator[None]:
    """Marks an InputError as a fault of these recordings alone."""
    try:
        yield
    except InputError as error:
        raise Unusable(error, *ids) from None


class SkippedSegment(InputError):
    """A segment that Kaldi too would leave out with a warning."""


@dataclass(frozen=True)
class Recording:
    """An audio file or a part of one, the output of a command, or a matrix in a file.

    Attributes:
        speaker: from `utt2spk`, or else the folder that the file is in.
        words: the transcript, if there is one, and `place` where it stands.
        span: the start and end in seconds.
        offset: where the matrix begins; None for audio. `ranges` selects a part of it.
        whole: for a line of a Kaldi directory, the recording and the channel, as CTM names them.
        channel: the one that is read, counted from 0. Otherwise all are mixed, or in a Kaldi
            directory the first is read.
        wave_at: where its WAV file begins in a Kaldi archive.
        transcript: the file beside it that says what is said.
        text: the transcript as a table of sentences has it.
        run: the recordings that it was found with.
    """

    id: str
    path: Path
    speaker: str = ""
    words: tuple[str, ...] | None = None
    place: Place | None = None
    span: tuple[float, float] | None = None
    command: str | None = None
    offset: int | None = None
    ranges: Ranges | None = None
    whole: tuple[str, str] | None = None
    channel: int | None = None
    wave_at: int | None = None
    transcript: Path | None = None
    text: str | None = field(default=None, repr=False)
    run: ShortFiles | None = field(default=None, repr=False, compare=False)

    def read(self, raw_rate: int | None = None) -> Audio:
        return as_audio(self.source(raw_rate))

    def source(self, raw_rate: int | None = None) -> Audio | LongAudio:
        """Returns the audio as `read` does, but a long recording is read as it is used."""
        if self.whole is None and self.span is None and self.command is None:
            name = name_of(self.path)
            return from_blocks(file_blocks(self.path, raw_rate, name, self.run), name)
        origin = _Origin(self.path, self.command, self.wave_at, raw_rate, self.run)
        if self.span is None:
            blocks = origin.blocks()
            first = next(blocks)
            _note_channels(self.path, first[1].shape[1], self.run)
            return from_blocks(chain([first], blocks), str(self.path), self._own_channel)
        changed = self.path.stat().st_mtime_ns if os.path.exists(self.path) else 0
        spool = _spooled(origin, changed, self.channel is not None)
        self._check_span(spool)
        return from_blocks(spool.blocks(*self.span), str(self.path), self._own_channel)

    def matrix(self) -> np.ndarray:
        matrix = read_matrix(self.path, self.offset or 0)
        return part_of(matrix, self.ranges, f"{self.path}: {self.id}") if self.ranges else matrix

    def _own_channel(self, samples: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(samples[:, self.channel or 0])

    def _check_span(self, audio: Spool) -> None:
        assert self.span is not None
        seconds, (start, end) = audio.seconds, self.span
        if start >= seconds:
            problem = f"starts after its end at {seconds:.2f} s"
        elif seconds + _MOST_OVERSHOOT <= end < float("inf"):
            problem = f"ends at {end:g} s, well past its end at {seconds:.2f} s"
        elif min(end, seconds) - start < _SHORTEST - 1e-9:
            problem = f"is shorter than {_SHORTEST} s"
        elif (self.channel or 0) >= audio.channels:
            problem = f"is on channel {self.channel}, but the last is {audio.channels - 1}"
        else:
            return
        raise SkippedSegment(
            f"{self.path}: segment {self.id} {problem}, so it is left out; check segments"
        )


def _note_channels(path: Path, channels: int, run: ShortFiles | None) -> None:
    if channels > 1 and (run is None or run.is_first(Notice.FIRST_CHANNEL)):
        log.warning(
            "%s has %d channels, and as in Kaldi only the first is read; to choose, end each "
            "line of segments with a channel, counted from 0%s",
            path, channels, ". Other such files are not named" * bool(run),
        )  # fmt: skip


@dataclass(frozen=True)
class _Origin:
    """What a line of wav.scp stands for."""

    path: Path
    command: str | None
    wave_at: int | None
    raw_rate: int | None
    run: ShortFiles | None

    def blocks(self) -> Blocks:
        if self.command is not None:
            with tempfile.TemporaryFile() as output:
                done = subprocess.run(
                    self.command, shell=True, stdin=subprocess.DEVNULL, stdout=output,
                    stderr=subprocess.PIPE,
                )  # fmt: skip
                if done.returncode:
                    reason = done.stderr.decode(errors="replace").strip()[-200:]
                    raise InputError(
                        f"{self.path}: '{self.command}' failed ({reason}); mend that line"
                    )
                output.seek(0)
                yield from file_blocks(output, None, f"{self.path}: {self.command}", self.run)
        elif self.wave_at is not None:
            with reading(self.path), self.path.open("rb") as file:
                file.seek(self.wave_at)
                size = int.from_bytes((head := file.read(8))[4:], "little")
                data = head + file.read(min(size, os.fstat(file.fileno()).st_size))
            yield from file_blocks(data, None, f"{self.path}:{self.wave_at}", self.run)
        else:
            yield from file_blocks(self.path, self.raw_rate, str(self.path), self.run)


@lru_cache(maxsize=2)  # the segments of a recording mostly come one after another
def _spooled(origin: _Origin, changed: int, has_channel: bool) -> Spool:
    with reading(origin.path):
        spool = Spool(origin.blocks())
    if not has_channel:
        _note_channels(origin.path, spool.channels, origin.run)
    return spool
