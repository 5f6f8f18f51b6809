"""Acoustic look-ahead: keeping tokens out of phones that the next frames speak against."""

from collections.abc import Iterator

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms

REACH = 5
_SLACK = 0.5  # a phone that falls this little behind is not held back at all


class Outlook:
    """Delays blocks of scores by REACH frames, and pairs them with each phone's expected loss."""

    def __init__(self, hmms: Hmms, states: np.ndarray, weight: float) -> None:
        """`states` are the columns of the scores. Phones whose plain HMM has none go free."""
        first, sizes = hmms.offsets[hmms.plain], np.diff(hmms.offsets)[hmms.plain]
        tied = hmms.tied[first + np.minimum(np.arange(3)[:, None], sizes - 1)]
        self._known = (np.append(states, -1)[states.searchsorted(tied)] == tied).all(axis=0)
        self._columns = states.searchsorted(tied[:, self._known]).ravel()
        self._weight, count = weight, int(self._known.sum())
        self._phones = (
            slice(count) if self._known[:count].all() else self._known
        )  # a slice is faster
        self._held = np.zeros((0, len(states)), np.float32)

    def feed(self, scores: np.ndarray, last: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        held = self._held
        ready = max(len(held) + len(scores) - (0 if last else REACH), 0)
        outlook = np.zeros((ready, len(self._known)), np.float32)
        if ready and self._weight and len(self._columns):
            plain = np.concatenate([part.take(self._columns, axis=1) for part in (held, scores)])
            losses = np.empty((ready, len(self._columns) // 3), np.float32)
            _core.phone_outlook(plain, REACH, losses)
            outlook[:, self._phones] = np.maximum(losses * self._weight - _SLACK, 0)
        from_held = min(ready, len(held))
        self._held = np.concatenate([held[from_held:], scores[ready - from_held :]])
        yield held[:from_held], outlook[:from_held]
        yield scores[: ready - from_held], outlook[from_held:]
