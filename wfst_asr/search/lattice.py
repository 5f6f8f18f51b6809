"""Word lattices: the sentences that nearly won, as an OpenFst acceptor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pynini

from wfst_asr import _core
from wfst_asr.corpus.error_rate import folded_words
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike, fold, read_bytes, write_atomically
from wfst_asr.fst.files import checked_flat, read_fst, stored_name
from wfst_asr.fst.flat import EPSILON, FlatFst, labelled, make_arcs, symbol_table
from wfst_asr.grammar.formats.load import GrammarSource, load_grammar
from wfst_asr.grammar.linker import Linked, link

FORMAT, VERSION = "wfst-asr-lattice", 1
_PRECISION = 1e-4
_MAX_STATES = 5_000_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """`fst` has one path for each sentence, at that sentence's whole cost.

    It has no states if the search found no complete sentence.
    """

    fst: pynini.Fst

    @classmethod
    def from_traceback(cls, steps: np.ndarray, words: Linked, beam: float) -> Lattice:
        """Each step is a state, with an arc from the step before and one from its rival."""
        labels, relabel = {EPSILON: 0}, np.zeros(len(words.symbols), np.int32)
        for label in np.unique(steps["output"]).tolist():
            if label and label not in words.markers:
                relabel[label] = labels.setdefault(words.symbols[label], len(labels))
        # Relative to the best way into each step, a rival costs its excess and the rest nothing.
        # Small weights keep determinisation precise; the best path's cost is added afterwards.
        joins = np.flatnonzero(steps["rival"] >= 0)
        spoken = relabel[steps["output"][1:]]
        arcs = [make_arcs(spoken, spoken, 0, np.arange(1, len(steps))),
                make_arcs(0, 0, steps["rival_excess"][joins], joins)]  # fmt: skip
        finals = np.where(np.arange(len(steps)) == len(steps) - 1, 0, np.inf)
        sources = np.append(steps["previous"][1:], steps["rival"][joins])
        fst = FlatFst.from_arrays(finals, sources, np.concatenate(arcs)).to_fst()
        if len(steps):
            fst = fst.prune(weight=beam).rmepsilon(weight=beam).project("input")
            fst = pynini.determinize(fst, _PRECISION, nstate=_MAX_STATES, weight=beam)
            fst.minimize(_PRECISION)
            for state in fst.states():
                fst.set_final(state, float(fst.final(state)) + steps["cost"][-1])
        table = symbol_table(labels, f"{FORMAT} {VERSION} words")
        return cls(labelled(fst, table, table))

    @classmethod
    def load(cls, path: PathLike) -> Lattice:
        fst = read_fst(read_bytes(path), str(path))
        table = fst.input_symbols()
        if table is None or stored_name(table.name(), FORMAT, VERSION, str(path)) is None:
            raise InputError(f"{path}: not a lattice; write lattices with decode --lattices")
        checked_flat(fst, str(path))
        if fst.properties(pynini.CYCLIC, True):
            raise InputError(f"{path}: damaged (it has a cycle); make it again")
        return cls(fst)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.fst.write_to_string())

    def nbest(self, count: int = 1) -> list[tuple[str, float]]:
        """The cheapest sentences and their costs."""
        return self._sentences(pynini.shortestpath(self.fst, nshortest=count))

    def oracle(self, reference: str | Sequence[str]) -> str:
        """The sentence with the fewest word errors against `reference`."""
        said, flat = folded_words(reference), FlatFst.from_fst(self.fst)
        edits = [(at, 0, 0, 1.0, at + 1) for at in range(len(said))]  # deletions
        for label, word in self._words().items():
            edits += [(at, label, label, 1.0, at) for at in range(len(said) + 1)]
            edits += [(at, label, label, fold(word) != w, at + 1) for at, w in enumerate(said)]
        distance = FlatFst.from_arcs(edits, {len(said): 0.0}).to_fst()
        free = pynini.arcmap(flat.to_fst(), map_type="rmweight")
        found = self._sentences(pynini.shortestpath(free @ distance))
        return found[0][0] if found else ""

    def rescore(self, old: GrammarSource, new: GrammarSource) -> Lattice:
        """Takes out the costs of the grammar that made this lattice, and puts in another's.

        Sentences that either does not accept are dropped.
        """
        without = pynini.arcmap(self._costs_under(old), map_type="invert")
        fst = FlatFst.from_fst(self.fst).to_fst() @ without @ self._costs_under(new)
        return Lattice(labelled(fst, self.fst.input_symbols(), self.fst.input_symbols()))

    def _costs_under(self, source: GrammarSource) -> pynini.Fst:
        """The lattice's sentences, each once, at the cost of its best path through a grammar."""
        grammar = load_grammar(source)
        linked, flat = link({grammar.name: grammar}, {}), FlatFst.from_fst(self.fst)
        words = self._words()
        pairs = [
            (0, label, theirs, 0.0, 0)
            for label, word in words.items()
            for theirs in grammar.folded_words.get(fold(word), ())
        ]
        free = FlatFst.from_fst(pynini.arcmap(flat.to_fst(), map_type="rmweight"))
        translated = _core.Composition(free.machine, FlatFst.from_arcs(pairs, {0: 0.0}).machine)
        paths = FlatFst.from_machine(_core.Composition(translated, linked.machine), _MAX_STATES)
        if paths is None:
            raise InputError("the lattice is too large to rescore; narrow the lattice beam")
        blocked = linked.blocked([(grammar.name, rule) for rule in grammar.off])
        fst = paths.without_outputs(blocked).to_fst().project("input").rmepsilon()
        return pynini.determinize(fst, _PRECISION).arcsort()

    def _words(self) -> dict[int, str]:
        return {label: word for label, word in self.fst.input_symbols() if label}

    def _sentences(self, fst: pynini.Fst) -> list[tuple[str, float]]:
        words, found, paths = self._words(), [], fst.paths()
        while not paths.done():
            text = " ".join(words[label] for label in paths.ilabels() if label)
            found.append((text, float(paths.weight())))
            paths.next()
        return sorted(found, key=lambda sentence: sentence[1])
