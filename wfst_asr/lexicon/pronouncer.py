"""Finding out how the words of a grammar are said."""

import difflib
from collections.abc import Iterable, Mapping, Sequence

from wfst_asr.errors import InputError, Place
from wfst_asr.files import fold
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import PhoneSet

_MAX_REPORTED = 10


class Pronouncer:
    """Looks words up in dictionaries. The first that has a word decides."""

    def __init__(self, phones: PhoneSet, dictionaries: Sequence[Dictionary]) -> None:
        self._phones, self._dictionaries = phones, dictionaries

    def pronounce_all(
        self, words: Iterable[str], places: Mapping[str, Place], source: str
    ) -> dict[str, list[Pronunciation]]:
        """Raises one error that names all the unknown words."""
        found = {word: self.look_up(word) for word in words}
        if unknown := [word for word, ways in found.items() if not ways]:
            lines = [
                f"{places.get(word, source)}: '{word}' is not in the dictionary{self._hint(word)}"
                for word in unknown[:_MAX_REPORTED]
            ]
            if len(unknown) > _MAX_REPORTED:
                lines.append(f"... and {len(unknown) - _MAX_REPORTED} more words")
            lines.append(
                "Correct the spelling, or give a lexicon file (--lexicon) with lines such as "
                "'latte L AA T EY'."
            )
            raise InputError("\n".join(lines))
        return found

    def look_up(self, word: str) -> list[Pronunciation]:
        for dictionary in self._dictionaries:
            if word in dictionary:
                return [self._checked(word, way) for way in dictionary[word]]
        return []

    def _checked(self, word: str, way: Pronunciation) -> Pronunciation:
        known = self._phones.numbers
        if all(phone in known for phone in way.phones):
            return way
        # CMUdict marks stress with digits, and people type phones in lower case.
        phones = tuple(p if p in known else p.rstrip("012").upper() for p in way.phones)
        for written, phone in zip(way.phones, phones, strict=True):
            if phone not in known:
                raise way.place.error(
                    f"'{word}' has the phone '{written}', which the model lacks; "
                    f"use these: {' '.join(self._phones.spoken)}"
                )
        return way._replace(phones=phones)

    def _hint(self, word: str) -> str:
        word = fold(word)
        near = [known for d in self._dictionaries for known in d if known[:1] == word[:1]]
        close = difflib.get_close_matches(word, near, n=1, cutoff=0.8)
        return f" (did you mean '{close[0]}'?)" if close else ""
