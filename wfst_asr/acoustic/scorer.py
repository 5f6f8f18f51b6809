"""From frames to scores: what the search asks of a scorer."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from wfst_asr.errors import InputError

Score = Callable[[np.ndarray, np.ndarray], Any]  # as Scorer.score


class Scorer(Protocol):
    """What a scorer of your own must have. It keeps nothing from one call to the next."""

    def score(self, frames: np.ndarray, states: np.ndarray) -> Any:
        """Returns natural-log likelihoods as an array or tensor of `[frames, states]`.

        `states` lists the tied states wanted, in the order of the columns. It stays the same
        from block to block while the network does.
        """


class UtteranceScorer(Protocol):
    """Belongs to one utterance. The search may score a row twice, or not at all."""

    def feed(self, frames: np.ndarray, last: bool = False) -> np.ndarray:
        """The rows that are now certain, in any form that `score` reads: a neural model's last
        hidden layer, say. It may wait for later frames until `last`. In all, n frames give
        ceil(n / stride) rows.
        """

    def score(self, rows: np.ndarray, states: np.ndarray) -> Any:
        """Returns log-likelihoods as `Scorer.score` does, for any of the rows so far."""


class StatelessScorer:
    """Its rows are the frames, or the first of each `stride`."""

    def __init__(self, score: Score, stride: int = 1) -> None:
        self._score, self._stride, self._frames = score, stride, 0

    def feed(self, frames: np.ndarray, last: bool = False) -> np.ndarray:
        first, self._frames = -self._frames % self._stride, self._frames + len(frames)
        return frames[first :: self._stride]

    def score(self, rows: np.ndarray, states: np.ndarray) -> Any:
        return self._score(rows, states)


class ScorerInMargins:
    """For one whole utterance. The scorer also reads the margins, whose own rows are dropped."""

    def __init__(self, scorer: UtteranceScorer, margins: np.ndarray, stride: int) -> None:
        self._scorer, self._margins, self._stride = scorer, margins, stride
        self.score = scorer.score

    def feed(self, frames: np.ndarray, last: bool = False) -> np.ndarray:
        (before, after), stride = self._margins, self._stride
        rows = self._scorer.feed(np.concatenate([before, frames, after]), last)
        return rows[len(before) // stride :][: -(-len(frames) // stride)]


def as_matrix(scores: Any, columns: int) -> np.ndarray:
    """Someone's array or tensor of scores, as the search reads it."""
    if hasattr(scores, "detach"):  # a tensor, told apart without importing torch
        scores = scores.detach().float().cpu().numpy()
    matrix = np.asarray(scores)
    if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or matrix.shape[1] != columns:
        raise InputError(
            f"the scores have the shape {matrix.shape}; give numbers with a row for each frame "
            f"and {columns} columns, one for each tied state"
        )
    return np.ascontiguousarray(matrix, np.float32)


def unpadded(scores: Any, lengths: Any = None) -> list[Any]:
    """Returns the matrix of each utterance, from one matrix, a list of them or a padded batch."""
    is_listed = isinstance(scores, list | tuple) and all(hasattr(one, "shape") for one in scores)
    is_batch = (
        all(len(one.shape) == 2 for one in scores)
        if is_listed
        else len(getattr(scores, "shape", None) or np.shape(scores)) == 3
    )
    each = list(scores) if is_batch else [scores]
    if lengths is None:
        return each
    sizes = np.asarray(lengths.tolist() if hasattr(lengths, "tolist") else lengths).ravel()
    if (sizes.dtype.kind not in "iu" and len(sizes)) or len(sizes) != len(each):
        raise InputError(f"there are {len(each)} utterances; give a whole number of rows for each")
    if not all(0 <= size <= len(one) for one, size in zip(each, sizes, strict=True)):
        raise InputError("a length is more than the scores' rows; put the batch's dimension first")
    return [one[:size] for one, size in zip(each, sizes.tolist(), strict=True)]


def score_block(score: Score, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    scores = as_matrix(score(frames, states), len(states))
    if len(scores) != len(frames):
        raise InputError(f"the scorer gave {len(scores)} rows for {len(frames)} frames")
    if not scores.max(initial=0) < np.inf:
        raise InputError("a score is NaN or infinite; check the scorer or the features")
    return scores
