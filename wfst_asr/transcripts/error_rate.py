"""Word and sentence error rates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_asr.transcripts.alternations import choices_of, nearest
from wfst_asr.transcripts.word_alignment import Pair, align_words
from wfst_asr.util.files import fold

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
        """The number of words that are substituted, deleted or inserted."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """The word error rate: the errors over the words of the references."""
        return self.errors / max(self.words, 1)

    @property
    def ser(self) -> float:
        """The sentence error rate: the share of the sentences that have an error."""
        return self.wrong_sentences / max(self.sentences, 1)

    def __str__(self) -> str:
        return (
            f"WER {self.wer:.2%} ({self.errors} errors in {self.words} words: "
            f"{self.substitutions} substituted, {self.deletions} deleted, "
            f"{self.insertions} inserted)\n"
            f"SER {self.ser:.2%} ({self.wrong_sentences} of {self.sentences} sentences)"
        )


def error_rate(
    references: Transcripts, hypotheses: Transcripts, *, characters: bool = False
) -> ErrorRate:
    """Returns the errors of transcripts, which are paired by id and aligned as by sclite.

    Case is ignored, and a missing transcript counts as empty.

    A reference may have alternations, as in `{ ok / okay }`. With `characters`, those are
    counted in place of words, and spaces are not.
    """
    return counted(aligned(references, hypotheses, characters))


def aligned(
    references: Transcripts, hypotheses: Transcripts, characters: bool = False
) -> dict[str, list[Pair]]:
    def units(words: Sequence[str]) -> list[str]:
        return list("".join(words) if characters else words)

    alignments = {}
    for name, reference in references.items():
        said, found = folded_words(reference), units(folded_words(hypotheses.get(name, "")))
        if places := choices_of(said):
            said = nearest([[tuple(units(way)) for way in ways] for ways in places], found)
        alignments[name] = align_words(units(said), found)
    return alignments


def counted(alignments: Mapping[str, list[Pair]]) -> ErrorRate:
    wrong = confusions(alignments)
    deletions, insertions = (
        sum(n for pair, n in wrong.items() if pair[side] is None) for side in (1, 0)
    )
    return ErrorRate(
        sum(map(len, alignments.values())) - insertions,
        wrong.total() - deletions - insertions,
        deletions,
        insertions,
        len(alignments),
        sum(any(said != found for said, found in pairs) for pairs in alignments.values()),
    )


def confusions(alignments: Mapping[str, list[Pair]]) -> Counter[Pair]:
    return Counter(pair for pairs in alignments.values() for pair in pairs if pair[0] != pair[1])


def folded_words(transcript: str | Sequence[str]) -> list[str]:
    return [fold(w) for w in (transcript.split() if isinstance(transcript, str) else transcript)]
