"""A caller's keys: kept from the recogniser, reported, and matched against the grammar."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.frontend.tones import KEYS, Key, ToneDetector
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.grammar.sentences import Matcher
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.endpointer import TICKS_A_SECOND
from wfst_asr.pipeline.events import Event
from wfst_asr.search.hypotheses import make_result
from wfst_asr.search.result import OUTSIDE, Hypothesis, Result, Word

_BETWEEN_KEYS = 3.0  # seconds, after which the keys so far are all
_MARGIN = 0.03  # seconds, which are silenced on either side of a key
_MOST_HISS = 0.01  # of full scale
_END, _MOST_KEYS = "#", 100
_ANSWERS = {"1": "yes", "2": "no"}  # as in VoiceXML


class Keypad:
    """It passes each tick of audio on one tick later, since a key is only known after 40 ms."""

    def __init__(self, rate: int, graph: Callable[[], Graph], ticks: int = 0) -> None:
        """It begins after so many `ticks` of the stream."""
        self._held, self._passed = np.zeros(0, np.float32), ticks * (rate // TICKS_A_SECOND)
        self._rate, self._graph, self._detector = rate, graph, ToneDetector(rate, self._passed)
        self._sounding: list[Key] = []
        self._floors: deque[float] = deque(maxlen=10)  # the line's level, in recent ticks
        self._noise = np.random.default_rng(0)
        self.typed: list[Key] = []

    def tick(self, samples: np.ndarray, last: bool) -> tuple[np.ndarray, list[Event]]:
        """Returns the earlier audio without its tones, and the events of these samples."""
        events, size = [], self._rate // 50
        blocks = samples[: len(samples) // size * size].reshape(-1, size)
        if len(blocks) and (not self._sounding or not self._floors):
            self._floors.append(float(blocks.std(axis=1).min()))
        now = (self._passed + len(self._held) + len(samples)) / self._rate
        for key in self._detector.feed(samples):
            self._sounding.append(key)
            events += [Event("key", round(max(key.start, 0), 3), key.name), *self._press(key, now)]
        if self.typed and (last or now > self.typed[-1].end + _BETWEEN_KEYS):
            events += self._end(now)
        passed = np.concatenate([self._held, samples]) if last else self._held
        for key in self._sounding:
            edges = (key.start - _MARGIN, key.end + _MARGIN)
            tone = passed[slice(*(max(round(t * self._rate) - self._passed, 0) for t in edges))]
            # Pure zeros would make the line's own hiss seem a sound.
            tone[:] = self._noise.normal(0, min([*self._floors, _MOST_HISS]), len(tone))
        self._held, self._passed = samples.copy(), self._passed + len(passed)
        self._sounding = [key for key in self._sounding if key.end > now - 1]
        return passed, events

    def _press(self, key: Key, now: float) -> list[Event]:
        """Keys end where the grammar cannot go on, or at a # that it does not have."""
        matcher, names = self._graph().matcher, [k.name for k in (*self.typed, key)]
        if key.name == _END and not (matcher and _begins_sentence(matcher, names)):
            return self._end(now) if self.typed else []
        self.typed.append(key)
        is_over = len(names) >= _MOST_KEYS
        if matcher and (parse := _parse(matcher, names)) and _is_literal(parse, names):
            is_over |= not any(_begins_sentence(matcher, [*names, name]) for name in KEYS)
        return self._end(now) if is_over else []

    def _end(self, now: float) -> list[Event]:
        keys, self.typed = self.typed, []
        result = _result(keys, self._graph().matcher, round(now, 4))
        return [Event("final", result.duration, result.text, result=result)]


def _begins_sentence(matcher: Matcher, names: Sequence[str]) -> bool:
    return all(map(matcher.has_word, names)) and matcher.refusal(" ".join(names)).word is None


def _is_literal(parse: Parse, names: Sequence[str]) -> bool:
    """Returns whether the keys stand for themselves, or for yes or no.

    Only then can the grammar tell that no key may follow. A number, a date or a time may go on.
    """
    values = parse.meaning.values() if isinstance(parse.meaning, dict) else [parse.meaning]
    is_string = any(value == "".join(names) or isinstance(value, bool) for value in values)
    return is_string or parse.text.split() == list(names)


def _parse(matcher: Matcher, names: Sequence[str]) -> Parse | None:
    """Keys are tried one by one, and then as an answer, a date, a time, a number and an amount."""
    forms = [" ".join(names)] * all(map(matcher.has_word, names))  # or it would lose its * and #
    joined = "".join(names)
    forms += [_ANSWERS[joined]] if joined in _ANSWERS else []
    if found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", joined):
        forms.append(f"{int(found[2])} slash {int(found[3])} slash {found[1]}")
    if found := re.fullmatch(r"(\d\d)(\d\d)(\d{4})", joined):
        forms.append(f"{int(found[1])} slash {int(found[2])} slash {found[3]}")
    if joined != "*" and (found := re.fullmatch(r"(\d{0,15})(?:\*(\d+))?", joined)):
        whole, decimals = int(found[1] or 0), found[2]
        forms.append(f"{whole}.{decimals}" if decimals else str(whole))
        if decimals and len(decimals) < 3:
            forms.append(f"{whole} dollars {int(decimals.ljust(2, '0'))} cents")
        elif not decimals and len(joined) in (3, 4):
            forms.append(f"{whole // 100} {joined[-2:].replace('00', 'hundred')}")
    return next(filter(None, map(matcher.parse, dict.fromkeys(forms))), None)


def _result(keys: Sequence[Key], matcher: Matcher | None, duration: float) -> Result:
    names = [key.name for key in keys]
    text, parse = " ".join(names), _parse(matcher, names) if matcher else None
    words = [Word(key.name, round(max(key.start, 0), 3), round(key.end, 3), 1.0) for key in keys]
    if parse is None:
        unmatched = Hypothesis(text, {}, words, 0.0, 0.0, None, None, {})
        return replace(make_result([unmatched], False, "words", duration), reason=OUTSIDE)
    found = Hypothesis(
        text, parse.slots, words, 1.0, 0.0, parse.grammar, parse.rule,
        dict.fromkeys(parse.slots, 1.0), intent=parse.intent, meaning=parse.meaning,
    )  # fmt: skip
    return make_result([found], True, "words", duration)
