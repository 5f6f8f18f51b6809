"""Words that an n-gram model lacks, which a CTC model spells out through `<unk>`.

L gets a loop of tokens. A path through it writes a placeholder that names its last token, and
the word is read from the path's tokens afterwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.lexicon.phones import PhoneSet, Position
from wfst_asr.lexicon.spellings import Spellings
from wfst_asr.lexicon.transducer import LexiconCosts

SPELT = "<spelt>"  # begins each placeholder
_UNKNOWN_WORD_COST = 6.0  # beside that of <unk>, which stands for all such words together


@dataclass(frozen=True)
class Speller:
    """`capitals` says that the n-gram model's words are written so."""

    spellings: Spellings
    capitals: bool = False

    def word(self, tokens: Sequence[str]) -> str:
        text = self.spellings.written(tokens)
        return text.upper() if self.capitals else text


def placeholders(phones: PhoneSet) -> list[str]:
    return [SPELT + name for name in phones.names]


def with_spelling_loop(
    lexicon: FlatFst, spellings: Spellings, phones: PhoneSet, costs: LexiconCosts, first: int
) -> FlatFst:
    """Returns L with one more state, for the loop. `first` is the label of the placeholders."""
    loop, entry = len(lexicon.finals), costs.word + _UNKNOWN_WORD_COST
    added = []
    for token, is_first, follows, leads, last in spellings.places():
        output, cost = first + phones.numbers[token], costs.spelling
        starts = [(0, Position.BEGIN, Position.SINGLE, entry)] * is_first
        starts += [(loop, Position.INTERNAL, Position.END, 0.0)] * follows
        for source, inner, final, paid in starts:
            if leads:
                added.append((source, phones.label(token, inner), 0, paid + cost, loop))
            if last:
                weight = paid + cost - math.log(last)
                added.append((source, phones.label(token, final), output, weight, 0))
    sources, *columns = np.array(added).reshape(-1, 5).T
    return FlatFst.from_arrays(
        np.append(lexicon.finals, np.inf),
        np.append(lexicon.sources, sources.astype(np.int32)),
        np.append(lexicon.arcs, make_arcs(*columns)),
    )
