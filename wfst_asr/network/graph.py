"""What can be said: some grammars, lists and pronunciations, with the caches of their network."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.errors import InputError, Place, find_name
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.linker import Switch
from wfst_asr.grammar.markers import DICTATION, UNKNOWN, WILDCARD, check_word
from wfst_asr.grammar.surroundings import between_wildcards
from wfst_asr.grammar.word_machine import WordMachine
from wfst_asr.lexicon.phones import GARBAGE
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.network import Copies, Network
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.files import PathLike, fold
from wfst_asr.util.sharing import DropsCaches, Lock

if TYPE_CHECKING:
    from wfst_asr.grammar.boost import Term
    from wfst_asr.grammar.lists import Entries
    from wfst_asr.grammar.sentences import Matcher
    from wfst_asr.network.stages import Stages

_KEPT_TURNS, _KEPT_BOOSTS = 64, 4


class FreeSpeech:
    """The n-gram model for free speech inside a grammar. It is loaded when it is first needed."""

    def __init__(self, source: PathLike | Grammar = DEFAULT) -> None:
        self.source, self._lock = source, Lock()
        self.loaded: WordMachine | None = None

    def words(self) -> WordMachine:
        from wfst_asr.lm.dictation import as_dictation
        from wfst_asr.lm.language_model import load_language_model

        with self._lock:
            self.loaded = self.loaded or as_dictation(load_language_model(self.source))
            return self.loaded


class _Caches:
    """What is made from a graph and does not depend on its switches. A pickled copy is empty."""

    def __init__(self) -> None:
        self.lock, self.copies = Lock(), Copies()
        self.lexicons: dict[WordMachine, object] = {}
        self.tied_states: dict[str, np.ndarray] = {}
        self.turns: OrderedDict[Hashable, Graph] = OrderedDict()
        self.boost_list: WordMachine | None = None

    def __reduce__(self) -> tuple[type[_Caches], tuple[()]]:
        return _Caches, ()


@dataclass(frozen=True, eq=False)
class Graph(DropsCaches):
    """It never changes. Each change returns a new graph, which shares the unchanged parts.

    A switch does not touch the network: the search is told which labels are blocked. After any
    other change, the next utterances compose their states anew.

    Attributes:
        stages: the user's own machines, in place of some of the cascade's.
        added_words: those that n-gram models may produce, though they lack them.
        boosted: the terms that they should hear readily.
    """

    cascade: Cascade
    free_speech: FreeSpeech = field(default_factory=FreeSpeech)
    stages: Stages | None = None
    precompose: bool = False
    grammars: Mapping[str, Grammar] = field(default_factory=dict)
    lists: Mapping[str, WordMachine] = field(default_factory=dict)
    off: frozenset[Switch] = frozenset()
    added_words: tuple[str, ...] = ()
    boosted: tuple[Term, ...] = ()
    _caches: _Caches = field(default_factory=_Caches)

    # Changes

    def with_grammar(self, grammar: Grammar, name: str) -> Graph:
        """Returns a graph with this grammar switched on, in place of any of that name."""
        self._refuse_if_whole()
        self.cascade.pronouncer.check_language(grammar)
        if any(other is grammar and key != name for key, other in self.grammars.items()):
            raise InputError(f"the grammar {grammar.name} is loaded already; load its file again")
        off = {key for key in self.off if key[0] != name} | {(name, rule) for rule in grammar.off}
        return self._changed(grammars={**self.grammars, name: grammar}, off=frozenset(off))

    def free_name(self, grammar: Grammar) -> str:
        """Returns the grammar's own name, with a number if that is taken."""
        numbered = (f"{grammar.name}-{n}" for n in range(2, len(self.grammars) + 2))
        return next(name for name in (grammar.name, *numbered) if name not in self.grammars)

    def without_grammar(self, name: str) -> Graph:
        self._refuse_if_whole()
        name = self._name(name)
        grammars = {key: grammar for key, grammar in self.grammars.items() if key != name}
        return self._changed(grammars=grammars, off=frozenset(k for k in self.off if k[0] != name))

    def switched(self, name: str, rule: str | None, on: bool) -> Graph:
        self._refuse_if_whole()
        name = self._name(name)
        key = (name, None if rule is None else self.grammars[name].check_rule(rule))
        return replace(self, off=self.off - {key} if on else self.off | {key})

    def with_list(self, name: str, entries: Entries) -> Graph:
        from wfst_asr.grammar.lists import list_grammar

        self._refuse_if_whole()
        known = dict.fromkeys(used for grammar in self.grammars.values() for used in grammar.lists)
        name = find_name(name, known, "no grammar has a list (a rule defined as <VOID>) named")
        return self._changed(lists={**self.lists, name: list_grammar(name, entries)})

    def with_word(self, word: str, pronunciations: Sequence[str]) -> Graph:
        if self.stages and self.stages.has_words:
            raise InputError("your own machines say how words sound; add the word to them")
        if word.split() != [word]:
            raise InputError(
                f"{word!r} is not one word; add its words one by one, or join them with _"
            )
        check_word(word, Place("add_word"))
        cascade = self.cascade.with_word(word, pronunciations) if pronunciations else self.cascade
        if not pronunciations:
            cascade.pronouncer.pronounce_all([word], {}, "add_word")
        return self._changed(
            cascade=cascade, added_words=tuple(dict.fromkeys([*self.added_words, word]))
        )

    def only(self, grammar: Grammar | str) -> Graph:
        """Returns the graph for one turn: a loaded grammar, by its name, or any other.

        It has this graph's lists and pronunciations. Recent turns keep their composed states.
        """
        name = next((key for key, own in self.grammars.items() if grammar in (key, own)), None)
        if name is not None:
            others = {(key, None) for key in self.grammars if key != name}
            off = (self.off - {(name, None)}) | others
            return self if off == self.off else replace(self, off=off)
        assert isinstance(grammar, Grammar)
        self._refuse_if_whole()
        off = frozenset((grammar.name, rule) for rule in grammar.off)
        return self._kept(grammar, lambda: self._changed(grammars={grammar.name: grammar}, off=off))

    def boosting(self, terms: tuple[Term, ...]) -> Graph:
        """Returns a graph that also boosts these terms. Recent ones keep their composed states."""
        if not terms:
            return self
        self._refuse_if_whole()
        kept = self._kept(terms, lambda: self._changed(boosted=self.boosted + terms))
        return kept if kept.off == self.off else replace(kept, off=self.off)

    def _kept(self, key: Hashable, make: Callable[[], Graph]) -> Graph:
        """Those that boost are large, as their n-gram's states are, so only a few are kept."""
        with self._caches.lock:
            if key not in (turns := self._caches.turns):
                turns[key] = make()
                boosting = [other for other in turns if isinstance(other, tuple)]
                if len(boosting) > _KEPT_BOOSTS or len(turns) > _KEPT_TURNS:
                    del turns[boosting[0] if len(boosting) > _KEPT_BOOSTS else next(iter(turns))]
            turns.move_to_end(key)
            return turns[key]

    def for_task(self, grammar: Grammar) -> Graph:
        """Returns a graph of this grammar alone, on the default stages, that is not kept."""
        return Graph(self.cascade, self.free_speech).with_grammar(grammar, grammar.name)

    def _changed(self, **changes: Any) -> Graph:
        """Makes each L now, so that a change which cannot be made fails here."""
        new = replace(self, _caches=_Caches(), **changes)
        if (words := new._unlisted_words()) != self._unlisted_words():
            from wfst_asr.grammar.lists import list_grammar

            new = replace(new, lists={**new.lists, UNKNOWN: list_grammar(UNKNOWN, words)})
        if new.boosted is self.boosted and new.lists.get(UNKNOWN) is self.lists.get(UNKNOWN):
            new._caches.boost_list = self._caches.boost_list
        # The user's model may be unusable, and so is loaded now. Ours is only large.
        new._lists(self.free_speech.source != DEFAULT or self.free_speech.loaded is not None)
        return new

    def _unlisted_words(self) -> list[str]:
        models = [grammar for grammar in self.grammars.values() if UNKNOWN in grammar.lists]
        return [w for w in self.added_words if not any(fold(w) in m.folded_words for m in models)]

    def _name(self, name: str) -> str:
        return find_name(name, self.grammars, "there is no grammar named")

    def _refuse_if_whole(self) -> None:
        if self.stages and self.stages.whole:
            raise InputError(
                f"{self.stages.whole.source} has its grammar built in; to add or change grammars, "
                "give only L or C as machines"
            )

    # Searching

    def active(self) -> list[str]:
        """Returns the names of the grammars that are on. There must be one."""
        names = [name for name in self.grammars if (name, None) not in self.off]
        if not names:
            raise InputError("no grammar is on; add one, or enable one")
        return names

    @cached_property
    def matcher(self) -> Matcher | None:
        """What matches typed sentences. An n-gram model would give them no meaning."""
        from wfst_asr.grammar.sentences import Matcher

        closed = {name: g for name, g in self.grammars.items() if UNKNOWN not in g.lists}
        return Matcher(closed, self.lists, self.off) if closed else None

    def has_keypad_grammar(self) -> bool:
        return any(
            grammar.is_for_keys and (name, None) not in self.off
            for name, grammar in self.grammars.items()
        )

    def among_speech(self) -> Graph | None:
        """Returns a graph whose sentences may have any speech before and after, if it can."""
        grammars = self.grammars.values()
        if self.stages or any(g.stays_lazy or UNKNOWN in g.lists for g in grammars):
            return None

        def make() -> Graph:
            wrapped = {name: between_wildcards(g) for name, g in self.grammars.items()}
            return self._changed(grammars=wrapped)

        return replace(self._kept(WILDCARD, make), off=self.off)

    def tied_states(self) -> np.ndarray:
        """Returns the tied states that the grammars which are on can use, in rising order."""
        used, known = np.zeros(self.cascade.hmms.tied.max() + 1, bool), self._caches.tied_states
        with self._caches.lock:
            for name in self.active():
                if name not in known:
                    known[name] = self._survey(name)
                used[known[name]] = True
        return np.flatnonzero(used)

    def network(self, megabytes: float = np.inf) -> Network:
        """Returns a network to search. Other searches share it, while its cache is this small."""

        def make() -> Network:
            network = self.new_network(self.grammars)
            return network.precomposed() if self.precompose else network

        return self._caches.copies.take(make, megabytes)

    def new_network(self, grammars: Mapping[str, Grammar]) -> Network:
        """Returns a network of some of its grammars, with no state composed yet."""
        lists = self._lists(any(grammar.has_dictation for grammar in grammars.values()))
        if self.stages:
            return self.stages.network(self.cascade, grammars, lists)
        return self.cascade.network(grammars, lists)

    def _lists(self, with_free_speech: bool) -> Mapping[str, WordMachine]:
        """Returns the lists, and keeps the L of each, and of each grammar, with this graph."""
        lists = dict(self.lists)
        if self.boosted:
            from wfst_asr.grammar.boost import boost_list

            added = self.lists[UNKNOWN].phrases if UNKNOWN in self.lists else ()
            self._caches.boost_list = self._caches.boost_list or boost_list(self.boosted, added)
            lists[UNKNOWN] = self._caches.boost_list
        if with_free_speech and any(grammar.has_dictation for grammar in self.grammars.values()):
            lists[DICTATION] = self.free_speech.words()
        maker = self.stages if self.stages and self.stages.has_words else self.cascade
        for part in (*self.grammars.values(), *lists.values()):
            self._caches.lexicons[part] = maker.lexicon(part)
        return lists

    def _survey(self, name: str) -> np.ndarray:
        grammar = self.grammars[name]
        # A survey would expand the states of a machine that is meant to stay lazy.
        is_lazy = grammar.stays_lazy or bool(self.stages and self.stages.is_lazy)
        states = self.new_network({name: grammar}).tied_states(survey=not is_lazy)
        parts = [grammar, *self._lists(grammar.has_dictation).values()]
        if any(part.has_wildcard for part in parts):
            return states
        return states[states != self.cascade.hmms.plain_states([GARBAGE])[0]]
