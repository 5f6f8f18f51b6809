"""CTC's topology in the cascade.

A token may follow itself only after a blank. The search sees to that, so a CTC model needs no C.
A stored machine must list each pair of tokens to say the same.
"""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.hmms import CtcHmms
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.lexicon.phones import Position
from wfst_asr.network.context import Context, Part, Units, context_of

MOST_PAIRED = 1100


def token_units(hmms: CtcHmms) -> Units:
    """Returns a unit for each label that L reads."""
    parts = np.full(len(Position), Part.INSIDE, np.int32)
    parts[[Position.END, Position.SINGLE]], parts[Position.PAUSE] = Part.LAST, Part.PAUSE
    hmm = np.append(hmms.table, hmms.plain)
    part = parts.repeat(len(hmms.plain))
    return Units(hmms, hmm, part, np.full_like(hmm, -1), looks_ahead=False, bars_repeats=True)


def stored_context(hmms: CtcHmms) -> Context:
    """Returns the C that is exported, or joined to a user's machines.

    The next token is a right context. With too many tokens for that, C only renames labels.
    """
    tokens, size = hmms.tokens, len(hmms.plain)
    if tokens > MOST_PAIRED:
        units = token_units(hmms)
        labels = 1 + np.arange(len(units.hmm))
        arcs = make_arcs(labels, labels, 0, 0)
        return Context(FlatFst.from_arrays(np.zeros(1), 0 * labels, arcs), units)
    own = np.arange(tokens, dtype=np.int32)
    table = hmms.table.repeat(tokens, axis=3)
    table[:, :tokens, 0] = own[:, None] + tokens * (1 + (own[:, None] == own))
    table[:, hmms.blank] = hmms.blank
    right = np.append(own, np.full(size - tokens, hmms.blank, np.int32))
    return context_of(replace(hmms, table=table, right_class=right))
