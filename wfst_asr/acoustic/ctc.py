"""The CTC topology as HMMs, so that the one decoder searches the output of a CTC model.

A token's HMM is the token and then the blank. It may skip the blank, unless the same token
follows: that is a right context, which C supplies.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike, fold, read_lines
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import PhoneSet

MAX_TOKENS = 1100  # C has an arc for each pair
OPTIONS = {
    "acoustic_scale": 2.0, "beam": 30.0, "look_ahead": 0.0,
    "word_cost": 0.0, "silence_cost": 0.0, "noise_cost": 0.0, "garbage_rank": 0,
}  # fmt: skip
_BLANKS = ("<blk>", "<blank>", "<pad>", "[pad]", "<b>")
_SEPARATORS = ("|", "<space>", "▁")
_WORD_START = "▁"
_MOST_SPELLINGS = 24
_UNSEPARATED = 3e-4  # the chance of a word that no separator follows, as the last may be


def read_tokens(path: PathLike) -> list[str]:
    """A token a line, in the order of the columns or followed by its column."""
    lines = [(place, line.split()) for place, line in read_lines(path)]
    if all(len(fields) == 1 for _, fields in lines):
        return [fields[0] for _, fields in lines]
    tokens: dict[int, str] = {}
    for place, (token, *rest) in lines:
        if len(rest) != 1 or not rest[0].isdecimal() or len(rest[0]) > 9 or int(rest[0]) in tokens:
            raise place.error("expected a token and a column of its own; write a space as <space>")
        if not (token[0] == "#" and token[1:].isdecimal()):  # k2's disambiguation symbols
            tokens[int(rest[0])] = token
    if missing := set(range(len(tokens))) - set(tokens):
        raise InputError(f"{path}: column {min(missing)} has no token; list them all")
    return [tokens[column] for column in range(len(tokens))]


def ctc_hmms(tokens: Sequence[str], blank: int | None) -> Hmms:
    """The blank is the silence. A separator of words is a noise too."""
    names, size = ["<space>" if token == " " else token for token in tokens], len(tokens)
    if blank is None:
        blank = next((n for n, name in enumerate(names) if name.lower() in _BLANKS), 0)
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
        PhoneSet(tuple(names), names[blank], tuple(n for n in names if n in _SEPARATORS)),
        0 * own,
        own,
        table.astype(np.int32),
        np.tile(own, 2),
        np.arange(0, 4 * size + 1, 2, dtype=np.int32),
        np.tile(np.stack([own, 0 * own + blank], axis=1).ravel(), 2),
        transitions.reshape(-1, 3),
        own,
    )


class Spellings(Dictionary):
    """Writes any word in the tokens, whether they are letters or pieces. Longer ones come first."""

    def __init__(self, phones: PhoneSet) -> None:
        super().__init__("", "the tokens")
        self.text = "## " + " ".join(phones.names)  # no entry, but it tells caches apart
        self._tokens: dict[str, list[str]] = {}
        for token in phones.spoken:
            self._tokens.setdefault(fold(token), []).append(token)
        self._has_pieces = any(token.startswith(_WORD_START) for token in self._tokens)
        self._longest = max(map(len, self._tokens), default=1)
        self._separators = [name for name in phones.noises if name != _WORD_START]
        self._lone_start = _WORD_START in phones.noises

    def __getitem__(self, word: str) -> list[Pronunciation]:
        texts = [_WORD_START + fold(word)] * self._has_pieces
        texts += [fold(word)] * (self._lone_start or not self._has_pieces)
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
