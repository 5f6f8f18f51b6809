"""Knowledge distillation (Hinton et al., 2015): a student learns a teacher's posteriors.

The teacher hears each utterance once, clean. Its posteriors then follow the speech through
every cut and change of tempo, so the student learns them under any augmentation.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.layout import PRIOR_WEIGHT, STRIDE, outputs_of
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.lexicon.phones import Position

_KEPT = 8
# The likeliest outputs of one row, and their posteriors.
LESSON = np.dtype([("outputs", np.uint16, _KEPT), ("shares", np.float16, _KEPT)])


class Targets(NamedTuple):
    """Outputs and their posteriors, each as `[..., rows, entries]`. A row may have all zeros."""

    outputs: np.ndarray
    shares: np.ndarray

    @classmethod
    def none(cls, rows: int) -> "Targets":
        return cls(np.zeros((rows, 2 * _KEPT), np.int64), np.zeros((rows, 2 * _KEPT), np.float32))


def lessons_of(teacher: Model, frames: np.ndarray) -> np.ndarray:
    """Returns a `LESSON` for each row of an utterance's features."""
    assert isinstance(teacher.emissions, StreamingNeural)
    scorer = teacher.open_scorer()
    logs = scorer.score(scorer.feed(frames, last=True), outputs_of(teacher.hmms))
    logs += PRIOR_WEIGHT * np.log(teacher.emissions.priors)
    logs = np.pad(logs, ((0, 0), (0, max(_KEPT - logs.shape[1], 0))), constant_values=-np.inf)
    best = logs.argpartition(-_KEPT, axis=1)[:, -_KEPT:]
    shares = np.exp(np.take_along_axis(logs, best, axis=1))
    lessons = np.zeros(len(logs), LESSON)
    lessons["outputs"], lessons["shares"] = best * (shares > 0), shares / shares.sum(1)[:, None]
    return lessons


def targets_of(
    lessons: np.ndarray,
    heard: np.ndarray,
    segments: np.ndarray,
    origins: np.ndarray,
    piece: slice,
    times: np.ndarray,
) -> Targets:
    """Returns the teacher's posteriors for the rows of an example.

    A phone whose neighbour was cut off, or parted from it by a new pause, gets none. The
    teacher heard it in another context.

    Args:
        heard: the utterance's segments as the teacher heard them.
        segments, origins: as in `Spaced`.
        piece: the segments that the example has.
        times: the middle of each row, in the frames of `segments`.
    """
    is_kept = np.zeros(len(segments), bool)
    is_kept[piece] = origins[piece] >= 0
    is_same = np.pad(is_kept | ((segments["position"] == Position.PAUSE) & (origins >= 0)), 1)
    is_same[[0, -1]] = True
    at = segments["end"].searchsorted(times, "right").clip(max=len(segments) - 1)
    new, old = segments[at], heard[origins[at]]
    through = (times - new["start"]) / (new["end"] - new["start"]).clip(1)
    is_taught = (is_kept & is_same[:-2] & is_same[2:])[at] & (through >= 0) & (through <= 1)
    rows = (old["start"] + through * (old["end"] - old["start"])) / STRIDE - 0.5
    rows = rows.clip(0, len(lessons) - 1)
    later, pair = rows % 1, lessons[np.stack([np.floor(rows), np.ceil(rows)], 1).astype(int)]
    weights = np.stack([1 - later, later], axis=1) * is_taught[:, None]
    shares = (pair["shares"] * weights[:, :, None]).astype(np.float32)
    return Targets(
        pair["outputs"].reshape(len(rows), -1).astype(np.int64), shares.reshape(len(rows), -1)
    )
