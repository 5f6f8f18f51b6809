"""Whisper's Rich Get Richer: only promising phones have their context-dependent states scored."""

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.rejection import PhoneLoop

_BONUS = 1.5  # a stand-in's log-likelihood is raised by this, as the right context fits better


class RichGetRicher:
    """Scores one network's states. `scored` counts the scores that were made, and `asked` all.

    The paper asks the search how promising a phone is, frame by frame. Here the phone loop says
    so for a long block, which lets each phone's frames be scored in one product.
    """

    block_rows = 512

    def __init__(
        self, hmms: Hmms, loop: PhoneLoop, states: np.ndarray, options: SearchOptions
    ) -> None:
        """`states` are in rising order, and include the loop's."""
        self._loop, self._margin = loop, options.rich_margin / options.acoustic_scale
        self._stand_ins = loop.states.searchsorted(hmms.roots()[states])
        refined = loop.states[self._stand_ins] != states
        self._bonus = refined * np.float32(_BONUS)
        phones = np.where(refined, hmms.phones_of_states(hmms.tied.max() + 1)[states], -1)
        columns = (np.flatnonzero(phones == phone) for phone in range(len(hmms.plain)))
        self._phones = [(n, own, states[own]) for n, own in enumerate(columns) if len(own)]
        self.scored = self.asked = 0

    def score(self, score: Score, frames: np.ndarray) -> np.ndarray:
        plain = score_block(score, frames, self._loop.states)
        margins = np.frombuffer(self._loop.core.margins(plain), np.float32)
        rich = self._margin >= margins.reshape(len(frames), -1).T
        scores = plain.take(self._stand_ins, axis=1)
        scores += self._bonus
        self.scored, self.asked = self.scored + plain.size, self.asked + scores.size
        for phone, columns, states in self._phones:
            if len(rows := rich[phone].nonzero()[0]):
                scores[rows[:, None], columns] = score_block(score, frames[rows], states)
                self.scored += len(rows) * len(states)
        return scores
