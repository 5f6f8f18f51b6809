"""Choosing the threshold of rejection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.errors import InputError

_FEEDBACK_STEP = 0.25  # in log odds


@dataclass(frozen=True)
class Threshold:
    """With the shares of right results that it rejects, and of wrong ones that it accepts."""

    threshold: float
    false_rejections: float
    false_acceptances: float


def trade_off(right: Sequence[float], wrong: Sequence[float]) -> list[Threshold]:
    """Every distinct threshold, rising, from the confidences of right and of wrong results."""
    if not len(right) or not len(wrong):
        raise InputError(
            f"there are {len(right)} right and {len(wrong)} wrong results; give some recordings "
            "that should be accepted, and some that should be rejected"
        )
    values = np.unique([0, *right, *wrong, 1.0002])
    cuts = np.append(0, (values[1:] + values[:-1]) / 2)
    rejected, passed = (np.sort(side).searchsorted(cuts) / len(side) for side in (right, wrong))
    return list(map(Threshold, cuts.round(5).tolist(), rejected.tolist(), (1 - passed).tolist()))


def choose_threshold(
    right: Sequence[float], wrong: Sequence[float], false_rejections: float | None = None
) -> Threshold:
    """Returns the threshold at which both kinds of error are equally common (CSLU).

    Given a share, it returns the highest threshold that rejects at most so many of the right
    results.
    """
    points = trade_off(right, wrong)
    if false_rejections is None:
        return min(
            points,
            key=lambda p: (
                max(p.false_rejections, p.false_acceptances),
                p.false_rejections + p.false_acceptances,
            ),
        )
    return [point for point in points if point.false_rejections <= max(false_rejections, 0)][-1]


def after_feedback(threshold: float, confidence: float, correct: bool) -> float:
    """A step towards the decision that would have been right (Whisper)."""
    if correct == (confidence >= threshold):
        return threshold
    bounded = min(max(threshold, 1e-3), 1 - 1e-3)
    odds = bounded / (1 - bounded) * math.exp(-_FEEDBACK_STEP if correct else _FEEDBACK_STEP)
    return odds / (1 + odds)
