"""Finding out how the words of a grammar are said."""

from __future__ import annotations

import copy
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from wfst_asr.errors import InputError, Place, UnknownWords, log
from wfst_asr.grammar.fillers import Filler, filler_of, marked_name
from wfst_asr.grammar.markers import UNKNOWN, WILDCARD
from wfst_asr.grammar.word_machine import WordMachine
from wfst_asr.languages.codes import ENGLISH, UNKNOWN_LANGUAGE, language_of
from wfst_asr.languages.language import Language
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lexicon.phones import GARBAGE, PhoneSet
from wfst_asr.lexicon.spellings import Spellings
from wfst_asr.lexicon.unspoken import dispensable
from wfst_asr.util.files import fold

if TYPE_CHECKING:
    from wfst_asr.lexicon.letter_to_sound import LetterToSound

_MAX_REPORTED = 10
_WIDE_GUESSES, _MOST_WIDENED = 16, 200  # ways of a word, and words
_MAX_WAYS = 24  # of saying one token
_LEAST_TO_LEARN_FROM = 1000  # lines of a dictionary
_MAX_INITIALS, _MAX_LENGTH = 5, 200  # characters
_CURE = (
    "Correct the spelling, or give a lexicon file (--lexicon) with lines like 'latte L AA T EY'."
)


class Found(NamedTuple):
    ways: list[Pronunciation]
    guessed: bool = False


class Pronouncer:
    """Tries added words, each dictionary, the rules for numbers and initials, and then guesses.

    Its answers never change. `guessed` collects the guesses; a `strict` pronouncer makes none.
    """

    def __init__(
        self,
        phones: PhoneSet,
        dictionaries: Sequence[Dictionary],
        strict: bool = False,
        letter_to_sound: LetterToSound | None = None,
        language: str = "",
    ) -> None:
        self._named_language = language_of(language)
        self._phones, self._dictionaries, self.strict = phones, dictionaries, strict
        self._own_guesser = letter_to_sound
        self._guessers = [letter_to_sound] if letter_to_sound else []  # copies share the list
        self._added: dict[str, dict[str, list[Pronunciation]]] = {}  # by folded word and spelling
        self._guesses: dict[str, list[Pronunciation]] = {}
        self.guessed: dict[str, list[str]] = {}
        self._asked: set[str] | None = None

    def with_words(
        self, words: Mapping[str, Iterable[str]], places: Mapping[str, Place]
    ) -> Pronouncer:
        """Returns a pronouncer that says these words in these ways, and all others as before."""
        other = copy.copy(self)
        other._added = added = dict(self._added)
        for word, pronunciations in words.items():
            place = places.get(word, Place("add_word"))
            ways = [Pronunciation(tuple(text.split()), place=place) for text in pronunciations]
            if not all(way.phones for way in ways):
                raise place.error(
                    f"a pronunciation of '{word}' is empty; give phones such as 'L AA T EY'"
                )
            ways = [self._checked(word, way) for way in ways]
            added[fold(word)] = added.get(fold(word), {}) | {word: ways}
        other.guessed = {known: its for known, its in self.guessed.items() if known not in words}
        return other

    def recording(self, asked: set[str]) -> Pronouncer:
        """Returns a copy that puts each word that it looks up, folded, into `asked`."""
        other = copy.copy(self)
        other._asked = asked
        return other

    @property
    def language(self) -> Language:
        """The model's. One that names none is taken for English if its words look so."""
        if self._named_language.code:
            return self._named_language
        is_english = self._dictionaries[-1].may_be_english and self._look_up("hundred")
        return ENGLISH if is_english else UNKNOWN_LANGUAGE

    def check_language(self, grammar: WordMachine) -> None:
        """Refuses a grammar whose built-in rules are English, if the model is known not to be."""
        named = self._named_language
        if named.is_english or not grammar.has_english_rules:
            return
        problem = f"{grammar.source}: its built-in rules or ranges are in English"
        if named.code:
            raise InputError(
                f"{problem}, and the model is in {named.code}; compile it with --language "
                f"{named.code}, or give that language to load_grammar"
            )
        if not (grammar.language or self._dictionaries[-1].may_be_english):
            log.warning("%s, and the model's language is not known; give --language", problem)

    @property
    def spellings(self) -> Spellings | None:
        """The model's own dictionary, if that spells words in a CTC model's tokens."""
        own = self._dictionaries[-1]
        return own if isinstance(own, Spellings) else None

    def own_words(self) -> list[str]:
        """Returns the words of the user's lexicon."""
        return [word for dictionary in self._dictionaries[:-1] for word in dictionary]

    def without_guesses(self) -> Pronouncer:
        other = copy.copy(self)
        other.strict = True
        return other

    def fingerprint(self) -> Iterator[str | bytes]:
        """All that its answers depend on."""
        yield repr((self._phones, self.strict, self._added, self._named_language))
        yield from (dictionary.fingerprint for dictionary in self._dictionaries)
        if self._own_guesser:
            yield self._own_guesser.fst.arcs.tobytes()

    def pronounce_grammar(self, grammar: WordMachine) -> dict[str, list[Pronunciation]]:
        """Returns the pronunciations of each of the grammar's words.

        Those with no way to be said are for `Unspoken`.
        """
        if grammar.language and not self._named_language.code:
            speaking = copy.copy(self)
            speaking._named_language = language_of(grammar.language)
            return speaking.pronounce_grammar(grammar)
        excused = partial(dispensable, grammar, self.strict)
        found = self.pronounce_all(grammar.words, grammar.places, grammar.source, excused)
        if UNKNOWN in grammar.lists and (unknown := [w for w in found if not found[w]]):
            shown = " ".join([*unknown[:_MAX_REPORTED], *_and_more(unknown)])
            log.warning(
                "%s: words that are not in the dictionary are left out: %s", grammar.source, shown
            )
            return {word: ways for word, ways in found.items() if ways}
        return found

    def pronounce_all(
        self,
        words: Sequence[str],
        places: Mapping[str, Place],
        source: str,
        excused: Callable[[list[str]], set[str]] = lambda unknown: set(),
    ) -> dict[str, list[Pronunciation]]:
        """Warns of the guesses, and raises one error that names all the unknown words."""
        mixed_case = not all(word.upper() == word for word in words)
        found = {word: self.pronounce(word, mixed_case) for word in words}
        unknown = [word for word, (ways, _) in found.items() if not ways]
        spared = excused(unknown) if 0 < len(unknown) < len(found) else set()
        unknown = [word for word in unknown if word not in spared]
        if unknown:
            lines = [
                f"{places.get(word, source)}: '{word}' is not in the dictionary{self._hint(word)}"
                for word in unknown[:_MAX_REPORTED]
            ]
            raise UnknownWords("\n".join([*lines, *_and_more(unknown), _CURE]))
        self.note_guesses(
            {
                w: [" ".join(way.phones) for way in ways]
                for w, (ways, guess) in found.items()
                if guess
            },
            places,
            source,
        )
        return {word: ways for word, (ways, _) in found.items()}

    def note_guesses(
        self, guesses: Mapping[str, list[str]], places: Mapping[str, Place], source: str
    ) -> None:
        new = [word for word in guesses if word not in self.guessed]
        self.guessed |= guesses
        lines = [
            f"{places.get(word, source)}: '{word}' is not in the dictionary"
            f"{self._hint(word) if len(new) <= _MAX_REPORTED else ''}; guessed {guesses[word][0]}"
            for word in new[:_MAX_REPORTED]
        ]
        if lines:
            log.warning("%s", "\n".join([*lines, *_and_more(new), f"To be sure: {_CURE}"]))

    def pronounce(self, word: str, mixed_case: bool = True) -> Found:
        """`mixed_case` says that capitals stand out, so that "US" may be initials."""
        if filler := filler_of(word):
            return Found(self._filler(word, filler))
        ways = self._look_up(word)
        if ways and mixed_case and _may_be_initials(word) and not self._is_spelt_out(word):
            ways = ways + self._spelt(word)
        language = self._named_language if self._named_language.code else ENGLISH
        if not ways and (possessive := language.possessive(word)):
            stems, ending = self._look_up(possessive[0]), possessive[1]
            ways = [way._replace(phones=way.phones + ending(way.phones[-1])) for way in stems]
            ways = [way for way in ways if self._phones.numbers.keys() >= set(way.phones)]
        if ways:
            return Found(ways)
        if len(word) > _MAX_LENGTH:
            return Found([])
        language = self.language
        pieces = language.readings(word)
        if pieces is None or pieces == [[word]]:
            found = self._unknown(word, mixed_case)
            if found.ways or pieces or self.strict or (part := language.known_part(word)) is None:
                return found
            ways, guessed = self.pronounce(part, mixed_case)
            return Found(
                ways, bool(ways) and (guessed or any(map(str.isalnum, set(word) - set(part))))
            )
        said = [[self._phrase(way, mixed_case) for way in piece] for piece in pieces]
        whole = _joined([_either(options) for options in said])
        return Found([way for way in whole.ways if way.phones], whole.guessed)

    def likeliest_guesses(self, word: str, count: int) -> list[Pronunciation]:
        """Returns so many guesses for a word that has been guessed, however unlikely they are."""
        return [self._checked(word, way) for way in self._guessers[0].guess(fold(word), count)]

    def wider_guesses(
        self, found: Mapping[str, list[Pronunciation]]
    ) -> dict[str, list[Pronunciation]]:
        """Returns more, and more even, ways for the words that were guessed, if they are few."""
        words = [word for word in found if word in self.guessed and fold(word) in self._guesses]
        wider = {}
        for word in words if len(words) <= _MOST_WIDENED else ():
            ways = [*self.likeliest_guesses(word, _WIDE_GUESSES), *found[word]]
            even = {way.phones: way._replace(probability=way.probability**0.5) for way in ways}
            wider[word] = list(even.values())
        return wider

    def _filler(self, word: str, filler: Filler) -> list[Pronunciation]:
        """As a dictionary has it, unless that is written for the phones of another model."""
        with suppress(InputError):
            if word != WILDCARD and (ways := self._look_up(word)):
                return ways
        noises = self._phones.noises
        if filler is Filler.ANY:
            return [Pronunciation((GARBAGE,))]
        if filler is Filler.SILENCE or not noises:
            return [Pronunciation((self._phones.silence,))]
        names = marked_name(word), "spn" if filler is Filler.VOICE else "nsn"
        named = [phone for name in names for phone in noises if phone.strip("+").lower() == name]
        return [Pronunciation((phone,)) for phone in named[:1] or noises]

    def _is_spelt_out(self, word: str) -> bool:
        """Whether someone has said how just these capitals sound."""
        return fold(word) in self._added or any(
            word in (own := dictionary.spellings(word)) and len(own) > 1
            for dictionary in self._dictionaries
        )

    def _phrase(self, text: str, mixed_case: bool) -> Found:
        return _joined(
            [
                Found(self._spelt(word))
                if len(word) == 1 and word == text and self.language.is_english
                else self.pronounce(word, mixed_case)
                for word in text.split()
            ]
        )

    def _unknown(self, word: str, mixed_case: bool) -> Found:
        has_vowel = re.search("[aeiouy]", fold(word))
        initials = (mixed_case and _may_be_initials(word)) or not has_vowel
        spelt = self._spelt(word) if initials and self.language.is_english else []
        if self.strict or (spelt and (len(word) < 4 or not has_vowel)):
            return Found(spelt)
        guesses = self._guess(fold(word))
        return Found(spelt + guesses, bool(guesses))

    def _spelt(self, word: str) -> list[Pronunciation]:
        letters = [self._look_up(f"{letter}.") or self._look_up(letter)[-1:] for letter in word]
        return _joined([Found(ways[:1]) for ways in letters]).ways

    def _guess(self, word: str) -> list[Pronunciation]:
        if not self._guessers:
            texts = [dictionary.text for dictionary in self._dictionaries]
            if not all(any(c in text or c.upper() in text for text in texts) for c in set(word)):
                return []  # without the seconds that learning would take
            largest = max(self._dictionaries, key=lambda dictionary: dictionary.lines)
            if largest.lines < _LEAST_TO_LEARN_FROM:
                return []
            from wfst_asr.lexicon.letter_to_sound import LetterToSound

            self._guessers.append(LetterToSound.for_dictionary(largest))
        if word not in self._guesses:
            self._guesses[word] = [self._checked(word, w) for w in self._guessers[0].guess(word)]
        return self._guesses[word]

    def _look_up(self, word: str) -> list[Pronunciation]:
        """An exact spelling wins, also that of a later source over `US` or `Polish` in one before.

        But a word in capitals that is too long for initials says nothing by its case: some tools
        write all words so.
        """
        added = self._added.get(folded := fold(word), {})
        if self._asked is not None:
            self._asked.add(folded)
        if word in added:
            return added[word]
        loose = [way for ways in added.values() for way in ways]
        if loose and not all(map(_has_telling_case, added)):
            return loose
        for dictionary in self._dictionaries:
            if ways := dictionary.get(word):
                is_only = not loose and dictionary is self._dictionaries[-1]
                own = [word] if is_only else dictionary.spellings(word)
                if word in own or not (loose or all(map(_has_telling_case, own))):
                    return [self._checked(word, way) for way in ways]
                loose = loose or ways
        return [self._checked(word, way) for way in loose]

    def _checked(self, word: str, way: Pronunciation) -> Pronunciation:
        known, stand_ins = self._phones.numbers, dict(self._phones.stand_ins)
        if known.keys() >= set(way.phones) and not stand_ins:
            return way
        # CMUdict marks stress with digits, and people type phones in lower case.
        phones = tuple(p if p in known else p.rstrip("012").upper() for p in way.phones)
        for written, phone in zip(way.phones, phones, strict=True):
            if phone not in known:
                raise way.place.error(
                    f"'{word}' has the phone '{written}', which the model lacks; "
                    f"use these: {' '.join(self._phones.spoken)}"
                )
        return way._replace(phones=tuple(stand_ins.get(phone, phone) for phone in phones))

    def _hint(self, word: str) -> str:
        from rapidfuzz import fuzz, process

        if re.search("[0-9]", word) and not self.language.code:
            return " (to have its digits said, name the model's language with --language)"
        known = list(itertools.chain(*self._dictionaries))
        close = process.extractOne(fold(word), known, scorer=fuzz.ratio, score_cutoff=80)
        return f" (did you mean '{close[0]}'?)" if close else ""


def _may_be_initials(word: str) -> bool:
    return word.isupper() and word.isalpha() and 1 < len(word) <= _MAX_INITIALS


def _has_telling_case(spelling: str) -> bool:
    return spelling != spelling.lower() and not (spelling.isupper() and len(spelling) > 3)


def _either(options: Sequence[Found]) -> Found:
    """Each option's first way comes before any second one, in case the list is cut."""
    ranks = itertools.zip_longest(*(option.ways for option in options))
    return Found([way for rank in ranks for way in rank if way], any(o.guessed for o in options))


def _joined(parts: Sequence[Found]) -> Found:
    """One after another, as a single word. Only the likeliest combinations are kept."""
    ranked: list[tuple[int, tuple[str, ...], float]] = [(0, (), 0.0)]
    for part in parts:
        ranked = sorted(
            (rank + n, phones + way.phones, cost - math.log(way.probability))
            for rank, phones, cost in ranked
            for n, way in enumerate(part.ways)
        )[:_MAX_WAYS]
    ways = [Pronunciation(phones, math.exp(-min(cost, 20))) for _, phones, cost in ranked]
    return Found(ways, any(part.guessed for part in parts))


def _and_more(words: Sequence[str]) -> list[str]:
    return [f"... and {len(words) - _MAX_REPORTED} more words"] * (len(words) > _MAX_REPORTED)
