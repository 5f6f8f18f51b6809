"""Training a letter-to-sound model on a dictionary, and testing it."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from wfst_asr.acoustic.english import read_lexicon
from wfst_asr.errors import InputError
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.letter_to_sound import ORDER, LetterToSound
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, fold

Words = Mapping[str, Sequence[Pronunciation]]


@dataclass(frozen=True)
class GuessErrors:
    """How well a letter-to-sound model guesses some words. The last three are shares.

    Attributes:
        first_wrong: the words whose first guess is none of their pronunciations.
        all_wrong: those for which no guess that a recognizer would use is right.
        phone_errors: the first guess's errors against the nearest pronunciation.
    """

    words: int
    first_wrong: float
    all_wrong: float
    phone_errors: float


def train_letter_to_sound(
    dictionary: PathLike,
    output: PathLike,
    order: int = ORDER,
    *,
    test: PathLike | None = None,
    encoding: str | None = None,
) -> GuessErrors:
    """Writes a model of a whole dictionary, and returns its errors on words that it has not seen.

    Those are the words of the dictionary `test`. Without one, a first model is trained with a
    tenth of the words left out, and tested on them.
    """
    if not (isinstance(order, int) and 1 <= order <= 12):
        raise InputError("the order must be from 1 to 12")
    with text_encoding(encoding):
        words = dict(read_lexicon(dictionary))
        tested = None if test is None else dict(read_lexicon(test))
    try:
        model = first = LetterToSound.train(words, order)
    except InputError as error:
        raise InputError(f"{dictionary}: {error}") from None
    model.save(output)
    if tested is None:
        tested = {w: ways for w, ways in words.items() if not zlib.crc32(fold(w).encode()) % 10}
        if rest := {word: ways for word, ways in words.items() if word not in tested}:
            first = LetterToSound.train(rest, order)
    return _errors(first, tested)


def _errors(model: LetterToSound, words: Words) -> GuessErrors:
    first_wrong = all_wrong = errors = phones = 0
    for word, ways in words.items():
        truth = [way.phones for way in ways]
        guesses = [way.phones for way in model.guess(fold(word))] or [()]
        first_wrong += guesses[0] not in truth
        all_wrong += set(guesses).isdisjoint(truth)
        distance, size = min((Levenshtein.distance(guesses[0], way), len(way)) for way in truth)
        errors, phones = errors + distance, phones + size
    count = max(len(words), 1)
    return GuessErrors(len(words), first_wrong / count, all_wrong / count, errors / max(phones, 1))
