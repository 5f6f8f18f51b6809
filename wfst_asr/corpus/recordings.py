"""Finding the recordings, transcripts and speakers that a path stands for."""

import re
import subprocess
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from wfst_asr.corpus.archives import list_archive, read_matrix
from wfst_asr.corpus.audio import AUDIO_SUFFIXES, Audio, decode_audio, read_audio
from wfst_asr.corpus.transcripts import read_transcripts, spoken_words
from wfst_asr.errors import InputError, Place, Problems
from wfst_asr.files import PathLike, read_lines, read_text


@dataclass(frozen=True)
class Recording:
    """An audio file or a part of one, the output of a command, or a matrix in a file.

    Attributes:
        speaker: from `utt2spk`, or else the folder that the file is in.
        words: the transcript, if there is one, and `place` where it stands.
        span: the start and end in seconds.
        offset: where the matrix begins; None for audio.
    """

    id: str
    path: Path
    speaker: str = ""
    words: tuple[str, ...] | None = None
    place: Place | None = None
    span: tuple[float, float] | None = None
    command: str | None = None
    offset: int | None = None

    def read(self, raw_rate: int | None = None) -> Audio:
        if self.span is None:
            return _read_whole.__wrapped__(self.path, self.command, raw_rate, 0)
        changed = self.path.stat().st_mtime_ns if self.path.exists() else 0
        audio = _read_whole(self.path, self.command, raw_rate, changed)
        start, end = (round(min(time, audio.seconds) * audio.rate) for time in self.span)
        if start >= len(audio.samples):
            raise InputError(f"{self.path}: segment {self.id} starts after its end; check segments")
        return Audio(audio.samples[start:end], audio.rate)

    def source(self, raw_rate: int | None = None) -> Audio | Path:
        """Its path where that will do, so that a long file can be read in blocks."""
        return self.read(raw_rate) if self.span or self.command else self.path

    def matrix(self) -> np.ndarray:
        return read_matrix(self.path, self.offset or 0)


@lru_cache(maxsize=1)  # the segments of a recording come one after another
def _read_whole(path: Path, command: str | None, raw_rate: int | None, changed: int) -> Audio:
    if command is None:
        return read_audio(path, raw_rate)
    done = subprocess.run(command, shell=True, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip()[-200:]
        raise InputError(f"{path}: '{command}' failed ({reason}); mend that line")
    return decode_audio(done.stdout, f"{path}: {command}")


def find_recordings(
    paths: Iterable[PathLike], allow_commands: bool = False, problems: Problems | None = None
) -> list[Recording]:
    """Audio and matrix files, Kaldi directories, Sphinx .fileids, and folders of audio.

    With `problems`, transcripts are read too, and what is wrong is noted there and not raised.
    """
    finder = _Finder(allow_commands, problems)
    found = [recording for path in paths for recording in finder.find(Path(path))]
    if problems is None:
        finder.problems.raise_any()
    return found


class _Finder:
    def __init__(self, allow_commands: bool, problems: Problems | None) -> None:
        self._allow_commands, self._transcribed = allow_commands, problems is not None
        self.problems = Problems() if problems is None else problems

    def find(self, path: Path) -> list[Recording]:
        if (path / "wav.scp").is_file() or (path / "feats.scp").is_file():
            return self._kaldi(path)
        if path.is_dir():
            training = sorted(path.glob("etc/*_train.fileids")) or sorted(
                path.glob("*_train.fileids")
            )
            return (
                self._sphinx(training[0]) if training and self._transcribed else self._folder(path)
            )
        if path.suffix == ".fileids":
            return self._sphinx(path)
        if path.suffix == ".scp":
            return self._matrices(path)
        if path.suffix == ".ark":
            return [Recording(name, path, name, offset=at) for name, at in list_archive(path)]
        offset = 0 if path.suffix == ".npy" else None
        return [self._with_text_beside(Recording(path.stem, path, str(path.parent), offset=offset))]

    def _folder(self, folder: Path) -> list[Recording]:
        """Named by their stems or, where those clash, by their paths below the folder."""
        files = sorted(
            path
            for path in folder.rglob("*")
            if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
        )
        if not files:
            raise InputError(f"{folder}: no audio files and no wav.scp here; check the path")
        uses, found = Counter(path.stem for path in files), []
        listed: dict[str, tuple[Place, list[str]]] = {}
        for listing in folder.rglob("*.trans.txt") if self._transcribed else []:  # LibriSpeech's
            listed |= read_transcripts(listing, self.problems)
        for path in files:
            whole = path.relative_to(folder).with_suffix("").as_posix()
            recording = Recording(
                path.stem if uses[path.stem] == 1 else whole, path, str(path.parent)
            )
            if path.stem in listed:
                found.append(_transcribed(recording, *listed[path.stem]))
            else:
                found.append(self._with_text_beside(recording))
        return found

    def _with_text_beside(self, recording: Recording) -> Recording:
        if self._transcribed:
            with self.problems.noting():
                options = [
                    recording.path.with_suffix(suffix) for suffix in (".txt", ".lab", ".TXT")
                ]
                if (path := next(filter(Path.exists, options), None)) is None:
                    raise InputError(
                        f"{recording.path}: no transcript; write one as {options[0].name}"
                    )
                return _transcribed(recording, Place(str(path)), spoken_words(read_text(path)))
        return recording

    def _sphinx(self, listing: Path) -> list[Recording]:
        """Audio lies in `wav`, beside the listing's folder or in it."""
        found = []
        for place, line in read_lines(listing):
            folders = (listing.parent / ".." / "wav", listing.parent / "wav", listing.parent)
            options = (
                folder / f"{line}{suffix}"
                for folder in folders
                for suffix in sorted(AUDIO_SUFFIXES)
            )
            if (path := next(filter(Path.exists, options), None)) is None:
                self.problems.add(place.error(f"no audio for '{line}'; put it in {folders[0]}"))
            path = path or folders[0] / f"{line}.wav"
            found.append(Recording(path.stem, path, str(Path(line).parent)))
        return self._with_texts(found, listing.with_suffix(".transcription"))

    def _kaldi(self, folder: Path) -> list[Recording]:
        if not (folder / "wav.scp").exists():
            found = self._matrices(folder / "feats.scp")
        else:
            found = self._waves(folder / "wav.scp")
            if (folder / "segments").exists():
                found = self._segments(folder / "segments", {r.id: r for r in found})
        if (folder / "utt2spk").exists():
            speakers = self._table(folder / "utt2spk")
            for recording in found:
                if recording.id not in speakers and self._transcribed:
                    self.problems.add(
                        f"{folder / 'utt2spk'}: '{recording.id}' has no line; add one"
                    )
            found = [
                replace(r, speaker=speakers[r.id][1]) if r.id in speakers else r for r in found
            ]
        return self._with_texts(found, folder / "text")

    def _waves(self, listing: Path) -> list[Recording]:
        found = []
        for name, (place, target) in self._table(listing).items():
            if not target.endswith("|"):
                found.append(Recording(name, _located(target, listing), name))
                continue
            if not self._allow_commands:
                self.problems.add(
                    place.error("this is a command; to run it, give --allow-commands")
                )
            found.append(Recording(name, listing, name, command=target[:-1].strip()))
        return found

    def _matrices(self, listing: Path) -> list[Recording]:
        found = []
        for name, (place, target) in self._table(listing).items():
            if match := re.fullmatch(r"(.*[^|\]\d]|.*(?=:))(?::(\d{1,18}))?", target):
                found.append(
                    Recording(name, _located(match[1], listing), name, offset=int(match[2] or 0))
                )
            else:
                self.problems.add(
                    place.error("expected an id and FILE:OFFSET, with no command or range")
                )
        return found

    def _segments(self, listing: Path, whole: dict[str, Recording]) -> list[Recording]:
        parts = []
        for name, (place, rest) in self._table(listing).items():
            try:
                recording, start, end = rest.split()
                span = (float(start), float("inf") if float(end) == -1 else float(end))
                if not 0 <= span[0] < span[1]:
                    raise ValueError
                parts.append(replace(whole[recording], id=name, span=span))
            except (ValueError, KeyError):
                self.problems.add(
                    place.error("expected: id, a recording of wav.scp, start, a later end")
                )
        return parts

    def _with_texts(self, found: list[Recording], listing: Path) -> list[Recording]:
        if self._transcribed:
            with self.problems.noting():
                texts, names = read_transcripts(listing, self.problems), {r.id for r in found}
                for name in sorted(names - texts.keys()):
                    self.problems.add(f"{listing}: '{name}' has no transcript; add a line for it")
                for name in sorted(texts.keys() - names):
                    self.problems.add(
                        texts[name][0].error(f"'{name}' has no audio; remove this line")
                    )
                return [_transcribed(r, *texts[r.id]) if r.id in texts else r for r in found]
        return found

    def _table(self, path: Path) -> dict[str, tuple[Place, str]]:
        """Each line's first field, mapped to its place and the rest."""
        table: dict[str, tuple[Place, str]] = {}
        for place, line in read_lines(path):
            name, *rest = line.split(maxsplit=1)
            with self.problems.noting():
                if name.startswith("/") or ".." in name.split("/"):  # ids become names of files
                    raise place.error(f"the id '{name}' looks like a path; choose a plain one")
                if name in table:
                    raise place.error(f"'{name}' is on line {table[name][0].line} too; remove one")
                if not rest:
                    raise place.error(f"nothing follows '{name}'; complete the line")
                table[name] = (place, rest[0])
        return table


def _transcribed(recording: Recording, place: Place, words: list[str]) -> Recording:
    return replace(recording, words=tuple(words), place=place)


def _located(target: str, listing: Path) -> Path:
    """Kaldi's paths count from the working directory; those of moved folders from the folder."""
    return Path(target) if Path(target).exists() else listing.parent / target
