"""Recognising recordings and streams, with any runs for the noise, the rate and the speaker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic.emissions import compensable
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import score_block
from wfst_asr.audio.audio import LONG_SECONDS, LongAudio, as_audio, open_audio
from wfst_asr.frontend.conditioner import Conditioner
from wfst_asr.grammar.formats.load import GrammarSource
from wfst_asr.pipeline.passes import Passes
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse, decode, normalise, read_ahead
from wfst_asr.pipeline.utterance import BLOCK_ROWS
from wfst_asr.search.hypotheses import join_results
from wfst_asr.search.result import Result
from wfst_asr.search.search import Request
from wfst_asr.util.files import listed

if TYPE_CHECKING:
    from wfst_asr.pipeline.endpointer import Endpoints, Learner, StreamOptions
    from wfst_asr.pipeline.stream import Stream

_WORTH_STRETCHING = 1.05  # squeezing slow speech was found to cost accuracy


def adapts_in_batch(pipeline: Pipeline) -> bool:
    """Whether a speaker's recordings are all heard before any result is final."""
    adapt, emissions = pipeline.engine.passes.adapt, pipeline.engine.models.unadapted().emissions
    must = emissions.expects_adaptation and pipeline.voice.profile is None
    return adapt == "batch" or (must and adapt is None)


def recognize(
    pipeline: Pipeline, sources: Iterable[Any], sample_rate: int | None, request: Request
) -> list[Result]:
    """The recordings are of one speaker."""
    if not adapts_in_batch(pipeline):
        return [_recognize(pipeline, source, sample_rate, request) for source in sources]
    recordings = [_stretched(pipeline, analyse(pipeline, s, sample_rate)) for s in listed(sources)]
    return list(_adapted_together(pipeline, recordings, request))


def stream_options(
    pipeline: Pipeline,
    request: Request,
    detector: str = "energy",
    endpoints: Endpoints | None = None,
    partials: bool = False,
) -> StreamOptions:
    from wfst_asr.pipeline.endpointer import Endpoints, StreamOptions

    return StreamOptions(request, detector, endpoints or Endpoints(), partials, _learner(pipeline))


def _learner(pipeline: Pipeline) -> Learner | None:
    if pipeline.engine.passes.adapt != "online":
        return None
    from wfst_asr.tasks.enrolment import learn_on_line

    return learn_on_line


def open_stream(
    current: Callable[[], Pipeline],
    sample_rate: int,
    options: StreamOptions,
    grammar: GrammarSource | None = None,
) -> Stream:
    from wfst_asr.pipeline.stream import Stream

    rate = as_audio([], sample_rate).rate
    conditioner = Conditioner(rate, current().front_end.top_hz)
    if not options.wake:
        return Stream(current, conditioner, options, grammar)
    from wfst_asr.tasks.commands import WakeListener

    return Stream(current, conditioner, options, grammar, WakeListener)


def transcribe(
    pipeline: Pipeline, source: Any, sample_rate: int | None, options: StreamOptions
) -> list[Result]:
    from wfst_asr.pipeline.stream import Stream

    conditioner, blocks = read_ahead(pipeline, source, sample_rate)
    stream = Stream(lambda: pipeline, conditioner, options)
    events = [event for block in blocks for event in stream.feed(block.samples)]
    return [event.result for event in (*events, *stream.finish()) if event.result]


def all_scores(pipeline: Pipeline, features: Features) -> np.ndarray:
    scorer = pipeline.voice.model(features.bandwidth).open_scorer(pipeline.engine.scoring)
    rows = features.rows(scorer, pipeline.model.emissions.stride)
    states = np.arange(pipeline.model.tied_states)
    blocks = (rows[at : at + BLOCK_ROWS] for at in range(0, max(len(rows), 1), BLOCK_ROWS))
    return np.concatenate([score_block(scorer.score, block, states) for block in blocks])


def decode_scores(pipeline: Pipeline, scores: Any, request: Request) -> Result:
    features = Features(pipeline.model.emissions.given(scores), pipeline.step)
    return decode(pipeline, features, pipeline.engine.given_scores, request)[0]


def _recognize(
    pipeline: Pipeline, source: Any, sample_rate: int | None, request: Request
) -> Result:
    is_plain = request == Request() and pipeline.engine.passes == Passes(
        pipeline.engine.passes.adapt
    )
    if is_plain and pipeline.engine.may_cut and not isinstance(source, Features):
        source = open_audio(source, sample_rate)
        if isinstance(source, LongAudio) or source.seconds > LONG_SECONDS:
            results = transcribe(pipeline, source, None, stream_options(pipeline, request))
            return join_results(results, round(source.seconds, 4))
    if pipeline.graph.has_keypad_grammar() and not isinstance(source, Features):
        from wfst_asr.frontend.tones import ToneDetector

        source = as_audio(source, sample_rate)
        if ToneDetector(source.rate).feed(source.samples):
            results = transcribe(pipeline, source, None, stream_options(pipeline, request))
            return join_results(results, round(source.seconds, 4))
    features = _stretched(pipeline, analyse(pipeline, source, sample_rate))
    result, path = decode(pipeline, features, _model_for(pipeline, features), request)
    if learn := _learner(pipeline):
        learn(pipeline, features, result, path)
    return result


def _model_for(pipeline: Pipeline, features: Features) -> Model:
    model = pipeline.voice.model(features.bandwidth)
    if (
        not pipeline.engine.passes.compensate_noise
        or features.analysed is None
        or features.bandwidth
    ):
        return model
    compensator = compensable(model.emissions).noise_compensator(model.front_end, model.hmms)
    return replace(model, emissions=compensator(features.analysed, features.frames))


def _stretched(pipeline: Pipeline, features: Features) -> Features:
    stretching, gammas = pipeline.engine.passes.stretching, pipeline.model.durations
    if stretching is None or gammas is None or features.analysed is None:
        return features
    model = _model_for(pipeline, features)
    path = decode(pipeline, features, model)[1]
    if path is None or not len(path.segments):
        return features
    rates, analysis = stretching.rates(path.segments, gammas), model.front_end.energy_analysis
    if rates.max() < _WORTH_STRETCHING:
        return replace(features, stretch=1.0)
    if stretching.stretcher == "frame-step" and analysis and features.samples is not None:
        step = min(analysis.frame_step / rates.mean(), analysis.window_length)
        analysed = replace(analysis, frame_step=step).open().feed(features.samples, last=True)
    else:
        stride = model.emissions.stride
        starts = stride * features.searched_rows(stride)[path.segments["start"]]
        analysed = stretching.stretched(features.analysed, starts, rates)
    stretch = len(analysed) / len(features.analysed)
    slower = normalise(pipeline, analysed, features.bandwidth)
    return replace(slower, step=slower.step / stretch, stretch=stretch)


def _adapted_together(
    pipeline: Pipeline, recordings: list[Features], request: Request
) -> Iterator[Result]:
    from wfst_asr.tasks.enrolment import blank, label, learnt

    models, voice = pipeline.engine.models, pipeline.voice
    start = voice.profile or blank(pipeline)
    parts = (label(pipeline, r, None, voice.model(r.bandwidth)) for r in recordings)
    profile = start + learnt(pipeline, parts, start)
    adapted = {hz: models.adapted(profile, hz) for hz in {r.bandwidth for r in recordings}}
    for features in recordings:
        yield decode(pipeline, features, adapted[features.bandwidth], request)[0]
