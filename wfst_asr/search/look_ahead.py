"""Acoustic look-ahead: keeping tokens out of phones that the next frames speak against."""

from collections.abc import Iterator

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms

_SECONDS = 0.05
_STATES = 3  # of each phone, in the core's search
_SLACK = 0.5  # a phone that falls this little behind is not held back at all


class PhoneLookAhead:
    """Delays blocks of scores by `reach` rows, and pairs them with each phone's expected loss."""

    def __init__(self, hmms: Hmms, states: np.ndarray, weight: float, step: float = 0.01) -> None:
        """`states` are the columns of the scores, and a row lasts `step` seconds.

        Phones whose plain HMM has no columns go free.
        """
        rows = int(_SECONDS / step + 0.5)
        self.reach = rows if rows >= _STATES else 1
        first, sizes = hmms.offsets[hmms.plain], np.diff(hmms.offsets)[hmms.plain]
        tied = hmms.tied[first + np.minimum(np.arange(_STATES)[:, None], sizes - 1)]
        self._known = (np.append(states, -1)[states.searchsorted(tied)] == tied).all(axis=0)
        self._columns = states.searchsorted(tied[:, self._known]).ravel()
        self._weight, count = weight, int(self._known.sum())
        self._phones = (
            slice(count) if self._known[:count].all() else self._known
        )  # a slice is faster
        self._held = np.zeros((0, len(states)), np.float32)

    def feed(self, scores: np.ndarray, last: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        held = self._held
        ready = max(len(held) + len(scores) - (0 if last else self.reach), 0)
        expected = np.zeros((ready, len(self._known)), np.float32)
        if ready and self._weight and len(self._columns):
            plain = np.concatenate([part.take(self._columns, axis=1) for part in (held, scores)])
            losses = self._losses(plain, ready)
            expected[:, self._phones] = np.maximum(losses * self._weight - _SLACK, 0)
        from_held = min(ready, len(held))
        self._held = np.concatenate([held[from_held:], scores[ready - from_held :]])
        yield held[:from_held], expected[:from_held]
        yield scores[: ready - from_held], expected[from_held:]

    def _losses(self, plain: np.ndarray, rows: int) -> np.ndarray:
        if self.reach > 1:
            losses = np.empty((rows, plain.shape[1] // _STATES), np.float32)
            _core.phone_look_ahead(plain, self.reach, losses)
            return losses
        # A phone may last one such long row: this one if it is entered, or the next if it is next.
        fits = plain.reshape(len(plain), _STATES, -1).max(axis=1).clip(-1e6)
        behind = np.pad(fits.max(axis=1, keepdims=True) - fits, ((0, 1), (0, 0)))
        return np.minimum(behind[:rows], behind[1 : rows + 1])
