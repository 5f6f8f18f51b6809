"""Checking a training corpus against its dictionary."""

import hashlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wfst_asr.acoustic.english import read_lexicon
from wfst_asr.corpus.recording import SkippedSegment
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, Place, Problems, log
from wfst_asr.files import PathLike, bare
from wfst_asr.grammar.markers import WILDCARD, check_word
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import GARBAGE, PhoneSet
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.parallel import Workers
from wfst_asr.training.units import SILENCE, Entries


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Recordings that can be read, with words that can be pronounced.

    Attributes:
        rate: the commonest sample rate; for given features, their dimension.
        entries: the pronunciations of the transcripts' words.
        digest: changes when any audio, word, speaker or pronunciation does.
    """

    recordings: list[Recording]
    seconds: list[float]
    rate: int
    dictionary: Dictionary
    phones: list[str]
    entries: dict[str, list[Pronunciation]]
    digest: str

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


def check_data(
    data: PathLike | Sequence[PathLike],
    lexicon: PathLike,
    workers: Workers,
    allow_commands: bool = False,
) -> TrainingData:
    """Raises one error with all the problems."""
    problems = Problems()
    paths = [data] if isinstance(data, str | Path) else data
    recordings = find_recordings([Path(p).absolute() for p in paths], allow_commands, problems)  # type: ignore[union-attr]
    dictionary, phones = read_lexicon(lexicon), {SILENCE}
    for word in dictionary:
        with problems.noting():
            phones.update(phone for way in dictionary[word] for phone in way.phones)
    pronouncer = Pronouncer(PhoneSet(tuple(sorted(phones)), SILENCE), [dictionary])

    places: dict[str, Place] = {}
    for at, recording in enumerate(recordings):
        typed = (w if w in dictionary and w != WILDCARD else bare(w) for w in recording.words or ())
        words = tuple(dictionary.key(word) for word in typed if word)
        recordings[at] = replace(recording, words=words, path=recording.path.absolute())
        for word in words:
            places.setdefault(word, recording.place or Place(str(recording.path)))
    entries = {}
    for word, place in places.items():
        with problems.noting():
            check_word(word, place)
            ways = pronouncer.pronounce(word, mixed_case=False).ways
            if not ways or ways[0].phones == (GARBAGE,):
                raise place.error(f"'{word}' is not in {lexicon}; add it there, or correct it")
            entries[word] = ways
    for name, count in Counter(recording.id for recording in recordings).items():
        if count > 1:
            problems.add(f"{count} recordings have the id '{name}'; rename them")

    runnable = [r for r in recordings if allow_commands or not r.command]
    batches = [runnable[at : at + 100] for at in range(0, len(runnable), 100)]
    digest, seconds, rates = (
        hashlib.sha256(
            repr([sorted(phones), [(w, [p[:2] for p in ps]) for w, ps in entries.items()]]).encode()
        ),
        [],
        [],
    )
    recordings = []
    for batch, inspected in zip(batches, workers.map(_inspect, batches), strict=True):
        for recording, found in zip(batch, inspected, strict=True):
            if isinstance(found, SkippedSegment):
                log.warning("%s", found)
                continue
            if isinstance(found, InputError):
                problems.add(found)
                continue
            recordings.append(recording)
            seconds.append(found[0])
            rates.append(found[1])
            digest.update(found[2])
    given = {recording.offset is not None for recording in recordings}
    if True in given and (len(given) > 1 or len(set(rates)) > 1):
        problems.add("the features differ in size, or are mixed with audio; use one kind")
    if not places:
        problems.add(
            f"{data}: there are no transcribed words; see docs/training.md for the layouts"
        )
    problems.raise_any()
    if not recordings:
        raise InputError(f"{data}: all segments were left out; check their times")
    pronouncer.pronounce_all(list(entries), places, str(lexicon))  # warns of the guesses
    rate = Counter(rates).most_common(1)[0][0]
    return TrainingData(
        recordings, seconds, rate, dictionary, sorted(phones), entries, digest.hexdigest()
    )


def _inspect(recordings: Sequence[Recording]) -> list[tuple[float, int, bytes] | InputError]:
    """The seconds, the rate and a digest of each."""
    found: list[tuple[float, int, bytes] | InputError] = []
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
                seconds, rate = len(values) / 100, values.shape[1]
        except InputError as error:
            found.append(error)
            continue
        about = repr((recording.id, recording.speaker, recording.words, rate)).encode()
        found.append((seconds, rate, hashlib.sha256(about + values.tobytes()).digest()))
    return found
