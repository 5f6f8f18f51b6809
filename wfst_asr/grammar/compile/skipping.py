"""Phrases such as "please", which may stand between any two words of a grammar."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.markers import DICTATION, Kind, read_list, read_marker

_COST = 2.0  # of one that does not begin the sentence


def with_skips(flat: FlatFst, symbols: Sequence[str], call: int) -> FlatFst:
    """Adds a loop that writes `call` at the start, and after each word and list.

    There is none next to free speech, which keeps all its words.
    """
    if flat.start < 0:
        return flat
    marked = [read_marker(symbol) or (Kind.CALL, "") for symbol in symbols]
    labels, targets = flat.arcs["output"], flat.arcs["next"]
    speaks = np.array([kind in (Kind.CALL, Kind.LIST) for kind, _ in marked])[labels] & (labels > 0)
    is_free = np.array([read_list(text)[0] == DICTATION for _, text in marked])[labels]
    before_free = np.zeros(len(flat.finals), bool)
    leading = flat.sources[is_free]
    while not before_free[leading].all():
        before_free[leading] = True
        leading = flat.sources[~speaks & before_free[targets]]
    states = np.union1d(targets[speaks & ~is_free & ~before_free[targets]], [flat.start])
    loops = make_arcs(call, call, np.where(states == flat.start, 0, _COST), states)
    arcs = np.append(flat.arcs, loops)
    looped = FlatFst.from_arrays(flat.finals, np.append(flat.sources, states), arcs)
    return replace(looped, start=flat.start)
