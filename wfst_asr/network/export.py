"""The parts of a network as OpenFst machines, for other tools."""

import pynini

from wfst_asr.fst.flat import EPSILON, labelled, symbol_table
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.openfst import from_fst
from wfst_asr.lexicon.transducer import lexicon_fst
from wfst_asr.network.cascade import Cascade


def cascade_parts(cascade: Cascade, grammar: Grammar) -> dict[str, pynini.Fst]:
    """C, L and G, and "L_disambig": an L that OpenFst can determinise. They compose as they are."""
    g = grammar.to_fst()
    words = g.input_symbols()
    labels = {word: words.find(word) for word in from_fst(g, grammar.source).words}
    found = cascade.pronouncer.pronounce_all(labels, grammar.places, grammar.source)
    entries = {labels[word]: ways for word, ways in found.items()}

    hmms, context = cascade.hmms, cascade.context
    symbols = hmms.phones.symbols
    plain = lexicon_fst(entries, hmms.phones, cascade.costs)
    marked = lexicon_fst(entries, hmms.phones, cascade.costs, first_disambiguator=len(symbols))
    extra = range(1, marked.arcs["input"].max(initial=0) + 2 - len(symbols))
    phones = symbol_table([*symbols, *(f"#{number}" for number in extra)], "phones")
    unit_names = (
        f"{hmms.phones.names[phone]}_{label}"
        for label, phone in enumerate(hmms.phone[context.hmm].tolist(), 1)
    )
    return {
        "C": labelled(context.fst.to_fst(), symbol_table([EPSILON, *unit_names], "units"), phones),
        "L": labelled(plain.to_fst(), phones, words),
        "L_disambig": labelled(marked.to_fst(), phones, words),
        "G": g,
    }
