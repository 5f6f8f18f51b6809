"""L: phones in, words out."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.fst.prefix_tree import Sequences
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.phones import PhoneSet, Position


@dataclass(frozen=True)
class LexiconCosts:
    """What each word, silence and noise adds to a path. Infinity forbids it.

    `spelling` is for each token of a word that a CTC model spells out.
    """

    word: float
    silence: float
    noise: float
    spelling: float = math.inf


def lexicon_fst(
    words: Mapping[int, Sequence[Pronunciation]],
    phones: PhoneSet,
    costs: LexiconCosts,
    first_disambiguator: int | None = None,
) -> FlatFst:
    """A prefix tree of the pronunciations of `words`, which are keyed by label.

    State 0 lies between words and loops on pauses. A word is written on its last phone; the
    look-ahead composition moves it, and its cost, as far forward as G allows.

    Phones know their place in the word, so no pronunciation is a prefix of another and only
    homophones stand in the way of determinisation. Given `first_disambiguator`, each of them
    ends in a label of its own, counted from there.
    """
    pauses = [
        make_arcs(phones.label(name, Position.PAUSE), 0, cost, 0)
        for name in phones.pauses
        if (cost := costs.silence if name == phones.silence else costs.noise) < math.inf
    ]
    homophones: Counter[tuple[str, ...]] = Counter()
    if first_disambiguator is not None:
        homophones.update(sounds for ways in words.values() for sounds in _likeliest(ways))
    seen: Counter[tuple[str, ...]] = Counter()
    stems, last_labels, outputs, weights = Sequences(), array("i"), array("i"), array("f")
    for word, ways in words.items():
        for sounds, probability in _likeliest(ways).items():
            labels = phones.word_labels(sounds)
            if first_disambiguator is not None and homophones[sounds] > 1:
                labels.append(first_disambiguator + seen[sounds])
                seen[sounds] += 1
            last_labels.append(labels.pop())
            stems.append(labels)
            outputs.append(word)
            weights.append(costs.word - math.log(probability))
    nodes, ends = stems.tree()
    arcs = [
        *pauses,
        make_arcs(*map(np.asarray, (last_labels, outputs, weights)), 0),
        make_arcs(nodes["label"][1:], 0, 0, np.arange(1, len(nodes))),
    ]
    sources = np.concatenate([np.zeros(len(pauses), np.int32), ends, nodes["parent"][1:]])
    finals = np.append(0, np.full(len(nodes) - 1, np.inf))
    return FlatFst.from_arrays(finals, sources, np.concatenate(arcs))


def _likeliest(ways: Sequence[Pronunciation]) -> dict[tuple[str, ...], float]:
    """The probability of each distinct pronunciation."""
    found: dict[tuple[str, ...], float] = {}
    for phones, probability, _ in ways:
        if probability > found.get(phones, 0):
            found[phones] = probability
    return found
