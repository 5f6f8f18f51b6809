"""The default stages, C o L o G, which are composed while they are searched."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

from wfst_asr import _core
from wfst_asr.acoustic.hmms import CtcHmms, Hmms
from wfst_asr.errors import log
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.linker import Linked, link
from wfst_asr.grammar.markers import UNKNOWN, Kind
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.lexicon.open_vocabulary import Speller, placeholders, with_spelling_loop
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.lexicon.transducer import LexiconCosts, lexicon_fst
from wfst_asr.lexicon.unspoken import Unspoken
from wfst_asr.network.context import Context, context_of
from wfst_asr.network.ctc_topology import stored_context, token_units
from wfst_asr.network.network import Network
from wfst_asr.util.files import fold
from wfst_asr.util.sharing import DropsCaches, Lock

_CACHED_FROM_WORDS = 10_000
_SAMPLED_WORDS = 20


@dataclass(frozen=True, eq=False)
class Lexicon:
    """The L of one grammar or list.

    Attributes:
        tree: L itself, indexed for the composition that suits it.
        spoken: the grammar, less the words that cannot be pronounced.
        asked: the words besides its own that were looked up, such as "twenty" for "21".
        speller: reads the words that it spells out, if it does.
    """

    tree: _core.Forest | _core.UnigramTree
    spoken: WordMachine
    asked: frozenset[str]
    speller: Speller | None = None

    def onto(self, words: _core.Machine, leading_pauses: bool = True) -> _core.Machine:
        """Returns the lazy composition of L with a machine of its grammar."""
        if isinstance(self.tree, _core.UnigramTree):
            return _core.LateComposition(self.tree, words, leading_pauses)
        return _core.LookAheadComposition(self.tree, words, leading_pauses)


class Cascade(DropsCaches):
    """Makes networks for one model and one set of pronunciations. It never changes.

    Each grammar and list has an L of its own, and C lies over all of them. So changing one
    compiles nothing else, and triphones still cross from one into the next.
    """

    def __init__(self, hmms: Hmms, pronouncer: Pronouncer, costs: LexiconCosts) -> None:
        self.hmms, self.pronouncer, self.costs = hmms, pronouncer, costs
        self._lock = Lock()
        self._context = None if isinstance(hmms, CtcHmms) else context_of(hmms)
        self.units = token_units(hmms) if isinstance(hmms, CtcHmms) else self.context.units

    @property
    def context(self) -> Context:
        """C as a stored machine. A CTC model's own networks do without it."""
        if self._context is None:
            assert isinstance(self.hmms, CtcHmms)
            self._context = stored_context(self.hmms)
        return self._context

    @cached_property
    def _lexicons(self) -> WeakValueDictionary[WordMachine, Lexicon]:
        return WeakValueDictionary()

    def with_word(self, word: str, pronunciations: Sequence[str]) -> Cascade:
        """Returns a cascade that knows this word, and shares each L that does not depend on it."""
        other, folded = copy.copy(self), fold(word)
        other.pronouncer = self.pronouncer.with_words({word: pronunciations}, {})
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
        speller = self.speller([*grammars.values(), *(lists or {}).values()])
        return Network(self.in_context(words.machine), words, self.units, self.pronouncer, speller)

    def speller(self, parts: Sequence[WordMachine]) -> Speller | None:
        """Returns what reads the words that these grammars and lists spell out, if any does."""
        return next(filter(None, (self.lexicon(part).speller for part in parts)), None)

    def in_context(self, phones: _core.Machine) -> _core.Machine:
        """Returns a machine that reads `units`, from one that reads the labels of phones."""
        if isinstance(self.hmms, CtcHmms):
            return phones
        return _core.Composition(self.context.fst.machine, phones)

    def phones_to_words(
        self, grammars: Mapping[str, WordMachine], lists: Mapping[str, WordMachine]
    ) -> Linked:
        """Returns L o G for all the grammars together."""
        lexicons = {part: self.lexicon(part) for part in (*grammars.values(), *lists.values())}
        written = {lexicon.spoken: part for part, lexicon in lexicons.items()}

        def lift(part: WordMachine, rule: str) -> _core.Machine:
            begins_utterance = rule == MAIN and written[part] in grammars.values()
            return lexicons[written[part]].onto(part.machine(rule), begins_utterance)

        return link(
            {name: lexicons[part].spoken for name, part in grammars.items()},
            {name: lexicons[part].spoken for name, part in lists.items()},
            lift,
        )

    def _sayable(self, part: WordMachine) -> Mapping[str, Sequence[str]]:
        """Returns a part's own pronunciations. A CTC model spells a term that has one in phones."""
        if part.entry_cost is None or not isinstance(self.hmms, CtcHmms):
            return part.pronunciations
        tokens = self.hmms.phones.numbers.keys()
        own = {w: ways for w, ways in part.pronunciations.items()
               if tokens >= set(" ".join(ways).split())}  # fmt: skip
        if spelt := sorted(part.pronunciations.keys() - own.keys()):
            log.warning(
                "%s: the pronunciation of '%s' is not in the model's tokens, so it is spelt",
                part.source, spelt[0],
            )  # fmt: skip
        return own

    def _compile(self, part: WordMachine) -> Lexicon:
        asked: set[str] = set()
        pronouncer = self.pronouncer.recording(asked)
        if part.pronunciations:
            pronouncer = pronouncer.with_words(self._sayable(part), part.places)

        def make() -> tuple[FlatFst, tuple[dict[str, list[str]], list[str], list[str]]]:
            found = pronouncer.pronounce_grammar(part)
            if part.entry_cost is not None:  # people differ in how they say a boosted name
                found |= pronouncer.wider_guesses(found)
            words = {part.word_labels[word]: ways for word, ways in found.items()}
            guessed = {word: pronouncer.guessed[word] for word in found.keys() & pronouncer.guessed}
            unsaid = [word for word, ways in found.items() if not ways]
            others = sorted(asked.difference(part.folded_words))
            return lexicon_fst(words, self.hmms.phones, self.costs), (guessed, unsaid, others)

        if len(part.symbols) < _CACHED_FROM_WORDS:
            fst, (_, unsaid, others) = make()
        else:
            inputs = ["\n".join(part.symbols), repr((self.costs, part.is_list, part.language))]
            fst, (guessed, unsaid, others) = cached_fst(
                "L",
                [*inputs, *pronouncer.fingerprint()],
                make,
                ["grammar", "lexicon", "languages", "acoustic"],
            )
            pronouncer.note_guesses(guessed, part.places, part.source)
        if part.is_ngram and isinstance(self.hmms, CtcHmms) and not unsaid:
            return self._for_ctc_dictation(part, fst, frozenset(others))
        spoken = Unspoken(part, unsaid).view(part) if unsaid else part
        return Lexicon(_core.Forest(fst.machine), spoken, frozenset(others))

    def _for_ctc_dictation(
        self, model: WordMachine, fst: FlatFst, asked: frozenset[str]
    ) -> Lexicon:
        phones, first, speller = self.hmms.phones, len(model.symbols), self._speller(model)
        if speller:
            fst = with_spelling_loop(fst, speller.spellings, phones, self.costs, first)
            symbols = [*model.symbols, *placeholders(phones)]
            model = WordMachine(model.name, model.source, symbols, model.machines)
        unknown = next(n for n, its in model.markers.items() if its == (Kind.LIST, UNKNOWN))
        tree = _core.UnigramTree(fst.machine, model.machine(), unknown, first)
        return Lexicon(tree, model, asked, speller)

    def _speller(self, model: WordMachine) -> Speller | None:
        """Returns None if spelling is forbidden, or if the tokens are phones and not letters."""
        spellings, pronouncer = self.pronouncer.spellings, self.pronouncer.without_guesses()
        if spellings is None or self.pronouncer.strict or self.costs.spelling == math.inf:
            return None
        words = model.symbols[1 :: 1 + len(model.symbols) // _SAMPLED_WORDS]
        said = {word: ways[0] for word in words if (ways := pronouncer.pronounce(word).ways)}
        spelt = [word for word, way in said.items() if spellings.written(way.phones) == fold(word)]
        if 2 * len(spelt) <= len(said):
            return None
        return Speller(spellings, "".join(spelt).isupper())
