"""Learning a voice from recordings, with their transcripts or from what is recognised."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.emissions import Labelled, adaptable
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError, log
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.lexicon.phones import Position
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, decode
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.result import Result
from wfst_asr.search.states import align_chosen, tied_states_at
from wfst_asr.speaker.profile import METHODS, Profile, checked_methods
from wfst_asr.speaker.store import SpeakerStore
from wfst_asr.tasks.transcripts import tokens_of, transcript_grammar, transcript_options

UNSUPERVISED = ("fmllr", "mllr")  # MAP would learn the first pass's errors by heart
_ROUNDS = 3
_CONFIDENT = 0.6


def labelled(
    pipeline: Pipeline, features: Features, path: DecodedPath | None, model: Model, trusted: bool
) -> Labelled | None:
    """Returns the frames with the states of a path, or None if it has no words.

    Unless `trusted`, a word weighs as much as its confidence.
    """
    if path is None:
        return None
    weights = 1.0 * (path.segments["position"] == Position.PAUSE)
    for word, span in zip(path.words(), path.spans, strict=True):
        weights[span] = not is_wildcard(word.word) and (trusted or max(word.confidence, 0.01))
    kept, hmms = weights > 0, pipeline.model.hmms
    if (path.segments["position"][kept] == Position.PAUSE).all():
        return None
    scorer, stride = model.open_scorer(pipeline.engine.scoring), model.emissions.stride
    frames, searched = features.frames, features.searched_rows(stride)
    if features.margins is not None:  # learning must see what decoding will
        before, after = features.margins
        frames, searched = np.concatenate([before, frames, after]), searched + len(before) // stride
    rows = scorer.feed(frames, last=True)[searched]
    segments, numbers, cells = align_chosen(
        hmms, path.segments[kept], rows.__getitem__, scorer.score
    )
    return Labelled(
        frames,
        searched[numbers[cells["frame"]]],
        tied_states_at(hmms, segments, cells),
        weights[kept][cells["segment"]].astype(np.float32),
        segments["position"][cells["segment"]] != Position.PAUSE,
        features.bandwidth,
    )


def label(
    pipeline: Pipeline,
    features: Features,
    text: str | None,
    model: Model,
    source: str = "transcript",
) -> Labelled | None:
    """Returns the frames labelled by the text where it fits, or else by an accepted result."""
    if text is None:
        result, path = decode(pipeline, features, model)
        return None if result.rejected else labelled(pipeline, features, path, model, trusted=False)
    graph = transcript_grammar(pipeline, tokens_of(pipeline, text, source), source)
    path = decode(pipeline, features, model, None, graph, transcript_options(pipeline))[1]
    return labelled(pipeline, features, path, model, trusted=True)


def learnt(
    pipeline: Pipeline, parts: Iterable[Labelled | None], start: Profile, rounds: int = _ROUNDS
) -> Profile:
    """What these recordings add to `start`. A round shares frames out by the last one's model."""
    found = [part for part in parts if part]
    seconds = float(sum(part.spoken.sum() for part in found) * pipeline.step)
    new = Profile(pipeline.model.fingerprint, start.methods, round(seconds, 2))
    for hz in {part.bandwidth for part in found}:
        models, own = pipeline.engine.models, [part for part in found if part.bandwidth == hz]
        adapter = adaptable(models.unadapted(hz).emissions).adapter(pipeline.model.hmms)
        for _ in range(rounds):
            is_known = start is pipeline.voice.profile and rounds == 1
            known = pipeline.voice.model(hz) if is_known else models.adapted(start + new, hz)
            collected = adapter.collect(own, known.emissions)
            new = replace(new, statistics={**new.statistics, hz or 0: collected})
    return new


def adapt(
    pipeline: Pipeline,
    recordings: Sequence[Features],
    texts: Sequence[tuple[str, str]] | None,
    methods: Iterable[str] | None,
) -> Profile:
    """`texts` has each transcript and its source. A second pass labels by the first's model."""
    if texts is not None and len(texts) != len(recordings):
        raise InputError(
            f"{len(recordings)} recordings have {len(texts)} transcripts; give one for each"
        )
    start = blank(pipeline)
    if methods is not None or texts is not None:
        start = replace(start, methods=checked_methods(METHODS if methods is None else methods))
    new = Profile(start.model)
    said: Sequence[tuple[str | None, str]] = texts or [(None, "")] * len(recordings)
    for _ in range(2):
        adapted = {
            hz: pipeline.engine.models.adapted(start + new, hz)
            for hz in {r.bandwidth for r in recordings}
        }
        parts = [
            label(pipeline, features, text, adapted[features.bandwidth], source)
            for features, (text, source) in zip(recordings, said, strict=True)
        ]
        new = learnt(pipeline, parts, start)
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


def learn_on_line(
    pipeline: Pipeline, features: Features, result: Result, path: DecodedPath | None
) -> None:
    """Adds a confident result to the current speaker's profile."""
    if result.rejected or result.confidence < _CONFIDENT:
        return
    model = pipeline.voice.model(features.bandwidth)
    if (part := labelled(pipeline, features, path, model, trusted=False)) is None:
        return
    new = learnt(pipeline, [part], pipeline.voice.profile or blank(pipeline), rounds=1)
    with pipeline.voice.lock:
        if isinstance(store := pipeline.voice.speaker, SpeakerStore):
            store.update(store.speaker, lambda old: old + new if old else new)
        else:
            pipeline.voice.speaker = store + new if store else new


def blank(pipeline: Pipeline) -> Profile:
    """Returns an empty profile, for learning without transcripts."""
    return Profile(pipeline.model.fingerprint, UNSUPERVISED)
