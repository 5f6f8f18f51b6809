"""The CTC topology as HMMs, so that the one decoder searches the output of a CTC model.

A token's HMM is the token and then the blank. It may skip the blank, unless the same token
follows: that is a right context, which C supplies.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.outside import GivenScores
from wfst_asr.acoustic.scorer import as_matrix
from wfst_asr.errors import InputError, log
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.util.files import fold

MAX_TOKENS = 1100  # C has an arc for each pair
OPTIONS = {
    "acoustic_scale": 2.0, "beam": 30.0, "look_ahead": 0.0,
    "word_cost": 0.0, "silence_cost": 0.0, "noise_cost": 0.0, "garbage_rank": 0,
}  # fmt: skip
_SILENT = ("<s>", "</s>", "<pad>", "[pad]")
_MOST_UNLISTED, _ROWS_TO_JUDGE = 2, 25
_SEPARATORS = ("|", "<space>", "▁", "Ġ")
_WORD_START, _WORD_END = "▁", "</w>"
_MOST_SPELLINGS = 24
_UNSEPARATED = 3e-4  # the chance of a word that no separator follows, as the last may be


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
        merged = matrix[:, : self.columns].copy()
        merged[:, blank] = matrix[:, [*self.silent, *range(self.columns, width)]].max(axis=1)
        wins = np.bincount(merged.argmax(axis=1), minlength=self.columns)
        if len(matrix) >= _ROWS_TO_JUDGE and not wins[blank] and wins.max() > len(matrix) / 3:
            log.warning(
                "the blank is never the best column, and column %d mostly is; if that is the "
                "blank, say so with --ctc-blank or blank=", wins.argmax(),
            )  # fmt: skip
        return merged


def ctc_hmms(tokens: Sequence[str], blank: int) -> Hmms:
    """The blank is the silence. A separator of words is a noise too."""
    names, size = (
        [{" ": "<space>", "": "<empty>"}.get(token, token) for token in tokens],
        len(tokens),
    )
    if not (2 <= size == len(set(names)) <= MAX_TOKENS and 0 <= blank < size):
        raise InputError(
            f"a CTC model needs from 2 to {MAX_TOKENS} different tokens, one of them the blank"
        )
    own = np.arange(size, dtype=np.int32)
    # HMM n may skip the blank after token n, and HMM size + n may not.
    table = np.tile((own[:, None] + size * (own[:, None] == own))[:, None], (4, 1, 1, 1))
    table[:, blank] = blank
    transitions = np.zeros((2, size, 2, 3), np.float32)
    transitions[1, :, 0, 2] = transitions[:, :, 1, 2] = np.inf
    return Hmms(
        PhoneSet(
            tuple(names),
            names[blank],
            tuple(n for n in names if n in _SEPARATORS and n != names[blank]),
        ),
        0 * own,
        own,
        table.astype(np.int32),
        np.tile(own, 2),
        np.arange(0, 4 * size + 1, 2, dtype=np.int32),
        np.tile(np.stack([own, 0 * own + blank], axis=1).ravel(), 2),
        transitions.reshape(-1, 3),
        own,
    )


def word_separators(phones: PhoneSet) -> list[str]:
    """Returns the tokens that stand between words and belong to none."""
    return [name for name in phones.noises if name in _SEPARATORS[:2]]


class Spellings(Dictionary):
    """Writes any word in the tokens, whether they are letters or pieces. Longer ones come first."""

    def __init__(self, phones: PhoneSet) -> None:
        super().__init__("", "the tokens")
        self.text = "## " + " ".join(phones.names)  # no entry, but it tells caches apart
        self._tokens: dict[str, list[str]] = {}
        for token, piece in zip(phones.spoken, _as_pieces(phones.spoken), strict=True):
            self._tokens.setdefault(fold(piece), []).append(token)
        self._has_pieces = any(token.startswith(_WORD_START) for token in self._tokens)
        self._end = _WORD_END * any(token.endswith(_WORD_END) for token in self._tokens)
        self._longest = max(map(len, self._tokens), default=1)
        self._separators = word_separators(phones)
        self._lone_start = len(self._separators) < len(phones.noises)

    def __getitem__(self, word: str) -> list[Pronunciation]:
        texts = [_WORD_START + fold(word)] * self._has_pieces
        texts += [fold(word) + self._end] * (self._lone_start or not self._has_pieces)
        found = [
            way
            for text in texts
            for way in islice(self._split(text, set()), _MOST_SPELLINGS)
            if way
        ]
        if not found:
            raise KeyError(word)
        found = sorted(found, key=len)[:_MOST_SPELLINGS]
        if not self._separators:
            return list(map(Pronunciation, found))
        ended = [Pronunciation((*way, end)) for way in found for end in self._separators]
        return ended + [Pronunciation(way, _UNSEPARATED) for way in found]

    def _split(self, text: str, hopeless: set[str]) -> Iterator[tuple[str, ...]]:
        if not text:
            yield ()
        elif text not in hopeless and len(text) < 200:
            hopeless.add(text)
            for size in range(min(len(text), self._longest), 0, -1):
                for token in self._tokens.get(text[:size], []):
                    for rest in self._split(text[size:], hopeless):
                        hopeless.discard(text)
                        yield (token, *rest)


def _as_pieces(tokens: Sequence[str]) -> list[str]:
    """With SentencePiece's mark for the start of a word, or else one for its end."""
    if any(re.match("##.", token) for token in tokens):  # WordPiece marks the other pieces
        return [t[2:] if t.startswith("##") else _WORD_START + t for t in tokens]
    if any(re.search(".@@$", token) for token in tokens):  # subword-nmt those that do not end one
        return [t[:-2] if t.endswith("@@") else t + _WORD_END for t in tokens]
    return [re.sub("^Ġ(?=.)", _WORD_START, token) for token in tokens]
