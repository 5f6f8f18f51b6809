"""Public corpora in their publishers' layouts, wherever they lie below a folder."""

import csv
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from recipes.english.labelling import Heard
from recipes.english.strings import DIGITS
from wfst_asr import InputError
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems

_TEST_SHARE = 8  # one Common Voice speaker in so many is never trained on
_TEST_CLIPS_A_SPEAKER = 8
_SITTING = 100  # Common Voice numbers its clips as they come in, so a sitting's lie this close
_CLIPS_A_SITTING = 24  # more voices teach more than more of one voice
_LEAST_CERTAINTY = 0.6


def speech(folder: Path) -> tuple[list[Recording], list[Recording]]:
    """What to train on, and Common Voice speakers with sentences that are not among that."""
    read = {r.id: r for r in _librispeech(folder)}  # train-clean-5 is part of train-clean-100
    training, test = [*read.values(), *_speechocean(folder), *_first_common_voice(folder)], []
    training += [*_arctic(folder), *_vctk(folder), *_kathleen(folder), *_grid(folder)]
    spoken: dict[str, int] = {}
    for recording in _common_voice(folder):
        spoken[recording.speaker] = spoken.get(recording.speaker, 0) + 1
        if not _is_tested(recording.speaker):
            training.append(recording)
        elif spoken[recording.speaker] <= _TEST_CLIPS_A_SPEAKER:
            test.append(recording)
    if not training:
        raise InputError(f"{folder}: none of the corpora of docs/en-neural.md is there; add one")
    seen = {recording.words for recording in training}
    return training, [recording for recording in test if recording.words not in seen]


def unlisted(folder: Path) -> list[Recording]:
    """The clips of Common Voice that are not validated, less the sittings of test speakers.

    Nothing says who speaks in most of them, so each sitting counts as a speaker.
    """
    found: dict[int, list[Recording]] = defaultdict(list)
    for listing in sorted(folder.rglob("validated.tsv")):
        valid, invalid = _rows(listing), _rows(listing.with_name("invalidated.tsv"))
        tested = np.array(
            [_number(r["path"]) for r in valid + invalid if _is_tested(r["client_id"])]
        )
        listed, before, sitting = {row["path"] for row in valid}, -_SITTING, 0
        for path in sorted(listing.parent.glob("clips/*.mp3"), key=lambda p: _number(p.name)):
            number = _number(path.name)
            sitting, before = sitting if number - before < _SITTING else number, number
            if path.name not in listed and not (abs(tested - number) <= _SITTING).any():
                found[sitting].append(Recording(path.stem, path, f"sitting-{sitting}"))
    return [
        clip
        for clips in found.values()
        for clip in sorted(clips, key=lambda c: zlib.crc32(c.id.encode()))[:_CLIPS_A_SITTING]
    ]


def model_labelled(
    recordings: Sequence[Recording], heard: Mapping[Path, Heard], test: Sequence[Recording]
) -> list[Recording]:
    """Those that the model is sure of, unless they have most of the words of a test sentence."""
    sentences = [set(recording.words or ()) for recording in test]
    return [
        labelled
        for recording in recordings
        if heard[recording.path].certainty >= _LEAST_CERTAINTY
        for labelled in _listed(recording.path, recording.speaker, heard[recording.path].text)
        if all(len(its.intersection(labelled.words or ())) < 0.7 * len(its) for its in sentences)
    ]


def noises(folder: Path, tested: list[Path]) -> list[Recording]:
    """Returns music, ambiences, and ESC-10 less its roosters and the sources of test clips."""
    sources = {path.stem.split("-")[1] for path in tested if "-" in path.stem}
    events = (
        path
        for path in folder.rglob("0?? - */*.ogg")
        if "Rooster" not in path.parent.name and path.stem.split("-")[1] not in sources
    )
    ambiences = (p for p in folder.rglob("resources/sounds/*.ogg") if "-noise" not in p.stem)
    return _sounds([*events, *ambiences, *folder.rglob("free-music/mp3/*.mp3")])


def rooms(folder: Path) -> list[Recording]:
    """Returns the IR-Library's impulse responses of rooms, outdoor places and small spaces."""
    kinds = ("Rooms", "Outdoors", "Enclosed Spaces")
    return _sounds([p for kind in kinds for p in folder.rglob(f"IR-Library/{kind}/**/*.wav")])


def _sounds(paths: Sequence[Path]) -> list[Recording]:
    names = (re.sub(r"\s", "_", f"{path.parent.name}-{path.stem}") for path in sorted(paths))
    return [Recording(name, path, name) for name, path in zip(names, sorted(paths), strict=True)]


def _librispeech(folder: Path) -> Iterator[Recording]:
    """Only its training sets."""
    for subset in sorted(folder.rglob("LibriSpeech/train-*")):
        for recording in find_recordings([subset], problems=Problems()):
            reader = recording.id.partition("-")[0]
            yield from _listed(recording.path, f"reader-{reader}", " ".join(recording.words or ()))


def _speechocean(folder: Path) -> Iterator[Recording]:
    """Its adults, and of its children only the strings of digits, which are scarce."""
    for listing in sorted(folder.rglob("speechocean762/*/text")):
        ages = dict(line.split() for line in listing.with_name("spk2age").read_text().splitlines())
        for line in listing.read_text().splitlines():
            name, text = line.split(maxsplit=1)
            path = listing.parents[1] / "WAVE" / f"SPEAKER{name[1:5]}" / f"{name}.WAV"
            if int(ages[name[1:5]]) >= 16 or set(text.lower().split()) <= set(DIGITS):
                yield from _listed(path, f"learner-{name[1:5]}", text)


def _arctic(folder: Path) -> Iterator[Recording]:
    """Every speaker's files have the same names."""
    for listing in sorted(folder.rglob("cmu_us_*_arctic/etc/txt.done.data")):
        voice = listing.parents[1]
        for name, text in re.findall(r'\( (\w+) "(.*)" \)', listing.read_text()):
            found = _listed(voice / "wav" / f"{name}.wav", voice.name, text)
            yield from (replace(recording, id=f"{voice.name}-{name}") for recording in found)


def _vctk(folder: Path) -> Iterator[Recording]:
    for text in sorted(folder.rglob("VCTK-Corpus/txt/*/*.txt")):
        speaker = text.parent.name
        path = text.parents[2] / "wav48" / speaker / f"{text.stem}.wav"
        yield from _listed(path, speaker, text.read_text())


def _kathleen(folder: Path) -> Iterator[Recording]:
    for text in sorted(folder.rglob("dataset-voice-kathleen/data/*.txt")):
        yield from _listed(text.with_suffix(".wav"), "kathleen", text.read_text())


def _grid(folder: Path) -> Iterator[Recording]:
    """Each sentence has a letter and a digit. The dictionary writes a letter with a full stop."""
    for text in sorted(folder.rglob("alignments/s*/*.align")):
        speaker = text.parent.name
        said = (word for word in text.read_text().split()[2::3] if word not in ("sil", "sp"))
        words = tuple(word if word[1:] else f"{word}." for word in said)
        for path in (text.parents[2] / speaker / f"{text.stem}.{end}" for end in ("wav", "mpg")):
            if path.is_file():
                yield Recording(f"grid-{speaker}-{text.stem}", path, f"grid-{speaker}", words)
                break


def _first_common_voice(folder: Path) -> Iterator[Recording]:
    """Release 1 does not say who speaks."""
    for listing in sorted(folder.rglob("cv-valid-*.csv")):
        above = listing.parents[listing.parent.name == listing.stem]
        for row in csv.DictReader(listing.read_text("utf-8").splitlines()):
            name = row["filename"].replace("/", "-").removesuffix(".mp3")
            found = _listed(above / row["filename"], name, row["text"])
            yield from (replace(recording, id=name) for recording in found)


def _common_voice(folder: Path) -> Iterator[Recording]:
    for listing in sorted(folder.rglob("validated.tsv")):
        for row in _rows(listing):
            yield from _listed(
                listing.parent / "clips" / row["path"], row["client_id"], row["sentence"]
            )


def _rows(listing: Path) -> list[dict[str, str]]:
    lines = listing.read_text("utf-8").splitlines() if listing.exists() else []
    return list(csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE))


def _number(clip: str) -> int:
    return int("0" + re.sub(r"\D", "", Path(clip).stem))


def _is_tested(speaker: str) -> bool:
    return not zlib.crc32(speaker.encode()) % _TEST_SHARE


def _listed(path: Path, speaker: str, text: str) -> Iterator[Recording]:
    """Nothing if a copy lacks the file, or the text has digits or letters that are not English."""
    text = text.lower().replace("’", "'")
    words = tuple(re.findall(r"[a-z]+(?:'[a-z]+)*", text))
    if words and path.is_file() and not re.search(r"[^\Wa-z]", text):
        yield Recording(path.stem, path, speaker, words)
