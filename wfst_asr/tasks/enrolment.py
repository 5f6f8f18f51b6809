"""Learning a voice from recordings, with their transcripts or from what is recognised."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames
from wfst_asr.acoustic.scorer import Score
from wfst_asr.errors import InputError, log
from wfst_asr.grammar.markers import WILDCARD
from wfst_asr.lexicon.phones import Position
from wfst_asr.pipeline.acoustics import Acoustics, Frames
from wfst_asr.pipeline.engine import Engine
from wfst_asr.search.decoder import Request
from wfst_asr.search.hypotheses import Reader
from wfst_asr.search.result import Result
from wfst_asr.search.states import align_chosen, tied_states_at
from wfst_asr.speaker.profile import METHODS, Profile, checked_methods
from wfst_asr.speaker.store import SpeakerStore
from wfst_asr.tasks.transcripts import SEARCH_OPTIONS, transcript_grammar

UNSUPERVISED = ("fmllr", "mllr")  # MAP would learn the first pass's errors by heart
_ROUNDS = 3
_CONFIDENT = 0.6


@dataclass(frozen=True, eq=False)
class Labelled:
    """A recording's frames with their tied states, and which of them are not pauses."""

    frames: AlignedFrames
    spoken: np.ndarray
    bandwidth: int | None


def labelled(
    engine: Engine, frames: Frames, reader: Reader | None, score: Score, trusted: bool
) -> Labelled | None:
    """None if there are no words. Unless `trusted`, a word weighs as much as its confidence."""
    if reader is None:
        return None
    weights = 1.0 * (reader.segments["position"] == Position.PAUSE)
    for word, span in zip(reader.words(), reader.spans, strict=True):
        weights[span] = word.word != WILDCARD and (trusted or max(word.confidence, 0.01))
    kept, hmms = weights > 0, engine.model.hmms
    if (reader.segments["position"][kept] == Position.PAUSE).all():
        return None
    searched = frames.searched
    segments, rows, cells = align_chosen(hmms, reader.segments[kept], searched.__getitem__, score)
    found = AlignedFrames(
        searched[rows[cells["frame"]]],
        tied_states_at(hmms, segments, cells),
        weights[kept][cells["segment"]].astype(np.float32),
    )
    return Labelled(
        found, segments["position"][cells["segment"]] != Position.PAUSE, frames.bandwidth
    )


def label(
    engine: Engine,
    frames: Frames,
    text: str | None,
    acoustics: Acoustics,
    source: str = "transcript",
) -> Labelled | None:
    """By the text, leaving out where it and the audio differ; or by an accepted result."""
    score = acoustics.score_for(len(frames.rows))
    if text is None:
        result, reader = engine.search(frames, Request(), score)
        return None if result.rejected else labelled(engine, frames, reader, score, trusted=False)
    grammars, _ = transcript_grammar(engine, text, source)
    reader = engine.search(frames, Request(), score, grammars, **SEARCH_OPTIONS)[1]
    return labelled(engine, frames, reader, score, trusted=True)


def learnt(
    engine: Engine, parts: Iterable[Labelled | None], start: Profile, rounds: int = _ROUNDS
) -> Profile:
    """What these recordings add to `start`. A round shares frames out by the last one's voice."""
    found = [part for part in parts if part]
    seconds = float(sum(part.spoken.sum() for part in found) * engine.setup.frame_step)
    new = Profile(engine.model.fingerprint, start.methods, round(seconds, 2))
    for hz in {part.bandwidth for part in found}:
        plain, own = engine.unadapted(hz), [part.frames for part in found if part.bandwidth == hz]
        for _ in range(rounds):
            known = (
                engine.acoustics(hz)
                if start is engine.profile and rounds == 1
                else engine.adapted(start + new, hz)
            )
            collected = plain.adapter.collect(own, known.voice)
            new = replace(new, statistics={**new.statistics, hz or 0: collected})
    return new


def adapt(
    engine: Engine,
    recordings: Sequence[Frames],
    texts: Sequence[tuple[str, str]] | None,
    methods: Iterable[str] | None,
) -> Profile:
    """`texts` has each transcript and its source. A second pass labels by the first's voice."""
    if texts is not None and len(texts) != len(recordings):
        raise InputError(
            f"{len(recordings)} recordings have {len(texts)} transcripts; give one for each"
        )
    start = blank(engine)
    if methods is not None or texts is not None:
        start = replace(start, methods=checked_methods(METHODS if methods is None else methods))
    new = Profile(start.model)
    said: Sequence[tuple[str | None, str]] = texts or [(None, "")] * len(recordings)
    for _ in range(2):
        voices = {hz: engine.adapted(start + new, hz) for hz in {r.bandwidth for r in recordings}}
        parts = [
            label(engine, frames, text, voices[frames.bandwidth], source)
            for frames, (text, source) in zip(recordings, said, strict=True)
        ]
        new = learnt(engine, parts, start)
    if not any(parts):
        raise InputError("no recording could be used; check that they have the words expected")
    if unused := [n for n, part in enumerate(parts) if part is None]:
        where = f" ({', '.join(texts[n][1] for n in unused[:10])})" if texts else ""
        log.warning(
            "%d of %d recordings do not have the words expected, and are left out%s",
            len(unused),
            len(parts),
            where,
        )
    return new


def learn_on_line(engine: Engine, frames: Frames, result: Result, reader: Reader | None) -> None:
    """Adds a confident result to the current speaker's profile."""
    if result.rejected or result.confidence < _CONFIDENT:
        return
    score = engine.acoustics(frames.bandwidth).score_for(len(frames.rows))
    if (part := labelled(engine, frames, reader, score, trusted=False)) is None:
        return
    new = learnt(engine, [part], engine.profile or blank(engine), rounds=1)
    with engine.lock:
        if isinstance(store := engine.speaker, SpeakerStore):
            store.update(store.speaker, lambda old: old + new if old else new)
        else:
            engine.speaker = store + new if store else new


def blank(engine: Engine) -> Profile:
    """For learning without transcripts."""
    return Profile(engine.model.fingerprint, UNSUPERVISED)
