"""The grammar for a Vosk client's list of phrases."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.errors import InputError, Place
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.phrases import phrase_grammar
from wfst_asr.pipeline.pipeline import Pipeline

_DISCOUNT = 0.5  # the share of each history's probability that backs off, as in Vosk


def needs_guesses(pipeline: Pipeline, words: Iterable[str]) -> bool:
    """Whether any may take more than a look in the dictionary."""
    return not all(filler_of(word) or word in pipeline.model.dictionary for word in words)


def phrase_loop(phrases: Sequence[str]) -> Grammar:
    """Returns a backed-off bigram of the phrases, as Vosk estimates it.

    Its clients count on that: they give all ten digits as one phrase.
    """
    source = "phrase_list"
    grammar = phrase_grammar(source, source, [(Place(source), phrase) for phrase in phrases])
    if not grammar.words:
        raise InputError(f"{source}: it has no words; give some, or leave it out")
    tree = grammar.machines[MAIN]
    assert isinstance(tree, FlatFst)
    pairs = _word_pairs(tree)
    after, ending = Counter[int](), Counter[int]()
    for (history, word), count in pairs.items():
        after[history] += count
        ending[word] += count
    # State n follows word n, and state 0 starts. As a word, 0 is the end.
    empty = len(grammar.symbols)
    costs = {pair: -math.log((1 - _DISCOUNT) * n / after[pair[0]]) for pair, n in pairs.items()}
    costs |= {(empty, word): -math.log(n / ending.total()) for word, n in ending.items()}
    arcs = [(history, word, word, cost, word) for (history, word), cost in costs.items() if word]
    arcs += [(history, 0, 0, -math.log(_DISCOUNT), empty) for history in after]
    finals = {history: cost for (history, word), cost in costs.items() if not word}
    grammar.machines[MAIN] = FlatFst.from_arcs(arcs, finals)
    return grammar


def _word_pairs(tree: FlatFst) -> Counter[tuple[int, int]]:
    """Returns how often each label follows another in a prefix tree. 0 begins and ends a phrase."""
    arcs, pairs = tree.arcs[["output", "next"]].tolist(), Counter[tuple[int, int]]()
    into = {state: (word, s) for (word, state), s in zip(arcs, tree.sources.tolist(), strict=True)}
    for state in np.flatnonzero(np.isfinite(tree.finals)).tolist():
        following = 0
        while state in into:
            word, state = into[state]
            pairs[word, following], following = pairs[word, following] + 1, word
        pairs[0, following] += 1
    return pairs
