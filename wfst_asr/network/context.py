"""C: HMMs in, phones out."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.lexicon.phones import Position
from wfst_asr.util.cache import Entry, cached


class Part(IntEnum):
    """What a unit is to its word. Word times are read from these, wherever labels have moved."""

    INSIDE = 0
    LAST = 1
    PAUSE = 2


@dataclass(frozen=True, eq=False)
class Units:
    """What the input labels of a network stand for. Label `n` has entry `n - 1` of each array.

    Attributes:
        hmm: the unit's HMM among `hmms`.
        part: its `Part`.
        next_phone: the phone that must follow it, or -1 if that is open.
        looks_ahead: whether the network is built as the search's look-ahead assumes.
        marks_words: whether `part` tells where the words end.
        by_frame: whether a unit is one frame of one tied state, as in an HCLG.
        bars_repeats: whether it is left to the search to part a CTC model's repeated tokens.
    """

    hmms: Hmms
    hmm: np.ndarray
    part: np.ndarray
    next_phone: np.ndarray
    looks_ahead: bool = True
    marks_words: bool = True
    by_frame: bool = False
    bars_repeats: bool = False

    @cached_property
    def symbols(self) -> list[str]:
        """A name for each label, such as `AA_17`."""
        names, phones = self.hmms.phones.names, self.hmms.phone[self.hmm].tolist()
        return [EPSILON, *(f"{names[phone]}_{label}" for label, phone in enumerate(phones, 1))]


@dataclass(frozen=True, eq=False)
class Context:
    """C, and the units that it reads."""

    fst: FlatFst
    units: Units


_IDLE, FLUSHED, _FIRST_WAITING = 0, 1, 2
_UNITS = ("hmm", "part", "next_phone")
_CACHED_FROM_CONTEXTS = 100_000


def context_of(hmms: Hmms) -> Context:
    """Returns the HMMs' C, which comes from the disk cache unless it is small."""
    if hmms.table.size < _CACHED_FROM_CONTEXTS:
        return build_context(hmms)

    def make() -> Entry:
        built = build_context(hmms)
        return {**built.fst.stored(), **{name: getattr(built.units, name) for name in _UNITS}}, None

    tables = hmms.table, hmms.left_class, hmms.right_class
    sizes = repr((hmms.phones, len(hmms.phone), [(t.dtype, t.shape) for t in tables]))
    arrays, _ = cached("C", [sizes, *(t.tobytes() for t in tables)], make, ["fst", "network"])
    hmm, part, next_phone = (arrays[name] for name in _UNITS)
    return Context(FlatFst.restored(arrays), Units(hmms, hmm, part, next_phone))


def build_context(hmms: Hmms) -> Context:
    """Cross-word context dependency, deterministic and sorted on its phone side.

    A phone's HMM depends on the phone after it, so C reads it one phone late: a waiting state
    remembers a phone and its left context. At the end of a word it may instead flush, taking
    silence for the right context, after which only a pause or the end can come. Pauses have no
    context and are read at once, so that all words after a pause share its HMM.
    """
    phones = hmms.phones
    size, silence = len(phones.names), phones.numbers[phones.silence]
    pauses = np.array([phones.numbers[name] for name in phones.pauses])
    left_silence, right_silence = hmms.left_class[silence], hmms.right_class[silence]

    position, phone = np.divmod(np.arange(4 * size), size)  # of each phone label, less one
    possible = hmms.table[:, :, 0, 0].ravel() >= 0
    position, phone, labels = position[possible], phone[possible], np.flatnonzero(possible) + 1
    ends_word = (position == Position.END) | (position == Position.SINGLE)
    begins_word = (position == Position.BEGIN) | (position == Position.SINGLE)

    # Number the units that exist. The last right context is silence with anything after it.
    rights = np.append(hmms.right_class, right_silence)
    table = hmms.table[position, phone][:, :, rights]
    shape = (len(hmms.phone), len(Part), size + 1)
    codes = np.ravel_multi_index((table, ends_word[:, None, None], np.arange(size + 1)), shape)
    pause_hmms = hmms.table[Position.SINGLE, pauses, left_silence, right_silence]
    pause_codes = np.ravel_multi_index((pause_hmms, Part.PAUSE, size), shape)
    exists = np.zeros(np.prod(shape), bool)
    exists[codes] = exists[pause_codes] = True
    existing, label_of = np.flatnonzero(exists), np.empty(len(exists), np.int32)
    label_of[existing] = 1 + np.arange(len(existing))
    units = label_of[codes]  # [waiting phone, left class, next phone]

    # Where tying makes no difference between two phones and left contexts, they share a state.
    states: dict[tuple[int, bytes], int] = {}
    numbers = [
        states.setdefault((context, row.tobytes()), len(states))
        for context, rows in zip(hmms.left_class[phone].tolist(), units, strict=True)
        for row in rows
    ]
    waiting = _FIRST_WAITING + np.array(numbers, np.int32).reshape(units.shape[:2])
    is_new = np.diff(np.maximum.accumulate(numbers), prepend=-1).reshape(waiting.shape) > 0
    pieces = []

    def add(source: np.ndarray | int, unit: np.ndarray | int, label: np.ndarray | int,
            target: np.ndarray | int) -> None:  # fmt: skip
        source, unit, label, target = np.broadcast_arrays(source, unit, label, target)
        pieces.append((source.ravel(), make_arcs(unit, label, 0, target)))

    first = np.flatnonzero(begins_word)
    add(_IDLE, 0, labels[first], waiting[first, left_silence])
    pause_labels = 1 + Position.PAUSE * size + pauses
    add(np.array([[_IDLE], [FLUSHED]]), label_of[pause_codes], pause_labels, _IDLE)
    for across in (True, False):
        held, left = np.nonzero(is_new & (ends_word == across)[:, None])
        following = np.flatnonzero(begins_word == across)
        if across:
            add(waiting[held, left], units[held, left, size], 0, FLUSHED)
        add(
            waiting[held, left, None],
            units[held, left][:, phone[following]],
            labels[following],
            waiting[following, hmms.left_class[phone[held], None]],
        )

    finals = np.full(_FIRST_WAITING + len(states), np.inf)
    finals[[_IDLE, FLUSHED]] = 0
    sources, arcs = (np.concatenate(column) for column in zip(*pieces, strict=True))
    hmm, part, after = (a.astype(np.int32) for a in np.unravel_index(existing, shape))
    next_phone = np.where(after == size, -1, after)
    fst = FlatFst.from_arrays(finals, sources, arcs, by="output")
    return Context(fst, Units(hmms, hmm, part, next_phone))
