"""The clients' streams in a decoding process, which take a piece of audio at a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.conditioner import Conditioner
from wfst_asr.grammar.boost import Term
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.stream import Stream
from wfst_asr.search.search import Request
from wfst_asr.server.grammars import phrase_loop
from wfst_asr.server.pcm import Converter, Pcm
from wfst_asr.server.worker import Worker
from wfst_asr.tasks import recognition
from wfst_asr.tasks.wake_words import PhraseDetector

_KEPT_PHRASE_LISTS = 16


@dataclass(frozen=True)
class StreamRequest:
    """What one stream listens for: the worker's grammars, its own `phrases`, or wake words."""

    pcm: Pcm
    nbest: int = 1
    phrases: tuple[str, ...] = ()
    wakes: bool = False
    boosted: tuple[Term, ...] = ()
    keys: bool = False


class Heard(NamedTuple):
    """The events of a piece of audio or, for wake words, its hits."""

    found: list[Any]
    cpu_seconds: float


def warm_up(worker: Worker) -> None:
    """Loads all that recognition needs, before the processes are forked."""
    pipeline = worker.base if worker.base.graph.grammars else _for_phrases(worker.base, ("[unk]",))
    rate = pipeline.front_end.sample_rate
    noise = np.random.default_rng(0).normal(0, 0.01, rate // 4)
    recognition.recognize(pipeline, [noise], rate, Request())
    _stream(worker, lambda: pipeline, 8000)


def open_stream(worker: Worker, key: int, request: StreamRequest) -> None:
    converter = Converter(request.pcm)
    if request.wakes:
        spotter = worker.spotter
        assert spotter
        least = dict.fromkeys(spotter.phrases, worker.settings.wake_threshold)
        conditioner = Conditioner(converter.rate, worker.base.front_end.top_hz)
        wake = PhraseDetector(spotter, least, conditioner)
        worker.streams[key] = converter, wake.feed
        return
    own = _for_phrases(worker.base, request.phrases) if request.phrases else None
    if not (own or worker.pipeline.graph.grammars):
        raise InputError("this server has no grammar; start it with --grammar or --lm")
    stream = _stream(worker, lambda: own or worker.pipeline, converter.rate, request)

    def feed(samples: np.ndarray, last: bool) -> list[Any]:
        events = stream.feed(samples) + (stream.finish() if last else [])
        stream.results.clear()
        return events

    worker.streams[key] = converter, feed


def feed_stream(worker: Worker, key: int, data: bytes, last: bool) -> Heard:
    began, (converter, feed) = time.thread_time(), worker.streams[key]
    return Heard(feed(converter.samples(data, last), last), time.thread_time() - began)


def close_stream(worker: Worker, key: int) -> None:
    worker.streams.pop(key, None)


def _stream(
    worker: Worker, current: Callable[[], Pipeline], rate: int, request: StreamRequest | None = None
) -> Stream:
    settings, request = worker.settings, request or StreamRequest(Pcm(rate))
    options = recognition.stream_options(
        worker.base, Request(request.nbest), settings.detector, settings.endpoints, partials=True
    )
    options = replace(options, boosted=request.boosted, keys=request.keys)
    return recognition.open_stream(current, rate, options)


@lru_cache(_KEPT_PHRASE_LISTS)
def _for_phrases(base: Pipeline, phrases: tuple[str, ...]) -> Pipeline:
    return replace(base, graph=base.graph.for_task(phrase_loop(phrases)))
