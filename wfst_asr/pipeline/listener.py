"""Hearing a stream under the condition that it seems to have, and again if that changes."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from wfst_asr.frontend.conditioner import Condition, Conditioner
from wfst_asr.pipeline.endpointer import Endpointer, StreamOptions
from wfst_asr.pipeline.events import Event
from wfst_asr.pipeline.pipeline import Pipeline

_KEPT_TICKS = 30  # can be heard again
_REVISABLE_TICKS = 20  # of an utterance, unless some of its words are stable sooner
_BAND_TICKS = 3  # of an utterance, from one judgement of its bandwidth to the next


class Listener(Protocol):
    """Turns ticks of audio into events."""

    @property
    def is_busy(self) -> bool:
        """Whether something is being heard, which may yet be an answer."""

    def tick(self, samples: np.ndarray, last: bool = False) -> list[Event]: ...


class UtteranceListener:
    """Recognises every utterance, from `start` seconds into the stream."""

    def __init__(
        self,
        current: Callable[[], Pipeline],
        conditioner: Conditioner,
        options: StreamOptions,
        start: float = 0.0,
    ) -> None:
        self._current, self._conditioner, self._options = current, conditioner, options
        condition, self._now = conditioner.condition(), start
        self._endpointer = Endpointer(current, options, conditioner.rate, condition, start)
        self._kept: deque[np.ndarray] = deque(maxlen=_KEPT_TICKS)  # since the last final event
        self._speaking = False

    @property
    def is_busy(self) -> bool:
        return self._endpointer.is_busy

    def close(self) -> None:
        """Drops an utterance that is open."""
        if now := self._endpointer.open:
            now.utterance.close()

    def tick(self, samples: np.ndarray, last: bool = False) -> list[Event]:
        self._conditioner.hear(samples)
        self._kept.append(samples.copy())
        self._now += len(samples) / self._conditioner.rate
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
        self.close()
        start = self._now - sum(map(len, self._kept)) / rate
        self._endpointer = Endpointer(self._current, self._options, rate, condition, start)
        *earlier, latest = self._kept
        events = [event for samples in earlier for event in self._endpointer.tick(samples)]
        events += self._endpointer.tick(latest, last)
        return [event for event in events if event.kind != "partial" or event.time > told]
