"""A CTC model's scores and topology, so that the one decoder searches them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfst_asr.acoustic.hmms import CtcHmms
from wfst_asr.acoustic.outside import GivenScores
from wfst_asr.acoustic.scorer import as_matrix
from wfst_asr.errors import InputError, log
from wfst_asr.lexicon.phones import PhoneSet, Position
from wfst_asr.lexicon.spellings import SEPARATORS

MAX_TOKENS = 60_000  # the core numbers them in 16 bits
OPTIONS = {
    "acoustic_scale": 2.0, "beam": 30.0, "look_ahead": 0.0,
    "word_cost": 0.0, "silence_cost": 0.0, "noise_cost": 0.0, "garbage_rank": 0,
}  # fmt: skip
_SILENT = ("<s>", "</s>", "<pad>", "[pad]")
_MOST_UNLISTED, _ROWS_TO_JUDGE = 2, 25


@dataclass(frozen=True, eq=False)
class CtcScores(GivenScores):
    """`silent` has the blank's column, and then those of other tokens that stand for no sound."""

    silent: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, tokens: Sequence[str], blank: int) -> "CtcScores":
        others = [n for n, token in enumerate(tokens) if token.lower() in _SILENT and n != blank]
        return cls(len(tokens), "ctc", (blank, *others))

    @property
    def has_features(self) -> bool:
        return False

    @property
    def allows_gaps(self) -> bool:
        return True

    def given(self, scores: Any) -> np.ndarray:
        """Toolkits differ in which silent column is the blank, and in whether they list it.

        So the blank gets the best of those, and of a few columns after the last token's.
        """
        shape = np.shape(scores)
        scores = scores[0] if len(shape) == 3 and shape[0] == 1 else scores  # a batch of one
        width = shape[-1] if shape else 0
        if not self.columns <= width <= self.columns + _MOST_UNLISTED:
            raise InputError(
                f"the scores have the shape {tuple(shape)}, but there are {self.columns} columns "
                "of tokens with the blank; check the tokens, and name the blank (--ctc-blank)"
            )
        matrix, blank = as_matrix(scores, width), self.silent[0]
        if len(matrix) and matrix.min() >= 0 and np.allclose(matrix.sum(axis=1), 1, atol=1e-2):
            matrix = np.log(matrix.clip(1e-30))  # they were probabilities
        merged = self.merged(matrix)
        wins = np.bincount(merged.argmax(axis=1), minlength=self.columns)
        if len(matrix) >= _ROWS_TO_JUDGE and not wins[blank] and wins.max() > len(matrix) / 3:
            log.warning(
                "the blank is never the best column, and column %d mostly is; if that is the "
                "blank, say so with --ctc-blank or blank=", wins.argmax(),
            )  # fmt: skip
        return merged

    def merged(self, matrix: np.ndarray) -> np.ndarray:
        """Returns the tokens' columns, with the best of the silent ones as the blank's."""
        merged, silent = matrix[:, : self.columns].copy(), [*self.silent]
        merged[:, silent[0]] = matrix[:, [*silent, *range(self.columns, matrix.shape[1])]].max(
            axis=1
        )
        return merged


def ctc_hmms(tokens: Sequence[str], blank: int) -> CtcHmms:
    """Returns HMMs whose size is linear in the tokens. A separator of words is a noise too."""
    names, size = (
        [{" ": "<space>", "": "<empty>"}.get(token, token) for token in tokens],
        len(tokens),
    )
    if not (2 <= size == len(set(names)) <= MAX_TOKENS and 0 <= blank < size):
        raise InputError(
            f"a CTC model needs from 2 to {MAX_TOKENS:,} different tokens, one of them the blank"
        )
    own = np.arange(size, dtype=np.int32)
    table = np.tile(own, (4, 1))
    table[[Position.INTERNAL, Position.BEGIN]] += size * (own != blank)
    transitions = np.tile(np.array([0, 0, np.inf], np.float32), (5 * size, 1))
    transitions[size : 3 * size : 2, 2] = 0
    separators = tuple(n for n in names if n in SEPARATORS and n != names[blank])
    return CtcHmms(
        PhoneSet(tuple(names), names[blank], separators),
        0 * own,
        0 * own,
        table[:, :, None, None],
        np.tile(own, 3),
        np.append(own, np.arange(size, 5 * size + 1, 2, dtype=np.int32)),
        np.append(own, np.tile(np.stack([own, 0 * own + blank], axis=1).ravel(), 2)),
        transitions,
        own,
    )
