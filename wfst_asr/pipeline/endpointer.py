"""Cutting audio into utterances: by its energy, and by what the grammar says of its words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
import soxr

from wfst_asr.acoustic.emissions import with_moments
from wfst_asr.audio.raw import PLAIN
from wfst_asr.errors import InputError
from wfst_asr.frontend.conditioner import Condition
from wfst_asr.frontend.detectors import Detector, EnergyDetector, GmmDetector
from wfst_asr.grammar.boost import Term
from wfst_asr.pipeline.barge_in import SURE_SPEECH, SpeechEvidence
from wfst_asr.pipeline.events import Event
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.result import NO_SPEECH, TOO_LONG, Result
from wfst_asr.search.search import Request

# All is done a tenth of a second at a time, however the audio arrives. Lengths are in those.
TICKS_A_SECOND = 10
_LEAD_IN = 4  # kept from before speech is detected
_LEAD_OUT = 4  # searched after it; further silence is only waited through, if the model allows
_LONG, _LONGEST = 200, 600  # an utterance this long ends at any pause, and this long at once
_BATCH = 3  # are searched at once, since small blocks score slowly
_ONSET_SECONDS = 0.03
_FINAL_MARGIN = 6.0  # a sentence may end if that costs at most this much more than the best path
BARGE_INS = ("sound", "speech")

Learner = Callable[[Pipeline, Features, Result, DecodedPath | None], None]


@dataclass(frozen=True)
class Endpoints:
    """The seconds of silence that end an utterance, by what the grammar says of its words."""

    finished: float = 0.4  # a sentence that cannot go on
    complete: float = 1.0  # one that can
    incomplete: float = 2.0  # no sentence yet


@dataclass(frozen=True)
class StreamOptions:
    """As `Recognizer.stream` takes them. `learn` is given each utterance that has ended."""

    request: Request
    detector: str
    endpoints: Endpoints
    partials: bool
    learn: Learner | None = None
    boosted: tuple[Term, ...] = ()
    raw_encoding: str = PLAIN
    keys: bool = False
    barge_in: str = "sound"
    no_input: float | None = None
    max_speech: float | None = None
    wake: Mapping[str, float] = field(default_factory=dict)
    follow_up: float = 0.0

    def __post_init__(self) -> None:
        if self.wake and self.keys:
            raise InputError(
                "keys would give commands without the wake word; leave one of them out"
            )
        if not all(0 <= threshold <= 1 for threshold in self.wake.values()):
            raise InputError("a wake phrase's threshold is a confidence; give one from 0 to 1")
        if self.barge_in not in BARGE_INS:
            raise InputError(f"barge_in must be 'sound' or 'speech', not {self.barge_in!r}")
        for name in ("no_input", "max_speech", "follow_up"):
            value = getattr(self, name)
            if not (value is None or (isinstance(value, Real) and float(value) >= 0)):
                raise InputError(f"{name} must be a number of seconds, not {value!r}")


@dataclass(eq=False)
class OpenUtterance:
    pipeline: Pipeline
    utterance: Utterance
    patience: float
    nothing: np.ndarray  # no analysed frames
    heard: list[np.ndarray] = field(default_factory=list)  # kept for learning
    analysed: list[tuple[int, np.ndarray]] = field(default_factory=list)  # kept to be heard whole
    numbers: list[int] = field(default_factory=list)  # of frames that the normaliser still holds
    start: Event | None = None  # until there is evidence of speech
    evidence: SpeechEvidence | None = None
    ticks: int = 0
    text: str = ""
    stable: str = ""
    words_end: float = 0.0


class Endpointer:
    """Listens under one `condition`, from `start` seconds into a stream of samples at `rate`.

    `current` gives the pipeline for each new utterance. All of them have one engine.
    """

    def __init__(
        self,
        current: Callable[[], Pipeline],
        options: StreamOptions,
        rate: int,
        condition: Condition,
        start: float = 0.0,
    ) -> None:
        self._current, self._options, self.condition = current, options, condition
        pipeline = current()
        model = pipeline.engine.models.unadapted(condition.bandwidth)
        front_end, self._allows_gaps = model.front_end, model.emissions.allows_gaps
        self._resampler = None
        if rate != front_end.sample_rate:
            self._resampler = soxr.ResampleStream(rate, front_end.sample_rate, 1)
        self._normaliser, self._hears_again = front_end.open_live(), front_end.looks_ahead

        self._detector: Detector
        if options.detector == "energy":
            self._detector = EnergyDetector(front_end)
        elif options.detector == "gmm":
            loop = pipeline.engine.loop
            is_speech = ~np.isin(np.arange(len(loop.states)), loop.pause_columns)
            moments = with_moments(model.emissions).state_moments(loop.states)
            self._detector = GmmDetector(front_end, *moments, is_speech)
        else:
            raise InputError(f"the detector must be 'energy' or 'gmm', not {options.detector!r}")

        self._step = front_end.frame_step
        self._frames, self._quiet = round(start / self._step), 0
        self._onset, self._run = b"\1" * max(1, round(_ONSET_SECONDS / self._step)), 0
        self._waiting: list[tuple[int, np.ndarray]] = []  # ticks, with their first frames' numbers
        self.open: OpenUtterance | None = None

    @property
    def now(self) -> float:
        return round(self._frames * self._step, 4)

    @property
    def is_busy(self) -> bool:
        """Whether an utterance is open that has speech, or is too new to tell."""
        now = self.open
        return bool(now and (now.ticks <= 2 * _BATCH or now.utterance.has_speech()))

    def tick(self, samples: np.ndarray, last: bool = False) -> list[Event]:
        samples = self.condition.corrected(samples)
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, last)
        analysed, decisions = self._detector.feed(samples, last)
        self._waiting.append((self._frames, analysed))
        self._frames += len(analysed)
        onset = self._detect(decisions)
        self._quiet = 0 if onset is not None else self._quiet + 1

        events = []
        if self.open is None and onset is not None:
            pipeline = self._current()
            model = pipeline.voice.model(self.condition.bandwidth)
            utterance = Utterance(pipeline, model, self._options.request)
            self.open = OpenUtterance(
                pipeline, utterance, self._options.endpoints.incomplete, analysed[:0]
            )
            if self._options.barge_in == "speech" and not self._hears_again:
                self.open.evidence = SpeechEvidence(pipeline.engine, model)
            self.open.start = Event("speech_started", round(max(onset, 0) * self._step, 4))
        if self.open is None:
            self._normaliser.pause(len(analysed))
        else:
            events += self._listen(self.open, last)
        del self._waiting[:-_LEAD_IN]
        return events

    def _detect(self, decisions: bytes) -> int | None:
        """The frame at which a run of speech began, if there is one that is no mere click."""
        if not decisions:
            return None
        decisions = b"\1" * self._run + decisions
        self._run = min(len(decisions) - len(decisions.rstrip(b"\1")), len(self._onset) - 1)
        at = decisions.find(self._onset)
        return None if at < 0 else self._frames - len(decisions) + at

    def _listen(self, now: OpenUtterance, last: bool) -> list[Event]:
        now.ticks += 1
        events = []
        # A scorer that needs the whole pause may hold back the end of the speech, too.
        pausing = self._quiet == _LEAD_OUT or (self._quiet > _LEAD_OUT and not self._allows_gaps)
        waits = bool(now.start) and self._options.barge_in == "speech"
        if waits and now.evidence and self._quiet < _LEAD_OUT:
            new = self._waiting if now.ticks == 1 else self._waiting[-1:]
            waits = not now.evidence.is_speech([part for _, part in new])
        due = self._quiet < _LEAD_OUT and len(self._waiting) >= _BATCH
        if (pausing or due) and (self._search(now, len(self._waiting), pausing) or pausing):
            events += self._review(now)
        if now.start and (not waits or now.utterance.has_speech(SURE_SPEECH)):
            events, now.start = [now.start, *events], None
        elif now.start:
            events, now.text, now.stable = [], "", ""
        # In noise that the detector takes for speech, the search knows better.
        after_words = now.utterance.searched_seconds - now.words_end if now.text else 0
        silence = max(self._quiet / TICKS_A_SECOND, after_words)
        is_too_long = now.ticks >= (_LONGEST if silence < 0.25 else _LONG)
        most = self._options.max_speech
        is_cut = bool(most and now.ticks > most * TICKS_A_SECOND and silence < 0.25)
        if last or is_too_long or is_cut or silence >= now.patience:
            final = self._end(now, is_cut and not now.start)
            if now.start and final.result and final.result.rejected:
                return events  # it was a noise, of which the program has not been told
            events += [now.start, final] if now.start else [final]
        return events

    def _search(
        self, now: OpenUtterance, ticks: int, flushes: bool = False, last: bool = False
    ) -> int:
        """Searches so many of the ticks that wait, and returns how many rows that gave.

        `flushes` frees what the normaliser holds back.
        """
        taken, self._waiting = self._waiting[:ticks], self._waiting[ticks:]
        now.numbers += [first + n for first, part in taken for n in range(len(part))]
        now.analysed += taken * self._hears_again
        self._normaliser.flushes = flushes
        frames = self._normaliser.feed(np.concatenate([now.nothing, *(p for _, p in taken)]), last)
        numbers, now.numbers = now.numbers[: len(frames)], now.numbers[len(frames) :]
        if self._options.learn:
            now.heard.append(frames)
        return len(now.utterance.feed(frames, last, np.array(numbers, np.int64)))

    def _review(self, now: OpenUtterance) -> list[Event]:
        """Sees what has been said, and so how long to wait for more."""
        progress, path = now.utterance.progress()
        words, ends = path.reading.text.split(), self._options.endpoints
        now.patience = ends.incomplete
        if words and progress.final_excess < _FINAL_MARGIN:
            goes_on = now.utterance.network.can_go_on(progress.end_states)
            now.patience = ends.complete if goes_on else ends.finished
        now.words_end, before = path.speech_end(), (now.text, now.stable)
        stable = 0 if self._hears_again else progress.stable
        now.text, now.stable = " ".join(words), " ".join(words[:stable])
        if self._options.partials and (now.text, now.stable) != before:
            return [Event("partial", self.now, now.text, now.stable)]
        return []

    def _end(self, now: OpenUtterance, is_cut: bool) -> Event:
        in_silence = self._quiet > _LEAD_OUT  # then what waits may lead in the next utterance
        with now.utterance:
            self.open = None
            self._search(now, 0 if in_silence else len(self._waiting), last=True)
            if now.analysed:
                self._hear_whole(now)
            result, path = now.utterance.finish(self.now, goes_on=True)
            now.utterance.close()
        hz = self.condition.bandwidth
        pipeline = self._current()
        result = now.utterance.apply_threshold(result, hz, pipeline)
        if not result.text:  # a click, or a mute
            result = replace(result, rejected=True, reason=result.reason or NO_SPEECH)
        if is_cut and result.reason != NO_SPEECH:
            result = replace(result, rejected=True, reason=TOO_LONG, unsure_slot=None)
        if self._options.learn:
            features = Features(np.concatenate(now.heard), self._step, bandwidth=hz)
            self._options.learn(pipeline, features, result, path)
        self._normaliser.pause(round(in_silence * self._quiet / TICKS_A_SECOND / self._step))
        return Event("final", self.now, result.text, result=result)

    def _hear_whole(self, now: OpenUtterance) -> None:
        """Searches the utterance again, with the features that a recording of it would have."""
        model = now.pipeline.voice.model(self.condition.bandwidth)
        frames = model.front_end.features(np.concatenate([part for _, part in now.analysed]))
        numbers = np.concatenate([first + np.arange(len(part)) for first, part in now.analysed])
        now.utterance.close()
        now.utterance, now.heard = Utterance(now.pipeline, model, self._options.request), [frames]
        now.utterance.feed(frames, True, numbers)
