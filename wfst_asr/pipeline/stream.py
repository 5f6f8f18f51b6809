"""The pipeline for audio whose future is unknown: pieces of any size in, events out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.audio import raw
from wfst_asr.audio.audio import as_samples
from wfst_asr.audio.live import without_header
from wfst_asr.errors import InputError
from wfst_asr.frontend.conditioner import Conditioner
from wfst_asr.grammar.formats.load import GrammarSource
from wfst_asr.pipeline.endpointer import TICKS_A_SECOND, StreamOptions
from wfst_asr.pipeline.events import Event
from wfst_asr.pipeline.listener import Listener, UtteranceListener
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.result import NO_SPEECH, Result

if TYPE_CHECKING:
    from wfst_asr.pipeline.keypad import Keypad

Opener = Callable[[Callable[[], Pipeline], Conditioner, StreamOptions], Listener]


class _Turn:
    """What one stream listens for, among the lists and pronunciations that there are now."""

    def __init__(self, current: Callable[[], Pipeline], options: StreamOptions) -> None:
        self._current, self._terms = current, options.boosted
        self._may_be_empty = bool(options.wake)

    def use(self, source: GrammarSource | None) -> None:
        base = self._current()
        own = self._boosted(base.only(turn := base.turn(source)))
        if own.graph.grammars or not self._may_be_empty:
            own.graph.tied_states()  # is made now, and not when someone speaks
        # A grammar that is named stays the stream's, even if the recognizer removes it.
        self._named = base.graph.grammars[turn] if isinstance(turn, str) else turn
        self._turn, self._base, self._own = turn, base, own

    def pipeline(self) -> Pipeline:
        if (base := self._current()) is not self._base:
            is_gone = isinstance(self._turn, str) and self._turn not in base.graph.grammars
            own = base.only(self._named if is_gone else self._turn)
            self._base, self._own = base, self._boosted(own)
        return self._own

    def _boosted(self, pipeline: Pipeline) -> Pipeline:
        graph = pipeline.graph.boosting(self._terms)
        return pipeline if graph is pipeline.graph else replace(pipeline, graph=graph)


class Stream:
    """Cuts audio into utterances and recognises each. Make one with `Recognizer.stream`.

    One thread at a time may use it. Changes to the grammars apply from the next utterance.
    """

    def __init__(
        self,
        current: Callable[[], Pipeline],
        conditioner: Conditioner,
        options: StreamOptions,
        grammar: GrammarSource | None = None,
        open_listener: Opener = UtteranceListener,
    ) -> None:
        """`current` gives the recognizer's pipeline as it is now.

        The conditioner may have heard the audio's future, if that is a file's.
        """
        self._turn, self._options = _Turn(current, options), options
        self._rate, self._ticks, self._closed = conditioner.rate, 0, False
        self._keypad: Keypad | None = None
        self._deadline = math.inf  # the tick of a "no_input" event
        self.use(grammar)
        condition, pipeline = conditioner.condition(), self._turn.pipeline()
        self._listener = open_listener(self._turn.pipeline, conditioner, options)
        self._tick_samples = conditioner.rate // TICKS_A_SECOND
        self._bytes, self._samples = b"", np.zeros(0, np.float32)
        self.results: list[Result] = []
        # Loads what scoring needs now, and not when someone speaks.
        pipeline.front_end.prepare()
        pipeline.voice.model(condition.bandwidth).open_scorer(pipeline.engine.scoring)

    def use(self, grammar: GrammarSource | None) -> None:
        """Listens for this grammar alone, from the next utterance on. No other stream is affected.

        The time until a "no_input" event starts again.

        Args:
            grammar: the name of a loaded grammar, anything that `load_grammar` takes, or None
                for the grammars that the recognizer has on.
        """
        self._turn.use(grammar)
        self._wait_for_input()
        if not (self._keypad or self._options.wake) and (
            self._options.keys or self._turn.pipeline().graph.has_keypad_grammar()
        ):
            from wfst_asr.pipeline.keypad import Keypad

            self._keypad = Keypad(self._rate, lambda: self._turn.pipeline().graph, self._ticks)

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self.finish()

    def feed(self, chunk: Any) -> list[Event]:
        """Returns the events of more samples: an array, a tensor, or bytes in the raw encoding.

        16-bit bytes may begin with a WAV header.
        """
        if self._closed:
            raise InputError("this stream is finished; open another")
        is_bytes = isinstance(chunk, bytes | bytearray | memoryview)
        if is_bytes and self._options.raw_encoding != raw.PLAIN:
            chunk = raw.expanded(chunk, self._options.raw_encoding)
        elif is_bytes:
            data = self._bytes + bytes(chunk)
            if not (self._ticks or len(self._samples)):
                data = without_header(data, self._rate)
            chunk, self._bytes = data[: len(data) // 2 * 2], data[len(data) // 2 * 2 :]
        samples, size, events = as_samples(chunk), self._tick_samples, []
        if len(self._samples):
            samples = np.concatenate([self._samples, samples])
        whole = len(samples) - len(samples) % size
        self._samples = samples[whole:].copy()
        for at in range(0, whole, size):
            events += self._tick(samples[at : at + size])
        return events

    def finish(self) -> list[Event]:
        """Ends the audio, and with it any utterance. Leaving a `with` block does this too."""
        if self._closed:
            return []
        self._closed = True
        return self._tick(self._samples, last=True)

    @property
    def result(self) -> Result | None:
        """That of the last utterance."""
        return self.results[-1] if self.results else None

    def _tick(self, samples: np.ndarray, last: bool = False) -> list[Event]:
        self._ticks += 1
        events: list[Event] = []
        if self._keypad:
            samples, events = self._keypad.tick(samples, last)
            events = [event for event in events if event.kind != "key" or self._options.keys]
        if len(samples) or last:
            events += self._listener.tick(samples, last)
        for result in (event.result for event in events if event.result):
            self.results = [*self.results[-99:], result]
            if result.reason != NO_SPEECH:
                self._wait_for_input()
        is_due = self._ticks >= self._deadline and not last
        if is_due and not (self._listener.is_busy or (self._keypad and self._keypad.typed)):
            self._deadline = math.inf
            events.append(Event("no_input", self._ticks / TICKS_A_SECOND))
        return events

    def _wait_for_input(self) -> None:
        """With a wake word, the time counts from that, and its listener keeps it."""
        seconds = None if self._options.wake else self._options.no_input
        self._deadline = self._ticks + TICKS_A_SECOND * seconds if seconds else math.inf
