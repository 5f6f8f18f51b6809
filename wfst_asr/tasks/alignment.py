"""Aligning a transcript with audio of any length, which it need not match everywhere."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.grammar.markers import WILDCARD
from wfst_asr.pipeline.acoustics import Acoustics
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.long_audio import normalised_stretches
from wfst_asr.search.decoder import Request
from wfst_asr.search.hypotheses import Reader, make_result
from wfst_asr.search.result import Mismatch, Result, State, Word
from wfst_asr.search.states import align_chosen, tied_states_at
from wfst_asr.tasks.transcripts import SEARCH_OPTIONS, SKIPPED, transcript_grammar

_WORDS_AT_ONCE = 12


def align(engine: Engine, audio: Any, sample_rate: int | None, text: str, source: str) -> Result:
    grammars, tokens = transcript_grammar(engine, text, source)
    setup = replace(engine.setup, options=replace(engine.options, **SEARCH_OPTIONS))
    hz, blocks = engine.blocks(audio, sample_rate)
    acoustics = engine.acoustics(hz)
    front_end, stretches = acoustics.cepstral("alignment"), []
    with engine.utterance(Request(), grammars, setup) as utterance:
        for cepstra in normalised_stretches(front_end, blocks):
            stretches.append(cepstra)
            utterance.feed(acoustics.score_for(len(cepstra)), front_end.from_normalised(cepstra))
        found, reader = utterance.finish(utterance.frames * front_end.frame_step)
    if reader is None:
        raise InputError(f"the audio does not fit {source}; check that they belong together")

    words = list(_with_states(found.words, reader, np.concatenate(stretches), acoustics))
    mismatches = list(_mismatches(reader, found.words, tokens))
    whole = replace(
        found.nbest[0],
        text=" ".join(w.word for w in words),
        words=words,
        slots={},
        slot_confidence={},
        grammar=None,
    )
    return replace(
        make_result([whole], True, "words", found.duration), mismatches=mismatches, bandwidth=hz
    )


def _mismatches(
    reader: Reader, spoken: Sequence[Word], tokens: Sequence[str]
) -> Iterator[Mismatch]:
    heard, written, now = iter(spoken), iter(tokens), 0.0
    for skipped, run in groupby(reader.symbols, SKIPPED.__eq__):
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
    words: Sequence[Word], reader: Reader, cepstra: np.ndarray, acoustics: Acoustics
) -> Iterator[Word]:
    """The transcript's words, with the states of their phones, a few words at a time."""
    front_end, hmms = acoustics.cepstral("alignment"), acoustics.model.hmms

    def features(numbers: np.ndarray) -> np.ndarray:
        first = max(numbers[0] - front_end.reach, 0)
        return front_end.from_normalised(cepstra[first : numbers[-1] + front_end.reach + 1])[
            numbers - first
        ]

    pairs = [
        (word, span)
        for word, span in zip(words, reader.spans, strict=True)
        if word.word != WILDCARD
    ]
    for at in range(0, len(pairs), _WORDS_AT_ONCE):
        batch = pairs[at : at + _WORDS_AT_ONCE]
        chosen = np.concatenate([reader.segments[span] for _, span in batch])
        segments, numbers, cells = align_chosen(
            hmms, chosen, features, acoustics.score_for(len(cepstra))
        )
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
