"""Acoustic baseforms (Deligne et al.): what may be heard in a new word, and what to believe."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, takewhile
from typing import Any

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.lexicon.phones import PhoneSet, Position

_SAMPLED_WORDS = 30_000
_SMOOTHING = 8.0  # counts, drawn from the next shorter history
_PAUSE_COST, _ANOTHER_WORD_COST = 1.0, 3.0
_BEFORE, _BETWEEN, _AFTER_PAUSE, _FIRST_INSIDE = range(4)


class Phonotactics:
    """How the phones of the model's dictionary follow each other.

    An allophone is a phone between two neighbours. So the next one is decided by one more
    phone, and a bigram of allophones is that phone's chance after the last two.
    """

    def __init__(self, model: Model) -> None:
        phones = model.hmms.phones
        self._names = phones.spoken
        numbers = {name: number for number, name in enumerate(self._names)}
        words = [
            word
            for fields in model.dictionary.sample(_SAMPLED_WORDS)
            if (word := [numbers[field] for field in fields if field in numbers])
        ]
        spoken = [phones.numbers[name] for name in self._names]
        if not words or (model.hmms.table[:, spoken] < 0).any():
            raise InputError("learning a word needs a model of phones with a dictionary; use en-us")

        edge = len(numbers)  # stands for the beginning and the end of a word
        text = np.array([edge, edge, *(phone for word in words for phone in (*word, edge, edge))])
        counts = np.zeros((edge + 1,) * 3)
        np.add.at(counts, (text[:-2], text[1:-1], text[2:]), 1)
        counts[:edge, edge] = 0
        chances = np.full(edge + 1, 1 / (edge + 1))
        for seen in (counts.sum(axis=(0, 1)), counts.sum(axis=0), counts):
            chances = (seen + _SMOOTHING * chances) / (
                seen.sum(axis=-1, keepdims=True) + _SMOOTHING
            )
        self._costs = -np.log(chances)

        self.vowels = _vowels(self._names, counts.sum(axis=0)[:edge, :edge])
        spelt = [[self._names[number] for number in word] for word in words]
        least = 1 + len(words) // 2000  # rarer runs are mostly in foreign names
        self._onsets, self._codas = (
            {
                run
                for run, count in Counter(self._run(w[::step]) for w in spelt).items()
                if count >= least
            }
            for step in (1, -1)
        )

    def machine(self, phones: PhoneSet, weight: float) -> FlatFst:
        """Reads the phones of one word or more, with pauses around them, and writes nothing."""
        size, costs = len(self._names), self._costs * weight
        label = np.array(
            [[phones.label(n, position) for n in self._names] for position in Position]
        )
        inside = _FIRST_INSIDE + np.arange((size + 1) * size).reshape(size + 1, size)  # by last two
        going_on, ending = costs[:, :size, :size], costs[:size, :size, size]
        first, alone = costs[size, size, :size], costs[size, :size, size]
        # A phone's label says whether it ends the word, so the cost of the end is paid with it.
        pieces: list[tuple[Any, ...]] = [
            (inside[..., None], label[Position.INTERNAL], going_on, inside[:size]),
            (inside[..., None], label[Position.END], going_on + ending, _BETWEEN),
        ]
        pauses = np.array([phones.label(name, Position.PAUSE) for name in phones.pauses])
        for source in (_BEFORE, _BETWEEN, _AFTER_PAUSE):
            extra = 0 if source == _BEFORE else _ANOTHER_WORD_COST * weight
            pieces += [
                (source, label[Position.BEGIN], first + extra, inside[size]),
                (source, label[Position.SINGLE], first + alone + extra, _BETWEEN),
                (source, pauses, _PAUSE_COST, _AFTER_PAUSE if source else _BEFORE),
            ]
        columns = zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
        sources, read, cost, target = (np.concatenate([a.ravel() for a in c]) for c in columns)
        finals = np.full(_FIRST_INSIDE + inside.size, np.inf)
        finals[[_BEFORE, _BETWEEN, _AFTER_PAUSE]] = 0
        return FlatFst.from_arrays(finals, sources, make_arcs(read, 0, cost, target))

    def filtered(self, heard: Sequence[str]) -> list[str]:
        """Returns the phones without what breath and clicks leave at the edges.

        Those are consonants that a pause cuts off, or that make a run with which no word begins or
        ends.
        """
        phones = list(heard)
        for allowed in (self._onsets, self._codas):
            pieces = [list(run) for _, run in groupby(phones, self._names.__contains__)]
            while pieces and self.vowels.isdisjoint(pieces[0]):
                del pieces[0]
            phones = [phone for piece in pieces for phone in piece]
            while (run := self._run(phones)) and run not in allowed:
                del phones[0]
            phones.reverse()
        return phones

    def _run(self, phones: Sequence[str]) -> tuple[str, ...]:
        return tuple(takewhile(lambda phone: phone not in self.vowels, phones))


def _vowels(names: Sequence[str], pairs: np.ndarray) -> set[str]:
    """ARPAbet's show in their names. Otherwise, by Sukhotin: vowels and consonants alternate."""
    if {"AA", "IY"} <= set(names):
        return {name for name in names if name[0] in "AEIOU"}
    neighbours = pairs + pairs.T
    np.fill_diagonal(neighbours, 0)
    excess, found = neighbours.sum(axis=1), []
    while excess.max() > 0:
        found.append(best := int(excess.argmax()))
        excess -= 2 * neighbours[best]
        excess[best] = -np.inf
    return {names[number] for number in found}
