"""A transcript as a grammar, which lets words be skipped and speech be added at a cost."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError, Place, UnknownWords
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import WILDCARD, Kind, marker
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.options import SearchOptions
from wfst_asr.transcripts.cues import GAP, without_annotations
from wfst_asr.transcripts.sentences import word_spans
from wfst_asr.transcripts.traced import Traced, line_offsets

SKIPPED = marker(Kind.SET, "skipped=")
_WILDCARD_LABEL, _SKIPPED_LABEL = 1, 2
_SKIP_MORE = 0.4  # the cost of leaving out each word after the first
# Only a path this near the best may begin to leave words out, since each that does tries dozens
# of them. It pays a toll up to the edge of the beam, and gets that back on its next arc.
_SKIP_BEAM = 14.0
_ARMENIAN_TONES = dict.fromkeys((0x55B, 0x55C, 0x55E))  # punctuation that stands inside a word


def transcript_options(pipeline: Pipeline) -> SearchOptions:
    beam = pipeline.model.calibration.alignment_beam
    return replace(pipeline.options, beam=beam, max_active=3000, garbage_rank=0, cache_mb=8.0)


class WrittenWord(NamedTuple):
    """A word as it is written, without the punctuation around it. An annotation has none.

    `span` is the offsets of its characters in the transcript.
    """

    word: str
    place: Place
    span: tuple[int, int]


def tokens_of(pipeline: Pipeline, text: str | Traced, source: str) -> list[WrittenWord]:
    spoken = without_annotations(Traced.of(text) if isinstance(text, str) else text)
    dictionary, lines, tokens = pipeline.model.dictionary, line_offsets(spoken.text), []
    for start, end in word_spans(spoken.text):
        word = spoken.text[start:end].translate(_ARMENIAN_TONES)
        if "." in word and f"{word}." in dictionary:  # as in "a.m."
            word += "."
            end += spoken.text.startswith(".", end)
        if any(letter.isalnum() for letter in word) or word in ("&", "%", GAP):
            place = Place(source, bisect_right(lines, start))
            tokens.append(WrittenWord("" if word == GAP else word, place, spoken.span(start, end)))
    return tokens


def transcript_grammar(pipeline: Pipeline, tokens: Sequence[WrittenWord], source: str) -> Graph:
    """Returns the graph of a transcript, to be searched with `transcript_options`."""
    if not (words := [token for token in tokens if token.word]):
        raise InputError(f"{source}: there are no words to align; write what is said")
    return pipeline.graph.for_task(_grammar(words, source, pipeline))


def _grammar(tokens: Sequence[WrittenWord], source: str, pipeline: Pipeline) -> Grammar:
    """For each word: a state before it, two for skipping it, and one after extra speech.

    Extra speech may come before skipped words, but not after them. The other order would mean
    the same, and would keep a wildcard alive for each word that could be skipped.
    A word that cannot be pronounced can only be skipped, so it is flagged and costs no others.
    """
    pronouncer = pipeline.pronouncer
    places = {token.word: token.place for token in reversed(tokens)}
    labels = {EPSILON: 0, WILDCARD: _WILDCARD_LABEL, SKIPPED: _SKIPPED_LABEL}
    mixed_case = not all(word.upper() == word for word in places)
    for word in places:
        if pronouncer.strict or pronouncer.pronounce(word, mixed_case).ways:
            labels[word] = len(labels)
    if len(labels) == 3:
        raise UnknownWords(f"{source}: none of its words is in the dictionary; give a --lexicon")
    costs, words = pipeline.model.calibration, np.array([labels.get(t.word, 0) for t in tokens])
    toll = max(costs.alignment_beam - costs.skip_cost - _SKIP_BEAM, 0)
    before = 4 * np.arange(len(tokens) + 1)
    tolled, skipping, after_extra = before + 1, before + 2, before + 3
    said, unsaid = np.flatnonzero(words), np.flatnonzero(words == 0)
    pieces: list[tuple] = [  # of source, input, output, cost and next state
        (before, _WILDCARD_LABEL, _WILDCARD_LABEL, costs.extra_cost, after_extra),
        (tolled[said], 0, _SKIPPED_LABEL, -toll, skipping[said + 1]),
        (skipping[:-1], 0, _SKIPPED_LABEL, _SKIP_MORE, skipping[1:]),
    ]
    for states in (before, after_extra, skipping):
        pieces.append((states[said], words[said], words[said], 0, before[said + 1]))
    for states in (before, after_extra):
        pieces.append((states[said], 0, 0, costs.skip_cost + toll, tolled[said]))
        pieces.append((states[unsaid], 0, _SKIPPED_LABEL, 0, skipping[unsaid + 1]))
    finals = np.full(after_extra[-1] + 1, np.inf)
    finals[[before[-1], skipping[-1], after_extra[-1]]] = 0
    sources = np.concatenate([piece[0] for piece in pieces])
    fst = FlatFst.from_arrays(finals, sources, np.concatenate([make_arcs(*p[1:]) for p in pieces]))
    return Grammar("transcript", source, list(labels), {MAIN: fst}, places)
