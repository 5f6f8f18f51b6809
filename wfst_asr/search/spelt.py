"""Reading the words that a CTC model has spelt out, from the tokens along their paths."""

from dataclasses import replace

import numpy as np

from wfst_asr.grammar.linker import Linked
from wfst_asr.lexicon.open_vocabulary import SPELT
from wfst_asr.network.context import Part
from wfst_asr.network.network import Network


def parted(
    labels: list[int], spans: list[slice], bounds: list[int], breaks: np.ndarray, words: Linked
) -> tuple[list[int], list[slice]]:
    """Returns the labels and spans of a path, with spelt words parted at the rows of `breaks`.

    Each unknown word costs much, so the search would rather run several into one.
    """
    new_labels: list[int] = []
    new_spans: list[slice] = []
    left, crossed = iter(spans), np.diff(breaks.searchsorted(bounds)).astype(bool)
    for label in labels:
        if label in words.markers:
            new_labels.append(label)
            continue
        span = next(left)
        edges = [span.start, span.stop]
        if words.symbols[label].startswith(SPELT):  # its last token is a separator, as a rule
            edges[1:1] = (at + 1 for at in range(span.start, span.stop - 2) if crossed[at])
        new_labels += [label] * (len(edges) - 1)
        new_spans += map(slice, edges, edges[1:])
    return new_labels, [*new_spans, *left]


def spell_out(
    symbols: list[str], spoken: list[int], spans: list[slice], tokens: np.ndarray, network: Network
) -> None:
    """Puts a word for each placeholder. `spoken` and `spans` place words in symbols and tokens."""
    assert network.speller
    names = network.units.hmms.phones.names
    for at, span in zip(spoken, spans, strict=False):
        if symbols[at].startswith(SPELT):
            symbols[at] = network.speller.word([names[token] for token in tokens[span]])


def with_spelt_words(
    steps: np.ndarray, network: Network, breaks: np.ndarray, frames: np.ndarray
) -> tuple[np.ndarray, Linked]:
    """Returns a traceback in which each placeholder is its best path's word, and its labels.

    Where `parted` would part a word, it is written for `ArcTable.parted`. `frames` has the number
    in the audio of each row.
    """
    words, units = network.words, network.units
    if not network.speller:
        return steps, words
    steps, symbols, names = steps.copy(), list(words.symbols), units.hmms.phones.names
    labels = [n for n in np.unique(steps["output"]).tolist() if symbols[n].startswith(SPELT)]
    previous, taken = steps["previous"].tolist(), steps["unit"].tolist()
    passed = breaks.searchsorted(steps["frame"]).tolist()
    for end in np.flatnonzero(np.isin(steps["output"], labels)).tolist():
        exits, at = [], previous[end]  # the steps that leave its other tokens, from the last
        while at > 0 and (not taken[at] or units.part[taken[at] - 1] == Part.INSIDE):
            exits += [at] * bool(taken[at])
            at = previous[at]
        text, tokens = "", []
        for step in reversed(exits):
            tokens.append(names[units.hmms.phone[units.hmm[taken[step] - 1]]])
            is_break = passed[step] > passed[at] and step != exits[0]
            if is_break and (word := network.speller.word(tokens)):
                text, tokens = f"{text}{word} {frames[steps['frame'][step] - 1] + 1} ", []
            at = step
        tokens.append(symbols[steps["output"][end]].removeprefix(SPELT))
        steps["output"][end] = len(symbols)
        symbols.append(text + network.speller.word(tokens))
    return steps, replace(words, symbols=symbols)
