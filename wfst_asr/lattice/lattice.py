"""Word lattices: the sentences that nearly won, with their words' frames and costs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.drawing import draw
from wfst_asr.fst.files import read_fst
from wfst_asr.fst.flat import EPSILON, labelled, symbol_table
from wfst_asr.grammar.formats.load import GrammarSource
from wfst_asr.grammar.linker import Linked
from wfst_asr.lattice import confusion
from wfst_asr.lattice import files as lattice_files
from wfst_asr.lattice.confusion import Choice
from wfst_asr.lattice.neural import Rescorer, SentenceScorer
from wfst_asr.lattice.rescoring import MAX_STATES, PRECISION, rescored
from wfst_asr.lattice.table import ArcTable, Timing
from wfst_asr.transcripts.error_rate import ErrorRate, Transcripts, error_rate, folded_words
from wfst_asr.util.extras import installed
from wfst_asr.util.files import PathLike, read_bytes, write_atomically
from wfst_asr.util.sharing import DropsCaches

with installed():
    import pynini

_MOST_DRAWN = 1000


class Arc(NamedTuple):
    """A word, or "" for a pause and for the way to the end.

    Attributes:
        source, target: states. Paths lead from state 0 to the highest.
        start, end: frames, of which the last is `end - 1`.
        acoustic: the negative log-likelihood of those frames, not scaled.
        graph: the costs of the grammar, the lexicon and the penalties. The search pays for a
            word ahead of time, so a part of them lies on the arc before.
        posterior: the probability of the sentences that have this arc.
    """

    source: int
    target: int
    word: str
    start: int
    end: int
    acoustic: float
    graph: float
    posterior: float


class Lattice(DropsCaches):
    """The sentences that nearly won, as a graph of words.

    Each has one path, which costs `graph + acoustic / language_weight`.

    It has no arcs if the search found no complete sentence. Methods return new lattices.
    """

    def __init__(self, fst: pynini.Fst | ArcTable) -> None:
        """From a machine such as `save` writes or `fst` is."""
        is_table = isinstance(fst, ArcTable)
        self._table: ArcTable = fst if is_table else lattice_files.from_stored(fst, "the machine")

    @classmethod
    def from_traceback(
        cls, steps: np.ndarray, words: Linked, beam: float, timing: Timing | None = None
    ) -> Lattice:
        """Returns the lattice of a search's steps. `recognize(lattice=True)` calls this."""
        return cls(ArcTable.from_traceback(steps, words, beam, timing))

    @classmethod
    def load(cls, path: PathLike) -> Lattice:
        """Returns the lattice in a file that `save` or `decode --lattices` wrote."""
        return cls(lattice_files.from_stored(read_fst(read_bytes(path), str(path)), str(path)))

    def save(self, path: PathLike) -> None:
        """Writes the lattice as an OpenFst transducer."""
        fst = lattice_files.to_stored(self._table) if self.frame_step else self.fst
        write_atomically(path, fst.write_to_string())

    @property
    def frame_step(self) -> float:
        """The seconds of a frame. It is 0 in a lattice of version 1, which has only whole costs."""
        return self._table.step

    @property
    def language_weight(self) -> float:
        """The inverse of the acoustic scale."""
        return 1 / self._table.acoustic_scale

    @cached_property
    def arcs(self) -> list[Arc]:
        """The arcs, each with its states, word, frames, costs and posterior."""
        table, words = self._table, ("", *self._table.words[1:])
        rows = zip(table.arcs.tolist(), table.posteriors().tolist(), strict=True)
        return [
            Arc(source, target, words[word], start, end, acoustic, graph, posterior)
            for (acoustic, graph, source, target, word, start, end), posterior in rows
        ]

    @cached_property
    def fst(self) -> pynini.Fst:
        """A deterministic acceptor of the sentences, at their whole costs."""
        flat = self._table.acceptor()
        fst = replace(flat, finals=np.where(flat.finals < np.inf, 0, flat.finals)).to_fst()
        if len(flat.arcs):
            fst = pynini.determinize(fst.rmepsilon(), PRECISION, nstate=MAX_STATES)
            fst.minimize(PRECISION)
            for state in fst.states():
                fst.set_final(state, float(fst.final(state)) + float(flat.finals[-1]))
        symbols = lattice_files.word_symbols(self._table)
        return labelled(fst, symbols, symbols)

    def nbest(
        self,
        count: int = 1,
        *,
        rescore: PathLike | SentenceScorer | None = None,
        rescore_weight: float | None = None,
    ) -> list[tuple[str, float]]:
        """Returns the cheapest sentences and their costs. `rescore` is as for `Recognizer`."""
        if rescore is not None:
            ranked = Rescorer.of(rescore, rescore_weight).ranked(self._table, count)
            return [(sentence.text, sentence.cost) for sentence in ranked[:count]]
        best = pynini.shortestpath(self._table.acceptor().to_fst(), nshortest=count)
        words, found, paths = self._table.words, [], best.paths()
        while not paths.done():
            text = " ".join(words[label] for label in paths.ilabels() if label)
            found.append((text, float(paths.weight())))
            paths.next()
        cheapest = dict(sorted(found, key=lambda sentence: -sentence[1]))  # spelt words can repeat
        return sorted(cheapest.items(), key=lambda sentence: sentence[1])

    def best(self, mbr: bool = False) -> list[Choice]:
        """Returns the words of the cheapest sentence, with their seconds and posteriors.

        With `mbr` it is the sentence with the fewest expected errors, which may be no path of the
        lattice.
        """
        return (confusion.least_risk if mbr else confusion.best_words)(self._table)

    def confusion_network(self) -> list[list[Choice]]:
        """Slots of rival words in the order of time, each with its likeliest first."""
        return confusion.confusion_network(self._table)

    def oracle(self, reference: str | Sequence[str]) -> str:
        """Returns the sentence with the fewest word errors against `reference`."""
        return " ".join(self._table.nearest(folded_words(reference)))

    def prune(self, beam: float) -> Lattice:
        """Keeps the arcs of the sentences that cost at most `beam` more than the best."""
        if not (isinstance(beam, Real) and beam >= 0):
            raise InputError(f"the beam must be a number from 0 up, not {beam!r}")
        return Lattice(self._table.pruned(beam))

    def reweight(self, language_weight: float | None = None, word_penalty: float = 0) -> Lattice:
        """Gives the costs of a search with `acoustic_scale` at `1 / language_weight`, and with
        `word_penalty` added to its `word_cost`."""
        table = self._table
        if not (isinstance(word_penalty, Real) and abs(word_penalty) <= 1e6):
            raise InputError(f"the word penalty must be from -1e6 to 1e6, not {word_penalty!r}")
        if language_weight is not None:
            if not (isinstance(language_weight, Real) and 1e-6 <= language_weight <= 1e6):
                raise InputError(
                    f"the language weight must be from 1e-6 to 1e6, not {language_weight!r}"
                )
            if not self.frame_step:
                raise InputError("a lattice of version 1 has no separate costs; decode again")
            table = replace(table, acoustic_scale=1 / float(language_weight))
        arcs = table.arcs.copy()
        arcs["graph"] += word_penalty * (arcs["word"] > 0)
        return Lattice(replace(table, arcs=arcs))

    def rescore(self, old: GrammarSource, new: GrammarSource) -> Lattice:
        """Takes out the costs of the grammar that made this lattice, and puts in another's.

        Sentences that either does not accept are dropped.
        """
        return Lattice(rescored(self._table, old, new))

    def to_kaldi(self, name: str, numbers: MutableMapping[str, int]) -> str:
        """Returns an entry of a text archive for Kaldi.

        `numbers` is as words.txt, and gains the words that it lacks.
        """
        return lattice_files.to_kaldi(self._table, name, numbers)

    def to_slf(self, name: str) -> str:
        """HTK's Standard Lattice Format."""
        return lattice_files.to_slf(self._table, name)

    def draw(self, path: PathLike) -> None:
        """Draws each word with its seconds and posterior.

        The file is .dot or, by Graphviz, .svg, .png or .pdf.
        """
        if (count := len(self._table.arcs)) > _MOST_DRAWN:
            raise InputError(f"{path}: {count:,} arcs are too many to draw; prune the lattice")
        numbers, labels, step = {EPSILON: 0}, [], self.frame_step
        for arc in self.arcs:
            seconds = f" {arc.start * step:.2f}-{arc.end * step:.2f} s" if step else ""
            text = f"{arc.word or 'ε'}{seconds} ({arc.posterior:.0%})"
            labels.append(numbers.setdefault(text, len(numbers)))
        symbols = symbol_table(numbers, "arcs")
        fst = self._table.flat(np.array(labels), np.array(labels), 0).to_fst()
        draw(labelled(fst, symbols, symbols), path)


def read_lattices(path: Path) -> Iterator[tuple[str, Lattice]]:
    """One file, or all under a folder, with their ids."""
    if not path.is_dir():
        yield path.stem, Lattice.load(path)
        return
    if not (files := sorted(path.rglob("*.fst"))):
        raise InputError(f"{path}: no lattices here; write them with decode --lattices")
    for file in files:
        yield file.relative_to(path).with_suffix("").as_posix(), Lattice.load(file)


def sweep_weights(
    references: Transcripts,
    lattices: Mapping[str, Lattice],
    language_weights: Iterable[float],
    word_penalties: Iterable[float] = (0,),
    mbr: bool = False,
) -> dict[tuple[float, float], ErrorRate]:
    """Returns the errors at each pair of a language weight and a word penalty.

    Nothing is decoded again.
    """
    rates = {}
    for pair in product(language_weights, word_penalties):
        tables = {name: lattice.reweight(*pair)._table for name, lattice in lattices.items()}
        rates[pair] = error_rate(references, {n: _text(t, mbr) for n, t in tables.items()})
    return rates


def _text(table: ArcTable, mbr: bool) -> list[str]:
    if mbr:
        return [choice.word for choice in confusion.least_risk(table)]
    return [table.words[label] for label in table.best_path()["word"].tolist() if label]
