"""Finding the recordings, transcripts and speakers that a path stands for."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from wfst_asr.audio.audio import AUDIO_SUFFIXES
from wfst_asr.audio.files import STANDARD_INPUT
from wfst_asr.audio.formats import HEAD_BYTES, kind_of
from wfst_asr.audio.missing_ends import ShortFiles
from wfst_asr.corpus import common_voice
from wfst_asr.corpus.archives import list_archive
from wfst_asr.corpus.kaldi_data import DataReader, is_data_directory
from wfst_asr.corpus.recording import Recording, Unusable, spoiling
from wfst_asr.corpus.transcripts import read_transcripts, spoken_words
from wfst_asr.errors import InputError, Place, Problems, log
from wfst_asr.util.files import PathLike, read_lines, read_text

__all__ = ["Recording", "find_recordings"]

_PLAIN_TEXTS = (".txt", ".lab")
_TIMED_TEXTS = (".TextGrid", ".srt", ".vtt")
_NO_SOUND = (".heic", ".heif", ".avif", ".cr3")  # pictures in MP4's container
_MOST_NAMED = 20


def find_recordings(
    paths: Iterable[PathLike],
    allow_commands: bool = False,
    problems: Problems | None = None,
    timed: bool = False,
) -> list[Recording]:
    """Returns the recordings of files, folders and Kaldi, Sphinx or Common Voice corpora.

    With `problems`, transcripts are read too, and what is wrong is noted there and not raised.
    With `timed`, a transcript beside its audio may have times, and is found but not read.
    """
    given, finder = list(map(Path, paths)), _Finder(allow_commands, problems, timed)
    if Path(STANDARD_INPUT) in given and len(given) > 1:
        raise InputError("standard input is one recording; give - alone, or name files")
    found = [recording for path in given for recording in finder.find(path)]
    if problems is None:
        finder.problems.raise_any()
    run = ShortFiles()
    return [replace(r, run=run) for r in _told_apart(found, problems is None or timed)]


def _told_apart(found: list[Recording], rename_equal: bool) -> Iterator[Recording]:
    """Numbers the ids that would be written alike, as `my talk` and `my_talk` are in CTM.

    An id that is written as it stands is kept. So are equal ids, unless `rename_equal` and they
    are those of different audio.
    """

    def written(name: str) -> str:
        return unicodedata.normalize("NFC", "_".join(name.split()))

    owners: dict[str, Recording] = {}
    for recording in sorted(found, key=lambda recording: written(recording.id) != recording.id):
        owners.setdefault(written(recording.id), recording)
    for recording in found:
        owner = owners[written(recording.id)]
        if owner == recording or (owner.id == recording.id and not rename_equal):
            yield recording
            continue
        names = (f"{recording.id}-{number}" for number in count(2))
        name = next(name for name in names if written(name) not in owners)
        log.warning("%s has the id of another, so it is called %s", recording.path, name)
        owners[written(name)] = replace(recording, id=name)
        yield owners[written(name)]


class _Finder:
    def __init__(self, allow_commands: bool, problems: Problems | None, timed: bool) -> None:
        self._transcribed, self._timed = problems is not None, timed
        self.problems = Problems() if problems is None else problems
        self._kaldi = DataReader(self.problems, allow_commands)

    def find(self, path: Path) -> list[Recording]:
        if is_data_directory(path):
            found = self._kaldi.directory(path, self._transcribed and not self._timed)
            return self._with_texts(found, path / "text")
        if path.is_dir() and (releases := common_voice.releases_in(path)):
            return [recording for release in releases for recording in self._release(release)]
        if common_voice.is_table(path):
            return common_voice.read_table(path, self.problems, self._transcribed)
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
            return self._kaldi.matrices(path)
        if path.suffix == ".ark":
            return [Recording(name, path, name, offset=at) for name, at in list_archive(path)]
        offset = 0 if path.suffix == ".npy" else None
        name = "stdin" if str(path) == STANDARD_INPUT else path.stem
        return [self._with_text_beside(Recording(name, path, str(path.parent), offset=offset))]

    def _release(self, folder: Path) -> list[Recording]:
        """Returns the clips of a table, or all clips if no transcripts are wanted from one."""
        clips = folder / "clips"
        has_texts = (any(clips.glob(f"*{suffix}")) for suffix in _PLAIN_TEXTS + _TIMED_TEXTS)
        if self._transcribed and not any(has_texts):
            return self.find(common_voice.main_table(folder))
        speakers = common_voice.speakers_of(folder)
        return [replace(r, speaker=speakers.get(r.path.stem, r.id)) for r in self._folder(clips)]

    def _folder(self, folder: Path) -> list[Recording]:
        everything = sorted(p for p in folder.rglob("*") if p.is_symlink() or not p.is_dir())
        files = list(filter(_is_audio, everything))
        _note_others(folder, everything, files)
        if not files:
            raise InputError(f"{folder}: no audio files and no wav.scp here; check the path")
        listed: dict[str, tuple[Place, list[str]]] = {}
        for listing in folder.rglob("*.trans.txt") if self._transcribed else []:  # LibriSpeech's
            with self.problems.noting():
                listed |= read_transcripts(listing, self.problems)
        found = []
        for path, name in _ids(folder, files).items():
            recording = Recording(name, path, str(path.parent))
            if path.stem in listed:
                found.append(_transcribed(recording, *listed[path.stem]))
            else:
                found.append(self._with_text_beside(recording))
        return found

    def _with_text_beside(self, recording: Recording) -> Recording:
        if self._transcribed:
            with self.problems.noting(), spoiling(recording.id):
                options = [
                    recording.path.with_suffix(spelling)
                    for suffix in _TIMED_TEXTS * self._timed + _PLAIN_TEXTS
                    for spelling in (suffix, suffix.lower(), suffix.upper())
                ]
                if (path := next(filter(os.path.exists, options), None)) is None:
                    raise InputError(
                        f"{recording.path}: no transcript; write one as {recording.path.stem}.txt"
                    )
                if self._timed:
                    return replace(recording, transcript=path)
                return _transcribed(recording, Place(str(path)), spoken_words(read_text(path)))
        return recording

    def _sphinx(self, listing: Path) -> list[Recording]:
        """Audio lies in `wav`, beside the listing's folder or in it."""
        found = []
        for place, line in read_lines(listing):
            folders = (listing.parent / ".." / "wav", listing.parent / "wav", listing.parent)
            options = (
                folder / f"{line}{suffix}" for folder in folders for suffix in AUDIO_SUFFIXES
            )
            if (path := next(filter(os.path.exists, options), None)) is None:
                path = folders[0] / f"{line}.wav"
                problem = place.error(f"no audio for '{line}'; put it in {folders[0]}")
                self.problems.add(Unusable(problem, path.stem))
            found.append(Recording(path.stem, path, str(Path(line).parent)))
        return self._with_texts(found, listing.with_suffix(".transcription"))

    def _with_texts(self, found: list[Recording], listing: Path) -> list[Recording]:
        if self._transcribed:
            with self.problems.noting():
                texts, names = read_transcripts(listing, self.problems), {r.id for r in found}
                for name in sorted(names - texts.keys()):
                    missing = f"{listing}: '{name}' has no transcript; add a line for it"
                    self.problems.add(Unusable(missing, name))
                for name in sorted(texts.keys() - names):
                    problem = texts[name][0].error(f"'{name}' has no audio; remove this line")
                    self.problems.add(Unusable(problem, name))
                return [_transcribed(r, *texts[r.id]) if r.id in texts else r for r in found]
        return found


def _transcribed(recording: Recording, place: Place, words: list[str]) -> Recording:
    return replace(recording, words=tuple(words), place=place)


def _is_audio(path: Path) -> bool:
    """By its name or, where that says nothing, as for a browser's upload, by its content."""
    if path.name.startswith(".") or (path.exists() and not path.is_file()):
        return False
    if (suffix := path.suffix.lower()) in AUDIO_SUFFIXES:
        return True
    with suppress(OSError), path.open("rb") as file:
        return suffix not in _NO_SOUND and kind_of(file.read(HEAD_BYTES)) is not None
    return False


def _note_others(folder: Path, everything: list[Path], audio: list[Path]) -> None:
    """Transcripts go without saying, and so does what file managers and Git hide."""
    stems, texts = {path.with_suffix("") for path in audio}, _PLAIN_TEXTS + _TIMED_TEXTS
    others = []
    for path in sorted(set(everything) - set(audio)):
        name = path.relative_to(folder).as_posix()
        is_text = path.with_suffix("") in stems and path.suffix.lower() in map(str.lower, texts)
        is_hidden = "/." in f"/{name}" and path.suffix.lower() not in AUDIO_SUFFIXES
        if not (is_text or is_hidden or name.endswith(".trans.txt") or path.name[:2] == "._"):
            others.append(name)
    if others:
        # The rarest kinds first, so that a heap of one kind hides no other.
        kinds = Counter(Path(name).suffix for name in others)
        others.sort(key=lambda name: kinds[Path(name).suffix])
        rest = f" and {len(others) - _MOST_NAMED:,} more" * (len(others) > _MOST_NAMED)
        log.warning(
            "%s: passed over, as hidden or not audio: %s%s",
            folder, ", ".join(others[:_MOST_NAMED]), rest,
        )  # fmt: skip


def _ids(folder: Path, files: list[Path]) -> dict[Path, str]:
    """Their stems or, where those clash, their paths below the folder.

    Of files that differ only in their suffix, all but the plainest keep that.
    """
    stems = Counter(path.name for path in {path.with_suffix("") for path in files})
    ranks = {suffix: rank for rank, suffix in enumerate(AUDIO_SUFFIXES)}
    ids, taken = dict.fromkeys(files, ""), set()
    for path in sorted(files, key=lambda path: ranks.get(path.suffix.lower(), len(ranks))):
        below = path.relative_to(folder).with_suffix("").as_posix()
        name = path.stem if stems[path.stem] == 1 else below
        ids[path] = name + path.suffix * (name in taken)
        taken.add(name)
    return ids
