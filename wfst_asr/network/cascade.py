"""The decoding network, C o L o G, composed while it is searched."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.linker import Linked, link
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.lexicon.transducer import LexiconCosts, lexicon_fst
from wfst_asr.network.context import Context, build_context

# A network with more states than this uses most tied states, so listing them would not pay.
_MAX_SURVEYED_STATES = 20_000
_MAX_PRECOMPOSED_STATES = 20_000_000


@dataclass(frozen=True, eq=False)
class Network:
    """A machine from units to the output labels of `words`."""

    machine: _core.Machine
    words: Linked
    context: Context
    hmms: Hmms

    @cached_property
    def tied_states(self) -> np.ndarray:
        """The tied states that a path can use, or all of them for a large network."""
        flat = FlatFst.from_machine(self.machine, _MAX_SURVEYED_STATES)
        if flat is None:
            return np.flatnonzero(np.bincount(self.hmms.tied))
        units = np.flatnonzero(np.bincount(flat.arcs["input"])[1:])
        return np.unique(self.hmms.tied[self.hmms.rows_of(self.context.hmm[units])[0]])

    def written_out(self) -> FlatFst:
        """All of the network that leads to a final state."""
        flat = FlatFst.from_machine(self.machine, _MAX_PRECOMPOSED_STATES)
        if flat is None:
            raise InputError("this network is too large to precompose; decode it lazily")
        return FlatFst.from_fst(flat.to_fst().connect())

    def precomposed(self) -> Network:
        return replace(self, machine=self.written_out().machine)


class Cascade:
    """Makes networks for one model. Each grammar has an L of its own."""

    def __init__(self, hmms: Hmms, pronouncer: Pronouncer, costs: LexiconCosts) -> None:
        self.hmms, self.pronouncer, self.costs = hmms, pronouncer, costs
        self.context = build_context(hmms)

    def lexicon(self, grammar: Grammar) -> FlatFst:
        found = self.pronouncer.pronounce_all(grammar.words, grammar.places, grammar.source)
        words = {grammar.word_labels[word]: ways for word, ways in found.items()}
        return lexicon_fst(words, self.hmms.phones, self.costs)

    def network(self, grammars: Mapping[str, Grammar]) -> Network:
        forests = {name: _core.Forest(self.lexicon(g).machine) for name, g in grammars.items()}

        def lift(name: str, grammar: Grammar, rule: str) -> _core.Machine:
            return _core.LookAheadComposition(forests[name], grammar.machine(rule), rule == MAIN)

        words = link(grammars, lift)
        machine = _core.Composition(self.context.fst.machine, words.machine)
        return Network(machine, words, self.context, self.hmms)
