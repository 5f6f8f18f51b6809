"""Word and sentence error rates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from wfst_asr.files import fold

Transcripts = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class ErrorRate:
    """Counts of errors. `wer` and `ser` are fractions."""

    words: int
    substitutions: int
    deletions: int
    insertions: int
    sentences: int
    wrong_sentences: int

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        return self.errors / max(self.words, 1)

    @property
    def ser(self) -> float:
        return self.wrong_sentences / max(self.sentences, 1)

    def __str__(self) -> str:
        return (
            f"WER {self.wer:.2%} ({self.errors} errors in {self.words} words: "
            f"{self.substitutions} substituted, {self.deletions} deleted, "
            f"{self.insertions} inserted)\n"
            f"SER {self.ser:.2%} ({self.wrong_sentences} of {self.sentences} sentences)"
        )


def error_rate(references: Transcripts, hypotheses: Transcripts) -> ErrorRate:
    """Compares transcripts by id, ignoring case. A missing hypothesis counts as empty."""
    edits: Counter[str] = Counter()
    words = wrong = 0
    for name, reference in references.items():
        said = folded_words(reference)
        operations = Levenshtein.editops(said, folded_words(hypotheses.get(name, "")))
        edits.update(operation.tag for operation in operations)
        words += len(said)
        wrong += len(operations) > 0
    return ErrorRate(
        words, edits["replace"], edits["delete"], edits["insert"], len(references), wrong
    )


def folded_words(transcript: str | Sequence[str]) -> list[str]:
    return [fold(w) for w in (transcript.split() if isinstance(transcript, str) else transcript)]
