"""Dictation as people write it: with figures, capitals and the ends of sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from wfst_asr.grammar.fillers import filler_of
from wfst_asr.languages.language import Language
from wfst_asr.search.result import Hypothesis, Result, Word

_SENTENCE_PAUSE, _LEAST_WORDS = 0.4, 3  # in seconds; a shorter sentence needs twice the pause
_FIGURE_PAUSE = 0.7  # words that are further apart are not one number
Found = TypeVar("Found", bound=Hypothesis)


def as_written(result: Result, language: Language) -> Result:
    """Returns the result with new texts and words. A figure lasts as long as all its words."""
    nbest = [_rewritten(hypothesis, language) for hypothesis in result.nbest]
    return replace(_rewritten(result, language), nbest=nbest, written=True)


def _rewritten(found: Found, language: Language) -> Found:
    words = [word for word in found.words if not filler_of(word.word)]
    if "".join(word.word for word in words).isupper():  # as some n-gram models are
        words = [replace(word, word=word.word.lower()) for word in words]
    words = [word for run in _runs(words) for word in _with_figures(run, language)]
    written = []
    for sentence in _sentences(words, language):
        texts = [language.capitalised(w.word) if w.word.islower() else w.word for w in sentence]
        if texts[0].islower():
            texts[0] = texts[0][0].upper() + texts[0][1:]
        stop = language.stop_after([word.word.lower() for word in sentence])
        texts[-1] = texts[-1].removesuffix(stop) + stop
        written += [replace(word, word=text) for word, text in zip(sentence, texts, strict=True)]
    return replace(found, words=written, text=" ".join(word.word for word in written))


def _runs(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    start = 0
    for end in range(1, len(words) + 1):
        if end == len(words) or words[end].start - words[end - 1].end > _FIGURE_PAUSE:
            yield words[start:end]
            start = end


def _with_figures(words: Sequence[Word], language: Language) -> list[Word]:
    """A figure of several fields, such as "March 5, 2023", gives each a share of its time."""
    written, done = list[Word](), 0
    for start, end, text in language.figures([word.word.lower() for word in words]):
        written += words[done:start]
        fields, done = text.split(), end
        cuts = [start + (end - start) * n // len(fields) for n in range(len(fields) + 1)]
        for field, first, last in zip(fields, cuts, cuts[1:], strict=False):
            own = words[first:last]
            phones = tuple(phone for word in own for phone in word.phones)
            confidence = min(word.confidence for word in own)
            written.append(Word(field, own[0].start, own[-1].end, confidence, phones))
    return [*written, *words[done:]]


def _sentences(words: Sequence[Word], language: Language) -> Iterator[Sequence[Word]]:
    start = 0
    for end, word in enumerate(words, 1):
        needed = _SENTENCE_PAUSE * (1 if end - start >= _LEAST_WORDS else 2)
        if end == len(words) or (
            words[end].start - word.end >= needed and language.may_end_sentence(word.word)
        ):
            yield words[start:end]
            start = end
