"""Pronouncing dictionaries in the formats of CMU Sphinx and Kaldi."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import Place
from wfst_asr.files import PathLike, fold, read_text, write_atomically

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"-?(\d*\.\d+|\d+\.?)(e[-+]?\d+)?")
_COMMENTS = (";;", "##", "# ")


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0
    place: Place = Place("the dictionary")


class Dictionary(Mapping[str, list[Pronunciation]]):
    """Lines of `word [probability] phones...`, where `word(2)` is another way to say `word`.

    Words are looked up without regard to case. A line is parsed when its word is asked for,
    since a grammar needs a few of a hundred thousand.
    """

    def __init__(self, text: str = "", source: str = "the dictionary") -> None:
        self.text, self.source = text, source

    @classmethod
    def read(cls, path: PathLike) -> Dictionary:
        return cls(read_text(path), str(path))

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _index(self) -> dict[str, tuple[int, ...]]:
        index: dict[str, tuple[int, ...]] = {}
        for number, line in enumerate(fold(self.text).split("\n")):
            if (fields := line.split(None, 1)) and not line.startswith(_COMMENTS):
                word = _VARIANT.sub("", fields[0]) if fields[0][-1] == ")" else fields[0]
                index[word] = (*index[word], number) if word in index else (number,)
        return index

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return [self._parse(number) for number in self._index[fold(word)]]

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and fold(word) in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def sample(self, count: int) -> Iterator[list[str]]:
        """The fields after the word on about `count` lines, evenly spread, without parsing all."""
        return (line.split()[1:] for line in self._lines[:: 1 + len(self._lines) // count])

    def _parse(self, number: int) -> Pronunciation:
        place = Place(self.source, number + 1)
        word, *fields = self._lines[number].partition(" # ")[0].split()
        probability = 1.0
        if len(fields) > 1 and _NUMBER.fullmatch(fields[0]) and not _is_phone_number(fields[0]):
            probability = float(fields.pop(0))
            if not 0 < probability <= 1:
                raise place.error(f"the probability of '{word}' must be above 0 and at most 1")
        if not fields:
            raise place.error(f"'{word}' has no phones; write them after the word")
        return Pronunciation(tuple(fields), probability, place)


def add_to_file(path: Path, word: str, pronunciations: Iterable[str]) -> None:
    """Appends those that the file lacks. It is saved as UTF-8."""
    known = Dictionary.read(path) if path.exists() else Dictionary()
    had = {" ".join(way.phones) for way in known.get(word, [])}
    lines = "".join(f"{word} {phones}\n" for phones in pronunciations if phones not in had)
    write_atomically(path, known.text + "\n" * (known.text[-1:] not in ("", "\n")) + lines)


def _is_phone_number(field: str) -> bool:
    """SAMPA has phones named 2 to 9."""
    return field.isdigit() and int(field) > 1
