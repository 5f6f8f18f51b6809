"""Blocks of scores for the tied states that a search wants."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wfst_asr.acoustic.garbage import garbage_scores
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import as_matrix
from wfst_asr.errors import InputError

BLOCK_FRAMES = 128


Score = Callable[[np.ndarray, np.ndarray], Any]  # as Scorer.score


def pick_columns(frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Scores frames that are rows of scores already."""
    return frames.take(states, axis=1)


class Scoring:
    """`states` are the columns of the blocks: those wanted, and the context-independent ones."""

    def __init__(self, score: Score, model: Model, wanted: np.ndarray) -> None:
        self._score = score
        self._has_garbage = bool(len(wanted) and wanted[-1] == model.tied_states)
        plain = model.hmms.tied_states_of(model.hmms.plain)
        self.states = np.union1d(wanted, plain)
        self._scored = self.states[:-1] if self._has_garbage else self.states
        self._plain_columns = self.states.searchsorted(plain)

    def blocks(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        for at in range(0, len(frames), BLOCK_FRAMES):
            block = frames[at : at + BLOCK_FRAMES]
            scores = as_matrix(self._score(block, self._scored), len(self._scored))
            if len(scores) != len(block):
                raise InputError(f"the scorer gave {len(scores)} rows for {len(block)} frames")
            if self._has_garbage:
                scores = np.hstack([scores, garbage_scores(scores[:, self._plain_columns])])
            yield scores
