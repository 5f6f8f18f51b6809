"""A wake word, and then a command, though others may be talking too."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfst_asr.audio.recent import RecentAudio
from wfst_asr.audio.scene import FARTHER_DB, Scene
from wfst_asr.frontend.conditioner import Conditioner
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.pipeline.endpointer import TICKS_A_SECOND, StreamOptions
from wfst_asr.pipeline.events import Event
from wfst_asr.pipeline.listener import UtteranceListener
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import analyse, decode
from wfst_asr.pipeline.watch import Watch
from wfst_asr.search.result import NO_CONTEXT, NO_SPEECH, TOO_LONG, Result, later
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.tasks.wake_words import KEPT_SECONDS, PhraseDetector

# In seconds:
_NO_INPUT, _MAX_SPEECH = 5.0, 15.0  # unless the stream has its own
_BLOCK = 0.3  # is searched at once
_SETTLED = 1.1  # of other sound after a sentence, before that counts as ended
_MARGIN, _MOST_LEAD = 0.15, 3.0  # are heard around a sentence; are searched for speech before it
_HELD = 0.8  # a rejection waits so long in a follow-up, since it may have been the wake word
_TAIL = 0.1  # after a wake word may still belong to it
_RUN_ON = 0.4  # after a sentence, are searched for more speech
_STOPPED = 0.41  # of quiet show that this speech has ended
_FINISHED = 0.71  # without the user's voice must pass before speech that ran on is recognised
_MOST_RUN_ON = 4.0  # is the longest wait for that
_PAUSE_SHIFTS = (-0.05, -0.025, 0.0, 0.025)  # levels are taken from these times after its end
_PAUSE_DB = 20.0  # a tenth of a second that is so much quieter than the sentence is a pause
# It must also be this near the background, or else this far down, since an "f" is quiet too.
_ABOVE_FLOOR_DB, _SILENCE_DB = 6.0, 38.0
_FINAL_MARGIN = 3.0  # a sentence has ended if that costs at most this much more than the best path


class _Command:
    """Listens for one command, from `start` on, in two ways at once.

    One is a plain stream, which needs a pause after the command. The other has wildcards around
    the grammar. It finds where a command lies among other talk, and that stretch is recognised.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        conditioner: Conditioner,
        options: StreamOptions,
        audio: RecentAudio,
        start: float,
        seconds: float,
        scene: Scene,
    ) -> None:
        self._scene = scene
        self.pipeline, self._options, self._audio = pipeline, options, audio
        self.start = self._heard = self._searched = self._judged = start
        self.seconds, self._words_end = seconds, 0.0
        self._plain = UtteranceListener(lambda: pipeline, conditioner, options, start)
        self._watch = None
        if graph := pipeline.graph.among_speech():
            wide = replace(pipeline, graph=graph)
            self._watch = Watch(wide, None, audio.rate, conditioner.condition(), start)
        self.has_begun = False
        self._onset: Event | None = None  # a "speech_started" that is not given yet
        self._refused: Result | None = None  # the user's latest words that were not understood

    def catch_up(self, last: bool) -> tuple[list[Event], bool]:
        """Returns the events up to now, and whether it is over."""
        events, size = [], self._audio.rate // TICKS_A_SECOND
        samples, now = self._scene.samples(self._audio, self._heard)[0], round(self._audio.now, 4)
        for at in range(0, max(len(samples), 1), size):
            events += self._plain.tick(samples[at : at + size], last and at + size >= len(samples))
        self._heard = self._audio.now
        plain = next((event.result for event in reversed(events) if event.result), None)
        if self._watch and self._scene.mask is not None:  # in that noise it would end too early
            plain = None
        starts = [e for e in events if e.kind == "speech_started" and not self.has_begun]
        events = [event for event in events if event.kind == "partial"]
        self._onset = self._onset or next(iter(starts), None)
        # A sound at the very start may be the wake word's tail, until there are words.
        if self._onset and (events or self._onset.time > self.start + _TAIL):
            events, self._onset = [self._onset, *events], None
        elif plain:
            self._onset = None
        self.has_begun |= bool(events)

        result = plain
        if not (plain and _is_understood(plain)):
            is_cut = plain is not None and plain.reason == TOO_LONG
            result = self._among_talk(last or (bool(plain) and not is_cut)) or plain
        if result and not _is_understood(result):
            is_users = result.reason != NO_SPEECH and self._is_near(result)
            self._refused, result = result if is_users else self._refused, None
        is_over = last or self._has_run_out() or bool(plain and self._refused)
        result = result or (self._refused if is_over else None)
        if result:
            events.append(Event("final", now, result.text, result=result))
        elif is_over:
            events.append(Event("no_input", now))
        return events, bool(result) or is_over

    def close(self) -> None:
        self._plain.close()
        if self._watch:
            self._watch.close()

    def _has_run_out(self) -> bool:
        now, limit = self._audio.now, self.start + self.seconds
        if now > limit + (self._options.max_speech or _MAX_SPEECH):
            return True
        if self._watch is None:
            return now > limit and not self._plain.is_busy
        return now > max(0 if self._refused else limit, self._words_end + 2 * _SETTLED)

    def _is_near(self, result: Result) -> bool:
        start = result.words[0].start if result.words else self._audio.now - 3
        levels = self._audio.levels(max(start, self.start), self._audio.now)
        return bool(levels.max() > self._scene.user - FARTHER_DB)

    def _among_talk(self, is_due: bool) -> Result | None:
        """Returns the result for a sentence that has ended, if there is a new one."""
        audio = self._audio
        if not self._watch or (audio.now < self._searched + _BLOCK - 1e-6 and not is_due):
            return None
        found = self._watch.hear(self._scene.samples(self._audio, self._searched)[0], False)
        self._searched = audio.now
        words = [w for w in found[1].words() if not filler_of(w.word)] if found else []
        if not (found and words):
            return None
        start, end = words[0].start, words[-1].end
        self._words_end = end
        is_settled = audio.now >= end + _SETTLED and found[0].final_excess < _FINAL_MARGIN
        if end <= self._judged + _BLOCK or not (is_due or is_settled):
            return None
        # The user's words around the sentence may be a part of it, or may negate it.
        peak = audio.levels(start, end).max()
        least, runs_on = peak - FARTHER_DB, self._runs_on(end, peak)
        is_speaking = audio.levels(audio.now - _FINISHED, audio.now).max() > least
        if runs_on and is_speaking and not is_due and audio.now < end + _MOST_RUN_ON:
            self._words_end = audio.now
            return None
        self._judged = end
        first = max(start - _MOST_LEAD, self.start + _TAIL)
        loud = np.flatnonzero(audio.levels(first, start) > least)
        start = first + loud[0] / TICKS_A_SECOND - _MARGIN if len(loud) else start
        end = audio.now if runs_on else end + _MARGIN
        samples, start = self._scene.samples(self._audio, max(start - _MARGIN, self.start), end)
        features = analyse(self.pipeline, samples, audio.rate)
        model = self.pipeline.voice.model(features.bandwidth)
        result = decode(self.pipeline, features, model, self._options.request)[0]
        return replace(later(result, start), duration=round(audio.now, 4))

    def _runs_on(self, end: float, peak: float) -> bool:
        """Returns whether speech near this `peak` level goes on after `end`, with no pause.

        A word or two and then silence count even after a pause, as in "lights off, tomorrow".
        """
        levels, now = self._audio.levels, self._audio.now
        quietest = min(levels(end + shift, end + shift + 0.25).min() for shift in _PAUSE_SHIFTS)
        floor = np.percentile(levels(now - KEPT_SECONDS, now), 10)
        quiet = np.clip(floor + _ABOVE_FLOOR_DB, peak - _SILENCE_DB, peak - _PAUSE_DB)
        has_stopped = levels(now - _STOPPED, now).max() < peak - _PAUSE_DB
        follows = levels(end, end + _RUN_ON).max() > peak - FARTHER_DB
        return bool(follows and (quietest > quiet or has_stopped))


def _is_understood(result: Result) -> bool:
    return not result.rejected or result.reason == NO_CONTEXT


class WakeListener:
    """Gives a "wake" event for a wake phrase, and then one "final" or "no_input"."""

    is_busy = False  # it keeps its own time

    def __init__(
        self, current: Callable[[], Pipeline], conditioner: Conditioner, options: StreamOptions
    ) -> None:
        self._current, self._conditioner, self._options = current, conditioner, options
        spotter = Spotter(pipeline := current(), tuple(options.wake))
        self._detector = PhraseDetector(spotter, options.wake, copy.copy(conditioner))
        if pipeline.graph.grammars and (graph := pipeline.graph.among_speech()):
            graph.tied_states()  # is made now, and not when someone speaks
        self._command: _Command | None = None
        self._follows: float | None = None  # when a turn without a wake word begins
        self._scene, self._was_woken = Scene(0.0), False
        self._rejections: list[Event] = []  # that wait

    def tick(self, samples: np.ndarray, last: bool = False) -> list[Event]:
        events, audio, options = [], self._detector.audio, self._options
        hits = self._detector.feed(samples, last)
        command = self._command
        if command and not command.has_begun and command.pipeline is not self._current():
            self._listen(command.start, command.seconds)  # for the grammar that is now in use
        if self._follows is not None:
            self._listen(self._follows, options.follow_up)
            self._was_woken = False
        if self._rejections and (hits or last or audio.now >= self._rejections[0].time + _HELD):
            events, self._rejections = [] if hits else self._rejections, []
        for hit in hits:
            events.append(Event("wake", hit.end, hit.phrase, confidence=hit.confidence))
            self._scene = Scene.around(audio, hit.start, hit.end)
            self._listen(hit.end, options.no_input or _NO_INPUT)
            self._was_woken = True
        if self._command:
            found, is_over = self._command.catch_up(last)
            events += found
            result = found[-1].result if found else None
            if result and result.rejected and not (self._was_woken or last):
                self._rejections.append(events.pop())
            if is_over:
                self._command.close()
                self._command, audio.seconds = None, KEPT_SECONDS
                self._follows = audio.now if options.follow_up and result else None
        return events

    def _listen(self, start: float, seconds: float) -> None:
        if self._command:
            self._command.close()
        self._follows, audio, pipeline = None, self._detector.audio, self._current()
        if pipeline.graph.grammars:
            audio.seconds = KEPT_SECONDS + (self._options.max_speech or _MAX_SPEECH)
            self._conditioner.hear(audio.between(start - 2)[0])
            self._command = _Command(
                pipeline, self._conditioner, self._options, audio, start, seconds, self._scene
            )
