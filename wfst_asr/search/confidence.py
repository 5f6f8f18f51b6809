"""The evidence for a confidence: how a path's phones compare with the rejection path.

A model's `Calibration` weighs these features.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_LIMIT = 12.0  # on any log-likelihood ratio of the average row
# Small, so that the fit's prior holds its weight down: all its examples are said in isolation,
# but phrases are to be found inside sentences too.
_SET_OFF_SCALE = 0.35
_SQUEEZED_SECONDS = 0.03


@dataclass(frozen=True, eq=False)
class Evidence:
    """For each phone or pause of a path: its rows, and its log-likelihood less that of the
    phone loop and less that of the best pause states. A row lasts `step` seconds.
    """

    frames: np.ndarray
    over_loop: np.ndarray
    over_pause: np.ndarray
    step: float

    def of_phones(self, chosen: Sequence[int] | slice) -> list[float]:
        """The features of a word. Plain Python is faster for so few numbers."""
        frames, gains = self.frames[chosen].tolist(), self.over_loop[chosen].tolist()
        rates = [_limited(gain / length) for gain, length in zip(gains, frames, strict=True)]
        count, mean = len(rates), sum(rates) / len(rates)
        squeezed = max(1, round(_SQUEEZED_SECONDS / self.step))
        return [
            1.0,
            min(rates),
            _limited(sum(gains) / sum(frames)),
            mean * min(count, 12) ** 0.5,
            min(_limited(float(self.over_pause[chosen].sum()) / sum(frames)), 5.0),
            sum(length <= squeezed for length in frames) / count,
            min(count, 12) ** 0.5,
        ]

    def against_greedy(self, chosen: slice) -> float:
        """A CTC model's confidence: the average token's probability over the greedy path's."""
        return min(round(float(np.exp(self.over_loop[chosen].mean().clip(max=0))), 4), 0.9999)

    def of_phrase(self, chosen: slice, set_off: float) -> list[float]:
        """A phrase that is forced onto other speech has short phones, and no pauses around it."""
        lengths = np.log(self.frames[chosen] * (100 * self.step))
        return [*self.of_phones(chosen), min(float(lengths.mean()), 2.5), _SET_OFF_SCALE * set_off]

    def of_utterance(self, words: Sequence[slice], pauses: Sequence[int]) -> list[float]:
        """Also the worst word, speech that is left to the pauses, and uneven phones."""
        phones = [at for word in words for at in range(word.start, word.stop)]
        uneven = float(np.log(self.frames[phones]).std())  # noise stretches a few phones
        worst = min(float(self.over_loop[word].sum() / self.frames[word].sum()) for word in words)
        unexplained = float(self.over_loop[pauses].clip(max=0).sum() / self.frames[phones].sum())
        return [*self.of_phones(phones), _limited(worst), _limited(unexplained), uneven]


def _limited(ratio: float) -> float:
    return max(-_LIMIT, min(ratio, _LIMIT))
