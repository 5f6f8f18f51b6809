"""Spotting phrases in audio as it comes."""

from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.grammar.markers import WILDCARD
from wfst_asr.pipeline.stream import Stream
from wfst_asr.search.result import Hit
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.util.files import fold

_LEAD_SECONDS, _WORD_SECONDS = 2.5, 0.5  # are kept: before a phrase, and for each of its words
_TRIES, _TRY_SECONDS = 3, 0.3  # since a phrase may be suspected before it has ended
_AFTER_SECONDS = 0.1  # must follow a phrase, or it may be the beginning of another word


class WakeListener:
    """A stream searches the spotter's network. When its best path gains a word of a phrase, the
    spotter hears the last seconds again, which gives the confidence that `spot` has.
    """

    def __init__(self, spotter: Spotter, stream: Stream, rate: int, threshold: float) -> None:
        self._spotter, self._stream, self._rate, self._threshold = spotter, stream, rate, threshold
        longest = max(len(phrase.split()) for phrase in spotter.phrases)
        self._kept = round(rate * (_LEAD_SECONDS + _WORD_SECONDS * longest))
        self._recent = np.zeros(0, np.float32)
        self._words: list[str] = []
        self._count = self._tries = 0
        self._next_try = self._reported = 0.0

    def feed(self, samples: np.ndarray, last: bool) -> list[Hit]:
        self._recent = np.append(self._recent, samples)[-self._kept :]
        self._count += len(samples)
        for event in self._stream.feed(samples) + (self._stream.finish() if last else []):
            words = [word for word in event.text.split() if word != WILDCARD]
            if words and words != self._words:
                self._tries = _TRIES
            self._words = words
        now = self._count / self._rate
        if not self._tries or (now < self._next_try and not last):
            return []
        self._tries, self._next_try = self._tries - 1, now + _TRY_SECONDS - 1e-6
        start, hits = now - len(self._recent) / self._rate, []
        for hit in self._spotter.spot(self._recent, self._rate, self._threshold):
            begins, ends = start + hit.start, start + hit.end
            if (begins + ends) / 2 > self._reported and (last or ends <= now - _AFTER_SECONDS):
                hits.append(Hit(hit.phrase, begins, ends, hit.confidence))
                self._reported, self._tries = ends, 0
        return hits


def named_phrases(names: Iterable[str], phrases: Sequence[str]) -> list[str]:
    """Clients write wake words as in "hey_jarvis"."""
    wanted = {fold(name).replace("_", " ") for name in names}
    return [phrase for phrase in phrases if fold(phrase).replace("_", " ") in wanted]
