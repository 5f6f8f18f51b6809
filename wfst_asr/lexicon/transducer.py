"""L: phones in, words out."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_asr.fst.flat import FlatFst
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.phones import PhoneSet, Position


@dataclass(frozen=True)
class LexiconCosts:
    """What each word, silence and noise adds to a path. Infinity forbids it."""

    word: float
    silence: float
    noise: float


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
    arcs = []
    for name in phones.pauses:
        cost = costs.silence if name == phones.silence else costs.noise
        if cost < math.inf:
            arcs.append((0, phones.label(name, Position.PAUSE), 0, cost, 0))

    entries: dict[tuple[int, tuple[str, ...]], float] = {}
    for word, ways in words.items():
        for way in ways:
            entries[word, way.phones] = max(way.probability, entries.get((word, way.phones), 0))
    homophones = Counter(sounds for _, sounds in entries if first_disambiguator is not None)
    seen: Counter[tuple[str, ...]] = Counter()
    children: dict[tuple[int, int], int] = {}
    for (word, sounds), probability in entries.items():
        labels = phones.word_labels(sounds)
        if first_disambiguator is not None and homophones[sounds] > 1:
            labels.append(first_disambiguator + seen[sounds])
            seen[sounds] += 1
        state, last = 0, labels.pop()
        for label in labels:
            state = children.setdefault((state, label), len(children) + 1)
        arcs.append((state, last, word, costs.word - math.log(probability), 0))
    arcs += [(state, label, 0, 0.0, child) for (state, label), child in children.items()]
    return FlatFst.from_arcs(arcs, {0: 0.0})
