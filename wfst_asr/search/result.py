"""What recognition returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wfst_asr.lattice.lattice import Lattice
    from wfst_asr.transcripts.cues import Cue
else:  # for tools that evaluate annotations
    Cue = Lattice = Any

NO_SPEECH, OUTSIDE, UNSURE, AMBIGUOUS = "no-speech", "out-of-grammar", "unsure-slot", "ambiguous"
NO_CONTEXT, TOO_LONG = "no-context", "too-long"


@dataclass(frozen=True)
class State:
    """The time that an alignment spends in one tied state."""

    state: int
    start: float
    end: float


@dataclass(frozen=True)
class Phone:
    """A phone of a word, with its times in seconds. In an alignment it also has its states."""

    phone: str
    start: float
    end: float
    states: tuple[State, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Mismatch:
    """Where a transcript and its audio differ.

    `kind` is "not spoken", with the transcript's words as `text`, or "not transcribed".
    """

    kind: str
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class Hit:
    """A phrase that was spotted."""

    phrase: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Word:
    """A spoken word. Times are in seconds, and the confidence lies between 0 and 1.

    In an alignment, `transcript[start_char:end_char]` is the word as the user wrote it.
    In the alignment of a TextGrid, `speaker` is the name of its tier.
    """

    word: str
    start: float
    end: float
    confidence: float
    phones: tuple[Phone, ...] = field(default=(), repr=False)
    speaker: str | None = field(default=None, repr=False)
    start_char: int | None = field(default=None, repr=False)
    end_char: int | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Hypothesis:
    """One sentence that may have been said. A lower cost is better.

    Attributes:
        slots: the tags' strings.
        intent: the name of what is asked for, if the grammar gives one.
        meaning: any JSON value. With plain tags alone, it equals `slots`.
    """

    text: str
    slots: dict[str, str]
    words: list[Word] = field(repr=False)
    confidence: float
    cost: float
    grammar: str | None
    rule: str | None
    slot_confidence: dict[str, float] = field(repr=False)
    intent: str | None = field(default=None, kw_only=True)
    meaning: Any = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Result(Hypothesis):
    """The best hypothesis, and how far to trust it.

    Attributes:
        complete: whether the search reached the end of a sentence. If not, this is the
            beginning of one, and `nbest` is empty.
        rejected: whether to disregard this result. It keeps its best guess all the same.
        nbest: the best hypotheses, this one first.
        duration: the seconds of audio that were searched.
        lattice: the sentences that nearly won, if they were asked for.
        mismatches: in an alignment, where the transcript and the audio differ.
        bandwidth: the highest frequency in the audio, if the model expects higher ones.
        stretch: with `fast_speech`, the factor by which it was slowed to the usual rate.
        cues: in the alignment of subtitles or plain text, each one's `start`, `end` and `text`.
        reason: why it is rejected: "no-speech", "out-of-grammar", "unsure-slot", "ambiguous",
            "no-context" or "too-long".
        unsure_slot: if it is rejected for one slot alone, the name of that slot.
        written: whether its words have figures, capitals and stops.
    """

    complete: bool
    rejected: bool
    nbest: list[Hypothesis] = field(repr=False)
    duration: float = field(repr=False)
    lattice: Lattice | None = field(default=None, repr=False)
    mismatches: list[Mismatch] | None = field(default=None, repr=False)
    bandwidth: int | None = field(default=None, repr=False)
    stretch: float | None = field(default=None, repr=False)
    cues: list[Cue] | None = field(default=None, repr=False)
    reason: str | None = field(default=None, repr=False)
    unsure_slot: str | None = field(default=None, repr=False)
    written: bool = field(default=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Returns the record that `--format json` prints.

        An alignment's has phones and states too.
        """
        aligned = self.mismatches is not None
        optional: dict[str, Any] = {
            "mismatches": [asdict(m) for m in self.mismatches or []] if aligned else None,
            "reason": self.reason,
            "unsure_slot": self.unsure_slot,
            "bandwidth": self.bandwidth,
            "stretch": self.stretch,
            "cues": [{"start": c.start, "end": c.end, "text": c.text} for c in self.cues or []]
            or None,
        }
        return {
            "text": self.text,
            "words": [word_record(word, aligned) for word in self.words],
            "intent": self.intent,
            "meaning": self.meaning,
            "slots": self.slots,
            "slot_confidence": self.slot_confidence,
            "confidence": self.confidence,
            "rejected": self.rejected,
            "complete": self.complete,
            "grammar": self.grammar,
            "rule": self.rule,
            "nbest": [
                {
                    "text": h.text,
                    "cost": round(h.cost, 4),
                    "intent": h.intent,
                    "meaning": h.meaning,
                    "slots": h.slots,
                    "confidence": h.confidence,
                }
                for h in self.nbest
            ],
        } | {key: value for key, value in optional.items() if value is not None}


def word_record(word: Word, with_phones: bool) -> dict[str, Any]:
    record: dict[str, Any] = {
        "word": word.word, "start": word.start, "end": word.end, "confidence": word.confidence,
    }  # fmt: skip
    if word.start_char is not None:
        record |= {"start_char": word.start_char, "end_char": word.end_char}
    if with_phones:
        record["phones"] = tuple(
            {"phone": p.phone, "start": p.start, "end": p.end, "states": tuple(
                {"state": s.state, "start": s.start, "end": s.end} for s in p.states
            )}
            for p in word.phones
        )  # fmt: skip
    if word.speaker is not None:
        record["speaker"] = word.speaker
    return record


def later(result: Result, seconds: float) -> Result:
    """Returns the result with the times of its words and phones moved on by so many seconds."""

    def moved(span: Any, **parts: Any) -> Any:
        start, end = round(span.start + seconds, 4), round(span.end + seconds, 4)
        return replace(span, start=start, end=end, **parts)

    def with_moved_words(found: Any) -> Any:
        words = [moved(word, phones=tuple(map(moved, word.phones))) for word in found.words]
        return replace(found, words=words)

    if not seconds:
        return result
    return replace(with_moved_words(result), nbest=list(map(with_moved_words, result.nbest)))
