"""What runs in a decoding process: the streams of its clients, a piece of audio at a time."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.markers import DICTATION, UNKNOWN
from wfst_asr.grammar.meaning import Parse
from wfst_asr.grammar.sentences import Matcher
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.endpointer import Endpoints
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.stream import Stream
from wfst_asr.search.options import SPOTTING_THRESHOLD
from wfst_asr.search.search import Request
from wfst_asr.server.grammars import needs_guesses, phrase_loop, sharing
from wfst_asr.server.pcm import Converter, Pcm
from wfst_asr.server.wake import WakeListener
from wfst_asr.tasks import recognition
from wfst_asr.tasks.spotting import Spotter

CLIENT_SOURCE = "grammar"  # what errors call a client's text
_KEPT_PHRASE_LISTS = 16


@dataclass(frozen=True)
class Task:
    """What one stream listens for: the worker's grammars, its own `phrases`, or wake words."""

    pcm: Pcm
    nbest: int = 1
    phrases: tuple[str, ...] = ()
    wakes: bool = False


@dataclass(frozen=True)
class Hearing:
    """How all streams listen."""

    detector: str = "energy"
    endpoints: Endpoints = Endpoints()  # noqa: RUF009
    wake_phrases: tuple[str, ...] = ()
    wake_threshold: float = SPOTTING_THRESHOLD


class Heard(NamedTuple):
    """The events of a piece of audio or, for wake words, its hits."""

    found: list[Any]
    cpu_seconds: float


class Worker:
    """Made before the processes are forked, so that they share what it loads."""

    def __init__(self, pipeline: Pipeline, hearing: Hearing) -> None:
        self.base, self.hearing = pipeline, hearing
        self._pipeline = sharing(pipeline, pipeline.grammars)
        self._spotter = Spotter(pipeline, hearing.wake_phrases) if hearing.wake_phrases else None
        self._waking = self._spotter and sharing(pipeline, self._spotter.grammars)
        self._streams: dict[int, tuple[Converter, Callable[[np.ndarray, bool], list[Any]]]] = {}
        self._for_phrases = lru_cache(_KEPT_PHRASE_LISTS)(self._phrase_pipeline)
        self._matcher = lru_cache(1)(_matcher)
        self._background = ThreadPoolExecutor(1)
        self._replacing: Future[None] | None = None
        self._own: Grammar | None = None
        self._warm_up()

    def _warm_up(self) -> None:
        has_grammar = bool(self.base.grammars.grammars)
        pipeline = self._pipeline if has_grammar else self._for_phrases(("[unk]",))
        rate = pipeline.front_end.sample_rate
        noise = np.random.default_rng(0).normal(0, 0.01, rate // 4)
        recognition.recognize(pipeline, [noise], rate, Request())
        self._stream(pipeline, 8000)

    # Streams

    def open(self, key: int, task: Task) -> None:
        converter = Converter(task.pcm)
        if task.wakes:
            assert self._spotter and self._waking
            stream = self._stream(self._waking, converter.rate)
            wake = WakeListener(self._spotter, stream, converter.rate, self.hearing.wake_threshold)
            self._streams[key] = converter, wake.feed
            return
        pipeline = self._for_phrases(task.phrases) if task.phrases else self._pipeline
        if not pipeline.grammars.grammars:
            raise InputError("this server has no grammar; start it with --grammar or --lm")
        stream = self._stream(pipeline, converter.rate, task.nbest)

        def feed(samples: np.ndarray, last: bool) -> list[Any]:
            events = stream.feed(samples) + (stream.finish() if last else [])
            stream.results.clear()
            return events

        self._streams[key] = converter, feed

    def feed(self, key: int, data: bytes, last: bool) -> Heard:
        began, (converter, feed) = time.thread_time(), self._streams[key]
        return Heard(feed(converter.samples(data, last), last), time.thread_time() - began)

    def close(self, key: int) -> None:
        self._streams.pop(key, None)

    def _stream(self, pipeline: Pipeline, rate: int, nbest: int = 1) -> Stream:
        options = recognition.stream_options(
            pipeline, Request(nbest), self.hearing.detector, self.hearing.endpoints, partials=True
        )
        return recognition.open_stream(pipeline, rate, options)

    def _phrase_pipeline(self, phrases: tuple[str, ...]) -> Pipeline:
        return sharing(self.base, self.base.grammar_set(phrase_loop(phrases)))

    # Typed sentences

    def parse(self, sentence: str) -> Parse | None:
        matcher = self._matcher(self._pipeline.grammars)
        return matcher.parse(sentence) if matcher else None

    # The server's grammars, when their files have changed

    def replace_grammars(self, restore: Callable[[Pipeline], GrammarSet]) -> None:
        """Streams go on meanwhile, and have the new ones from their next utterance."""

        def work() -> None:
            grammars = sharing(self.base, restore(self.base)).grammars
            grammars.tied_states()
            with grammars.network():
                self._pipeline.grammars = grammars

        self._replacing = self._background.submit(work)

    def is_replacing(self, wait: bool = False) -> bool:
        """Raises what went wrong, if anything did."""
        if self._replacing and (wait or self._replacing.done()):
            done, self._replacing = self._replacing, None
            done.result()
        return self._replacing is not None

    # One client's grammar, in a process that serves no other

    def compile(self, source: str | Sequence[str]) -> list[str]:
        """Of text, or of phrases. Returns the methods that prepare what else it needs."""
        self._notes = BufferingHandler(100)
        log.handlers, log.propagate = [self._notes], False
        if isinstance(source, str):
            self._own = load_grammar(source, encoding="utf-8", files=False)
        else:
            self._own = phrase_loop(source)
        needs = {
            "learn_spelling": needs_guesses(self.base, self._own.words),
            "load_dictation": self._own.has_dictation and DICTATION not in self.base.grammars.lists,
        }
        return [method for method, is_needed in needs.items() if is_needed]

    def adopt(self) -> list[str]:
        """Listens for what was compiled from now on, and returns the warnings."""
        assert self._own
        self.base.cascade.pronouncer.guessed.clear()  # so that each guess is reported
        self._listen_only_for(self._own)
        return [note.getMessage() for note in self._notes.buffer if note.levelno > logging.INFO]

    def _listen_only_for(self, grammar: Grammar) -> None:
        """The server's lists are not a client's to hear, but its model of free speech is."""
        grammars, self._pipeline = self.base.grammars, self.base
        for name in list(grammars.grammars):
            grammars.remove(name)
        grammars.lists = {name: part for name, part in grammars.lists.items() if name == DICTATION}
        grammars.add(grammar)
        grammars.tied_states()

    # What is slow the first time, and is then found in the disk cache

    def learn_spelling(self) -> None:
        self.base.cascade.pronouncer.pronounce("zorblatt")

    def load_dictation(self) -> None:
        self._listen_only_for(load_grammar("builtin:dictation"))


def _matcher(grammars: GrammarSet) -> Matcher | None:
    """An n-gram model would take any sentence, and give it no meaning."""
    closed = {name: g for name, g in grammars.grammars.items() if UNKNOWN not in g.lists}
    return Matcher(closed, grammars.lists, grammars.off) if closed else None
