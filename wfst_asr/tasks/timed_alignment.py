"""Aligning a transcript that has times, which are hints and may be wrong.

Each speaker's cues are gathered into passages, and each passage is sought near its times. Those
that fit there are anchors. The others are sought again, in all the audio between two anchors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from wfst_asr.audio.audio import audio_blocks, from_blocks
from wfst_asr.audio.spool import Spool
from wfst_asr.errors import InputError, UnknownWords
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features
from wfst_asr.search.captions import captions
from wfst_asr.search.result import Mismatch, Result, Word
from wfst_asr.tasks.alignment import Aligned, align_tokens, alignment_result
from wfst_asr.tasks.transcripts import WrittenWord, tokens_of
from wfst_asr.transcripts.cues import Cue
from wfst_asr.transcripts.subtitles import moved
from wfst_asr.transcripts.timed_text import normalised, read_cues

# Seconds of audio around a passage. Other speakers may be talking right up to a turn.
_MARGIN, _TURN_MARGIN = 1.0, 0.15
# A passage that has this length in seconds ends at a pause of that length.
_PAUSES = ((0.0, 2.0), (10.0, 0.5), (40.0, 0.2), (120.0, 0.0))
_TURN_PAUSE = 0.3
_EDGE = 0.02  # a word this near the end of the audio that was searched may have been cut
_ANCHOR_FIT, _ANCHOR_WORDS, _CLEARLY_BETTER = 0.6, 4, 0.1
_SHORTEST_CUE = 0.01


def align_text(
    pipeline: Pipeline, audio: Any, sample_rate: int | None, text: str, source: str
) -> Result:
    """Aligns a text that is plain, or that of a file of subtitles, labels or a TextGrid."""
    clean, shape, emissions = (
        normalised(text),
        list(getattr(audio, "shape", ())),
        pipeline.model.emissions,
    )
    if (
        len(shape) > 1
        and sample_rate is None
        and (shape[-1] == emissions.tied_states or not emissions.has_features)
    ):
        audio = Features(emissions.given(audio), pipeline.step)
        if read_cues(clean.text, source) is not None:
            raise InputError(f"{source}: times are sought in audio; with scores, give plain text")
    if (cues := read_cues(clean.text, source)) is None:
        result = _align_plain(pipeline, audio, sample_rate, clean.text, source)
    else:
        result = _TimedAligner(pipeline, audio, sample_rate, cues, source).result()
    if clean.text == text:
        return result
    spans = (clean.span(word.start_char or 0, word.end_char or 0) for word in result.words)
    words = [
        replace(word, start_char=start, end_char=end)
        for word, (start, end) in zip(result.words, spans, strict=True)
    ]
    return replace(result, words=words, nbest=[replace(h, words=words) for h in result.nbest])


def _align_plain(
    pipeline: Pipeline, audio: Any, sample_rate: int | None, text: str, source: str
) -> Result:
    tokens = tokens_of(pipeline, text, source)
    if tokens and not any(token.word for token in tokens):  # as in "[noise]"
        if isinstance(audio, Features):
            seconds = len(audio.frames) * audio.step
        else:
            seconds = sum(block.seconds for block in audio_blocks(audio, sample_rate))
        result = alignment_result([], [], 1.0, 0.0, round(seconds, 4))
    elif found := align_tokens(pipeline, audio, sample_rate, tokens, source):
        result = found.result
    else:
        raise InputError(f"the audio does not fit {source}; check that they belong together")
    return replace(result, cues=captions(text, result.words, result.duration, source))


def all_tokens(pipeline: Pipeline, text: str, source: str) -> list[WrittenWord]:
    text = normalised(text).text
    if (cues := read_cues(text, source)) is None:
        return tokens_of(pipeline, text, source)
    return [token for cue in cues for token in _cue_tokens(pipeline, cue)]


def _cue_tokens(pipeline: Pipeline, cue: Cue) -> list[WrittenWord]:
    tokens = tokens_of(pipeline, cue.origin or cue.spoken, cue.place.source)
    return [token._replace(place=cue.place) for token in tokens]


@dataclass(frozen=True)
class _Passage:
    """Some cues, by their numbers, as they were aligned within a window of the audio.

    Attributes:
        owners: the cue of each word.
        fit: the sum of the words' confidences, and `size` the number that could be pronounced.
    """

    cues: list[int]
    window: tuple[float, float]
    words: list[Word]
    owners: list[int]
    mismatches: list[Mismatch]
    fit: float
    size: int
    is_cut: bool = False
    result: Result | None = None

    @property
    def is_sound(self) -> bool:
        return self.fit >= _ANCHOR_FIT * self.size and not self.is_cut

    @property
    def is_anchor(self) -> bool:
        return self.is_sound and len(self.words) >= _ANCHOR_WORDS


class _TimedAligner:
    def __init__(
        self, pipeline: Pipeline, audio: Any, sample_rate: int | None, cues: list[Cue], source: str
    ) -> None:
        self._pipeline, self._cues, self._source = pipeline, cues, source
        self._tokens = [_cue_tokens(pipeline, cue) for cue in cues]
        self._speakers: dict[str | None, list[int]] = {}
        for at in sorted(range(len(cues)), key=lambda at: cues[at].start):
            if any(token.word for token in self._tokens[at]):
                self._speakers.setdefault(cues[at].speaker, []).append(at)
        if not self._speakers:
            raise InputError(f"{source}: there are no words to align; write what is said")
        blocks = audio_blocks(audio, sample_rate)
        self._audio = Spool((block.rate, block.samples[:, None]) for block in blocks)
        self._takes_turns = len(self._speakers) > 1

    def result(self) -> Result:
        passages = [p for own in self._speakers.values() for p in self._mended(self._hinted(own))]
        if not any(passage.size for passage in passages):
            raise UnknownWords(
                f"{self._source}: none of its words is in the dictionary; give a --lexicon"
            )
        owned = [(w, at) for p in passages for w, at in zip(p.words, p.owners, strict=True)]
        if not owned:
            raise InputError(
                f"the audio does not fit {self._source}; check that they belong together"
            )
        owned.sort(key=lambda pair: pair[0].start)
        words = [replace(word, speaker=self._cues[at].speaker) for word, at in owned]
        mismatches = [m for p in passages for m in p.mismatches if not self._is_explained(m, words)]
        results = [passage.result for passage in passages if passage.result]
        whole = alignment_result(
            words,
            sorted(mismatches, key=lambda mismatch: mismatch.start),
            round(float(np.average([r.confidence for r in results])), 4),
            sum(result.cost for result in results),
            round(self._audio.seconds, 4),
        )
        cues = _retimed(self._cues, owned) if self._cues[0].form else None
        return replace(whole, bandwidth=results[0].bandwidth, cues=cues)

    def _hinted(self, own: list[int]) -> list[_Passage]:
        groups = list(self._groups(own))
        starts = [self._cues[group[0]].start for group in groups]
        ends = [max(self._cues[at].end for at in group) for group in groups]
        cuts = [0.0, *((a + b) / 2 for a, b in zip(ends, starts[1:], strict=False)), np.inf]
        margin = _TURN_MARGIN if self._takes_turns else _MARGIN
        return [
            self._aligned(
                group, max(starts[n] - margin, cuts[n]), min(ends[n] + margin, cuts[n + 1])
            )
            for n, group in enumerate(groups)
        ]

    def _groups(self, own: list[int]) -> Iterator[list[int]]:
        group, end = own[:1], self._cues[own[0]].end
        for at in own[1:]:
            length, pause = end - self._cues[group[0]].start, self._cues[at].start - end
            if any(length >= a and pause >= b for a, b in _PAUSES) or (
                self._takes_turns and pause >= _TURN_PAUSE
            ):
                yield group
                group = []
            group.append(at)
            end = max(end, self._cues[at].end)
        yield group

    def _mended(self, passages: list[_Passage]) -> list[_Passage]:
        """An anchor next to a failure is not trusted, since it may have lost a word to it."""
        fails = [False, *(not passage.is_sound for passage in passages), False]
        is_firm = [p.is_anchor and not any(fails[at : at + 3]) for at, p in enumerate(passages)]
        mended: list[_Passage] = []
        for firm, numbers in groupby(range(len(passages)), is_firm.__getitem__):
            run = [passages[at] for at in numbers]
            if firm or all(passage.is_sound for passage in run):
                mended += run
                continue
            after = passages.index(run[-1]) + 1
            start = mended[-1].words[-1].end if mended else 0.0
            end = passages[after].words[0].start if after < len(passages) else np.inf
            if len(run) == 1 and run[0].window == (start, min(end, self._audio.seconds)):
                mended += run
                continue
            again = self._aligned([at for passage in run for at in passage.cues], start, end)
            failed = [passage for passage in run if not passage.is_sound]
            is_cut = all(passage.is_cut for passage in failed)
            gain = again.fit - sum(passage.fit for passage in run)
            least = -0.5 if is_cut else _CLEARLY_BETTER * min(p.size for p in failed)
            mended += [again] if gain > least and again.words else run
        return mended

    def _aligned(self, cues: list[int], start: float, end: float) -> _Passage:
        start, end = (min(max(time, 0), self._audio.seconds) for time in (start, max(start, end)))
        tokens = [token for at in cues for token in self._tokens[at]]
        owners = [at for at in cues for token in self._tokens[at] if token.word]
        written, pronouncer = [t.word for t in tokens if t.word], self._pipeline.pronouncer
        sayable = {word for word in set(written) if pronouncer.pronounce(word).ways}
        size, found = sum(word in sayable for word in written), None
        if end > start and (size or pronouncer.strict):
            audio = from_blocks(self._audio.blocks(start, end), self._source)
            found = align_tokens(self._pipeline, audio, None, tokens, self._source)
        if found is None:
            missed = Mismatch("not spoken", " ".join(written), round(start, 4), round(start, 4))
            return _Passage(cues, (start, end), [], [], [missed], 0.0, size)
        words, mismatches = _shifted(found, start)
        is_cut = bool(words) and not self._takes_turns and (
            (start > 0 and words[0].start < start + _EDGE)
            or (end < self._audio.seconds and words[-1].end > end - 2 * _EDGE)
        )  # fmt: skip
        fit = sum(word.confidence for word in words)
        owners = [owners[at] for at in found.positions]
        return _Passage(
            cues, (start, end), words, owners, mismatches, fit, size, is_cut, found.result
        )

    def _is_explained(self, mismatch: Mismatch, words: Sequence[Word]) -> bool:
        """Speech without words may be another speaker's, or lie outside all that has a text."""
        if mismatch.kind == "not spoken":
            return False
        middle = (mismatch.start + mismatch.end) / 2
        if any(word.start < mismatch.end and mismatch.start < word.end for word in words):
            return True
        around = [at for at, cue in enumerate(self._cues) if cue.start <= middle <= cue.end]
        return not any(token.word for at in around for token in self._tokens[at])


def _shifted(found: Aligned, seconds: float) -> tuple[list[Word], list[Mismatch]]:
    def later(span: Any, **parts: Any) -> Any:
        start, end = (round(time + seconds, 4) for time in (span.start, span.end))
        return replace(span, start=start, end=end, **parts)

    words = [
        later(w, phones=tuple(later(p, states=tuple(map(later, p.states))) for p in w.phones))
        for w in found.result.words
    ]
    return words, list(map(later, found.result.mismatches or []))


def _retimed(cues: Sequence[Cue], owned: Sequence[tuple[Word, int]]) -> list[Cue]:
    """A cue spans its words. One with none moves as its neighbours do, and stays between them."""
    spans: dict[int, tuple[float, float]] = {}
    for word, at in owned:
        spans[at] = spans.get(at, (word.start,))[0], word.end
    order = sorted(range(len(cues)), key=lambda at: cues[at].start)
    known = [at for at in order if at in spans]
    middles = [(cues[at].start + cues[at].end) / 2 for at in known]
    shifts = [sum(spans[at]) / 2 - middle for at, middle in zip(known, middles, strict=True)]
    limits, limit = {}, np.inf
    for at in reversed(order):
        limits[at] = limit = spans[at][0] if at in spans else limit
    last = 0.0
    for at in order:
        if at not in spans:
            shift = float(np.interp(cues[at].start, sorted(middles), shifts))
            start = max(min(cues[at].start + shift, limits[at] - _SHORTEST_CUE), last)
            spans[at] = start, max(min(cues[at].end + shift, limits[at]), start + _SHORTEST_CUE)
        last = spans[at][1]
    return [moved(cue, *spans[at]) for at, cue in enumerate(cues)]
