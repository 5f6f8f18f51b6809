"""A grammar whose sentences may stand in the middle of other speech."""

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import WILDCARD


def between_wildcards(grammar: Grammar) -> Grammar:
    """Returns the grammar with an optional wildcard before each sentence, and one after."""
    main = grammar.machines[MAIN]
    if not isinstance(main, FlatFst) or main.start < 0:
        return grammar
    symbols = list(dict.fromkeys([*grammar.symbols, WILDCARD]))
    label, ends = np.array([0, symbols.index(WILDCARD)]), np.flatnonzero(np.isfinite(main.finals))
    inner, last = main.arcs.copy(), len(main.finals) + 1  # a new state 0 comes before the others
    inner["next"] += 1
    arcs = [
        make_arcs(label, label, 0, main.start + 1),
        inner,
        make_arcs(label[1], label[1], main.finals[ends], last),
    ]
    sources = np.concatenate([[0, 0], main.sources + 1, ends + 1])
    finals = np.concatenate([[np.inf], main.finals, [0]])
    machines = {
        **grammar.machines,
        MAIN: FlatFst.from_arrays(finals, sources, np.concatenate(arcs)),
    }
    wrapped = Grammar(
        grammar.name, grammar.source, symbols, machines, grammar.places, grammar.off,
        shared=grammar.shared, language=grammar.declared_language,
    )  # fmt: skip
    wrapped.phrases = grammar.phrases
    return wrapped
