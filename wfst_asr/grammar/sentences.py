"""Matching typed sentences against G."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.fst.shortest import cheapest_paths
from wfst_asr.grammar.fillers import Filler, filler_of
from wfst_asr.grammar.linker import Switch, link
from wfst_asr.grammar.markers import DICTATION, ONE_WORD, WILDCARD, Kind, is_reserved, read_list
from wfst_asr.grammar.punctuation import bare
from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.semantics.meaning import Parse, Reading
from wfst_asr.grammar.typed import is_unspaced, joined_words, spoken_forms
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.languages.codes import language_of
from wfst_asr.util.files import blank_separated, fold

FREE = "any word"  # stands for the n-gram model's words; no word has a space
_FREE_COST = 20.0  # for each such word and each word of a wildcard, so that fixed ones come first
_FORM_COST = 0.5  # for each less likely way to read a token
_LETTER_COST, _MOST_FREE_LETTERS = 1.0, 60  # of free speech in a script without spaces
_MAX_STATES = 2_000_000
_MAX_SHOWN, _MOST_READINGS = 20, 16

_ANY_WORDS = WordMachine(
    DICTATION,
    DICTATION,
    [EPSILON, FREE],
    {
        MAIN: FlatFst.from_arcs([(0, 1, 1, 0.0, 1), (1, 1, 1, 0.0, 1)], {1: 0.0}),
        ONE_WORD: FlatFst.from_arcs([(0, 1, 1, 0.0, 1)], {1: 0.0}),
    },
)


class Link(NamedTuple):
    """An arc of a lattice of words. `written` replaces the grammar's word in the result."""

    start: int
    end: int
    word: str
    cost: float = 0.0
    written: str | None = None


@dataclass(frozen=True)
class Departure:
    """Where a sentence leaves a grammar.

    Attributes:
        accepted: its longest beginning that a sentence of the grammar has too.
        word: the word after that, or None if it ends too early.
        expected: the words that could follow; `...` is any speech, and `<name>` an empty list.
        may_end: whether it could have ended there.
    """

    accepted: str
    word: str | None
    expected: list[str]
    may_end: bool

    def __str__(self) -> str:
        shown = self.expected[:_MAX_SHOWN]
        shown += [f"and {len(self.expected) - _MAX_SHOWN} more"] * (len(self.expected) > _MAX_SHOWN)
        options = ", ".join(["the end"] * self.may_end + shown) or "nothing"
        if not self.accepted:
            problem = "it is empty" if self.word is None else f'it cannot begin with "{self.word}"'
            return f"{problem}. It could begin with: {options}"
        problem = "it cannot end after" if self.word is None else f'"{self.word}" cannot follow'
        return f'{problem} "{self.accepted}". What could follow: {options}'


class Matcher:
    """Composes G's output with a lattice of words that lets markers pass."""

    def __init__(
        self,
        grammars: Mapping[str, WordMachine],
        lists: Mapping[str, WordMachine],
        off: Collection[Switch],
    ) -> None:
        self.lists = lists
        codes = (grammar.language for grammar in grammars.values())
        self._language = language_of(next(filter(None, codes), "en"))
        self.linked = linked = link(grammars, {**lists, DICTATION: _ANY_WORDS})
        self.blocked = set(linked.blocked(off))
        passing = linked.markers.keys() - self.blocked
        self._labels: dict[str, list[int]] = {}
        for label, symbol in enumerate(linked.symbols):
            if label and label not in linked.markers:
                self._labels.setdefault(fold(symbol), []).append(label)
                if (filler := filler_of(symbol)) is Filler.ANY and symbol != WILDCARD:
                    self._labels.setdefault(WILDCARD, []).append(label)
                elif filler and filler is not Filler.ANY:  # nobody types a noise
                    passing.add(label)
        self._passing = np.array(sorted(passing), np.int32)

    def parse(self, sentence: str, context: Context | None = None) -> Parse | None:
        """Returns the likeliest reading for which the grammar's context, or this one, suffices."""
        for count in (1, _MOST_READINGS):
            found = [reading.within(context) for reading, _ in self.readings(sentence, count)]
            if not found or (whole := [reading for reading in found if not reading.lacking]):
                return whole[0].parse if found else None
        return None

    def has_word(self, token: str) -> bool:
        """Returns whether the grammars have the words of a typed token."""
        return any(way and self._labels.keys() >= set(way) for way in spoken_forms(token))

    def readings(self, sentence: str, count: int = 1) -> list[tuple[Reading, float]]:
        """The cheapest paths, with their costs."""
        tokens = self._tokens(sentence)
        return self.paths(self._lattice(tokens), [len(tokens)], count)

    def again(self, heard: Reading) -> Reading:
        """The same words, with as few of them as possible taken for free speech."""
        lattice = []
        for at, word in enumerate(heard.spoken):
            lattice += [Link(at, at + 1, fold(word)), Link(at, at + 1, FREE, _FREE_COST, word)]
        found = self.paths(lattice, [len(heard.spoken)], 1)
        return found[0][0] if found and len(found[0][0].spoken) == len(heard.spoken) else heard

    def paths(
        self, lattice: Sequence[Link], finals: Iterable[int], count: int
    ) -> list[tuple[Reading, float]]:
        """Returns what `readings` does, for the paths of a lattice that starts in state 0."""
        composed, symbols = self._composed(lattice, finals)
        return [
            (Reading((symbols[label] for label in labels), self.linked.only), cost)
            for labels, cost in cheapest_paths(composed, count)
        ]

    def refusal(self, sentence: str) -> Departure:
        """Free speech at the start would take any words, so it is the last resort."""
        tokens = self._tokens(sentence)
        for opening in (False, True):
            for count in range(len(tokens), -opening, -1):
                lattice = [
                    arc
                    for arc in self._lattice(tokens[:count])
                    if opening or arc.start or arc.word not in (FREE, WILDCARD)
                ]
                expected, may_end = self._after(lattice, count)
                if expected or may_end:
                    word = tokens[count] if count < len(tokens) else None
                    return Departure(" ".join(tokens[:count]), word, expected, may_end)
        return Departure("", tokens[0] if tokens else None, [], False)

    def why_not(self, sentence: str) -> str:
        """Returns why `parse` refuses a sentence, in words."""
        if found := self.readings(sentence):
            key = found[0][0].lacking[0]
            return f"it needs the speaker's {key}; give --context {key}=NAME"
        return str(self.refusal(sentence))

    def _after(self, lattice: Sequence[Link], state: int) -> tuple[list[str], bool]:
        """The words that can follow a state of the lattice, and whether the end can."""
        linked = self.linked
        names = {label: linked.symbols[label] for own in self._labels.values() for label in own}
        names |= dict.fromkeys(self._labels.get(FREE, []), WILDCARD)
        for label in linked.closed:
            kind, text = linked.markers[label]
            name = read_list(text)[0]
            if kind is Kind.LIST and (Kind.DEFAULT, name) not in linked.markers.values():
                names[label] = f"<{name}>"
        composed, symbols = self._composed(lattice, [state], (state, list(names)))
        probed = np.unique(composed.arcs["output"][composed.arcs["output"] >= len(symbols)])
        expected = {names[label] for label in (probed - len(symbols)).tolist()}
        return sorted(expected, key=fold), bool(np.isfinite(composed.finals).any())

    def _tokens(self, sentence: str) -> list[str]:
        """A no-break space separates words, unless it is within one of the grammar's."""
        fields = blank_separated(sentence)
        tokens = [t for f in fields for t in ([f] if fold(f) in self._labels else f.split())]
        return [token for token in tokens if bare(token) or fold(token) in self._labels]

    def _lattice(self, tokens: Sequence[str]) -> list[Link]:
        """State n lies before token n."""
        lattice, spare = [], itertools.count(len(tokens) + 1)
        for at, token in enumerate(tokens):
            known = [way for way in spoken_forms(token) if way and self._labels.keys() >= set(way)]
            for rank, words in enumerate(known):
                lattice += _chain(at, at + 1, words, _FORM_COST * rank, spare)
            if not self._language.is_english:
                lattice += self._inside(token, at, spare)
            written = bare(token) or token
            written = written.strip("{<>}") if is_reserved(written) else written
            lattice.append(Link(at, at + 1, FREE, _free_cost(written), written))
            if WILDCARD in self._labels:
                ends = range(at + 1, len(tokens) + 1)
                lattice += [Link(at, end, WILDCARD, _FREE_COST * (end - at)) for end in ends]
        return lattice

    def _inside(self, token: str, at: int, spare: Iterator[int]) -> Iterator[Link]:
        """Yields the ways to read a token as several words. `spare` gives unused states."""
        text, stretches = joined_words(token, self._labels, self._language)
        states = [at, *itertools.islice(spare, max(len(text) - 1, 0)), at + 1]
        for start, end, words in stretches:
            yield from _chain(states[start], states[end], words, _FORM_COST, spare)
        if FREE in self._labels and len(text) <= _MOST_FREE_LETTERS:
            cuts = [n for n in range(1, len(text)) if text[n - 1] == "'" or is_unspaced(text)]
            for start, end in itertools.combinations([0, *cuts, len(text)], 2):
                part = text[start:end].strip(" {<>}")
                if part and end - start < len(text):
                    yield Link(states[start], states[end], FREE, _free_cost(part), part)

    def _composed(
        self,
        lattice: Sequence[Link],
        finals: Iterable[int],
        probe: tuple[int, list[int]] = (0, []),
    ) -> tuple[FlatFst, list[str]]:
        """All that can be reached, and the symbols that it writes.

        The labels of the `probe` lead from its state to a dead end, and are written shifted past
        those symbols.
        """
        symbols, rows = list(self.linked.symbols), []
        for start, end, word, cost, written in lattice:
            output = len(symbols) if written else 0
            symbols += [written] if written else []
            rows += [] if word else [(start, 0, 0, cost, end)]
            rows += [(start, n, output or n, cost, end) for n in self._labels.get(word, ())]
        ends = dict.fromkeys(finals, 0.0)
        dead = 1 + max([0, *ends, *(max(arc[:2]) for arc in lattice)])
        rows += [(probe[0], label, len(symbols) + label, 0.0, dead) for label in probe[1]]
        words = FlatFst.from_arcs(rows, ends | {dead: np.inf})
        states = np.arange(dead)[:, None]
        loops = make_arcs(self._passing, self._passing, 0, states)
        acceptor = FlatFst.from_arrays(
            words.finals, np.append(words.sources, loops["next"]), np.append(words.arcs, loops)
        )
        machine = _core.Composition(self.linked.machine, acceptor.machine)
        if (composed := FlatFst.from_machine(machine, _MAX_STATES)) is None:
            raise InputError("the sentence has too many readings; make the grammar less ambiguous")
        return composed, symbols


def _free_cost(text: str) -> float:
    return _FREE_COST + (_LETTER_COST * len(text) if is_unspaced(text) else 0)


def _chain(start: int, end: int, words: list[str], cost: float, spare: Iterator[int]) -> list[Link]:
    """Returns links that read these words one after another, or one link that reads none."""
    words = words or [""]
    states = [start, *itertools.islice(spare, len(words) - 1), end]
    share = cost / len(words)
    return [Link(states[n], states[n + 1], word, share) for n, word in enumerate(words)]
