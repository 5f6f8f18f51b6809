"""Whisper's Rich Get Richer: only promising phones have their context-dependent states scored."""

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.search.options import SearchOptions

_BLOCK_SECONDS = 0.04
_FIT_SECONDS = 0.03  # the paper's a: about the time for which a phone's present fit will last
_BONUS = 1.5  # a stand-in's log-likelihood is raised by this, as the right context fits better


class RichGetRicher:
    """Scores one network's states. `scored` counts the scores that were made, and `asked` all."""

    def __init__(self, hmms: Hmms, states: np.ndarray, options: SearchOptions, step: float) -> None:
        """`states` must include the context-independent ones. A row lasts `step` seconds."""
        self.block_rows = max(1, round(_BLOCK_SECONDS / step))
        self._weight = max(1, _FIT_SECONDS / step)
        self._options, self._states = options, states
        rows, self._starts = hmms.rows_of(hmms.plain)
        self._plain, self._by_phone = np.unique(hmms.tied[rows], return_inverse=True)
        phone = hmms.phones_of_states(hmms.tied.max() + 1)
        self._stand_ins = self._plain.searchsorted(hmms.roots()[states])
        refined = ~np.isin(states, self._plain)
        self._bonus = refined * np.float32(_BONUS)
        self._columns = [
            np.flatnonzero(refined & (phone[states] == p)) for p in range(len(hmms.plain))
        ]
        self.scored = self.asked = 0

    def score(self, score: Score, frames: np.ndarray) -> np.ndarray:
        options, plain = self._options, score_block(score, frames, self._plain)
        fits = np.maximum.reduceat(plain[:, self._by_phone], self._starts[:-1], axis=1)
        shortfall = options.acoustic_scale * (fits.max(axis=1, keepdims=True) - fits).min(axis=0)
        rich = self._weight * shortfall <= options.rich_margin
        scores = plain.take(self._stand_ins, axis=1)
        scores += self._bonus
        self.scored, self.asked = self.scored + plain.size, self.asked + scores.size
        for columns in (self._columns[phone] for phone in np.flatnonzero(rich)):
            scores[:, columns] = score_block(score, frames, self._states[columns])
            self.scored += len(frames) * len(columns)
        return scores
