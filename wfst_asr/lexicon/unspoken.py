"""Words of a grammar or a list that have no pronunciation, and what becomes of their sentences.

A sign is passed over: it stays in the result, but takes no time. In a list, so is a word of
another script, as long as something of its entry can be said. Any other such word takes its
entries or sentences with it.
"""

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import log
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.markers import UNKNOWN, Kind, marker
from wfst_asr.grammar.semantics import other_numerals
from wfst_asr.grammar.word_machine import MAIN, WordMachine

_PASSING_COST = 0.05  # of two entries that sound the same, the one that is all said wins


def _is_sign(word: str) -> bool:
    return not any(map(str.isalnum, word))


def _is_numeral(grammar: WordMachine, word: str) -> bool:
    return grammar.places.get(word) == other_numerals.PLACE


def _scripts_of(words: Iterable[str]) -> set[str]:
    letters = filter(str.isalpha, set("".join(words)))
    return {unicodedata.name(letter, "").partition(" ")[0] for letter in letters}


def _foreign(unsaid: Iterable[str], said: Iterable[str]) -> set[str]:
    """Those that share no script with the words that can be said."""
    known = _scripts_of(said) or {"LATIN"}
    return {word for word in unsaid if (own := _scripts_of([word])) and own.isdisjoint(known)}


def dispensable(grammar: WordMachine, strict: bool, unknown: list[str]) -> set[str]:
    """The unknown words that it can do without.

    For an n-gram model or a list, that is any; for a grammar, signs, other scripts, and the
    forms of numerals.
    """
    if UNKNOWN in grammar.lists:
        return set() if strict else set(unknown)
    if grammar.is_lazy:
        return set()
    signs = {word for word in unknown if _is_sign(word) or _is_numeral(grammar, word)}
    if strict or grammar.is_list:
        return signs if strict else set(unknown)
    strange, main = _foreign(unknown, grammar.word_labels.keys() - unknown), grammar.machines[MAIN]
    assert isinstance(main, FlatFst)
    rest = main.without_outputs([grammar.word_labels[word] for word in strange])
    return signs | strange if rest.to_fst().connect().num_states() else signs


class Unspoken:
    """Makes the machines of one grammar or list do without its `unsaid` words, and says so."""

    def __init__(self, written: WordMachine, unsaid: Collection[str]) -> None:
        labels, self._is_list = written.word_labels, written.is_list
        strange = _foreign(unsaid, labels.keys() - unsaid) if self._is_list else set()
        passed = [word for word in unsaid if _is_sign(word) or word in strange]
        self._passed = [labels[word] for word in passed]
        self._dead = [labels[word] for word in set(unsaid) - set(passed)]
        self._symbols = list(written.symbols)
        for word in passed:
            self._symbols[labels[word]] = marker(Kind.SIGN, word)
        self._machines: dict[str, FlatFst] = {}
        if lines := list(self._report(written, unsaid, strange)):
            log.warning("%s", "\n".join(lines))

    def view(self, written: WordMachine) -> WordMachine:
        """What is linked in place of the grammar or list."""
        return _Spoken(written, self._symbols, self)

    def machine(self, written: WordMachine, name: str) -> FlatFst:
        if name not in self._machines:
            flat = written.machines[name]
            assert isinstance(flat, FlatFst)
            flat = flat.without_outputs(self._dead)
            arcs, passing = flat.arcs.copy(), np.isin(flat.arcs["output"], self._passed)
            arcs["input"][passing] = 0
            arcs["weight"][passing] += _PASSING_COST
            flat = replace(flat, arcs=arcs)
            flat = FlatFst.from_fst(
                (_not_silent(flat) if self._is_list else flat).to_fst().connect()
            )
            self._machines[name] = flat.relabelled(flat.arcs["input"], flat.arcs["output"])
        return self._machines[name]

    def _report(
        self, written: WordMachine, unsaid: Collection[str], strange: Collection[str]
    ) -> Iterator[str]:
        if not self._is_list:
            if numerals := [word for word in unsaid if _is_numeral(written, word)]:
                yield (
                    f"{written.source}: {len(numerals):,} number words cannot be pronounced, and "
                    f"are left out: {' '.join(numerals[:10])}"
                )
            for word in (word for word in unsaid if not _is_numeral(written, word)):
                fate = "passed over" if _is_sign(word) else "left out, with its sentences"
                place = written.places.get(word, written.source)
                yield f"{place}: '{word}' cannot be pronounced, so it is {fate}"
            return
        unsaid, dead = set(unsaid), {written.symbols[label] for label in self._dead}
        for place, words in written.phrases:
            if unsaid.isdisjoint(words):
                continue
            entry = " ".join(words)
            if unsaid.issuperset(words):
                yield f"{place}: '{entry}' has nothing to pronounce, so it is left out"
            elif lost := [word for word in words if word in dead]:
                yield f"{place}: '{entry}' is left out, since '{lost[0]}' is not in the dictionary"
            elif lost := [word for word in words if word in strange]:
                yield f"{place}: '{entry}' is said without '{' '.join(lost)}'"


class _Spoken(WordMachine):
    def __init__(self, written: WordMachine, symbols: list[str], unspoken: Unspoken) -> None:
        super().__init__(written.name, written.source, symbols, written.machines, written.places)
        self._written, self._unspoken, self.entry_cost = written, unspoken, written.entry_cost

    def machine(self, name: str = MAIN) -> _core.Machine:
        return self._unspoken.machine(self._written, name).machine

    def entry(self, condition: str) -> str | None:
        name = self._written.entry(condition)
        is_empty = name is None or self._unspoken.machine(self._written, name).start < 0
        return None if is_empty else name


def _not_silent(flat: FlatFst) -> FlatFst:
    """The paths that read a word. A first copy of the states stands for "none yet"."""
    size, arcs = len(flat.finals), flat.arcs
    copies = [
        make_arcs(arcs["input"], arcs["output"], arcs["weight"], arcs["next"] + size * has_read)
        for has_read in (arcs["input"] > 0, True)
    ]
    finals = np.append(np.full(size, np.inf), flat.finals)
    both = FlatFst.from_arrays(
        finals, np.append(flat.sources, flat.sources + size), np.concatenate(copies)
    )
    return replace(both, start=flat.start)
