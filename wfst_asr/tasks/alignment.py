"""Aligning a transcript with audio of any length, which it need not match everywhere."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score
from wfst_asr.grammar.markers import WILDCARD
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, stretches
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.hypotheses import DecodedPath, make_result
from wfst_asr.search.result import Hypothesis, Mismatch, Result, State, Word
from wfst_asr.search.states import align_chosen, tied_states_at
from wfst_asr.tasks.edges import with_finer_edges
from wfst_asr.tasks.transcripts import SKIPPED, WrittenWord, transcript_grammar, transcript_options

_WORDS_AT_ONCE = 12
_MANY_WORDS, _FRAMES_AT_ONCE = 300, 640  # Gaussians are scored by a shortlist for so long a text
_MOST_BYTES_KEPT = 2 << 20  # of a scorer's rows; more go to a temporary file


class Aligned(NamedTuple):
    """`positions` has the number of each word of the result among those of the transcript."""

    result: Result
    positions: list[int]


def align_tokens(
    pipeline: Pipeline,
    audio: Any,
    sample_rate: int | None,
    tokens: Sequence[WrittenWord],
    source: str,
) -> Aligned | None:
    """Returns the alignment of a recording or of its scores, or None if no path fits."""
    graph = transcript_grammar(pipeline, tokens, source)
    pieces: Iterable[tuple[np.ndarray, bool]]
    if isinstance(audio, Features):  # they are scores
        hz, pieces, model, step = (
            None,
            [(audio.frames, True)],
            pipeline.engine.given_scores,
            audio.step,
        )
    else:
        hz, pieces = stretches(pipeline, audio, sample_rate)
        model, step = pipeline.voice.model(hz), None
    with (
        Utterance(pipeline, model, None, graph, transcript_options(pipeline), step) as utterance,
        SpooledTemporaryFile(_MOST_BYTES_KEPT) as file,
    ):
        rows = _Rows(file)
        is_long = len(tokens) > _MANY_WORDS and model.emissions.allows_gaps and step is None
        for frames, last in _followed(pieces, utterance, pipeline, tokens) if is_long else pieces:
            rows.append(utterance.feed(frames, last))
        found, path = utterance.finish()
        if path is None:
            return None
        heard, score = found.words, utterance.scorer.score
        if model.emissions.stride > 1:
            path.timeline = with_finer_edges(path, model.hmms, rows, score)
            heard = path.words()
        words = list(_with_states(heard, path, model.hmms, rows, score))
    mismatches, positions = _compared(path, heard, tokens)
    spans = [token.span for token in tokens if token.word]
    words = [
        replace(word, start_char=spans[at][0], end_char=spans[at][1])
        for word, at in zip(words, positions, strict=True)
    ]
    result = alignment_result(words, mismatches, found.confidence, found.cost, found.duration)
    return Aligned(replace(result, bandwidth=hz), positions)


def _followed(
    pieces: Iterable[tuple[np.ndarray, bool]],
    utterance: Utterance,
    pipeline: Pipeline,
    tokens: Sequence[WrittenWord],
) -> Iterator[tuple[np.ndarray, bool]]:
    """Yields the frames a few seconds at a time, and keeps a shortlist up with the search."""
    numbers, pronounce = pipeline.model.hmms.phones.numbers, pipeline.pronouncer.pronounce
    words = [token.word for token in tokens if token.word]
    ways = {
        word: [[numbers[p] for p in way.phones if p in numbers] for way in pronounce(word).ways]
        for word in set(words)
    }
    shortlist = utterance.follow([list(filter(None, ways[word])) for word in words])
    symbols = utterance.network.words.symbols
    passes_word = np.array([s == SKIPPED or s in ways for s in symbols])
    for frames, last in pieces:
        for at in range(0, max(len(frames), 1), _FRAMES_AT_ONCE):
            yield frames[at : at + _FRAMES_AT_ONCE], last and at + _FRAMES_AT_ONCE >= len(frames)
            if not last or at + _FRAMES_AT_ONCE < len(frames):
                written = utterance.search.progress().path.steps["output"]
                shortlist.move_to(int(passes_word[written].sum()))


def alignment_result(
    words: list[Word], mismatches: list[Mismatch], confidence: float, cost: float, duration: float
) -> Result:
    text = " ".join(word.word for word in words)
    whole = Hypothesis(text, {}, words, confidence, cost, None, None, {})
    return replace(make_result([whole], True, "words", duration), mismatches=mismatches)


def _compared(
    path: DecodedPath, spoken: Sequence[Word], tokens: Sequence[WrittenWord]
) -> tuple[list[Mismatch], list[int]]:
    """Sound with no words is expected where the transcript has an annotation."""
    written: list[str] = []
    annotated = set()
    for token in tokens:
        if token.word:
            written.append(token.word)
        else:
            annotated.add(len(written))
    heard, mismatches, positions, at, now = iter(spoken), [], [], 0, 0.0
    # Where other words were said, the text that they replace is reported first.
    parts = groupby(path.symbols, (SKIPPED, WILDCARD).__contains__)
    symbols = [s for _, part in parts for s in sorted(part, key=SKIPPED.__ne__)]
    for skipped, run in groupby(symbols, SKIPPED.__eq__):
        if skipped:
            text = " ".join(written[at : (at := at + len(list(run)))])
            mismatches.append(Mismatch("not spoken", text, now, now))
            continue
        for word in (next(heard) for _ in run):
            now = word.end
            if word.word != WILDCARD:
                positions.append(at)
                at += 1
            elif at not in annotated:
                mismatches.append(Mismatch("not transcribed", "", word.start, word.end))
    return mismatches, positions


class _Rows:
    """A scorer's rows, by their numbers."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._row: np.dtype = np.dtype("f4")

    def append(self, rows: np.ndarray) -> None:
        if len(rows):
            self._row = np.dtype((rows.dtype, rows.shape[1:]))
            self._file.write(rows.tobytes())

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        first, size = int(numbers[0]), self._row.itemsize
        self._file.seek(first * size)
        data = self._file.read((int(numbers[-1]) + 1 - first) * size)
        return np.frombuffer(data, self._row)[numbers - first]


def _with_states(
    words: Sequence[Word], path: DecodedPath, hmms: Hmms, rows: _Rows, score: Score
) -> Iterator[Word]:
    """The transcript's words, with the states of their phones, a few words at a time."""
    pairs = [
        (word, span) for word, span in zip(words, path.spans, strict=True) if word.word != WILDCARD
    ]
    for at in range(0, len(pairs), _WORDS_AT_ONCE):
        batch = pairs[at : at + _WORDS_AT_ONCE]
        chosen = np.concatenate([path.segments[span] for _, span in batch])
        segments, numbers, cells = align_chosen(hmms, chosen, rows, score)
        tied, owners = tied_states_at(hmms, segments, cells), cells["segment"]
        firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(cells["state"], prepend=-1))
        held, lasts = numbers[cells["frame"]], np.roll(firsts, -1) - 1
        times = path.timeline.seconds(held[firsts], held[lasts] + 1)
        states: list[list[State]] = [[] for _ in segments]
        for owner, state in zip(
            owners[firsts], map(State, tied[firsts].tolist(), *times), strict=True
        ):
            states[owner].append(state)
        own = iter(states)
        for word, _ in batch:
            yield replace(
                word, phones=tuple(replace(p, states=tuple(next(own))) for p in word.phones)
            )
