"""The decoding network, C o L o G, composed while it is searched."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.cache import cached_fst
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.linker import Linked, link
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.lexicon.transducer import LexiconCosts, lexicon_fst
from wfst_asr.lexicon.unspoken import Unspoken
from wfst_asr.network.context import Context, Part, context_of
from wfst_asr.sharing import DropsCaches

# A network with more states than this uses most tied states, so listing them would not pay.
_MAX_SURVEYED_STATES = 20_000
_MAX_PRECOMPOSED_STATES = 10_000_000
_CACHED_FROM_WORDS = 10_000


@dataclass(frozen=True, eq=False)
class Network:
    """A machine from units to the output labels of `words`. It serves one search at a time."""

    machine: _core.Machine
    words: Linked
    context: Context
    hmms: Hmms

    def tied_states(self) -> np.ndarray:
        """The tied states that a path can use or, for a large network, nearly all."""
        is_large = len(self.words.symbols) > _MAX_SURVEYED_STATES
        flat = None if is_large else FlatFst.from_machine(self.machine, _MAX_SURVEYED_STATES)
        if flat is None:
            return self.hmms.tied_states_of(self.context.hmm)
        units = np.flatnonzero(np.bincount(flat.arcs["input"])[1:])
        return self.hmms.tied_states_of(self.context.hmm[units])

    def can_go_on(self, state: int) -> bool:
        """Whether another word can follow this state. Rules that are off are not considered."""
        seen, pending = {state}, [state]
        while pending:
            for unit, output, _, target in self.machine.arcs(pending.pop()):
                if unit and self.context.part[unit - 1] != Part.PAUSE:
                    return True
                if target not in seen and output not in self.words.closed:
                    seen.add(target)
                    pending.append(target)
        return False

    def precomposed(self) -> Network:
        """With all states made, and those that lead nowhere removed."""
        flat = FlatFst.from_machine(self.machine, _MAX_PRECOMPOSED_STATES)
        if flat is None:
            raise InputError("this network is too large to precompose; decode it lazily")
        return replace(self, machine=FlatFst.from_fst(flat.to_fst().connect()).machine)


class Cascade(DropsCaches):
    """Makes networks for one model.

    Each grammar and list has an L of its own, and C lies over all of them. So changing one
    compiles nothing else, and triphones still cross from one into the next.
    """

    def __init__(self, hmms: Hmms, pronouncer: Pronouncer, costs: LexiconCosts) -> None:
        self.hmms, self.pronouncer, self.costs = hmms, pronouncer, costs
        self.context = context_of(hmms)

    @cached_property
    def _lexicons(self) -> WeakKeyDictionary[WordMachine, _core.Forest]:
        return WeakKeyDictionary()

    @cached_property
    def _unspoken(self) -> WeakKeyDictionary[WordMachine, Unspoken]:
        return WeakKeyDictionary()

    def prepare(self, grammar: WordMachine, again: bool = False) -> _core.Forest:
        """Pronounces the grammar's words and makes its L, unless that has been done."""
        if again or grammar not in self._lexicons:
            lexicon, unsaid = self._lexicon(grammar)
            self._unspoken.pop(grammar, None)
            if unsaid:
                self._unspoken[grammar] = Unspoken(grammar, unsaid)
            self._lexicons[grammar] = _core.Forest(lexicon.machine)
        return self._lexicons[grammar]

    def network(
        self, grammars: Mapping[str, WordMachine], lists: Mapping[str, WordMachine] | None = None
    ) -> Network:
        written = {
            self._spoken(part): part for part in (*grammars.values(), *(lists or {}).values())
        }
        spoken = {part: view for view, part in written.items()}

        def lift(part: WordMachine, rule: str) -> _core.Machine:
            begins_utterance = rule == MAIN and written[part] in grammars.values()
            forest = self.prepare(written[part])
            return _core.LookAheadComposition(forest, part.machine(rule), begins_utterance)

        words = link(
            {name: spoken[part] for name, part in grammars.items()},
            {name: spoken[part] for name, part in (lists or {}).items()},
            lift,
        )
        machine = _core.Composition(self.context.fst.machine, words.machine)
        return Network(machine, words, self.context, self.hmms)

    def _spoken(self, part: WordMachine) -> WordMachine:
        self.prepare(part)
        return self._unspoken[part].view(part) if part in self._unspoken else part

    def _lexicon(self, grammar: WordMachine) -> tuple[FlatFst, list[str]]:
        """With the words that the grammar must do without."""
        pronouncer = self.pronouncer

        def make() -> tuple[FlatFst, tuple[dict[str, list[str]], list[str]]]:
            found = pronouncer.pronounce_grammar(grammar)
            words = {grammar.word_labels[word]: ways for word, ways in found.items()}
            guessed = {word: pronouncer.guessed[word] for word in found.keys() & pronouncer.guessed}
            unsaid = [word for word, ways in found.items() if not ways]
            return lexicon_fst(words, self.hmms.phones, self.costs), (guessed, unsaid)

        if len(grammar.symbols) < _CACHED_FROM_WORDS:
            fst, (_, unsaid) = make()
        else:
            inputs = ["\n".join(grammar.symbols), repr((self.costs, grammar.is_list))]
            fst, (guessed, unsaid) = cached_fst("L", [*inputs, *pronouncer.fingerprint()], make)
            pronouncer.note_guesses(guessed, grammar.places, grammar.source)
        return fst, unsaid
