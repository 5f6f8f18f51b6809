"""Words in a CTC model's letters or pieces, and those tokens as words again."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.util.files import fold

SEPARATORS = ("|", "<space>", "▁", "Ġ")
_WORD_START, _WORD_END = "▁", "</w>"
_SPECIAL = re.compile(r"<.+>|\[.+\]")
_MOST_SPELLINGS = 24
UNSEPARATED = 3e-4  # the chance of a word that no separator follows, as the last may be


def word_separators(phones: PhoneSet) -> list[str]:
    """Returns the tokens that stand between words and belong to none."""
    return [name for name in phones.noises if name in SEPARATORS[:2]]


class Spellings(Dictionary):
    """Writes any word in the tokens, whether they are letters or pieces. Longer ones come first."""

    def __init__(self, phones: PhoneSet) -> None:
        super().__init__("", "the tokens")
        self.text = "## " + " ".join(phones.names)  # no entry, but it tells caches apart
        self._tokens: dict[str, list[str]] = {}
        self._pieces = dict(zip(phones.spoken, map(fold, _as_pieces(phones.spoken)), strict=True))
        for token, piece in self._pieces.items():
            self._tokens.setdefault(piece, []).append(token)
        self._has_pieces = any(token.startswith(_WORD_START) for token in self._tokens)
        self._end = _WORD_END * any(token.endswith(_WORD_END) for token in self._tokens)
        self._has_sharp_s = any("ß" in token for token in self._tokens)
        self._longest = max(map(len, self._tokens), default=1)
        letters = (c for piece in self._tokens if not _SPECIAL.fullmatch(piece) for c in piece)
        self.may_be_english = all(c.isascii() for c in letters if c.isalpha())
        self._separators = word_separators(phones)
        self._lone_start = len(self._separators) < len(phones.noises)

    def __getitem__(self, word: str) -> list[Pronunciation]:
        word = fold(word) if self._has_sharp_s else fold(word).replace("ß", "ss")
        texts = [_WORD_START + word] * self._has_pieces
        texts += [word + self._end] * (self._lone_start or not self._has_pieces)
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
        return ended + [Pronunciation(way, UNSEPARATED) for way in found]

    def written(self, tokens: Iterable[str]) -> str:
        """Returns the word that these tokens spell, in lower case."""
        text = "".join(self._pieces.get(token, "") for token in tokens)
        return text.removeprefix(_WORD_START).removesuffix(_WORD_END)

    def places(self) -> Iterator[tuple[str, bool, bool, bool, float]]:
        """Yields each token that a word can have, with whether it can be the first, whether it can
        follow another, whether another can follow it, and the chance that it may be the last."""
        for token, piece in self._pieces.items():
            if not _SPECIAL.fullmatch(token):
                begins, ends = piece.startswith(_WORD_START), piece.endswith(_WORD_END)
                is_first = begins or self._lone_start or not self._has_pieces
                last = UNSEPARATED if self._separators else float(ends or not self._end)
                yield token, is_first, not begins, not ends, last
        yield from ((token, False, True, False, 1.0) for token in self._separators)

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
