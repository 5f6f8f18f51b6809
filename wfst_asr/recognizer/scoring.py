"""Blocks of scores for the tied states that a search wants."""

from collections.abc import Iterator

import numpy as np

from wfst_asr.acoustic.garbage import garbage_scores
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import Scorer, as_matrix
from wfst_asr.errors import InputError

BLOCK_FRAMES = 128


class Columns:
    """A scorer for frames that are scores already."""

    def score(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        return frames.take(states, axis=1)


class Scoring:
    """`states` are the columns of the blocks: those wanted, and what garbage is made from."""

    def __init__(self, scorer: Scorer, model: Model, wanted: np.ndarray) -> None:
        self._scorer = scorer
        self._has_garbage = bool(len(wanted) and wanted[-1] == model.tied_states)
        plain = model.hmms.tied_states_of(model.hmms.plain)
        self.states = np.union1d(wanted, plain) if self._has_garbage else wanted
        self._scored = self.states[:-1] if self._has_garbage else self.states
        self._plain_columns = self.states.searchsorted(plain)

    def blocks(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        for at in range(0, len(frames), BLOCK_FRAMES):
            block = frames[at : at + BLOCK_FRAMES]
            scores = as_matrix(self._scorer.score(block, self._scored), len(self._scored))
            if len(scores) != len(block):
                raise InputError(f"the scorer gave {len(scores)} rows for {len(block)} frames")
            if self._has_garbage:
                scores = np.hstack([scores, garbage_scores(scores[:, self._plain_columns])])
            yield scores
