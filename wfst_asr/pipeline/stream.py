"""Listening: audio in pieces of any size, events out."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import soxr

from wfst_asr.corpus.audio import as_samples
from wfst_asr.errors import InputError
from wfst_asr.frontend.detectors import EnergyDetector, GmmDetector
from wfst_asr.frontend.live import LiveMeans
from wfst_asr.frontend.stages import Chain, Stage
from wfst_asr.pipeline.acoustics import Acoustics, Frames
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.decoder import Request
from wfst_asr.search.result import Result
from wfst_asr.tasks.enrolment import learn_on_line

# All is done a tenth of a second at a time, however the audio arrives. Lengths are in those.
_TICKS_A_SECOND = 10
_LEAD_IN = 4  # kept from before speech is detected
_LEAD_OUT = 4  # searched after it; further silence is only waited through
_LONG, _LONGEST = 200, 600  # an utterance this long ends at any pause, and this long at once
_BATCH = 3  # are searched at once, since small blocks score slowly
_ONSET_FRAMES = 3
_FINAL_MARGIN = 6.0  # a sentence may end if that costs at most this much more than the best path


@dataclass(frozen=True)
class Endpoints:
    """The seconds of silence that end an utterance, by what the grammar says of its words."""

    finished: float = 0.4  # a sentence that cannot go on
    complete: float = 1.0  # one that can
    incomplete: float = 2.0  # no sentence yet


@dataclass(frozen=True)
class Event:
    """Something that a stream noticed. Times are seconds from its start.

    Attributes:
        kind: "speech_started", "partial" or "final".
        time: when the speech started, or how far the stream had come.
        text: the words so far, or those of `result`.
        stable: the beginning of a partial `text` that no later audio can change.
        result: that of a final event. It may be rejected.
    """

    kind: Literal["speech_started", "partial", "final"]
    time: float
    text: str = ""
    stable: str = ""
    result: Result | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        details = {"text": self.text, "stable": self.stable} if self.kind == "partial" else {}
        return {
            "event": self.kind,
            "time": self.time,
            **(self.result.to_dict() if self.result else details),
        }


@dataclass(eq=False)
class _Open:
    """An utterance in progress."""

    utterance: Utterance
    features: Stage
    exits: ExitStack
    acoustics: Acoustics
    heard: list[np.ndarray] = field(default_factory=list)  # kept for learning
    numbers: list[int] = field(default_factory=list)  # of frames that the stages still hold
    ticks: int = 0
    said: tuple[str, str] = ("", "")
    words_end: float = 0.0
    patience: float = 0.0


class Stream:
    """Cuts audio into utterances and recognises each. Make one with `Recognizer.stream`.

    One thread at a time may use it. Changes to the grammars apply from the next utterance.
    """

    def __init__(
        self,
        engine: Engine,
        sample_rate: int,
        request: Request,
        detector: str,
        endpoints: Endpoints,
        partials: bool,
        bandwidth: int | None,
        learn: bool,
    ) -> None:
        self._bandwidth, self._learn, rate = bandwidth, learn, sample_rate
        front_end = engine.unadapted(bandwidth).cepstral("a stream")
        self._engine, self._front_end, self._request = engine, front_end, request
        self._endpoints, self._partials = endpoints, partials
        self._resampler = (
            None
            if rate == front_end.sample_rate
            else soxr.ResampleStream(rate, front_end.sample_rate, 1)
        )
        self._tick_samples = rate // _TICKS_A_SECOND
        self._cepstra, self._means = front_end.cepstra.open(), LiveMeans(front_end)
        self._detector = _detector(detector, engine, bandwidth)
        self._bytes, self._samples = b"", np.zeros(0, np.float32)
        self._frames = self._quiet = self._run = 0
        self._waiting: list[
            tuple[int, np.ndarray]
        ] = []  # ticks of silence, with their first frames
        self._open: _Open | None = None
        self._closed = False
        self.results: list[Result] = []
        engine.grammars.active()
        engine.acoustics(bandwidth).score_for(0)  # loads torch now, and not when someone speaks

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self.finish()

    def feed(self, chunk: Any) -> list[Event]:
        """Takes samples: an array, a tensor, or bytes of 16-bit audio."""
        if self._closed:
            raise InputError("this stream is finished; open another")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._bytes + bytes(chunk)
            chunk, self._bytes = data[: len(data) // 2 * 2], data[len(data) // 2 * 2 :]
        samples = np.concatenate([self._samples, as_samples(chunk)])
        whole = len(samples) - len(samples) % self._tick_samples
        self._samples = samples[whole:].copy()
        return [
            event
            for piece in samples[:whole].reshape(-1, self._tick_samples)
            for event in self._tick(piece)
        ]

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

    @property
    def _now(self) -> float:
        return round(self._frames * self._front_end.frame_step, 4)

    def _tick(self, samples: np.ndarray, last: bool = False) -> list[Event]:
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, last)
        cepstra = self._cepstra.feed(samples, last)
        self._waiting.append((self._frames, cepstra))
        self._frames += len(cepstra)
        onset = self._detect(cepstra, last)
        self._quiet = 0 if onset is not None else self._quiet + 1

        events = []
        if self._open is None and onset is not None:
            self._open = self._begin()
            events.append(Event("speech_started", round(onset * self._front_end.frame_step, 4)))
        if self._open is None:
            self._means.pause(len(cepstra))
        else:
            events += self._listen(self._open, last)
        del self._waiting[:-_LEAD_IN]
        return events

    def _detect(self, cepstra: np.ndarray, last: bool) -> int | None:
        """The frame at which a run of speech began, if there is one that is no mere click."""
        decisions, onset = self._detector.feed(cepstra, last).tolist(), None
        for frame, is_speech in enumerate(decisions, self._frames - len(decisions)):
            self._run = self._run + 1 if is_speech else 0
            if onset is None and self._run >= _ONSET_FRAMES:
                onset = frame + 1 - self._run
        return onset

    def _begin(self) -> _Open:
        exits = ExitStack()
        utterance = exits.enter_context(self._engine.utterance(self._request))
        features = Chain([self._means, self._front_end.after_normalising()])
        acoustics = self._engine.acoustics(self._bandwidth)
        return _Open(utterance, features, exits, acoustics, patience=self._endpoints.incomplete)

    def _listen(self, now: _Open, last: bool) -> list[Event]:
        now.ticks += 1
        events = []
        pausing = self._quiet == _LEAD_OUT
        due = self._quiet < _LEAD_OUT and len(self._waiting) >= _BATCH
        if (pausing or due) and (self._search(now, flush=pausing) or pausing):
            events += self._review(now)
        # In noise that the detector takes for speech, the search knows better.
        searched = now.utterance.last_number * self._front_end.frame_step
        silence = max(self._quiet / _TICKS_A_SECOND, searched - now.words_end if now.said[0] else 0)
        tired = now.ticks >= (_LONGEST if silence < 0.25 else _LONG)
        if last or tired or silence >= now.patience:
            events.append(self._end(now))
        return events

    def _search(self, now: _Open, flush: bool = False, last: bool = False) -> int:
        """Searches the ticks that wait, and returns how many frames that gave.

        `flush` also searches what the normaliser holds back.
        """
        now.numbers += [first + n for first, part in self._waiting for n in range(len(part))]
        empty = np.zeros((0, self._front_end.cepstra.size), np.float32)
        cepstra = np.concatenate([empty, *(part for _, part in self._waiting)])
        self._waiting.clear()
        self._means.hurry = flush
        frames = now.features.feed(cepstra, last)
        numbers, now.numbers = now.numbers[: len(frames)], now.numbers[len(frames) :]
        if self._learn:
            now.heard.append(frames)
        score = now.acoustics.score_for(now.utterance.frames + len(frames))
        now.utterance.feed(score, frames, np.array(numbers, np.int64))
        return len(frames)

    def _review(self, now: _Open) -> list[Event]:
        """Sees what has been said, and so how long to wait for more."""
        progress, reader = now.utterance.progress()
        words, ends = reader.reading.parse.text.split(), self._endpoints
        now.patience = ends.incomplete
        if words and progress.final_excess < _FINAL_MARGIN:
            goes_on = now.utterance.network.can_go_on(progress.final_state)
            now.patience = ends.complete if goes_on else ends.finished
        now.words_end = reader.speech_end()
        said = " ".join(words), " ".join(words[: progress.stable])
        changed, now.said = said != now.said, said
        return [Event("partial", self._now, *said)] if changed and self._partials else []

    def _end(self, now: _Open) -> Event:
        with now.exits:
            self._open = None
            waiting = []
            if self._quiet > _LEAD_OUT:  # what waits is silence, which may lead in the next one
                waiting, self._waiting = self._waiting, []
            self._search(now, last=True)
            self._waiting = waiting
            result, reader = now.utterance.finish(self._now)
        result = self._engine.judged(result, reader, self._bandwidth)
        if self._learn:
            frames = Frames(np.concatenate(now.heard), bandwidth=self._bandwidth)
            learn_on_line(self._engine, frames, result, reader)
        self._means.pause(self._quiet * len(waiting[-1][1]) if waiting else 0)
        self.results = [*self.results[-99:], result]
        return Event("final", self._now, result.text, result=result)


def _detector(kind: str, engine: Engine, bandwidth: int | None) -> EnergyDetector | GmmDetector:
    acoustics, loop = engine.unadapted(bandwidth), engine.setup.loop
    front_end = acoustics.cepstral("a stream")
    if kind == "energy":
        return EnergyDetector(front_end)
    if kind != "gmm":
        raise InputError(f"the detector must be 'energy' or 'gmm', not {kind!r}")
    is_speech = ~np.isin(np.arange(len(loop.states)), loop.pause_columns)
    return GmmDetector(front_end, *acoustics.model.mixtures.state_moments(loop.states), is_speech)
