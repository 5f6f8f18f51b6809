"""Scoring only the tied states that a long transcript can use where the search now is."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.search.rejection import PhoneLoop

_BEHIND, _AHEAD = 4, 36  # words
Pronunciations = Sequence[Sequence[int]]  # its pronunciations, as numbers of phones


class Shortlist:
    """Any other state has the score of its phone without context, so the search can still jump
    to another part of the transcript.
    """

    def __init__(
        self, hmms: Hmms, loop: PhoneLoop, states: np.ndarray, words: Sequence[Pronunciations]
    ):
        """`states` are the columns of the scores, in rising order, and include the loop's."""
        self._hmms, self._loop, self._states, self._words = hmms, loop, states, words
        self._roots = hmms.roots()[states]
        self.move_to(0)

    def move_to(self, position: int) -> None:
        """Takes the number of words that the search has passed."""
        hmms, words = self._hmms, self._words[max(position - _BEHIND, 0) : position + _AHEAD]
        pause, triples = hmms.phones.numbers[hmms.phones.silence], [np.zeros((0, 3), int)]
        for before, word, after in zip([(), *words], words, [*words[1:], ()], strict=False):
            lefts, rights = {pause, *(w[-1] for w in before)}, {pause, *(w[0] for w in after)}
            rows = ([left, *way, right] for way in word for left in lefts for right in rights)
            triples.append(np.array([r[n : n + 3] for r in rows for n in range(len(r) - 2)], int))
        left, phone, right = np.concatenate([t.reshape(-1, 3) for t in triples]).T
        used = hmms.table[:, phone, hmms.left_class[left], hmms.right_class[right]]
        self._scored = np.union1d(
            hmms.tied_states_of(np.unique(used[used >= 0])), self._loop.states
        )
        is_scored = np.isin(self._states, self._scored)
        self._columns = self._scored.searchsorted(np.where(is_scored, self._states, self._roots))

    def score(self, score: Score, rows: np.ndarray) -> np.ndarray:
        """Returns the scores of all its states, as `[rows, states]`."""
        return score_block(score, rows, self._scored).take(self._columns, axis=1)
