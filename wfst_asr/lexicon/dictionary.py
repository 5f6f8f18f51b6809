"""Pronouncing dictionaries in the formats of CMU Sphinx, Kaldi and the Montreal aligner."""

from __future__ import annotations

import os
import re
import sys
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError, Place, log
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.util.files import PathLike, blank_separated, fold, read_text, write_atomically
from wfst_asr.util.sharing import DropsCaches

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"-?(\d*\.\d+|\d+\.?)([eE][-+]?\d+)?")
_FRACTION = re.compile(r"[-+]?(\d*[.,]\d+([eE][-+]?\d+)?|\d[eE]-\d+)%?")  # no phone is named so
_REMARK = re.compile(r"\s#\s.*")
_KEY_END = re.compile(rb"[\0- (]")
_COMMENTS = (";;", "##", "# ")
_SAMPLED_WORDS = 4000


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0
    place: Place = Place("the dictionary")


Lines = dict[str, list[tuple[int, str]]]


class Dictionary(DropsCaches, Mapping[str, list[Pronunciation]]):
    """Lines of `word [probability] phones...`, where `word(2)` is another way to say `word`.

    An exact spelling wins, and without one case does not count. A line is parsed when its word
    is asked for, since a grammar needs a few of a hundred thousand.

    The probability may be followed by the three numbers about silence that Kaldi's
    lexiconp_silprob.txt and the Montreal aligner have. They are not used.
    """

    _has_silence_numbers = False
    may_be_english = True  # if it has English words, and no language is named

    def __init__(self, text: str = "", source: str = "the dictionary") -> None:
        self.text, self.source = text, source

    @classmethod
    def read(cls, path: PathLike) -> Dictionary:
        return cls(read_text(path), str(path))

    @classmethod
    def of(cls, source: object) -> Dictionary:
        """Returns the dictionary in a file, or in a mapping from words to their pronunciations."""
        if isinstance(source, str | os.PathLike):
            return cls.read(source)
        if not isinstance(source, Mapping):
            raise InputError(
                f"lexicon takes a file or a dict of pronunciations, not a {type(source).__name__}; "
                'give a transducer as machines={"L": ...}'
            )
        lines = []
        for word, given in source.items():
            ways = [given] if isinstance(given, str) else given
            is_text = isinstance(ways, list | tuple) and all(isinstance(w, str) for w in ways)
            if not (
                is_text and ways and all(w.split() for w in ways) and str(word).split() == [word]
            ):
                raise InputError(f'lexicon: cannot read {word!r}; write {{"latte": "L AA T EY"}}')
            if len(word) > 1 and len(ways) > 1 and all(len(w.split()) == 1 for w in ways):
                raise InputError(f"lexicon: write the phones of {word!r} as '{' '.join(ways)}'")
            lines += [" ".join([word, *way.split()]) for way in ways]
        return cls("\n".join(lines), "lexicon")

    @property
    def fingerprint(self) -> str:
        """Differs if the text does."""
        return self.text

    @property
    def lines(self) -> int:
        return len(self._index[3])

    @cached_property
    def _index(self) -> tuple[memoryview, ...]:
        """Not numpy's arrays, which are slow to read one item at a time."""
        return tuple(array.data for array in self._indexed().values())

    def _indexed(self) -> Mapping[str, np.ndarray]:
        """The text's bytes, where each line starts, the lines' keys in order, and their numbers.

        A key is the first eight bytes of a folded word, less any from a bracket on. Arrays of
        those take a tenth of the time and the memory of a dict.
        """
        data = self.text.encode(errors="replace")
        folded, starts = data.lower(), _line_starts(data)
        firsts = np.frombuffer(data + b"\n", np.uint8)[starts[:-1]]
        if not data.isascii() or ((firsts <= 32) & (firsts != ord("\n"))).any():
            words = (_word_of(line) or "" for line in self.text.split("\n"))
            folded = fold("\n".join(words)).encode(errors="replace")
        windows = np.lib.stride_tricks.sliding_window_view(
            np.frombuffer(folded + bytes(9), np.uint8), 8
        )
        letters = windows[_line_starts(folded)[:-1]]
        letters *= np.logical_and.accumulate((letters > 32) & (letters != ord("(")), axis=1)
        keys = letters.view(">u8")[:, 0].astype(np.uint64)
        order = keys.argsort(kind="stable").astype(np.int32)
        text = np.frombuffer(data, np.uint8)
        return {"text": text, "starts": starts, "keys": keys[order], "order": order}

    def _line(self, number: int) -> str:
        data, starts, _, _ = self._index
        return str(data[starts[number] : starts[number + 1] - 1], "utf-8")

    def spellings(self, word: str) -> Lines:
        """The numbers and the texts of its lines, by how each writes the word."""
        _, _, keys, order = self._index
        start = (word := fold(word)).encode(errors="replace")[:8]
        start = start if start.isalpha() else _KEY_END.split(start)[0]
        first = bisect_left(keys, key := int.from_bytes(start.ljust(8, b"\0"), "big"))
        found: Lines = {}
        for number in order[first : bisect_right(keys, key, first)]:
            if (
                word in fold(line := self._line(number))
                and fold(own := _word_of(line) or "") == word
            ):
                found.setdefault(own, []).append((number, line))
        return found

    def key(self, word: str) -> str:
        """How iteration gives this word: folded, unless case tells it from another."""
        return word if word in (own := self.spellings(word)) and len(own) > 1 else fold(word)

    @cached_property
    def _words(self) -> list[str]:
        written = list(filter(None, dict.fromkeys(map(_word_of, self.text.split("\n")))))
        folded = list(map(fold, written))
        uses = Counter(folded)
        return [f if uses[f] == 1 else w for w, f in zip(written, folded, strict=True)]

    def __getitem__(self, word: str) -> list[Pronunciation]:
        if not (spellings := self.spellings(word)):
            raise KeyError(word)
        return [
            self._parse(*line) for line in spellings.get(word) or sorted(chain(*spellings.values()))
        ]

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and bool(self.spellings(word))

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __len__(self) -> int:
        return len(self._words)

    def sample(self, count: int) -> Iterator[list[str]]:
        """The fields after the word on about `count` lines, evenly spread, without parsing all."""
        return (self._line(n).split()[1:] for n in range(0, self.lines, 1 + self.lines // count))

    def phone_pairs(self, phones: PhoneSet) -> np.ndarray:
        """How often each phone follows each in a sample, with a silence after every third word."""
        numbers, size = phones.numbers, len(phones.names)
        text: list[int] = []
        for n, fields in enumerate(self.sample(_SAMPLED_WORDS)):
            text += [
                numbers[p] for p in (*fields, *[phones.silence] * (n % 3 == 0)) if p in numbers
            ]
        said = np.array(text, int)
        return np.bincount(said[:-1] * size + said[1:], minlength=size * size).reshape(size, size)

    def _parse(self, number: int, line: str) -> Pronunciation:
        place = Place(self.source, number + 1)
        word, *fields = _fields(_REMARK.sub("", line) if "#" in line else line)
        probability = 1.0
        if len(fields) > 1 and _NUMBER.fullmatch(fields[0]) and not _is_phone_number(fields[0]):
            probability = float(fields.pop(0))
            if not 0 < probability <= 1:
                raise place.error(f"the probability of '{word}' must be above 0 and at most 1")
            if _begins_with_silence_numbers(fields):
                del fields[:3]
                if not self._has_silence_numbers:
                    self._has_silence_numbers = True
                    log.warning(
                        "%s: the three numbers about silence that follow a probability are not "
                        "used", self.source,
                    )  # fmt: skip
        if number_like := next((f for f in fields if f[0] < "A" and _FRACTION.fullmatch(f)), None):
            raise place.error(
                f"'{number_like}' is no phone of '{word}'; before the phones, write one "
                "probability such as 0.5, or that and the three numbers about silence"
            )
        if not fields:
            raise place.error(f"'{word}' has no phones; write them after the word")
        return Pronunciation(tuple(map(sys.intern, fields)), probability, place)


def _line_starts(data: bytes) -> np.ndarray:
    """With one more, as if the last line were followed by another."""
    return np.flatnonzero(np.frombuffer(b"\n" + data + b"\n", np.uint8) == ord("\n"))


def _fields(line: str) -> list[str]:
    """A no-break space is part of the word, unless phones follow it, as when pasted from a page."""
    if line.isascii() or not (fields := blank_separated(line.strip())):
        return line.split()
    word, *phones = fields
    phones, parts = " ".join(phones).split(), word.split()
    is_phone = len(parts[-1]) < 4 and parts[-1].isupper() == "".join(phones).isupper()
    is_one = "\t" in line or not (is_phone or _NUMBER.fullmatch(parts[-1]))
    return [word, *phones] if phones and is_one else line.split()


def _word_of(line: str) -> str | None:
    if not (fields := line.split(None, 1) if line.isascii() else _fields(line)) or line.startswith(
        _COMMENTS
    ):
        return None
    return _VARIANT.sub("", fields[0]) if fields[0][-1] == ")" else fields[0]


def add_to_file(path: Path, word: str, pronunciations: Iterable[str]) -> None:
    """Appends those that the file lacks. It is saved as UTF-8."""
    known = Dictionary.read(path) if path.exists() else Dictionary()
    had = {" ".join(way.phones) for way in known.get(word, [])}
    lines = "".join(f"{word} {phones}\n" for phones in pronunciations if phones not in had)
    write_atomically(path, known.text + "\n" * (known.text[-1:] not in ("", "\n")) + lines)


def _begins_with_silence_numbers(fields: list[str]) -> bool:
    """They are the probability of a pause after the word, and two factors for what is before."""
    if len(fields) < 3 or not all(map(_NUMBER.fullmatch, fields[:3])):
        return False
    return not all(map(str.isdigit, fields[:3])) or (
        int(fields[0]) <= 1 and not all(map(str.isdigit, fields))
    )


def _is_phone_number(field: str) -> bool:
    """SAMPA has phones named 2 to 9."""
    return field.isdigit() and field.lstrip("0") not in ("", "1")
