"""Aligning the recordings of a corpus, and what its owner should then look into."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.result import Result
from wfst_asr.tasks.timed_alignment import align_text, all_tokens
from wfst_asr.transcripts.timed_text import transcript_text
from wfst_asr.util.parallel import PerProcess

_LEAST_CONFIDENCE = 0.6  # of the words, on average
_MOST_UNTRANSCRIBED = 0.5  # seconds


@dataclass(frozen=True)
class Alignment:
    """`unknown` has each use of a word that no dictionary has, with the guess if there is one."""

    result: Result
    unknown: list[tuple[str, str | None]]


def align_recording(
    shared: PerProcess[Pipeline], raw_rate: int | None, recording: Recording
) -> Alignment:
    pipeline = shared.get()
    if recording.offset is not None:
        raise InputError("alignment needs audio; give a directory with wav.scp")
    if recording.transcript:
        text, source = transcript_text(recording.transcript), str(recording.transcript)
    else:
        text, source = recording.text or " ".join(recording.words or ()), str(recording.place)
    pronouncer = pipeline.pronouncer
    words = [token.word for token in all_tokens(pipeline, text, source) if token.word]
    mixed_case = not all(word.upper() == word for word in words)
    guesses: dict[str, list[str]] = {}
    for word in set(words):
        ways, is_guess = pronouncer.pronounce(word, mixed_case)
        if is_guess or not ways:
            guesses[word] = [" ".join(way.phones) for way in ways]
    pronouncer.guessed |= guesses  # they are reported at the end, and not one by one
    result = align_text(pipeline, recording.source(raw_rate), None, text, source)
    return Alignment(result, [(w, next(iter(guesses[w]), None)) for w in words if w in guesses])


def doubts(result: Result) -> list[str]:
    """Why an alignment may be wrong."""
    mismatches, words = result.mismatches or [], result.words
    skipped = sum(len(m.text.split()) for m in mismatches if m.kind == "not spoken")
    extra = sum(m.end - m.start for m in mismatches if m.kind != "not spoken")
    confidence = sum(word.confidence for word in words) / len(words) if words else 1.0
    return [
        *[f"{skipped} of {skipped + len(words)} words not spoken"] * (skipped > 0),
        *[f"{extra:.1f} s not transcribed"] * (extra > _MOST_UNTRANSCRIBED),
        *[f"confidence {confidence:.2f}"] * (confidence < _LEAST_CONFIDENCE),
    ]


@dataclass
class CorpusReport:
    total: int
    aligned: int = 0
    unknown: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    doubtful: dict[str, list[str]] = field(default_factory=dict)
    failed: list[str] = field(default_factory=list)

    def add(self, name: str, alignment: Alignment) -> None:
        self.aligned += 1
        self.unknown.update(alignment.unknown)
        if reasons := doubts(alignment.result):
            self.doubtful[name] = reasons

    def lines(self) -> Iterator[str]:
        yield f"Aligned {self.aligned} of {self.total} recordings."
        if self.unknown:
            yield f"Unknown words ({len(self.unknown)}), with their uses; add them to a --lexicon:"
        for (word, guess), count in self.unknown.most_common():
            yield f"{count:6}  {word}  {f'guessed {guess}' if guess else 'cannot be pronounced'}"
        if self.doubtful:
            yield f"Doubtful ({len(self.doubtful)}); check their transcripts:"
        for name, reasons in self.doubtful.items():
            yield f"  {name}: {', '.join(reasons)}"
        if self.failed:
            yield f"Failed ({len(self.failed)}): {' '.join(self.failed)}"
