"""Made-up grammars for a clip of speech, which have its sentence or narrowly miss it."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel, Levenshtein

from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import WILDCARD, Kind, marker
from wfst_asr.lexicon.pronouncer import Pronouncer

# What is wrong with a grammar, and how often. "harmless" changes a word such as "a" or "the",
# and "alike" has a value that sounds partly like the one that is said.
_FAULTS = {
    "": 0.5, "harmless": 0.04, "value": 0.12, "alike": 0.13, "extra": 0.12, "missing": 0.05,
    "other": 0.04,
}  # fmt: skip
_LOOP_SHARE, _WILDCARD_SHARE = 0.25, 0.15
_HARMLESS_PHONES = 2

Words = tuple[str, ...]


class NearMissTask(NamedTuple):
    """`slots` are those of the right result or, if the grammar has none, `text` is its words.

    Unless the sentence `is_inside` the grammar, no result is right, though some slots may be.
    With `lacks_first_word`, the grammar begins with a word that is not said.
    """

    grammar: Grammar
    slots: dict[str, str]
    text: str
    is_inside: bool
    lacks_first_word: bool = False


class TaskMaker:
    """Draws the wrong alternatives from these `words`."""

    def __init__(
        self, words: Sequence[str], pronouncer: Pronouncer, rng: np.random.Generator
    ) -> None:
        ways = {word: pronouncer.pronounce(word).ways for word in sorted(set(words))}
        self._sounds = {word: {way.phones for way in own} for word, own in ways.items() if own}
        self._phones = {word: ways[word][0].phones for word in self._sounds}
        self._words, self._rng = list(self._sounds), rng

    def task(self, said: Words) -> NearMissTask:
        fault = str(self._rng.choice(list(_FAULTS), p=list(_FAULTS.values())))
        if self._rng.random() < _LOOP_SHARE * (1 + (len(self._words) < 40)) and 2 < len(said) <= 12:
            return self._string(said, fault)
        if fault == "other" or not said:
            other = self._sentence(self._others(max(len(said), 1), said), "")
            return other._replace(slots=dict.fromkeys(other.slots, ""), is_inside=False)
        return self._sentence(said, fault)

    def _sentence(self, said: Words, fault: str) -> NearMissTask:
        """Some runs of its words are slots, with alternatives. One that is all a slot is a list."""
        rng = self._rng
        is_list = len(said) == 1 or (len(said) < 5 and rng.random() < 0.3)
        cuts = [n for n in range(1, len(said)) if not is_list and rng.random() < 0.65]
        runs = [said[start:end] for start, end in pairwise([0, *cuts, len(said)])]
        clear = [n for n, run in enumerate(runs) if self._length(run) > _HARMLESS_PHONES] or [0]
        chosen = rng.permutation(clear)[: rng.integers(1, 5)].tolist()
        parts = [[run, *self._alternatives(run, n in chosen)] for n, run in enumerate(runs)]
        slots = {f"s{n}": " ".join(runs[n]) for n in chosen}

        at, is_inside = chosen[0], not fault
        if fault == "value" or (fault == "missing" and len(runs[at]) == 1 and is_list):
            parts[at] = parts[at][1:]
        elif fault == "alike":
            place = self._clear_word(runs[at])
            parts[at][0] = (*runs[at][:place], self._alike(runs[at][place]), *runs[at][place + 1 :])
        elif fault == "extra":
            at = (0, 0, at, int(rng.integers(len(runs))))[rng.integers(4)]
            place, extra = int(rng.integers(len(runs[at]) + 1)) * bool(at), self._others(1, said)
            parts[at] = [(*way[:place], *extra, *way[place:]) for way in parts[at]]
            is_inside = at not in chosen and self._length(extra) <= _HARMLESS_PHONES
        elif fault == "missing":
            place = self._clear_word(runs[at])
            parts[at][0] = runs[at][:place] + runs[at][place + 1 :]
        elif fault == "harmless":
            small = [n for n, run in enumerate(runs) if n not in chosen and n not in clear]
            for n in small[:1]:
                near = [w for w in self._near(runs[n][0]) if self._length((w,)) <= _HARMLESS_PHONES]
                parts[n] = [tuple(near[:1]) + runs[n][1:]]
            is_inside = True
        if rng.random() < _WILDCARD_SHARE:  # for the first words and the last
            for n in {0, len(runs) - 1} - {*chosen, at}:
                parts[n] = [(WILDCARD,)]
        names = [f"s{n}" * (n in chosen and not is_list) for n in range(len(runs))]
        grammar = _grammar(list(zip(names, parts, strict=True)))
        return NearMissTask(
            grammar,
            {} if is_list else slots,
            " ".join(said),
            is_inside,
            fault == "extra" and not at,
        )

    def _string(self, said: Words, fault: str) -> NearMissTask:
        """Any row of some words, as digits are: of any length, of this length, or of another."""
        rng = self._rng
        words = [
            (word,)
            for word in dict.fromkeys([*said, *self._others(int(rng.integers(3, 25)), said)])
        ]
        length = len(said) + {"extra": 1, "missing": -1, "value": rng.choice([1, -1])}.get(fault, 0)
        repeats = length == len(said) and rng.random() < 0.5
        grammar = _grammar([("", words)] * (1 if repeats else length), repeats)
        return NearMissTask(grammar, {}, " ".join(said), length == len(said))

    def _alternatives(self, run: Words, is_slot: bool) -> list[Words]:
        """Some are other words altogether, and some differ in one word, which may sound alike."""
        rng, found = self._rng, []
        count = int(np.exp(rng.uniform(0.7, 4))) if is_slot else rng.choice([0, 0, 1, 4])
        alike = rng.choice([0, 0, 0.1, 0.3]) * is_slot
        for _ in range(count):
            at = self._clear_word(run)
            if (rng.random() < 0.5 and len(run) > 1) or rng.random() < alike:
                near = self._near(run[at]) if rng.random() < 2 * alike else []
                word = near[rng.integers(len(near))] if near else self._others(1, run)[0]
                found.append((*run[:at], word, *run[at + 1 :]))
            else:
                found.append(self._others(max(len(run) + rng.choice([-1, 0, 0, 0, 1]), 1), run))
        return [way for way in found if way != run]

    def _clear_word(self, run: Words) -> int:
        """Returns a random position. Values seldom differ in a word such as "of" alone."""
        chances = np.array([min(len(self._phones[word]), 4) ** 4 for word in run])
        return int(self._rng.choice(len(run), p=chances / chances.sum()))

    def _near(self, word: str) -> list[str]:
        close = process.extract(
            self._phones[word], self._phones, scorer=Levenshtein.distance, limit=12
        )
        return [
            other for _, _, other in close if self._sounds[word].isdisjoint(self._sounds[other])
        ]

    def _alike(self, word: str) -> str:
        """Returns one of the words that share most phones with it, but differ in at least two."""
        own = self._phones[word]
        close = process.extract(own, self._phones, scorer=Indel.normalized_similarity, limit=12)
        found = [other for _, _, other in close if self._distance(word, other) > 1][:2]
        return found[self._rng.integers(len(found))] if found else self._others(1, (word,))[0]

    def _distance(self, word: str, other: str) -> int:
        pairs = product(self._sounds[word], self._sounds[other])
        return min(Levenshtein.distance(*pair) for pair in pairs)

    def _others(self, count: int, avoided: Words) -> Words:
        """Returns random words that sound like none of those `avoided`, if there are any."""
        sounds = {sound for word in avoided for sound in self._sounds[word]}
        drawn = [self._words[n] for n in self._rng.integers(len(self._words), size=count + 20)]
        return tuple(
            sorted(drawn, key=lambda word: not sounds.isdisjoint(self._sounds[word]))[:count]
        )

    def _length(self, words: Words) -> int:
        return sum(len(self._phones[word]) for word in words)


def _grammar(parts: Sequence[tuple[str, Sequence[Words]]], repeats: bool = False) -> Grammar:
    """Returns a grammar with one alternative of each part, which fills any slot named."""
    labels, arcs, states, state = {EPSILON: 0}, [], 1, 0

    def add(source: int, symbol: str, is_spoken: bool, target: int | None = None) -> int:
        nonlocal states
        label, states = labels.setdefault(symbol, len(labels)), states + (target is None)
        arcs.append(
            (source, label * is_spoken, label, 0.0, states - 1 if target is None else target)
        )
        return arcs[-1][-1]

    for slot, ways in parts:
        state = add(state, marker(Kind.OPEN) if slot else EPSILON, False)
        end, states = states, states + 1
        for way in dict.fromkeys(ways):
            at = state
            for word in way[:-1]:
                at = add(at, word, True)
            add(at, way[-1] if way else EPSILON, True, end)
        state = add(end, marker(Kind.CLOSE, slot), False) if slot else end
    if repeats:
        add(state, EPSILON, False, 0)
    return Grammar("task", "task", list(labels), {MAIN: FlatFst.from_arcs(arcs, {state: 0.0})})
