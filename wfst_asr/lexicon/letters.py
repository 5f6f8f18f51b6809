"""A dictionary for a language that has none: each letter of a word is a phone."""

import unicodedata
from collections.abc import Iterable
from functools import cached_property

from wfst_asr.grammar.fillers import filler_of
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.util.files import fold

LETTERS = "letters"  # as a lexicon's name


def letters_of(word: str) -> list[str]:
    """Returns the letters in lower case, each with its accents. Signs are not said.

    A word with a digit has none, since only a language's rules can say it.
    """
    found: list[str] = []
    for character in fold(word):
        category = unicodedata.category(character)
        if category[0] == "N":
            return []
        if found and category == "Mn" and character < "\u0370":
            found[-1] += character
        elif category[0] in "LM":
            found.append(character)
    return found


class Letters(Dictionary):
    """Its lines are the words that it was made from. It spells any other in their letters."""

    may_be_english = False

    @classmethod
    def of_words(cls, words: Iterable[str]) -> "Letters":
        spelt = {fold(word): " ".join(letters_of(word)) for word in words}
        lines = (f"{word} {letters}\n" for word, letters in sorted(spelt.items()) if letters)
        return cls("".join(lines), LETTERS)

    def __getitem__(self, word: str) -> list[Pronunciation]:
        """A letter with an accent that was never seen is said as the letter without it."""
        if filler_of(word):
            raise KeyError(word)
        known = self._letters
        said = [c if c in known else unicodedata.normalize("NFD", c)[0] for c in letters_of(word)]
        if not (said and known.issuperset(said)):
            raise KeyError(word)
        return [Pronunciation(tuple(said))]

    @cached_property
    def _letters(self) -> set[str]:
        return {letter for line in self.text.split("\n") for letter in line.split()[1:]}
