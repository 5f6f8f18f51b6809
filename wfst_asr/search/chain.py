"""Aligning frames with a known chain of HMM states."""

import numpy as np

from wfst_asr import _core

_STATE = np.dtype([("column", "i4"), ("begin", "i4"), ("end", "i4"), ("transitions", "f4", 3)])
_CELL = np.dtype([("frame", "i4"), ("state", "i4"), ("weight", "f4")])


def align_chain(
    columns: np.ndarray,
    begins: np.ndarray,
    ends: np.ndarray,
    transitions: np.ndarray,
    scores: np.ndarray,
    best_only: bool,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns the score of a chain of states, their occupancies, and their transition counts.

    Each state emits a column of the scores, within a window of frames, at these costs. Returns the
    log-likelihood, the `weight` of each `state` on each `frame` where it has any, and how often
    each state's transitions were taken.
    """
    chain = np.empty(len(columns), _STATE)
    chain["column"], chain["transitions"] = columns, transitions
    chain["begin"], chain["end"] = np.maximum(begins, 0), np.minimum(ends, len(scores))
    total, cells, counts = _core.align_chain(chain.view(np.int32).reshape(-1, 6), scores, best_only)
    return total, np.frombuffer(cells, _CELL), np.frombuffer(counts, np.float32).reshape(-1, 3)
