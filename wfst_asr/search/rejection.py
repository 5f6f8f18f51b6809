"""Whisper's rejection path: a loop of context-independent phones, which any speech fits."""

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.model import Model
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.network.context import Part
from wfst_asr.search.options import SearchOptions


class PhoneLoop:
    """Its bigram is counted in the model's dictionary. Silence and noise are phones in it too.

    For a CTC model's scores it has no weights, and so is the greedy path.
    """

    def __init__(self, model: Model) -> None:
        hmms, numbers = model.hmms, model.hmms.phones.numbers
        size, silence = len(numbers), numbers[hmms.phones.silence]
        counts = 1 + model.dictionary.phone_pairs(hmms.phones)
        counts[silence, silence] += 1
        costs = np.log(counts.sum(axis=1, keepdims=True) / counts) * (not model.calibration.greedy)
        arcs = make_arcs(np.arange(size) + 1, 0, costs, np.arange(size))
        self.fst = FlatFst(silence, np.zeros(size, np.float32), np.arange(size + 1) * size, arcs)

        self.scale = model.calibration.loop_scale
        self.garbage_shortfall = model.calibration.garbage_shortfall
        self.states = hmms.tied_states_of(hmms.plain)
        rows, offsets = hmms.rows_of(hmms.plain)
        units = np.stack(
            np.broadcast_arrays(offsets[:-1], np.diff(offsets), 0, -1, Part.PAUSE), axis=1
        )
        columns = self.states.searchsorted(hmms.tied[rows])
        self.units = _core.HmmSet(units, columns, hmms.transitions[rows] * self.scale, [0], [[]])
        self.pause_columns = self.states.searchsorted(hmms.plain_states(hmms.phones.pauses))
        self.silence_columns = self.states.searchsorted(hmms.plain_states([hmms.phones.silence]))


class RejectionPath:
    """One utterance's search of the loop. It keeps two yardsticks for the words' scores."""

    def __init__(self, loop: PhoneLoop, options: SearchOptions, shortfall: float) -> None:
        """Garbage falls behind the loop by `shortfall` a row; at infinity it goes by rank."""
        self._loop, self._rank = loop, min(int(options.garbage_rank), len(loop.states))
        self._shortfall = loop.garbage_shortfall
        if shortfall < np.inf:
            self._rank, self._shortfall = 0, shortfall
        self._decoder = _core.Decoder.create(
            loop.fst.machine,
            loop.units,
            np.zeros(0, np.uint8),
            options.rejection_beam,
            10**6,
            loop.scale,
            1,
            0.0,
            0,
        )
        self._columns = np.arange(len(loop.states), dtype=np.int32)
        self._totals = [np.zeros((2, 1))]

    def advance(self, scores: np.ndarray) -> np.ndarray:
        """Takes the scores of the loop's states. Returns its log-likelihood up to each frame."""
        scores = np.maximum(scores, np.float32(-1e6))  # it must survive where someone's are -inf
        self._decoder.advance(scores, self._columns)
        loop = np.frombuffer(self._decoder.leading_costs()) / -self._loop.scale
        pause = scores[:, self._loop.pause_columns].max(axis=1).cumsum(dtype=float)
        self._totals.append(np.stack([loop, self._totals[-1][1, -1] + pause]))
        return loop

    def garbage(self, scores: np.ndarray) -> np.ndarray:
        """The garbage state's column for the block that was last advanced (CSLU's ANY)."""
        if self._rank:
            speech = np.partition(scores, -self._rank, axis=1)[:, -self._rank]
        else:
            loop = np.diff(self._totals[-1][0], prepend=self._totals[-2][0, -1])
            speech = loop - self._shortfall
        silence = scores[:, self._loop.silence_columns].max(axis=1)
        return np.maximum(speech, silence)[:, None].astype(np.float32)

    def totals(self) -> np.ndarray:
        """The log-likelihood before each frame: of the loop, and of the best pause states."""
        return np.hstack(self._totals)
