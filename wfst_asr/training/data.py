"""Checking a training corpus against its dictionary."""

import hashlib
import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from wfst_asr.acoustic.english import read_lexicon
from wfst_asr.corpus.recording import SkippedSegment, Unusable, spoiling
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, Place, Problems, log
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.markers import WILDCARD, check_word
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.letters import LETTERS, Letters
from wfst_asr.lexicon.phones import GARBAGE, PhoneSet
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.training.units import SILENCE, Entries
from wfst_asr.util.files import PathLike, bare, fold
from wfst_asr.util.parallel import Workers

_FRAMES_A_SECOND = 100


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Recordings that can be read, with words that can be pronounced.

    Attributes:
        rate: the commonest sample rate; for given features, their dimension.
        entries: the pronunciations of the transcripts' words.
        digest: changes when any audio, word, speaker or pronunciation does.
        skipped: why each recording that was left out cannot be used, by id.
    """

    recordings: list[Recording]
    seconds: list[float]
    rate: int
    dictionary: Dictionary
    phones: list[str]
    entries: dict[str, list[Pronunciation]]
    digest: str
    skipped: dict[str, str] = field(default_factory=dict)

    def only(self, ids: Collection[str]) -> "TrainingData":
        kept = [n for n, recording in enumerate(self.recordings) if recording.id in ids]
        return replace(
            self,
            recordings=[self.recordings[n] for n in kept],
            seconds=[self.seconds[n] for n in kept],
            digest=hashlib.sha256(repr((self.digest, kept)).encode()).hexdigest(),
        )


def dictionary_of(entries: Entries) -> Dictionary:
    lines = (
        f"{word} {way.probability:.3e} {' '.join(way.phones)}\n"
        for word, ways in entries.items()
        for way in ways
    )
    return Dictionary("".join(lines))


class _Findings(Problems):
    """A corpus's problems. If `skip`, those of single recordings only leave these out."""

    def __init__(self, skip: bool) -> None:
        super().__init__()
        self._skip = skip
        self.unusable: dict[str, str] = {}

    def add(self, problem: InputError | str) -> None:
        if isinstance(problem, Unusable):
            for name in problem.ids:
                self.unusable.setdefault(name, str(problem))
            if self._skip:
                return
        super().add(problem)

    def report(self, usable: int) -> None:
        """Raises the problems as one error, or else names the recordings that are left out."""
        if self._skip and not usable:
            for reason in self.unusable.values():
                self.add(reason)
        try:
            self.raise_any()
        except InputError as error:
            if self._skip or not self.unusable or not usable:
                raise
            raise InputError(
                f"{error}\nTo leave out the unusable recordings ({len(self.unusable):,}) and "
                f"train on the rest ({usable:,}), give --skip-unusable, or skip_unusable=True in "
                "Python"
            ) from None
        if self.unusable:
            reasons = "".join(f"\n  {name}: {why}" for name, why in sorted(self.unusable.items()))
            total = len(self.unusable) + usable
            log.warning("%d of %d recordings are left out:%s", len(self.unusable), total, reasons)


def check_data(
    data: PathLike | Sequence[PathLike],
    lexicon: PathLike,
    workers: Workers,
    allow_commands: bool = False,
    skip_unusable: bool = False,
    language: str = "",
) -> TrainingData:
    """Reads a corpus and its dictionary, and raises one error with all their problems.

    With `skip_unusable`, recordings that have a fault of their own are left out with a warning.
    """
    problems = _Findings(skip_unusable)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    named = ", ".join(map(str, paths))
    found = find_recordings([Path(p).absolute() for p in paths], allow_commands, problems)
    dictionary, phones = _dictionary(lexicon, found), {SILENCE}
    for word in dictionary:
        with problems.noting():
            phones.update(phone for way in dictionary[word] for phone in way.phones)
    pronouncer = Pronouncer(
        PhoneSet(tuple(sorted(phones)), SILENCE), [dictionary], language=language
    )

    found = [_with_dictionary_words(recording, dictionary) for recording in found]
    entries = _pronunciations(found, pronouncer, lexicon, problems)
    for name, count in Counter(recording.id for recording in found).items():
        if count > 1:
            problems.add(f"{count} recordings have the id '{name}'; rename them")

    usable, skipped = [], {}
    runnable = [r for r in found if allow_commands or not r.command]
    batches = [runnable[at : at + 100] for at in range(0, len(runnable), 100)]
    inspected = chain.from_iterable(workers.map(_inspect, batches))
    for recording, facts in zip(runnable, inspected, strict=True):
        if isinstance(facts, SkippedSegment):
            log.warning("%s", facts)
            skipped[recording.id] = str(facts)
        elif isinstance(facts, InputError):
            problems.add(Unusable(facts, recording.id))
        elif recording.id in problems.unusable:
            continue
        elif skip_unusable and facts.seconds <= _least_seconds(recording, entries):
            problem = f"{recording.path}: {facts.seconds:.2f} s is too short for its transcript"
            problems.add(Unusable(problem, recording.id))
        else:
            usable.append((recording, facts))
    recordings, rates = [r for r, _ in usable], Counter(facts.rate for _, facts in usable)
    given = {recording.offset is not None for recording in recordings}
    if True in given and (len(given) > 1 or len(rates) > 1):
        problems.add("the features differ in size, or are mixed with audio; use one kind")
    if not any(recording.words for recording in recordings or found):
        problems.add(
            f"{named}: there are no transcribed words; see docs/training.md for the layouts"
        )
    problems.report(len(recordings))
    if not recordings:
        raise InputError(f"{named}: all segments were left out; check their times")

    places: dict[str, Place] = {}
    for recording in recordings:
        for word in recording.words or ():
            places.setdefault(word, _place(recording))
    entries = {word: entries[word] for word in places}
    pronouncer.pronounce_all(list(entries), places, str(lexicon))  # warns of the guesses
    digest = hashlib.sha256(
        repr([sorted(phones), [(w, [p[:2] for p in ps]) for w, ps in entries.items()]]).encode()
    )
    for _, facts in usable:
        digest.update(facts.digest)
    return TrainingData(
        recordings, [facts.seconds for _, facts in usable], rates.most_common(1)[0][0], dictionary,
        sorted(phones), entries, digest.hexdigest(), skipped | problems.unusable,
    )  # fmt: skip


def _dictionary(lexicon: PathLike, recordings: Sequence[Recording]) -> Dictionary:
    if lexicon != LETTERS or os.path.isfile(lexicon):
        return read_lexicon(lexicon)
    words = {word for recording in recordings for word in recording.words or ()}
    return Letters.of_words(bare(word) for word in words if not filler_of(word))


def _place(recording: Recording) -> Place:
    return recording.place or Place(str(recording.path))


def _with_dictionary_words(recording: Recording, dictionary: Dictionary) -> Recording:
    """Returns the recording with its words spelled as the dictionary's keys."""
    if isinstance(dictionary, Letters):
        spoken = (fold(w if filler_of(w) else bare(w)) for w in recording.words or ())
        return replace(recording, words=tuple(filter(None, spoken)), path=recording.path.absolute())
    typed = (w if w in dictionary and w != WILDCARD else bare(w) for w in recording.words or ())
    words = tuple(dictionary.key(word) for word in typed if word)
    return replace(recording, words=words, path=recording.path.absolute())


def _pronunciations(
    recordings: Sequence[Recording], pronouncer: Pronouncer, lexicon: PathLike, problems: Problems
) -> dict[str, list[Pronunciation]]:
    """Returns the pronunciations of the transcripts' words, and notes the words that have none."""
    users: dict[str, list[Recording]] = {}
    for recording in recordings:
        for word in recording.words or ():
            users.setdefault(word, []).append(recording)
    entries = {}
    for word, using in users.items():
        place = _place(using[0])
        with problems.noting(), spoiling(*(recording.id for recording in using)):
            check_word(word, place)
            ways = pronouncer.pronounce(word, mixed_case=False).ways
            if not ways or ways[0].phones == (GARBAGE,):
                raise place.error(f"'{word}' is not in {lexicon}; add it there, or correct it")
            entries[word] = ways
    return entries


def _least_seconds(recording: Recording, entries: Entries) -> float:
    """Returns the time that its words take if each phone lasts a single frame."""
    phones = (min(len(way.phones) for way in entries[word]) for word in recording.words or ())
    return sum(phones) / _FRAMES_A_SECOND


class _Facts(NamedTuple):
    seconds: float
    rate: int
    digest: bytes


def _inspect(recordings: Sequence[Recording]) -> list[_Facts | InputError]:
    """Reads each recording, and returns its facts or why it cannot be read."""
    found: list[_Facts | InputError] = []
    for recording in recordings:
        try:
            if recording.offset is None:
                audio = recording.read()
                seconds, rate, values = audio.seconds, audio.rate, audio.samples
            else:
                values = recording.matrix()
                if values.ndim != 2 or not (abs(values) < 1e9).all():
                    raise InputError(
                        f"{recording.path}: '{recording.id}' is no matrix of finite numbers"
                    )
                seconds, rate = len(values) / _FRAMES_A_SECOND, values.shape[1]
        except InputError as error:
            found.append(error)
            continue
        about = repr((recording.id, recording.speaker, recording.words, rate)).encode()
        found.append(_Facts(seconds, rate, hashlib.sha256(about + values.tobytes()).digest()))
    return found
