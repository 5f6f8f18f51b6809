"""Whisper's rejection path: a loop of context-independent phones, which any speech fits."""

import sys
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.model import Model
from wfst_asr.network.context import Part
from wfst_asr.search.options import SearchOptions


class PhoneLoop:
    """Its bigram is counted in the model's dictionary. Silence and noise are phones in it too.

    For a CTC model's scores it has no weights, and so is the greedy path.
    """

    def __init__(self, model: Model) -> None:
        hmms, numbers = model.hmms, model.hmms.phones.numbers
        size, silence = len(numbers), numbers[hmms.phones.silence]
        costs = np.zeros(0)
        if not model.calibration.greedy:
            counts = 1 + model.dictionary.phone_pairs(hmms.phones)
            counts[silence, silence] += 1
            costs = np.log(counts.sum(axis=1, keepdims=True) / counts)

        scale = model.calibration.loop_scale
        self.garbage_shortfall = model.calibration.garbage_shortfall
        self.states = hmms.tied_states_of(hmms.plain)
        rows, offsets = hmms.rows_of(hmms.plain)
        parts = [Part.PAUSE if name in hmms.phones.pauses else Part.INSIDE for name in numbers]
        units = np.stack(
            np.broadcast_arrays(offsets[:-1], np.diff(offsets), np.arange(size), -1, parts), axis=1
        )
        columns, transitions = self.states.searchsorted(hmms.tied[rows]), hmms.transitions[rows]
        plain = _core.HmmSet(units, columns, transitions * scale, [0] * size, [[]] * size, units)
        self.core = _core.PhoneLoop(plain, costs.ravel(), silence, scale)
        self.pause_columns = self.states.searchsorted(hmms.plain_states(hmms.phones.pauses))
        self.silence_columns = self.states.searchsorted(hmms.plain_states([hmms.phones.silence]))


class RejectionPath:
    """One utterance's search of the loop. It keeps two yardsticks for the words' scores."""

    def __init__(
        self, loop: PhoneLoop, states: np.ndarray, options: SearchOptions, shortfall: float
    ) -> None:
        """`states` are the columns of the scores, in rising order, and include the loop's.

        Garbage falls behind the loop by `shortfall` a row; at infinity it goes by rank.
        """
        self._loop, self._rank = loop, min(int(options.garbage_rank), len(loop.states))
        self._shortfall = loop.garbage_shortfall
        if shortfall < np.inf:
            self._rank, self._shortfall = 0, shortfall
        self._columns = states.searchsorted(loop.states).astype(np.int32)
        self._width = len(states)
        self._search = _core.LoopSearch(loop.core, self._columns, options.rejection_beam)

    def advance(self, scores: np.ndarray) -> None:
        self._search.advance(scores)

    def separates(self, scores: np.ndarray) -> np.ndarray:
        """Returns whether each row's best token is a CTC model's separator of words."""
        return self._is_separator[scores.argmax(axis=1)]

    @cached_property
    def _is_separator(self) -> np.ndarray:
        found = np.zeros(self._width, bool)
        found[self._columns[self._loop.pause_columns]] = True
        found[self._columns[self._loop.silence_columns]] = False
        return found

    def garbage(self, scores: np.ndarray) -> np.ndarray:
        """The garbage state's column for the block that was last advanced (CSLU's ANY)."""
        scores = scores.take(self._columns, axis=1)
        if self._rank:
            speech = np.partition(scores, -self._rank, axis=1)[:, -self._rank]
        else:
            speech = np.diff(self.totals(len(scores) + 1)[0]) - self._shortfall
        silence = scores[:, self._loop.silence_columns].max(axis=1)
        return np.maximum(speech, silence)[:, None].astype(np.float32)

    def totals(self, last: int = sys.maxsize) -> np.ndarray:
        """The log-likelihood before each frame and after the last: of the loop, and of the best
        pause states. Only so many columns, from the end.
        """
        return np.frombuffer(self._search.totals(last)).reshape(-1, 2).T
