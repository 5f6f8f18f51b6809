"""Putting another grammar's costs into a lattice."""

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.formats.load import GrammarSource, load_grammar
from wfst_asr.grammar.linker import link
from wfst_asr.lattice.files import arcs_of, untimed_at_their_source
from wfst_asr.lattice.table import ArcTable
from wfst_asr.util.extras import installed
from wfst_asr.util.files import fold

with installed():
    import pynini

PRECISION = 1e-4
MAX_STATES = 5_000_000


def rescored(table: ArcTable, old: GrammarSource, new: GrammarSource) -> ArcTable:
    """Returns the lattice with the costs of `new` for those of `old`.

    Each arc goes through the compositions by its number, so its copies keep its frames.
    """
    words = table.arcs["word"]
    sentences = pynini.determinize(table.flat(words, words, 0).to_fst().rmepsilon()).minimize()
    without, added = (_costs_under(g, FlatFst.from_fst(sentences), table.words) for g in (old, new))
    numbered = table.flat(1 + np.arange(len(words)), words, 0).to_fst()
    arcs, numbers = arcs_of(numbered @ pynini.arcmap(without, map_type="invert") @ added)
    copied = numbers > 0
    originals = table.arcs[numbers[copied] - 1]
    for field in ("start", "end", "acoustic", "graph"):
        arcs[field][copied] += originals[field]
    return table.with_arcs(untimed_at_their_source(arcs, ~copied))


def _costs_under(source: GrammarSource, sentences: FlatFst, words: tuple[str, ...]) -> pynini.Fst:
    """The sentences, each once, at the cost of its best path through a grammar."""
    grammar = load_grammar(source)
    linked = link({grammar.name: grammar}, {})
    pairs = [
        (0, label, theirs, 0.0, 0)
        for label, word in enumerate(words[1:], 1)
        for theirs in grammar.folded_words.get(fold(word), ())
    ]
    translated = _core.Composition(sentences.machine, FlatFst.from_arcs(pairs, {0: 0.0}).machine)
    paths = FlatFst.from_machine(_core.Composition(translated, linked.machine), MAX_STATES)
    if paths is None:
        raise InputError("the lattice is too large to rescore; prune it")
    blocked = linked.blocked([(grammar.name, rule) for rule in grammar.off])
    fst = paths.without_outputs(blocked).to_fst().project("input").rmepsilon()
    return pynini.determinize(fst, PRECISION).arcsort()
