"""The grammar for a Vosk client's list of phrases."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.errors import InputError, Place
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.phrases import phrase_grammar
from wfst_asr.pipeline.pipeline import Pipeline

_AGAIN_COST = 6.0  # for each phrase or word after the first. Less finds words in any speech.


def needs_guesses(pipeline: Pipeline, words: Iterable[str]) -> bool:
    """Whether any may take more than a look in the dictionary."""
    return not all(filler_of(word) or word in pipeline.model.dictionary for word in words)


def phrase_loop(phrases: Sequence[str]) -> Grammar:
    """Any row of the phrases and of their single words.

    Vosk estimates an n-gram model from the list, so its clients count on that: they give all ten
    digits as one phrase.
    """
    source = "phrase_list"
    grammar = phrase_grammar(source, source, [(Place(source), phrase) for phrase in phrases])
    if not grammar.words:
        raise InputError(f"{source}: it has no words; give some, or leave it out")
    tree = grammar.machines[MAIN]
    assert isinstance(tree, FlatFst)
    words, loose = np.array(list(grammar.word_labels.values())), len(tree.finals)
    finals = np.append(tree.finals, np.float32(0))
    ends = np.flatnonzero(np.isfinite(finals))
    arcs = [
        tree.arcs,
        make_arcs(words, words, math.log(len(words)), loose),
        make_arcs(0, 0, finals[ends] + _AGAIN_COST, tree.start),
    ]
    sources = np.concatenate([tree.sources, np.full(len(words), tree.start), ends])
    grammar.machines[MAIN] = FlatFst.from_arrays(finals, sources, np.concatenate(arcs))
    return grammar
