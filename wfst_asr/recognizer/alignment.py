"""Aligning a transcript with audio of any length, which it need not match everywhere."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from wfst_asr.errors import InputError, Place, UnknownWords
from wfst_asr.files import numbered_lines
from wfst_asr.frontend.deltas import REACH
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import WILDCARD, Kind, marker
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.recognizer.engine import Engine
from wfst_asr.recognizer.long_audio import normalised_stretches
from wfst_asr.recognizer.utterance import score_block
from wfst_asr.search.decoder import Request
from wfst_asr.search.hypotheses import Reader, make_result
from wfst_asr.search.result import Mismatch, Result, State, Word
from wfst_asr.search.states import align_states, contexts_of, tied_states_at

_SKIPPED = marker(Kind.SET, "skipped=")
_WILDCARD_LABEL, _SKIPPED_LABEL = 1, 2
# The costs of leaving out one word, and each further one, and of speech that has no words.
_SKIP, _SKIP_MORE, _EXTRA = 12.0, 0.4, 12.0
_OPTIONS: dict[str, Any] = {"beam": 44.0, "max_active": 3000, "garbage_rank": 0, "cache_mb": 48.0}
_WORDS_AT_ONCE = 12
_AROUND_WORDS = "\"'“”‘’„«»()[]{}<>.,;:!?¿¡…*_-–—"


def align(engine: Engine, audio: Any, sample_rate: int | None, text: str, source: str) -> Result:
    front_end = engine.cepstral("alignment")
    places = list(_tokens(text, source, engine))
    if not places:
        raise InputError(f"{source}: there are no words to align; write what is said")
    grammars = GrammarSet(engine.cascade)
    with engine.lock:
        grammars.add(_grammar(places, source, engine))
    setup = replace(engine.setup, options=replace(engine.options, **_OPTIONS))

    stretches = []
    with engine.utterance(Request(), grammars, setup) as utterance:
        for cepstra in normalised_stretches(front_end, audio, sample_rate):
            stretches.append(cepstra)
            utterance.feed(engine.score_for(len(cepstra)), front_end.from_normalised(cepstra))
        found, reader = utterance.finish(utterance.frames * front_end.frame_step)
    if reader is None:
        raise InputError(f"the audio does not fit {source}; check that they belong together")

    words = list(_with_states(found.words, reader, np.concatenate(stretches), engine))
    mismatches = list(_mismatches(reader, found.words, [word for word, _ in places]))
    whole = replace(
        found.nbest[0],
        text=" ".join(w.word for w in words),
        words=words,
        slots={},
        slot_confidence={},
        grammar=None,
    )
    return replace(make_result([whole], True, "words", found.duration), mismatches=mismatches)


def _tokens(text: str, source: str, engine: Engine) -> Iterator[tuple[str, Place]]:
    """Words as they are written, without the punctuation around them."""
    dictionary = engine.model.dictionary
    for place, line in numbered_lines(text, source):
        for token in re.split(r"\s+|--+|[–—…]|\.\.\.+", line):
            word = token.strip(_AROUND_WORDS)
            if "." in word and f"{word}." in dictionary:  # as in "a.m."
                word += "."
            if any(letter.isalnum() for letter in word) or word in ("&", "%"):
                yield word, place


def _grammar(tokens: Sequence[tuple[str, Place]], source: str, engine: Engine) -> Grammar:
    """For each word, a state before it, one for skipping it, and one after extra speech.

    A word that cannot be pronounced can only be skipped, so it is flagged and costs no others.
    """
    pronouncer, places = engine.cascade.pronouncer, dict(reversed(tokens))
    labels = {EPSILON: 0, WILDCARD: _WILDCARD_LABEL, _SKIPPED: _SKIPPED_LABEL}
    for word in places:
        if pronouncer.strict or pronouncer.pronounce(word).ways:
            labels[word] = len(labels)
    if len(labels) == 3:
        raise UnknownWords(f"{source}: none of its words is in the dictionary; give a --lexicon")
    arcs = []
    for at, word in enumerate([*(word for word, _ in tokens), ""]):
        before, skipping, after_extra = 3 * at, 3 * at + 1, 3 * at + 2
        arcs.append((before, _WILDCARD_LABEL, _WILDCARD_LABEL, _EXTRA, after_extra))
        arcs.append((skipping, 0, 0, 0.0, before))
        if label := labels.get(word):
            arcs += [(state, label, label, 0.0, before + 3) for state in (before, after_extra)]
        if word:
            arcs.append((before, 0, _SKIPPED_LABEL, _SKIP if label else 0.0, skipping + 3))
            arcs.append((skipping, 0, _SKIPPED_LABEL, _SKIP_MORE, skipping + 3))
    finals = {3 * len(tokens): 0.0, 3 * len(tokens) + 2: 0.0}
    return Grammar(
        "transcript", source, list(labels), {MAIN: FlatFst.from_arcs(arcs, finals)}, places
    )


def _mismatches(
    reader: Reader, spoken: Sequence[Word], tokens: Sequence[str]
) -> Iterator[Mismatch]:
    heard, written, now = iter(spoken), iter(tokens), 0.0
    for skipped, run in groupby(reader.symbols, _SKIPPED.__eq__):
        if skipped:
            yield Mismatch("not spoken", " ".join(next(written) for _ in run), now, now)
            continue
        for word in (next(heard) for _ in run):
            now = word.end
            if word.word == WILDCARD:
                yield Mismatch("not transcribed", "", word.start, word.end)
            else:
                next(written)


def _with_states(
    words: Sequence[Word], reader: Reader, cepstra: np.ndarray, engine: Engine
) -> Iterator[Word]:
    """The transcript's words, with the states of their phones, a few words at a time."""
    front_end, hmms = engine.cepstral("alignment"), engine.model.hmms
    pairs = [
        (word, span)
        for word, span in zip(words, reader.spans, strict=True)
        if word.word != WILDCARD
    ]
    for at in range(0, len(pairs), _WORDS_AT_ONCE):
        batch = pairs[at : at + _WORDS_AT_ONCE]
        segments = np.concatenate([reader.segments[span] for _, span in batch])
        for side in ("left", "right"):  # garbage is like silence
            segments[side][segments[side] >= len(hmms.plain)] = hmms.phones.numbers[
                hmms.phones.silence
            ]
        numbers = np.concatenate([np.arange(s["start"], s["end"]) for s in segments])
        first = max(numbers[0] - REACH, 0)
        frames = front_end.from_normalised(cepstra[first : numbers[-1] + REACH + 1])[
            numbers - first
        ]
        lengths = segments["end"] - segments["start"]
        segments["end"] = np.cumsum(lengths)
        segments["start"] = segments["end"] - lengths

        tied = hmms.tied_states_of(hmms.table[contexts_of(hmms, segments)])
        scores = score_block(engine.score_for(len(cepstra)), frames, tied)
        cells = align_states(hmms, segments, scores, tied).occupancies
        states: list[list[State]] = [[] for _ in segments]
        rows = zip(cells.tolist(), tied_states_at(hmms, segments, cells).tolist(), strict=True)
        for (segment, _, state), run in groupby(rows, lambda row: (*row[0][1:3], row[1])):
            held = [int(numbers[cell[0]]) for cell, _ in run]
            times = (round(n * front_end.frame_step, 4) for n in (held[0], held[-1] + 1))
            states[segment].append(State(state, *times))
        own = iter(states)
        for word, _ in batch:
            yield replace(
                word, phones=tuple(replace(p, states=tuple(next(own))) for p in word.phones)
            )
