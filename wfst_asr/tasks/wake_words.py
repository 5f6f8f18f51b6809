"""Spotting phrases in audio as it comes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wfst_asr.audio.recent import RecentAudio
from wfst_asr.audio.scene import Scene
from wfst_asr.frontend.conditioner import Conditioner
from wfst_asr.pipeline.watch import Watch
from wfst_asr.search.result import Hit
from wfst_asr.tasks.spotting import Spotter

_BLOCK_SECONDS = 0.6  # are searched at once while nothing is suspected, which keeps waiting cheap
_EAGER_SECONDS = 0.2  # likewise, while a phrase may be under way
_LEAD_SECONDS = 2.0  # are heard again before a phrase
_AFTER_SECONDS = 0.2  # must follow a phrase, or it may be the beginning of another word
_PAUSE_SECONDS, _FADING = 0.39, 0.9  # a pause is 20 dB below the recent peak, which fades
_SUSPECTED_SHARE = 0.2  # of a phrase's threshold, which the first search must reach
KEPT_SECONDS = 8.0


class PhraseDetector:
    """A cheap search runs all the time. When it finds a phrase, the spotter hears the last seconds
    again, which gives its confidence as a wake word. `thresholds` has the least for each phrase.
    """

    def __init__(
        self, spotter: Spotter, thresholds: Mapping[str, float], conditioner: Conditioner
    ) -> None:
        self._spotter, self._thresholds, self._conditioner = spotter, thresholds, conditioner
        self.audio = RecentAudio(conditioner.rate, KEPT_SECONDS)
        self._searched = self._judged = self._reported = self._wait = 0.0
        self._peak = self._pause = 0.0
        self._watch = self._new_watch()

    def feed(self, samples: np.ndarray, last: bool) -> list[Hit]:
        """Returns the phrases that have now been said."""
        self.audio.add(samples)
        power = float(samples @ samples) / max(len(samples), 1)
        self._peak = max(power, self._peak * _FADING)
        self._pause = (
            self._pause + len(samples) / self.audio.rate if power < self._peak / 100 else 0
        )
        if self._pause >= _PAUSE_SECONDS:  # the user may be waiting for a sign
            self._wait = self._peak = 0
        if self.audio.now < self._searched + self._wait - 1e-6 and not last:
            return []
        samples = self.audio.between(self._searched)[0]
        self._conditioner.hear(samples)
        if self._conditioner.revised(self._watch.condition) is not self._watch.condition:
            samples, self._searched = self.audio.between(self._searched - _LEAD_SECONDS)
            self._watch.close()
            self._watch = self._new_watch()
        found = self._watch.hear(samples, last)
        self._searched, self._wait, hits = self.audio.now, _BLOCK_SECONDS, []
        if found and found[1].phones_of_open_word() > 1:  # a phrase seems to be under way
            self._wait = _EAGER_SECONDS
        for hit, _ in self._spotter.hits_on(found[1]) if found else ():
            if (hit.start + hit.end) / 2 < self._judged:
                continue
            if hit.end > self.audio.now - _AFTER_SECONDS and not last:
                self._wait = _EAGER_SECONDS
            elif hit.confidence >= _SUSPECTED_SHARE * self._thresholds[hit.phrase]:
                self._judged = hit.end
                hits += self._confirmed(hit)
        return hits

    def _new_watch(self) -> Watch:
        spotter, condition = self._spotter, self._conditioner.condition()
        return Watch(spotter.pipeline, spotter.graph, self.audio.rate, condition, self._searched)

    def _confirmed(self, suspect: Hit) -> list[Hit]:
        scenes = Scene(0), Scene.around(self.audio, suspect.start, suspect.end)
        return self._heard_again(suspect, scenes[0]) or (
            [] if scenes[1].mask is None else self._heard_again(suspect, scenes[1])
        )

    def _heard_again(self, suspect: Hit, scene: Scene) -> list[Hit]:
        samples, start = scene.samples(self.audio, suspect.start - _LEAD_SECONDS)
        hits = []
        for hit, _ in self._spotter.candidates(samples, self.audio.rate, wakes=True):
            hit = replace(hit, start=round(start + hit.start, 4), end=round(start + hit.end, 4))
            is_new = (hit.start + hit.end) / 2 > self._reported and hit.start < suspect.end
            if is_new and hit.confidence >= self._thresholds[hit.phrase]:
                hits.append(hit)
                self._reported = hit.end
        return hits
