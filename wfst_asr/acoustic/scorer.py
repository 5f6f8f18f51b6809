"""The interface between acoustic models and the search."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from wfst_asr.errors import InputError

Score = Callable[[np.ndarray, np.ndarray], Any]  # as Scorer.score


class Scorer(Protocol):
    def score(self, frames: np.ndarray, states: np.ndarray) -> Any:
        """Natural-log likelihoods as an array or tensor: a row a frame, a column a tied state.

        `states` lists the tied states wanted, in the order of the columns. It stays the same
        from block to block while the network does.
        """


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


def score_block(score: Score, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    scores = as_matrix(score(frames, states), len(states))
    if len(scores) != len(frames):
        raise InputError(f"the scorer gave {len(scores)} rows for {len(frames)} frames")
    if not scores.max(initial=0) < np.inf:
        raise InputError("a score is NaN or infinite; check the scorer or the features")
    return scores


def given_scores(rows: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The `Score` of rows that are the scores of all tied states already."""
    return rows.take(states, axis=1)
