"""The default stages, C o L o G, which are composed while they are searched."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.linker import Linked, link
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.lexicon.transducer import LexiconCosts, lexicon_fst
from wfst_asr.lexicon.unspoken import Unspoken
from wfst_asr.network.context import context_of
from wfst_asr.network.network import Network
from wfst_asr.util.files import fold
from wfst_asr.util.sharing import DropsCaches, Lock

_CACHED_FROM_WORDS = 10_000


@dataclass(frozen=True, eq=False)
class Lexicon:
    """The L of one grammar or list.

    Attributes:
        spoken: the grammar, less the words that cannot be pronounced.
        asked: the words besides its own that were looked up, such as "twenty" for "21".
    """

    forest: _core.Forest
    spoken: WordMachine
    asked: frozenset[str]


class Cascade(DropsCaches):
    """Makes networks for one model and one set of pronunciations. It never changes.

    Each grammar and list has an L of its own, and C lies over all of them. So changing one
    compiles nothing else, and triphones still cross from one into the next.
    """

    def __init__(self, hmms: Hmms, pronouncer: Pronouncer, costs: LexiconCosts) -> None:
        self.hmms, self.pronouncer, self.costs = hmms, pronouncer, costs
        self.context, self._lock = context_of(hmms), Lock()

    @cached_property
    def _lexicons(self) -> WeakValueDictionary[WordMachine, Lexicon]:
        return WeakValueDictionary()

    def with_word(self, word: str, pronunciations: Sequence[str]) -> Cascade:
        """Returns a cascade that knows this word, and shares each L that does not depend on it."""
        other, folded = copy.copy(self), fold(word)
        other.pronouncer = self.pronouncer.with_word(word, pronunciations)
        with self._lock:
            for part, lexicon in self._lexicons.items():
                if folded not in lexicon.asked and folded not in part.folded_words:
                    other._lexicons[part] = lexicon
        return other

    def lexicon(self, part: WordMachine) -> Lexicon:
        """Returns the L of a grammar or list. It is made once, for as long as anyone keeps it."""
        with self._lock:
            if (lexicon := self._lexicons.get(part)) is None:
                lexicon = self._lexicons[part] = self._compile(part)
            return lexicon

    def network(
        self, grammars: Mapping[str, WordMachine], lists: Mapping[str, WordMachine] | None = None
    ) -> Network:
        words = self.phones_to_words(grammars, lists or {})
        machine = _core.Composition(self.context.fst.machine, words.machine)
        return Network(machine, words, self.context.units, self.pronouncer)

    def phones_to_words(
        self, grammars: Mapping[str, WordMachine], lists: Mapping[str, WordMachine]
    ) -> Linked:
        """Returns L o G for all the grammars together."""
        lexicons = {part: self.lexicon(part) for part in (*grammars.values(), *lists.values())}
        written = {lexicon.spoken: part for part, lexicon in lexicons.items()}

        def lift(part: WordMachine, rule: str) -> _core.Machine:
            begins_utterance = rule == MAIN and written[part] in grammars.values()
            forest = lexicons[written[part]].forest
            return _core.LookAheadComposition(forest, part.machine(rule), begins_utterance)

        return link(
            {name: lexicons[part].spoken for name, part in grammars.items()},
            {name: lexicons[part].spoken for name, part in lists.items()},
            lift,
        )

    def _compile(self, part: WordMachine) -> Lexicon:
        asked: set[str] = set()
        pronouncer = self.pronouncer.recording(asked)

        def make() -> tuple[FlatFst, tuple[dict[str, list[str]], list[str], list[str]]]:
            found = pronouncer.pronounce_grammar(part)
            words = {part.word_labels[word]: ways for word, ways in found.items()}
            guessed = {word: pronouncer.guessed[word] for word in found.keys() & pronouncer.guessed}
            unsaid = [word for word, ways in found.items() if not ways]
            others = sorted(asked.difference(part.folded_words))
            return lexicon_fst(words, self.hmms.phones, self.costs), (guessed, unsaid, others)

        if len(part.symbols) < _CACHED_FROM_WORDS:
            fst, (_, unsaid, others) = make()
        else:
            inputs = ["\n".join(part.symbols), repr((self.costs, part.is_list))]
            fst, (guessed, unsaid, others) = cached_fst(
                "L", [*inputs, *pronouncer.fingerprint()], make, ["grammar", "lexicon", "acoustic"]
            )
            pronouncer.note_guesses(guessed, part.places, part.source)
        spoken = Unspoken(part, unsaid).view(part) if unsaid else part
        return Lexicon(_core.Forest(fst.machine), spoken, frozenset(others))
