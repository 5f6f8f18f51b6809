"""What each HMM stands for. Every choice is only another dictionary and context table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.phones import PhoneSet, Position
from wfst_asr.training import broad_contexts
from wfst_asr.training.options import TrainingOptions
from wfst_asr.util.files import fold

SILENCE = "SIL"
TARGET = "*"  # ends the name of a phone that only target words have
_SILENCE_STATES = 3

Entries = Mapping[str, Sequence[Pronunciation]]


@dataclass(frozen=True, eq=False)
class UnitLayout:
    """The "phones" of the model to be trained.

    Attributes:
        entries: each word's pronunciations in these units.
        sizes: the number of states of each unit.
        classes: the contexts that units make: the dictionary's phones, or broad ones.
        left_class, right_class: as in `Hmms`: each unit's last and first phone.
        possible, hears_left, hears_right: by [position, unit]: whether it can stand there,
            and whether it then depends on its neighbours.
    """

    phones: PhoneSet
    entries: Entries
    sizes: np.ndarray
    classes: list[str]
    left_class: np.ndarray
    right_class: np.ndarray
    possible: np.ndarray
    hears_left: np.ndarray
    hears_right: np.ndarray

    @property
    def has_context(self) -> bool:
        return bool(self.hears_left.any())

    @property
    def first_state(self) -> np.ndarray:
        """The context-independent states are the first tied states, unit by unit."""
        return np.append(0, np.cumsum(self.sizes))

    def hmms(self, tied: Sequence[np.ndarray] | None = None) -> Hmms:
        """Returns the HMMs of `tied` as [position, left, right, state], or without context."""
        count, first = len(self.sizes), self.first_state
        width = 1 if tied is None else len(self.classes)
        table = np.tile(np.arange(count, dtype=np.int32)[:, None, None], (4, 1, width, width))
        sequences = [np.arange(first[unit], first[unit + 1]) for unit in range(count)]
        phone = list(range(count))
        for unit, states in enumerate(tied or ()):
            if states.max() >= first[-1]:
                keys = np.zeros(states.shape[:3], np.int64).ravel()
                rows = states.reshape(len(keys), -1)
                for column in rows.T:  # numbers the distinct rows, faster than by an axis
                    _, examples, keys = np.unique(keys << 24 | column, True, True)
                table[:, unit] = len(phone) + keys.reshape(states.shape[:3])
                sequences += list(rows[examples])
                phone += [unit] * len(examples)
        table[~self.possible] = -1
        offsets = np.cumsum([0, *map(len, sequences)]).astype(np.int32)
        return Hmms(
            self.phones,
            self.left_class * (tied is not None),
            self.right_class * (tied is not None),
            table,
            np.array(phone, np.int32),
            offsets,
            np.concatenate(sequences).astype(np.int32),
            np.tile(
                -np.log(np.array([0.7, 0.3, 1], np.float32)) + [0, 0, np.inf], (offsets[-1], 1)
            ).astype(np.float32),
            np.arange(count, dtype=np.int32),
        )


def make_units(options: TrainingOptions, entries: Entries, all_phones: Sequence[str]) -> UnitLayout:
    """`entries` has the words of the training data, and `all_phones` those of the dictionary."""
    kind, states, phones = options.units, options.states, sorted(set(all_phones) - {SILENCE})
    context = dict(zip(phones, phones, strict=True))
    if kind == "cslu":
        context = broad_contexts.broad_contexts(phones, options.questions)
    classes = [SILENCE, *sorted(set(context.values()))]
    # For each unit: its states, its first and its last phone, and the positions that it can have.
    about: dict[str, tuple[int, str, str, Sequence[int]]] = {
        SILENCE: (_SILENCE_STATES, SILENCE, SILENCE, range(4))
    }
    if kind in ("whole-word", "head-body-tail"):
        spelt = {}
        for word, ways in entries.items():
            sounds = ways[0].phones
            total, edge = states * len(sounds), max(1, states - 1)
            parts = {"word": (total, Position.SINGLE)}
            if kind == "head-body-tail":
                parts = {
                    "head": (edge, Position.BEGIN),
                    "body": (max(1, total - 2 * edge), Position.INTERNAL),
                    "tail": (edge, Position.END),
                }
            for part, (size, position) in parts.items():
                about[f"{word}/{part}"] = (size, sounds[0], sounds[-1], [position])
            spelt[word] = [Pronunciation(tuple(f"{word}/{part}" for part in parts))]
        entries = spelt
    else:
        for phone, own in context.items():
            size = broad_contexts.parts(phone, own) if kind == "cslu" else states
            about[phone] = (size, own, own, range(4))
        entries = {**entries, **_with_own_phones(entries, options.target_words)}
        used = sorted({phone for ways in entries.values() for way in ways for phone in way.phones})
        about |= {phone: about[phone.removesuffix(TARGET)] for phone in used if phone not in about}

    sizes, firsts, lasts, positions = zip(*about.values(), strict=True)
    possible = np.array([[at in allowed for allowed in positions] for at in range(4)])
    left, right = {  # the positions that hear each side
        "triphone": (range(4), range(4)),
        "cslu": (range(4), range(4)),
        "within-word": ([Position.INTERNAL, Position.END], [Position.INTERNAL, Position.BEGIN]),
        "head-body-tail": ([Position.BEGIN], [Position.END]),
    }.get(kind, ([], []))
    spoken = possible & (np.arange(len(about)) > 0)
    return UnitLayout(
        PhoneSet(tuple(about), SILENCE),
        entries,
        np.array(sizes),
        classes,
        np.array([classes.index(phone) for phone in lasts], np.int32),
        np.array([classes.index(phone) for phone in firsts], np.int32),
        possible,
        spoken & np.isin(np.arange(4), left)[:, None],
        spoken & np.isin(np.arange(4), right)[:, None],
    )


def _with_own_phones(entries: Entries, target_words: str) -> Entries:
    words = fold(target_words).replace(",", " ").split()
    if missing := [word for word in words if word not in entries]:
        raise InputError(f"the transcripts never have the target word '{missing[0]}'; leave it out")
    return {
        word: [
            way._replace(phones=tuple(p if p == SILENCE else p + TARGET for p in way.phones))
            for way in entries[word]
        ]
        for word in words
    }
