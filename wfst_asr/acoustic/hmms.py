"""Which HMM a phone has in each context, and which tied states each HMM has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from wfst_asr.lexicon.phones import PhoneSet


@dataclass(frozen=True, eq=False)
class Hmms:
    """Left-to-right HMMs of any lengths.

    Attributes:
        left_class, right_class: for each phone, the context that it makes on that side of
            another. Monophones have one class; triphones have one for each phone.
        table: the HMM for [position in the word, phone, left class, right class]; -1 where
            a phone never has that position.
        phone: for each HMM, its phone.
        offsets: HMM `h` has the rows `offsets[h]:offsets[h + 1]` of the next two arrays.
        tied: for each HMM state, the tied state whose density it emits.
        transitions: for each HMM state, the costs of moving on by 0, 1 and 2 states.
        plain: for each phone, its HMM without context.
    """

    phones: PhoneSet
    left_class: np.ndarray
    right_class: np.ndarray
    table: np.ndarray
    phone: np.ndarray
    offsets: np.ndarray
    tied: np.ndarray
    transitions: np.ndarray
    plain: np.ndarray

    def __post_init__(self) -> None:
        size = len(self.phones.names)
        fits = (
            set(self.phones.pauses) <= set(self.phones.names)
            and self.table.ndim == 4
            and self.table.shape[:2] == (4, size)
            and indexes(self.left_class, self.table.shape[2], size)
            and indexes(self.right_class, self.table.shape[3], size)
            and indexes(self.table.ravel() + 1, len(self.phone) + 1)
            and indexes(self.phone, size, len(self.offsets) - 1)
            and indexes(self.plain, len(self.phone), size)
            and self.offsets[0] == 0
            and (np.diff(self.offsets) > 0).all()
            and self.transitions.shape == (self.offsets[-1], 3) == (len(self.tied), 3)
            and (self.transitions > -np.inf).all()
        )
        if not fits:
            raise ValueError("the HMM tables contradict each other")

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The phones as JSON, and the arrays."""
        names = (item.name for item in fields(self) if item.name != "phones")
        return asdict(self.phones), {name: getattr(self, name) for name in names}

    @classmethod
    def restored(cls, phones: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Hmms:
        names, noises = tuple(phones["names"]), tuple(phones["noises"])
        stand_ins = tuple((one, other) for one, other in phones.get("stand_ins", ()))
        return cls(PhoneSet(names, phones["silence"], noises, stand_ins), **arrays)

    def tied_states_of(self, hmms: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.tied[self.rows_of(hmms)[0]]))

    def plain_states(self, phones: Sequence[str]) -> np.ndarray:
        """The context-independent tied states of the phones with these names."""
        return self.tied_states_of(self.plain[[self.phones.numbers[name] for name in phones]])

    def phones_of_states(self, tied_states: int) -> np.ndarray:
        """Returns the phone that uses each tied state, for this many states."""
        phones = np.zeros(tied_states, int)
        phones[self.tied] = np.repeat(self.phone, np.diff(self.offsets))
        return phones

    def roots(self) -> np.ndarray:
        """Returns the context-independent state that each tied state refines."""
        roots = np.arange(self.tied.max() + 1)
        roots[self.tied] = self.tied[self.rows_of(self.plain[self.phone])[0]]
        return roots

    def rows_of(self, hmms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state rows of these HMMs, joined, and the offset at which each HMM's begin."""
        sizes = np.diff(self.offsets)[hmms]
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        return np.arange(offsets[-1]) + np.repeat(self.offsets[hmms] - offsets[:-1], sizes), offsets


class CtcHmms(Hmms):
    """The phones are the tokens, and each is its own tied state. The blank is the silence.

    HMM n is token n alone. HMM `tokens + n` goes on to the blank, which it may skip, and HMM
    `2 * tokens + n` may not skip it. The blanks after a word are a pause, and no part of it.
    """

    @property
    def tokens(self) -> int:
        return len(self.phone) // 3

    @property
    def blank(self) -> int:
        return self.phones.numbers[self.phones.silence]


def indexes(array: np.ndarray, limit: int, length: int | None = None) -> bool:
    """Whether `array` is a vector (of this length) of integers below `limit`."""
    return (
        array.dtype.kind == "i"
        and array.shape == (array.size if length is None else length,)
        and bool(((array >= 0) & (array < limit)).all())
    )
