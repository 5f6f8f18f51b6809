"""Synthesised strings of digits and letters, which corpora of read sentences lack."""

import random
import string
from collections.abc import Iterator
from pathlib import Path

from recipes.home.voices import VOICES, speak
from wfst_asr.corpus.recordings import Recording

_VOICES = (*VOICES[0], "piper-en_GB-cori-high")  # none that measures a model
DIGITS = ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
# Vowels run together, so they come oftener. The dictionary writes a letter with a full stop.
LETTERS = tuple(f"{letter}." for letter in string.ascii_lowercase + "aeioaeioenrslt")
_STRINGS_A_VOICE, _REPEATED = 180, 0.1


def synthesised(folder: Path) -> Iterator[Recording]:
    """Yields recordings in `folder`, and makes those that are not there yet."""
    for voice in _VOICES:
        for number in range(_STRINGS_A_VOICE):
            name = f"{voice}-{number}"
            words = random_string(rng := random.Random(name))
            if not (path := folder / f"{name}.flac").exists():
                speak(_text(words, rng), voice, path)
            yield Recording(name, path, name, words)


def random_string(rng: random.Random) -> tuple[str, ...]:
    """Returns four to nine digits, or letters, as the dictionary writes them."""
    choices = LETTERS if rng.random() < 0.6 else DIGITS
    words = [rng.choice(choices)]
    for _ in range(rng.randint(3, 8)):
        words.append(words[-1] if rng.random() < _REPEATED else rng.choice(choices))
    return tuple(words)


def _text(words: tuple[str, ...], rng: random.Random) -> str:
    """Returns the text that makes a voice say these words."""
    pausing = rng.choice((0, 0.3, 0.9))
    said = ["eigh" if w == "a." else w[0].upper() if w.endswith(".") else w for w in words]
    return " ".join(word + "," * (rng.random() < pausing) for word in said).rstrip(",")
