"""The pipeline for audio whose future is unknown: pieces of any size in, events out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wfst_asr.audio.audio import as_samples
from wfst_asr.audio.live import without_header
from wfst_asr.errors import InputError
from wfst_asr.frontend.conditioner import Condition, Conditioner
from wfst_asr.grammar.boost import Term
from wfst_asr.grammar.formats.load import GrammarSource
from wfst_asr.pipeline.endpointer import TICKS_A_SECOND, Endpointer, StreamOptions
from wfst_asr.pipeline.events import Event
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.result import Result

_KEPT_TICKS = 30  # can be heard again
_REVISABLE_TICKS = 20  # of an utterance, unless some of its words are stable sooner
_BAND_TICKS = 3  # of an utterance, from one judgement of its bandwidth to the next


class _Turn:
    """What one stream listens for, among the lists and pronunciations that there are now."""

    def __init__(self, current: Callable[[], Pipeline], terms: tuple[Term, ...]) -> None:
        self._current, self._terms = current, terms

    def use(self, source: GrammarSource | None) -> None:
        base = self._current()
        own = self._boosted(base.only(turn := base.turn(source)))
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
    ) -> None:
        """`current` gives the recognizer's pipeline as it is now.

        The conditioner may have heard the audio's future, if that is a file's.
        """
        self._turn, self._conditioner, self._options = (
            _Turn(current, options.boosted),
            conditioner,
            options,
        )
        self.use(grammar)
        condition, pipeline = conditioner.condition(), self._turn.pipeline()
        self._endpointer = Endpointer(self._turn.pipeline, options, conditioner.rate, condition)
        self._tick_samples = conditioner.rate // TICKS_A_SECOND
        self._bytes, self._samples = b"", np.zeros(0, np.float32)
        self._kept: deque[np.ndarray] = deque(maxlen=_KEPT_TICKS)  # since the last final event
        self._ticks, self._speaking, self._closed = 0, False, False
        self.results: list[Result] = []
        # Loads what scoring needs now, and not when someone speaks.
        pipeline.front_end.prepare()
        pipeline.voice.model(condition.bandwidth).open_scorer(pipeline.engine.scoring)

    def use(self, grammar: GrammarSource | None) -> None:
        """Listens for this grammar alone, from the next utterance on. No other stream is affected.

        Args:
            grammar: the name of a loaded grammar, anything that `load_grammar` takes, or None
                for the grammars that the recognizer has on.
        """
        self._turn.use(grammar)

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self.finish()

    def feed(self, chunk: Any) -> list[Event]:
        """Takes samples: an array, a tensor, or 16-bit bytes, perhaps with a WAV header."""
        if self._closed:
            raise InputError("this stream is finished; open another")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._bytes + bytes(chunk)
            if not (self._ticks or len(self._samples)):
                data = without_header(data, self._conditioner.rate)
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
        self._conditioner.hear(samples)
        self._kept.append(samples.copy())
        self._ticks += 1
        condition = self._condition(last)
        if condition is self._endpointer.condition:
            found = self._endpointer.tick(samples, last)
        else:
            found = self._again(condition, last)

        events = []
        for event in found:
            if event.kind != "speech_started" or not self._speaking:  # else it was heard again
                events.append(event)
            self._speaking = event.kind != "final"
            if event.result:
                self.results = [*self.results[-99:], event.result]
                self._kept.clear()
        return events

    def _condition(self, last: bool) -> Condition:
        """As it seems now, unless too much has been made of the utterance under the old one."""
        old, now = self._endpointer.condition, self._endpointer.open
        if now and (now.stable or now.ticks > _REVISABLE_TICKS):
            return old
        if now and self._conditioner.judges_band and (last or now.ticks % _BAND_TICKS == 0):
            self._conditioner.judge_band(np.concatenate(self._kept))
        return self._conditioner.revised(old)

    def _again(self, condition: Condition, last: bool) -> list[Event]:
        """Hears the kept ticks again, under a better condition."""
        rate, told = self._conditioner.rate, self._endpointer.now
        if now := self._endpointer.open:
            now.utterance.close()
        start = (self._ticks - len(self._kept)) * self._tick_samples / rate
        self._endpointer = Endpointer(self._turn.pipeline, self._options, rate, condition, start)
        *earlier, latest = self._kept
        events = [event for samples in earlier for event in self._endpointer.tick(samples)]
        events += self._endpointer.tick(latest, last)
        return [event for event in events if event.kind != "partial" or event.time > told]
