"""Phones, and the labels that they have between C and L."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

GARBAGE = "<garbage>"  # the phone that wildcards are made of
SUFFIXES = ("_I", "_B", "_E", "_S", "")  # for each Position


class Position(IntEnum):
    """Where a phone stands in its word. A pause is silence or noise between words."""

    INTERNAL = 0
    BEGIN = 1
    END = 2
    SINGLE = 3
    PAUSE = 4


@dataclass(frozen=True)
class PhoneSet:
    """`stand_ins` pairs each phone that was never trained with the one that is said for it."""

    names: tuple[str, ...]
    silence: str
    noises: tuple[str, ...] = ()
    stand_ins: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if not all(isinstance(name, str) for name in self.names) or len(self.numbers) < len(
            self.names
        ):
            raise ValueError("each phone needs a name of its own")
        if not all(one in self.numbers and other in self.numbers for one, other in self.stand_ins):
            raise ValueError("a stand-in is no phone")

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @property
    def pauses(self) -> tuple[str, ...]:
        return (self.silence, *self.noises)

    @property
    def spoken(self) -> list[str]:
        return [name for name in self.names if name not in (*self.pauses, GARBAGE)]

    def label(self, name: str, position: Position) -> int:
        return 1 + position * len(self.names) + self.numbers[name]

    def word_labels(self, phones: tuple[str, ...]) -> list[int]:
        internal, begin, end, single, _ = self._labels
        if len(phones) == 1:
            return [single[phones[0]]]
        return [begin[phones[0]], *map(internal.__getitem__, phones[1:-1]), end[phones[-1]]]

    @cached_property
    def _labels(self) -> list[dict[str, int]]:
        return [{name: self.label(name, position) for name in self.names} for position in Position]

    @property
    def symbols(self) -> list[str]:
        """A name for each label, with Kaldi's suffixes."""
        return ["<eps>", *(name + suffix for suffix in SUFFIXES for name in self.names)]
