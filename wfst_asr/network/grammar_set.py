"""The grammars, lists and switches of a recognizer, which change between utterances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.default_data import DEFAULT
from wfst_asr.errors import InputError, Place, find_name
from wfst_asr.files import PathLike, fold
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.linker import Switch
from wfst_asr.grammar.markers import DICTATION, UNKNOWN, check_word
from wfst_asr.grammar.word_machine import WordMachine
from wfst_asr.lexicon.phones import GARBAGE
from wfst_asr.network.cascade import Cascade, Network
from wfst_asr.sharing import DropsCaches

if TYPE_CHECKING:
    from wfst_asr.grammar.lists import Entries


class GrammarSet(DropsCaches):
    """A change that fails leaves everything as it was.

    Switches do not touch the network: the search is told which labels are blocked. Other
    changes drop the composed states, which the next utterance makes again.
    """

    def __init__(
        self, cascade: Cascade, precompose: bool = False, dictation: PathLike | Grammar = DEFAULT
    ) -> None:
        """`dictation` is the n-gram model for free speech. It is loaded when it is first needed."""
        self.cascade, self._precompose, self._dictation = cascade, precompose, dictation
        self.grammars: dict[str, Grammar] = {}
        self.lists: dict[str, WordMachine] = {}
        self.off: set[Switch] = set()
        self._added_words: list[str] = []
        self._tied_states: dict[str, np.ndarray] = {}

    @cached_property
    def _idle(self) -> list[Network]:
        return []

    def add(self, grammar: Grammar, name: str | None = None) -> str:
        """Replaces the grammar of that name. With no name, its own is made unique."""
        self.cascade.prepare(grammar)
        if name is None:
            options = (
                grammar.name,
                *(f"{grammar.name}-{n}" for n in range(2, len(self.grammars) + 2)),
            )
            name = next(option for option in options if option not in self.grammars)
        if any(other is grammar and key != name for key, other in self.grammars.items()):
            raise InputError(f"the grammar {grammar.name} is loaded already; load its file again")
        if self._dictation != DEFAULT:  # it may be unusable; ours is only large
            self._load_dictation(grammar)
        self._forget(name)
        self.grammars[name] = grammar
        self.off |= {(name, rule) for rule in grammar.off}
        return name

    def remove(self, name: str) -> None:
        self._forget(name := self._name(name))
        del self.grammars[name]

    def switch(self, name: str, rule: str | None, on: bool) -> None:
        name = self._name(name)
        key = (name, None if rule is None else self.grammars[name].check_rule(rule))
        (self.off.discard if on else self.off.add)(key)

    def set_list(self, name: str, entries: Entries) -> None:
        known = dict.fromkeys(used for grammar in self.grammars.values() for used in grammar.lists)
        name = find_name(name, known, "no grammar has a list (a rule defined as <VOID>) named")
        self._fill(name, entries)

    def add_word(self, word: str, pronunciations: Sequence[str]) -> None:
        if word.split() != [word]:
            raise InputError(
                f"{word!r} is not one word; add its words one by one, or join them with _"
            )
        check_word(word, Place("add_word"))
        pronouncer = self.cascade.pronouncer
        if pronunciations:
            pronouncer.add(word, pronunciations)
        else:
            pronouncer.pronounce_all([word], {}, "add_word")
        parts = [*self.grammars.values(), *self.lists.values()]
        users = [part for part in parts if fold(word) in part.folded_words]
        for part in users if pronunciations else []:
            self.cascade.prepare(part, again=True)
            self._changed(self.grammars)
        if word not in self._added_words and not any(UNKNOWN in user.lists for user in users):
            self._added_words.append(word)
            self._fill(UNKNOWN, self._added_words)

    def active(self) -> list[str]:
        names = [name for name in self.grammars if (name, None) not in self.off]
        if not names:
            raise InputError("no grammar is on; add one, or enable one")
        return names

    def tied_states(self) -> np.ndarray:
        """Those that the grammars which are on can use."""
        used = np.zeros(self.cascade.hmms.tied.max() + 1, bool)
        for name in self.active():
            self._load_dictation(self.grammars[name])
            if name not in self._tied_states:
                self._tied_states[name] = self._survey(name)
            used[self._tied_states[name]] = True
        return np.flatnonzero(used)

    @contextmanager
    def network(self) -> Iterator[Network]:
        """Lends a network. Searches that overlap in time get one each."""
        idle = self._idle  # a change meanwhile replaces this list, and so retires the network
        try:
            network = idle.pop()
        except IndexError:
            network = self.cascade.network(dict(self.grammars), dict(self.lists))
            network = network.precomposed() if self._precompose else network
        try:
            yield network
        finally:
            idle.append(network)

    def _load_dictation(self, grammar: Grammar) -> None:
        if grammar.has_dictation and DICTATION not in self.lists:
            from wfst_asr.grammar.ngram.dictation import as_dictation
            from wfst_asr.grammar.ngram.language_model import load_language_model

            self.cascade.prepare(words := as_dictation(load_language_model(self._dictation)))
            self.lists[DICTATION] = words
            self._changed(self.grammars)

    def _survey(self, name: str) -> np.ndarray:
        grammar, hmms = self.grammars[name], self.cascade.hmms
        states = self.cascade.network({name: grammar}, self.lists).tied_states()
        if any(part.has_wildcard for part in (grammar, *self.lists.values())):
            return states
        return states[states != hmms.plain_states([GARBAGE])[0]]

    def _fill(self, name: str, entries: Entries) -> None:
        from wfst_asr.grammar.lists import list_grammar

        grammar = list_grammar(name, entries)
        self.cascade.prepare(grammar)
        self.lists[name] = grammar
        self._changed([key for key, user in self.grammars.items() if name in user.lists])

    def _name(self, name: str) -> str:
        return find_name(name, self.grammars, "there is no grammar named")

    def _forget(self, name: str) -> None:
        self.off = {key for key in self.off if key[0] != name}
        self._changed([name])

    def _changed(self, names: Iterable[str]) -> None:
        self._idle = []
        for name in names:
            self._tied_states.pop(name, None)
