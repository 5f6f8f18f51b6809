"""The evidence for a confidence: how a path's phones compare with the rejection path.

A model's `Calibration` weighs these features. Plain Python is faster than numpy for so few numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_LIMIT = 12.0  # on any log-likelihood ratio of the average row
# Small, so that the fit's prior holds its weight down: all its examples are said in isolation,
# but phrases are to be found inside sentences too.
_SET_OFF_SCALE = 0.35
_SQUEEZED_SECONDS = 0.03


@dataclass(frozen=True, eq=False)
class Evidence:
    """For each phone or pause of a path: its rows, and its log-likelihood less that of the
    phone loop and less that of the best pause states. A row lasts `step` seconds.
    `own` has the log-likelihoods themselves, which a neural model has normalised.
    """

    frames: list[int]
    over_loop: list[float]
    over_pause: list[float]
    step: float
    own: list[float]

    def of_phones(self, chosen: slice) -> list[float]:
        """The features of a word."""
        return self._features(self.frames[chosen], self.over_loop[chosen], self.over_pause[chosen])

    def against_greedy(self, chosen: slice) -> float:
        """A CTC model's confidence: the average token's probability over the greedy path's."""
        return min(round(math.exp(min(_mean(self.over_loop[chosen]), 0)), 4), 0.9999)

    def of_phrase(self, chosen: slice, set_off: float) -> list[float]:
        """A phrase that is forced onto other speech has short phones, and no pauses around it."""
        length = _mean([math.log(frames * 100 * self.step) for frames in self.frames[chosen]])
        return [*self.of_phones(chosen), min(length, 2.5), _SET_OFF_SCALE * set_off]

    def of_wake_word(self, chosen: slice, confidence: float) -> list[float]:
        """Returns the features of a phrase that has this `confidence` as a part of any speech.

        A wake word is said clearly, so it gains much on the phone loop. Fluent words that are only
        like it, as "I like a s" is like "alexa", may fit each phone and still gain little.
        """
        gains, odds = self.over_loop[chosen], max(confidence, 1e-4) / (1 - confidence)
        return [1.0, math.log(odds), sum(gains) / len(gains) ** 0.5]

    def of_utterance(self, words: Sequence[slice], pauses: Sequence[int]) -> list[float]:
        """Returns the features, with the worst word, speech in pauses and uneven phones."""
        frames, gains, over_pause = (
            [value for word in words for value in values[word]]
            for values in (self.frames, self.over_loop, self.over_pause)
        )
        worst = min(sum(self.over_loop[word]) / sum(self.frames[word]) for word in words)
        unexplained = sum(min(self.over_loop[at], 0) for at in pauses) / sum(frames)
        usual = _mean(logs := list(map(math.log, frames)))
        uneven = _mean([(log - usual) ** 2 for log in logs]) ** 0.5  # noise stretches a few phones
        features = self._features(frames, gains, over_pause)
        return [*features, _limited(worst), _limited(unexplained), uneven]

    def _features(
        self, frames: Sequence[float], gains: Sequence[float], over_pause: Sequence[float]
    ) -> list[float]:
        rates = [_limited(gain / length) for gain, length in zip(gains, frames, strict=True)]
        squeezed, size = max(1, round(_SQUEEZED_SECONDS / self.step)), min(len(rates), 12) ** 0.5
        return [
            1.0,
            min(rates),
            _limited(sum(gains) / sum(frames)),
            _mean(rates) * size,
            min(_limited(sum(over_pause) / sum(frames)), 5.0),
            _mean([length <= squeezed for length in frames]),
            size,
        ]


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def _limited(ratio: float) -> float:
    return _LIMIT if ratio > _LIMIT else ratio if ratio > -_LIMIT else -_LIMIT
