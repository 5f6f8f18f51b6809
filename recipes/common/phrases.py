"""Spotting phrases that run into the words around them, drawn from LibriSpeech's transcripts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recipes.common.corpora import Item
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.transcripts.error_rate import folded_words

_ROUNDS, _SENTENCES_A_LIST, _LETTERS = 3, 10, range(8, 15)


class Trial(NamedTuple):
    """A phrase in a sentence. If it is said and not found, it has no features."""

    said: bool
    confidence: float
    features: list[float]


def inside_sentences(pipeline: Pipeline, prose: Sequence[Item]) -> Iterator[Trial]:
    """Each of ten sentences gives a phrase of one or two words, and is searched for all ten."""
    rng = np.random.default_rng(0)
    for at in [*range(0, len(prose), _SENTENCES_A_LIST)] * _ROUNDS:
        group = prose[at : at + _SENTENCES_A_LIST]
        choices = filter(None, (_inner_phrases(folded_words(item.truth)) for item in group))
        spotter = Spotter(pipeline, sorted({str(rng.choice(own)) for own in choices}))
        for item in group:
            text, hits = " ".join(folded_words(item.truth)), list(spotter.candidates(item.path))
            for phrase in spotter.phrases:
                own = [(hit.confidence, features) for hit, features in hits if hit.phrase == phrase]
                if f" {phrase} " in f" {text} ":
                    yield Trial(True, *max(own, default=(0.0, [])))
                elif phrase not in text:  # as part of a longer word it is neither right nor wrong
                    yield from (Trial(False, *found) for found in own)


def _inner_phrases(words: Sequence[str]) -> list[str]:
    runs = (" ".join(words[at : at + n]) for n in (1, 2) for at in range(1, len(words) - n))
    return [run for run in runs if len(run) in _LETTERS]
